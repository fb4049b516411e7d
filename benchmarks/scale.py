"""Peak memory and time as Parquet files grow. Each is sampled in a process of its own."""

import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import loads

import coordsim

CASES = [
    # name, lines, k, how the load is made
    *(
        (name, lines, 1024, shape)
        for name, shape in (
            ("aggregated", {}),
            ("repeated keys", {"repeats": 2}),
            ("repeated text keys", {"repeats": 2, "text": True}),
            ("interleaved rows, aggregated", {"interleaved": True}),
            ("interleaved rows, repeated keys", {"interleaved": True, "repeats": 2}),
        )
        for lines in (10**7, 10**8)
    ),
    ("100,000 rows, aggregated", 10**7, 16, {"rows": 10**5}),
    ("100,000 rows, kept whole", 10**7, 1024, {"rows": 10**5}),
    *(
        ("100,000 interleaved rows, repeated keys", lines, 16, shape)
        for shape in [{"rows": 10**5, "interleaved": True, "repeats": 2}]
        for lines in (10**7, 10**8)
    ),
]


def measure(path: str, k: int, aggregated: bool) -> None:
    """Print the best time of three later calls, and the peak memory up to the end of the first."""
    options = {**loads.COLUMNS, "k": k, "aggregated": aggregated}
    coordsim.sample(path, **options)
    # Linux's own count: getrusage would report the parent's peak, which a child inherits.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    seconds = min(timeit.repeat(lambda: coordsim.sample(path, **options), repeat=3, number=1))
    print(f"{seconds:.2f} | {int(status['VmHWM'].split()[0]) / 1024:,.0f}")


def main() -> None:
    print("| Load | Lines | k | Seconds | Peak MB |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name, lines, k, shape in CASES:
            path = loads.write(Path(folder) / "load.parquet", loads.chunks(lines, **shape))
            command = [sys.executable, __file__, path, str(k), str("repeats" not in shape)]
            found = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            print(f"| {name} | {lines:,} | {k:,} | {found.strip()} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "True")
    else:
        main()

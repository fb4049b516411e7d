"""Peak memory as input that can be read only once grows. Each load runs in a process of its own."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import coordsim

QUERY = """
SELECT i % 20 AS row, hash(i) % ({lines} // 40) AS key, 1.0::DOUBLE / (1 + i % 997) AS value
FROM range({lines}) AS lines(i)
"""
COLUMNS = {"row": "row", "key": "key", "value": "value"}
LOADS = ("relation", "sql", "dataset", "stdin")


def measure(load: str, lines: int, path: str) -> None:
    """Print the time, and the peak memory of this process plus that of any that it started."""
    start, query = time.perf_counter(), QUERY.format(lines=lines)
    if load == "relation":
        import duckdb

        source = duckdb.sql(query)
    elif load == "dataset":
        import pyarrow.dataset

        source = pyarrow.dataset.dataset(path)
    else:
        from coordsim.reading.adapters.sql.adapter import Sql

        source = Sql(query) if load == "sql" else "-"
    samples = coordsim.sample(source, **COLUMNS)
    assert len(samples.rows) == 20
    # Linux's own count: getrusage would report the parent's peak, which a child inherits.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    peak = int(status["VmHWM"].split()[0]) + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"{time.perf_counter() - start:.0f} | {peak / 1024:,.0f}")


def main() -> None:
    import duckdb

    print("| Source | Lines | Seconds | Peak MB |\n| --- | --- | --- | --- |")
    for lines in (2 * 10**7, 10**8):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/load.parquet"
            duckdb.sql(QUERY.format(lines=lines)).write_parquet(path)
            for load in LOADS:
                with open(path, "rb") as file:
                    command = [sys.executable, __file__, load, str(lines), path]
                    found = subprocess.check_output(command, stdin=file, text=True)
                print(f"| {load} | {lines:,} | {found.strip()} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]), sys.argv[3])
    else:
        main()

"""Compare coordsim with other sketches, as Markdown tables: `python benchmarks/compare.py`."""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sketches
from datasketch import WeightedMinHashGenerator
from scipy import sparse, stats
from sketches import Floats, Totals

import coordsim

DATASETS = Path(__file__).resolve().parent.parent / "datasets"
ENTRIES = 256
TRIALS = 4000
SEED = 0
TIMING_REPEATS = 5
# coordsim needs an 8-byte key hash and a 4-byte value; a peer needs one 4-byte number.
BYTES = ENTRIES * (8 + 4)
PEER_ENTRIES = BYTES // 4
DATASKETCH_ENTRIES = BYTES // 16  # it keeps two int64 for a hash

Line = dict[str, str]


@dataclass
class Case:
    name: str
    file: str
    row: str
    key: list[str]
    value: str
    pairs: list[tuple[Any, Any]]
    minhash_trials: int  # few, because each draws three tables of keys by hashes

    @property
    def labels(self) -> list[Any]:
        return sorted({label for pair in self.pairs for label in pair})

    @property
    def columns(self) -> dict[str, Any]:
        return {"row": self.row, "key": self.key, "value": self.value}

    @cached_property
    def lines(self) -> pd.DataFrame:
        table = pd.read_parquet(DATASETS / self.file, columns=[self.row, *self.key, self.value])
        return table[table[self.row].isin(self.labels)].dropna()

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """Rows by keys, summed without coordsim so that the truth is independent of it."""
        sums = self.lines.groupby([*self.key, self.row])[self.value].sum()
        return sums.unstack(fill_value=0).T.astype(float)

    @cached_property
    def differences(self) -> Floats:
        return np.array([self.matrix.loc[a] - self.matrix.loc[b] for a, b in self.pairs])

    def distances(self, p: int) -> Floats:
        return np.linalg.norm(self.differences, p, axis=1)

    def totals(self, pair: tuple[Any, Any]) -> Totals:
        return self.matrix.loc[pair[0]].sum(), self.matrix.loc[pair[1]].sum()


def cases() -> list[Case]:
    years = [(year, 2017) for year in (2016, 2007, 1987, 1950)]
    airports = [("EWR", "LGA"), ("EWR", "JFK")]
    aircraft_miles = (["tailnum"], "distance")
    return [
        Case("Names", "babynames.parquet", "year", ["name", "sex"], "n", years, 50),
        Case("Months", "flights.parquet", "month", *aircraft_miles, [(7, 8), (1, 7)], 200),
        Case("Airports", "flights.parquet", "origin", *aircraft_miles, airports, 200),
    ]


def relative_rmse(estimates: Floats, truth: float) -> str:
    """In percent, with its standard error by the delta method."""
    squares = (estimates / truth - 1) ** 2
    rmse = np.sqrt(squares.mean())
    stderr = squares.std(ddof=1) / np.sqrt(len(squares)) / (2 * rmse)
    return f"{100 * rmse:.2f} ± {100 * stderr:.2f}"


def coordsim_trials(case: Case) -> pd.DataFrame:
    config = {
        "data": {"path": case.lines, "pairs": case.pairs, **case.columns},
        "sampling": {"scheme": "priority", "k": ENTRIES},
        "estimate": {
            "query": "distance",
            "p": [1, 2],
            "estimator": ["lstar", "optimal"],
            "calibrate": [False, True],
        },
        "run": {"trials": TRIALS, "salt": SEED},
    }
    return coordsim.run(config, threads=1).trials


def coordsim_errors(trials: pd.DataFrame, pair: tuple[Any, Any], p: int, truth: float) -> Line:
    chosen = trials[(trials.row_a == pair[0]) & (trials.row_b == pair[1]) & (trials.p == p)]
    errors = {}
    for estimator, name in (("lstar", "L\\*"), ("optimal", "`optimal`")):
        for calibrate in (False, True):
            cell = chosen[(chosen.estimator == estimator) & (chosen.calibrate == calibrate)]
            errors[name + " cal." * calibrate] = relative_rmse(cell.estimate.to_numpy(), truth)
    return errors


def minhash_jaccards(case: Case) -> Floats:
    """datasketch's estimates, as pairs by trials."""
    jaccards = []
    for trial in range(case.minhash_trials):
        generator = WeightedMinHashGenerator(case.matrix.shape[1], ENTRIES, SEED + trial)
        hashed = {label: generator.minhash(row.to_numpy()) for label, row in case.matrix.iterrows()}
        jaccards.append([hashed[a].jaccard(hashed[b]) for a, b in case.pairs])
    return np.transpose(jaccards)


def cauchy_ratios(size: int) -> Floats:
    """Estimate over truth. On any data, two sketches differ by L1 times independent Cauchys."""
    return sketches.cauchy_l1(np.random.default_rng(SEED).standard_cauchy((TRIALS, size)))


def count_estimates(case: Case, size: int) -> Floats:
    """CountSketch's estimates, as pairs by trials. It is linear, so it takes the differences."""
    random, keys = np.random.default_rng(SEED), case.matrix.shape[1]
    sketched = [
        case.differences @ sketches.count_projection(keys, size, random) for _ in range(TRIALS)
    ]
    return sketches.count_l2(np.array(sketched)).T


def ideal_minhash(l1: float, totals: Totals, hashes: int, bits: int = 64) -> str:
    return f"{100 * sketches.ideal_minhash_error(l1, totals, hashes, bits):.2f}"


def error_lines(case: Case) -> Iterator[tuple[str, Line]]:
    """Each pair's line in each table, with the table's title."""
    trials, jaccards = coordsim_trials(case), minhash_jaccards(case)
    cauchy = {size: cauchy_ratios(size) for size in (ENTRIES, PEER_ENTRIES)}
    counts = {size: count_estimates(case, size) for size in (ENTRIES, PEER_ENTRIES)}
    for index, pair in enumerate(case.pairs):
        l1, l2, totals = case.distances(1)[index], case.distances(2)[index], case.totals(pair)
        rows = {"Rows": f"{case.name} {pair[0]}, {pair[1]}"}
        ours = coordsim_errors(trials, pair, 1, l1)
        cauchy_errors = {
            size: relative_rmse(sketches.within_totals(l1 * ratios, totals), l1)
            for size, ratios in cauchy.items()
        }
        equal_entries = {
            **ours,
            "MinHash, ideal": ideal_minhash(l1, totals, ENTRIES),
            "Cauchy": cauchy_errors[ENTRIES],
        }
        yield f"L1 at {ENTRIES} entries", rows | equal_entries

        equal_bytes = {
            "L\\* cal.": ours["L\\* cal."],
            "`optimal` cal.": ours["`optimal` cal."],
            "MinHash, 16 B": ideal_minhash(l1, totals, DATASKETCH_ENTRIES),
            "MinHash, 4 B": ideal_minhash(l1, totals, PEER_ENTRIES, bits=32),
            "MinHash, 1 B": ideal_minhash(l1, totals, BYTES, bits=8),
            "Cauchy, 4 B": cauchy_errors[PEER_ENTRIES],
        }
        yield f"L1 at {BYTES:,} bytes", rows | equal_bytes

        found = jaccards[index]
        agreement = {
            "Jaccard": f"{(sum(totals) - l1) / (sum(totals) + l1):.4f}",
            "datasketch's mean": f"{found.mean():.4f} ± {stats.sem(found):.4f}",
            "Error, ideal": equal_entries["MinHash, ideal"],
            "Error, datasketch": relative_rmse(sketches.l1_from_jaccard(found, totals), l1),
            "Trials": str(len(found)),
        }
        yield "datasketch against ideal MinHash", rows | agreement

        count_errors = {
            f"CountSketch, {size}": relative_rmse(estimates[index], l2)
            for size, estimates in counts.items()
        }
        yield "L2", rows | coordsim_errors(trials, pair, 2, l2) | count_errors


def print_table(title: str, lines: list[Line]) -> None:
    print(f"## {title}\n")
    alignment = ["---"] + ["---:"] * (len(lines[0]) - 1)
    for cells in (lines[0].keys(), alignment, *(line.values() for line in lines)):
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def print_errors(compared: list[Case]) -> None:
    tables: dict[str, list[Line]] = {}
    for case in compared:
        for title, line in error_lines(case):
            tables.setdefault(title, []).append(line)
    print("Errors are relative RMSE in percent, ± one Monte Carlo standard error.\n")
    for title, lines in tables.items():
        print_table(title, lines)


def print_file_sizes(compared: list[Case]) -> None:
    lines = []
    for case in compared:
        samples = coordsim.sample(case.lines, k=ENTRIES, salt=SEED, threads=1, **case.columns)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "samples.parquet"
            samples.save(path)
            size = path.stat().st_size
        rows, keys = case.matrix.shape
        lines.append(
            {
                "Data": case.name,
                "Rows": str(rows),
                "Keys": f"{keys:,}",
                "File bytes": f"{size:,}",
                "Bytes a row": f"{size / rows:,.0f}",
                "Bytes an entry": f"{size / samples.info().kept.sum():.1f}",
            }
        )
    print_table("Sample files", lines)


def cpu_seconds(work: Callable[[], object]) -> float:
    """The best of several, which also leaves out compiling."""
    spent = []
    for _ in range(TIMING_REPEATS):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)


def build_seconds(case: Case) -> dict[str, float]:
    """Every method starts from the same sums in memory, with the keys already numbered."""
    dense = case.matrix.to_numpy(np.float32)
    rows, keys = sparse.csr_matrix(dense), dense.shape[1]
    random = np.random.default_rng(SEED)
    seconds = {
        "coordsim": cpu_seconds(partial(coordsim.sample, rows, k=ENTRIES, threads=1)),
    }

    def time_peer(name: str, draw: Callable[[], Any], *builds: Callable[[Any], object]) -> None:
        tables = draw()
        building = min(cpu_seconds(partial(build, tables)) for build in builds)
        seconds[name] = cpu_seconds(draw) + building
        seconds[f"{name}, tables ready"] = building

    time_peer(
        "datasketch MinHash",
        partial(WeightedMinHashGenerator, keys, ENTRIES, SEED),
        lambda generator: [generator.minhash(row) for row in dense],
        lambda generator: generator.minhash_many(rows),
    )
    for name, projection in (
        ("Cauchy", sketches.cauchy_projection),
        ("CountSketch", sketches.count_projection),
    ):
        time_peer(name, partial(projection, keys, ENTRIES, random), lambda drawn: rows @ drawn)
    return seconds


def print_build_times(compared: list[Case]) -> None:
    lines: dict[str, Line] = {}
    for case in compared:
        seconds = build_seconds(case)
        for method, spent in seconds.items():
            ratio = spent / seconds["coordsim"]
            shown = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"
            if method == "coordsim":
                shown += f" ({1000 * spent:.1f} ms)"
            lines.setdefault(method, {"Method": method})[case.name] = shown
    print_table("Build time, as a multiple of coordsim's", list(lines.values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timing-only", action="store_true", help="measure only build time")
    timing_only = parser.parse_args().timing_only
    compared = cases()
    if not timing_only:
        print_errors(compared)
        print_file_sizes(compared)
    print_build_times(compared)


if __name__ == "__main__":
    main()

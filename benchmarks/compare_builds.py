"""What building each sketch costs, and datasketch beside the ideal MinHash that stands for it."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sketches
from compare import ENTRIES, SEED, Case, Line, cases, relative_rmse
from datasketch import WeightedMinHashGenerator
from markdown_tables import print_table
from scipy import sparse

import coordsim

TIMING_REPEATS = 5
MINHASH_TRIALS = 50  # few, because each draws three tables of keys by hashes


def print_minhash_errors(compared: list[Case]) -> None:
    lines = []
    for case in compared:
        jaccards = []
        for trial in range(MINHASH_TRIALS):
            generator = WeightedMinHashGenerator(case.matrix.shape[1], ENTRIES, SEED + trial)
            hashed = {
                label: generator.minhash(row.to_numpy()) for label, row in case.matrix.iterrows()
            }
            jaccards.append([hashed[a].jaccard(hashed[b]) for a, b in case.pairs])
        for pair, found in zip(case.pairs, np.transpose(jaccards), strict=True):
            a, b = case.matrix.loc[list(pair)].to_numpy()
            l1, totals = abs(a - b).sum(), (a.sum(), b.sum())
            errors = (
                sketches.ideal_minhash_error(l1, totals, ENTRIES),
                relative_rmse(sketches.l1_from_jaccard(found, totals), l1),
            )
            lines.append(
                {
                    "Rows": case.title(pair),
                    "Ideal": f"{errors[0]:.1%}",
                    "datasketch": f"{errors[1]:.1%}",
                }
            )
    print_table(f"L1 error of weighted MinHash, {MINHASH_TRIALS} trials", lines)


def cpu_seconds(work: Callable[[], object]) -> float:
    """The best of several."""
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


if __name__ == "__main__":
    print_build_times(cases()[:3])
    print_minhash_errors(cases()[:3])

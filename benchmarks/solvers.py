"""Time the solvers for the optimally competitive estimator: `python benchmarks/solvers.py`."""

import time
from functools import partial

import numpy as np

from coordsim import mep


def even_chain(cells: int) -> mep.Problem:
    points = np.arange(cells + 1) / cells
    return mep.chain(points, (1 - points) ** 2)


def random_table(vectors: int, cells: int) -> mep.Problem:
    """Each vector drops out of its group, now and then, as the seed falls."""
    random = np.random.default_rng(0)
    labels = np.zeros((vectors, cells), int)
    for cell in reversed(range(cells - 1)):
        split = 2 * labels[:, cell + 1] + (random.random(vectors) < 3 / cells)
        labels[:, cell] = np.unique(split, return_inverse=True)[1]
    labels[:, 0] = np.arange(vectors)
    return mep.finite(random.lognormal(0, 2, vectors), np.linspace(0, 1, cells + 1), labels)


def main() -> None:
    for method in ("greedy", "cone"):  # warm up
        mep.optimally_competitive(even_chain(10), method=method)
    print(f"{'problem':<40}{'method':<8}{'seconds':>8}{'ratio':>11}{'gap':>9}")
    for build, method in (
        (partial(even_chain, 5000), "greedy"),
        (partial(even_chain, 5000), "cone"),
        (partial(even_chain, 99_999), "greedy"),
        (partial(random_table, 300, 300), "cone"),
        (partial(random_table, 5000, 1000), "cone"),
    ):
        start = time.perf_counter()
        problem = build()
        best = mep.optimally_competitive(problem, method=method)
        seconds, gap = time.perf_counter() - start, best.ratio - best.lower_bound
        print(f"{problem!r:<40}{method:<8}{seconds:>8.2f}{best.ratio:>11.6f}{gap:>9.0e}")


if __name__ == "__main__":
    main()

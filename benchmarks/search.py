"""Shortlists beside every pair, scikit-learn's exact search and datasketch's index, as Markdown.

A recall is the share of the neighbours found that are as near as the reference's last, so that ties
do not count against a method.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from datasketch import MinHashLSHForest, WeightedMinHashGenerator
from markdown_tables import print_table
from numpy.typing import NDArray
from scipy import sparse
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

import coordsim

DATASETS = Path(__file__).resolve().parent.parent / "datasets"
ROWS, MANY_ROWS = 10_000, 100_000
ASKED = 200  # rows on which recall is measured, and the slow methods are timed
K, NEIGHBOURS, SHORTLIST = 64, 5, 50
SHARES = {"query": "distance", "normalize": True}  # it ranks as weighted Jaccard of shares does
QUESTIONS: dict[str, dict[str, Any]] = {
    "L1": {"query": "distance"},
    "L1 of shares": SHARES,
    "Jaccard": {"query": "jaccard"},
    "Cosine": {"query": "cosine"},
    "Containment": {"query": "containment"},
    "Reverse containment": {"query": "reverse_containment"},
}

Matrix = sparse.csr_matrix
Result = TypeVar("Result")


def matrix_of(file: str, row: list[str], key: list[str], value: str, count: int) -> Matrix:
    """The rows with most keys."""
    lines = pd.read_parquet(DATASETS / file).dropna(subset=[*row, *key]).query(f"{value} > 0")
    cells = lines.groupby(row).ngroup(), lines.groupby(key).ngroup()
    matrix = Matrix((lines[value].to_numpy(float), cells))
    return matrix[np.sort(np.argsort(-matrix.getnnz(axis=1), kind="stable")[:count])]


def documents(count: int) -> Matrix:
    """Of 200 to 1,000 words. Half follow one Zipf law, and half that of one topic in 50 rows."""
    random = np.random.default_rng(0)
    rows = np.repeat(np.arange(count), random.integers(200, 1000, count))
    ranks = random.zipf(1.2, len(rows)) % 5000
    topics = random.integers(count // 50, size=count)[rows]
    words = np.where(random.random(len(rows)) < 0.5, ranks, 5000 + (ranks + 977 * topics) % 50_000)
    return Matrix((np.ones(len(rows)), (rows, words)))


# Each with its k, which is below the usual row's number of keys.
DATA: dict[str, tuple[Callable[[int], Matrix], int]] = {
    "Names": (partial(matrix_of, "babynames.parquet", ["name", "sex"], ["year"], "n"), K),
    "Footfall": (partial(matrix_of, "footfall.parquet", ["time"], ["key"], "value"), 16),
    "Documents": (documents, K),
    "Products": (partial(matrix_of, "retail-days.parquet", ["product"], ["date"], "revenue"), K),
    "Aircraft": (partial(matrix_of, "flights.parquet", ["tailnum"], ["date"], "distance"), K),
}


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def true_apartness(matrix: Matrix, rows: NDArray[Any], question: dict[str, Any]) -> NDArray[Any]:
    """Of some rows from all, by the definitions. A row is infinitely far from itself."""
    query = question["query"]
    if query == "cosine":
        unit = normalize(matrix)
        apart = -(unit[rows] @ unit.T).toarray()
    else:
        matrix = normalize(matrix, "l1") if question.get("normalize") else matrix
        columns = matrix.tocsc()
        overlaps = []
        for row in matrix[rows]:
            shared = columns[:, row.indices]
            shared.data = np.minimum(shared.data, np.repeat(row.data, np.diff(shared.indptr)))
            overlaps.append(shared.sum(axis=1).A1)
        overlap, b = np.array(overlaps), matrix.sum(axis=1).A1
        a = b[rows, None]
        apart = {
            "distance": a + b - 2 * overlap,
            "jaccard": -overlap / (a + b - overlap),
            "containment": -overlap / a,
            "reverse_containment": -overlap / b,
        }[query]
    apart[np.arange(len(rows)), rows] = np.inf
    return apart


def recall(found: NDArray[Any], reference: NDArray[Any]) -> float:
    """From the apartness of each row's neighbours."""
    last = reference.max(axis=1, keepdims=True)
    return float(np.mean(found <= last + 1e-9 * np.maximum(np.abs(last), 1)))


def true_recall(truth: NDArray[Any], neighbours: NDArray[Any]) -> float:
    return recall(np.take_along_axis(truth, neighbours, 1), np.sort(truth)[:, :NEIGHBOURS])


def column(frame: pd.DataFrame, name: str) -> NDArray[Any]:
    return frame[name].to_numpy().reshape(-1, NEIGHBOURS)


def apartness(frame: pd.DataFrame, question: dict[str, Any]) -> NDArray[Any]:
    return column(frame, "value") * (1 if question["query"] == "distance" else -1)


def by_every_pair(
    samples: coordsim.Samples, rows: NDArray[Any], question: dict[str, Any]
) -> tuple[pd.DataFrame, float]:
    """What `pairwise(nearest=...)` has for these rows, and the seconds that all would take."""
    asking = samples.select(rows.tolist())
    frame, seconds = timed(partial(samples.nearest, asking, NEIGHBOURS + 1, **question))
    overhead = timed(partial(samples.nearest, samples.select(int(rows[0])), **question))[1]
    frame = frame[frame["row_a"] != frame["row_b"]].groupby("row_a").head(NEIGHBOURS)
    return frame, (seconds - overhead) * len(samples.rows) / (len(rows) - 1)


def minhashes(shares: Matrix) -> list[Any]:
    generator = WeightedMinHashGenerator(shares.shape[1], K)
    blocks = (shares[at : at + 1000] for at in range(0, shares.shape[0], 1000))
    return [each for block in blocks for each in generator.minhash_many(block)]


class Forest:
    """datasketch's index of weighted MinHashes, whose candidates are ranked by those hashes."""

    def __init__(self, hashes: list[Any], trees: int = 8) -> None:
        self.hashes = hashes
        self.values = np.array([each.hashvalues for each in hashes])
        self.index = MinHashLSHForest(K, trees)
        for row, each in enumerate(hashes):
            self.index.add(row, each)
        self.index.index()

    def nearest(self, row: int) -> NDArray[Any]:
        found = np.array(
            [x for x in self.index.query(self.hashes[row], SHORTLIST) if x != row], int
        )
        matches = (self.values[found] == self.values[row]).all(axis=2).sum(axis=1)
        best = found[np.argsort(-matches)[:NEIGHBOURS]]
        return np.append(best, [row] * (NEIGHBOURS - len(best))).astype(int)


def asked_rows(count: int, asked: int = ASKED) -> NDArray[Any]:
    return np.sort(np.random.default_rng(1).choice(count, asked, replace=False))


def all_rows(name: str) -> tuple[dict[str, str], list[dict[str, str]]]:
    """A line of speeds, and lines of recalls."""
    make, k = DATA[name]
    matrix = make(ROWS)
    count = matrix.shape[0]
    rows = asked_rows(count)
    samples = coordsim.sample(matrix, k=k)
    recalls = []
    for title, question in QUESTIONS.items():
        truth = true_apartness(matrix, rows, question)
        every, slow = by_every_pair(samples, rows, question)
        search = partial(samples.pairwise, nearest=NEIGHBOURS, shortlist=SHORTLIST, **question)
        listed, quick = timed(search)
        listed = listed[listed["row_a"].isin(rows)]
        same = recall(apartness(listed, question), apartness(every, question))
        recalls.append(
            {
                "Data": name,
                "Query": title,
                "Seconds": f"{quick:.1f}",
                "Times faster": f"{slow / quick:.0f}",
                "Same neighbours": f"{same:.1%}",
                "True: shortlist": f"{true_recall(truth, column(listed, 'row_b')):.1%}",
                "True: every pair": f"{true_recall(truth, column(every, 'row_b')):.1%}",
            }
        )
    (ours,) = (line for line in recalls if line["Query"] == "L1 of shares")
    shares = normalize(matrix, "l1")
    exact = exact_search(shares)
    exact_seconds = timed(partial(exact.kneighbors, as_fitted(shares[rows])))[1] * count / ASKED
    hashes = minhashes(shares)
    truth = true_apartness(matrix, rows, SHARES)
    tried = []
    for trees in (2, 4, 8, 16):  # it gets the number that serves it best
        forest = Forest(hashes, trees)
        found, seconds = timed(lambda own=forest: np.array([own.nearest(row) for row in rows]))
        tried.append((true_recall(truth, found), seconds * count / ASKED))
    of_forest, asking = max(tried)
    speeds = {
        "Data": name,
        "Rows": f"{count:,}",
        "Commonest key": f"{matrix.getnnz(axis=0).max() / count:.0%}",
        "coordsim": f"{ours['Seconds']} s, {ours['True: shortlist']}",
        "scikit-learn": f"{exact_seconds:.1f} s",
        "datasketch": f"{asking:.1f} s, {of_forest:.1%}",
    }
    return speeds, recalls


def as_fitted(shares: Matrix) -> Any:
    """Dense where there are few keys, since scikit-learn is then far quicker."""
    return shares.toarray() if shares.shape[1] < 1000 else shares


def exact_search(shares: Matrix) -> NearestNeighbors:
    search = NearestNeighbors(n_neighbors=NEIGHBOURS + 1, metric="manhattan", n_jobs=-1)
    return search.fit(as_fitted(shares))


def one_row(name: str) -> dict[str, str]:
    make, k = DATA[name]
    matrix = make(MANY_ROWS)
    rows = asked_rows(matrix.shape[0], 20).tolist()
    samples = coordsim.sample(matrix, k=k)
    shares = normalize(matrix, "l1")
    exact = exact_search(shares)
    forest = Forest(minhashes(shares))
    samples.nearest(rows[0], **SHARES)  # both ways need the thresholds and totals
    first = timed(partial(samples.nearest, rows[0], shortlist=SHORTLIST, **SHARES))[1]
    ways: dict[str, Callable[[int], Any]] = {
        "Every pair": lambda row: samples.nearest(row, **SHARES),
        "Shortlist": lambda row: samples.nearest(row, shortlist=SHORTLIST, **SHARES),
        "scikit-learn": lambda row: exact.kneighbors(as_fitted(shares[row])),
        "datasketch": forest.nearest,
    }
    runs = {way: [timed(partial(ask, row)) for row in rows] for way, ask in ways.items()}
    seconds = {way: np.median([spent for _, spent in each]) for way, each in runs.items()}
    every, listed = (pd.concat([x for x, _ in runs[way]]) for way in ("Every pair", "Shortlist"))
    return {
        "Data": name,
        **{way: f"{1000 * spent:.1f}" for way, spent in seconds.items()},
        "First shortlist": f"{1000 * first:.0f}",
        "Times faster": f"{seconds['Every pair'] / seconds['Shortlist']:.0f}",
        "Same neighbours": f"{recall(apartness(listed, SHARES), apartness(every, SHARES)):.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=list(DATA), help=", ".join(DATA))
    names = parser.parse_args().data
    warnings.simplefilter("ignore", coordsim.CoordsimWarning)
    speeds, recalls = zip(*map(all_rows, names), strict=True)
    print_table("The five nearest of each row, by L1 of shares", list(speeds))
    print_table("Shortlists beside every pair", [line for lines in recalls for line in lines])
    if large := [name for name in names if name in ("Names", "Documents")]:
        print_table(f"Milliseconds for one row among {MANY_ROWS:,}", list(map(one_row, large)))


if __name__ == "__main__":
    main()

"""Slow twins, written from the definitions. Nothing here imports the code under test."""

import math
import warnings
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import xxhash
from scipy.integrate import quad
from scipy.optimize import brentq

ROOT = Path(__file__).parent.parent
BABYNAMES = {
    "path": str(ROOT / "datasets" / "babynames.parquet"),
    "row": "year",
    "key": ["name", "sex"],
    "value": "n",
}
COLUMNS = {"row": "day", "key": "id", "value": "v"}
SCHEMES = ["pps", "priority", "ppswor", "uniform"]


def seed(key, salt):
    h = 42
    for part in (*key, salt):
        if isinstance(part, int):
            part = (part % 2**64).to_bytes(8, "little")
        h = xxhash.xxh64_intdigest(part.encode() if isinstance(part, str) else part, seed=h)
    return ((h >> 12) + 0.5) / 2**52


def lines(seed, keys=300, rows=3, repeats=1):
    """Heavy-tailed values that rows partly share, some absent, in `repeats` lines each."""
    random = np.random.default_rng(seed)
    values = np.exp(1.5 * random.normal(size=keys) + 0.5 * random.normal(size=(rows, keys)))
    day, key = np.nonzero(random.random((rows, keys)) > 0.15)
    frame = pd.DataFrame({"day": day, "id": key, "v": values[day, key], "group": key % 3})
    parts = [frame.assign(v=frame["v"] * random.random(len(frame))) for _ in range(repeats - 1)]
    return pd.concat([frame, *parts]).sample(frac=1, random_state=seed).reset_index(drop=True)


def dense(frame):
    """Rows by keys."""
    return frame.pivot_table("v", "day", "id", "sum", fill_value=0).to_numpy()


def sample(frame, scheme, k, salt):
    """{row: {key: value}} of what each row keeps, and each row's threshold."""
    parts = defaultdict(lambda: defaultdict(list))
    for day, key, value in frame[["day", "id", "v"]].itertuples(index=False):
        parts[day][key].append(value)
    kept, thresholds = {}, {}
    for day, own in parts.items():
        values = {key: math.fsum(listed) for key, listed in own.items() if any(listed)}
        ranks = {key: rank(scheme, value, seed([key], salt)) for key, value in values.items()}
        if len(values) <= k:
            cut = math.inf
        elif scheme == "pps":
            weights = np.array(list(values.values()))
            cut = brentq(lambda c, w=weights: np.minimum(1, w * c).sum() - k, 0, 1e9, xtol=1e-30)
        else:
            cut = sorted(ranks.values())[k]
        kept[day] = {key: value for key, value in values.items() if ranks[key] < cut}
        thresholds[day] = 1 / cut
    return kept, thresholds


def rank(scheme, value, u):
    return {"ppswor": -math.log1p(-u) / value, "uniform": u}.get(scheme, u / value)


def lower_bound(scheme, values, thresholds, x, p):
    """The least RG_p among all vectors that look the same at seed x."""
    if scheme == "uniform":
        known = [v for v, t in zip(values, thresholds, strict=True) if t * x < 1] or [0]
        return (max(known) - min(known)) ** p
    level = x if scheme != "ppswor" else -math.log1p(-x) if x < 1 else 1e300
    least = [v if v >= t * level else 0 for v, t in zip(values, thresholds, strict=True)]
    most = [max(v, t * level) for v, t in zip(values, thresholds, strict=True)]
    return max(0, max(least) - min(most)) ** p


def kinks(scheme, values, thresholds):
    levels = [(1 if scheme == "uniform" else v) / t for v in values for t in thresholds if t]
    return [-math.expm1(-level) if scheme == "ppswor" else level for level in levels]


def integrate(function, start, points):
    cuts = sorted({start, 1, *(x for x in points if start < x < 1)})
    return sum(quad(function, a, b, epsabs=1e-12, epsrel=1e-9)[0] for a, b in pairwise(cuts))


def alpha_lstar(scheme, values, thresholds, u, p, alpha):
    """The paper's solution, integrated by parts so that it needs no derivative."""
    shift = lower_bound(scheme, values, thresholds, 1, p)

    def shifted(x):
        return lower_bound(scheme, values, thresholds, x, p) - shift

    tail = integrate(
        lambda x: shifted(x) * (u / x) ** (alpha - 1) / x**2, u, kinks(scheme, values, thresholds)
    )
    return shift + alpha * (shifted(u) / u - alpha * tail)


def warnings_ignored():
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def warnings_refused():
    return warnings.catch_warnings(action="error")


def assert_same_results(results, expected):
    assert list(results.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        if not results.tables[name].equals(table):  # the slow way says what differs
            pd.testing.assert_frame_equal(results.tables[name], table, check_exact=True)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}

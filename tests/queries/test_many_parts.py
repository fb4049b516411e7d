"""Rows that lack a key are folded into one. The twin is the same query with none folded."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from questions import asked

import coordsim
from coordsim.queries.outcomes import gathering
from coordsim.queries.registry import QUERIES


def sampled(seed=0, rows=24, is_signed=False, **options):
    """Rows of very unlike sizes, of which some are whole and one is empty."""
    random = np.random.default_rng(seed)
    sizes = np.append(0, random.choice([3, 40, 300], rows - 1))
    lines = pd.DataFrame({"row": np.repeat(np.arange(rows), sizes + 1)})
    lines["key"] = random.zipf(1.2, len(lines))
    lines["v"] = (
        random.lognormal(0, 2, len(lines)) * 10.0 ** (lines["row"] % 3) * (lines["row"] > 0)
    )
    if is_signed:
        lines["v"] *= np.where((lines["row"] % 4 == 1) & (random.random(len(lines)) < 0.3), -1, 1)
    columns = {"row": "row", "key": "key", "value": "v", "keep": "third", "negative": "keep"}
    return coordsim.sample(lines.assign(third=lines["key"] % 3), **columns | {"k": 8} | options)


@pytest.fixture
def same(monkeypatch):
    def compare(job):
        answers = []
        for least in (10**18, 0):
            monkeypatch.setattr(gathering, "LEAST_FOLDED", least)
            monkeypatch.setattr(gathering, "SPARSENESS", 0)
            answer = job()
            answers.append(answer if isinstance(answer, pd.DataFrame) else pd.DataFrame([answer]))
        pd.testing.assert_frame_equal(*answers, rtol=1e-7, atol=1e-9)

    return compare


SIDES = [
    (range(12), range(12, 24)),
    (coordsim.mean_of(range(20)), 23),
    (range(16), range(8, 24)),  # they share rows
    (range(5), range(5)),
]


@pytest.mark.parametrize("name", QUERIES)
@pytest.mark.parametrize(
    "options", [{}, {"scheme": "ppswor", "power": 0.7}, {"scheme": "pps"}, {"scheme": "uniform"}]
)
def test_folding_changes_no_answer(name, options, same):
    samples = sampled(**options)
    for sides in SIDES:
        same(lambda sides=sides: asked(samples, name, *sides))
    same(lambda: asked(samples, name, *SIDES[2], by="third"))
    same(lambda: asked(samples, name, *SIDES[0], where="key > 3"))
    same(lambda: asked(samples, name, *SIDES[2], calibrate=True))


@pytest.mark.parametrize("is_signed", [False, True])
@pytest.mark.parametrize("sides", SIDES[:3])
@pytest.mark.parametrize("options", [{"power": 0.5}, {"scheme": "uniform"}])
def test_signs_powers_and_single_keys(is_signed, sides, options, same):
    samples = sampled(1, is_signed=is_signed, **options)
    same(lambda: samples.distance(*sides, calibrate=True))
    same(lambda: samples.distance(*sides, p=2, calibrate=True))
    same(lambda: samples.distance(*sides, p=2, estimator="alpha:2"))
    same(lambda: samples.distance(*sides, normalize=not is_signed))
    same(lambda: samples.range_sum([*sides, [3, 7, 11]]))
    same(lambda: samples.cosine(*sides))
    same(lambda: samples.total(sides[0]))
    same(lambda: samples.movers(*sides, 30))
    same(lambda: samples.contributions(sides).sort_values("key", ignore_index=True))


@pytest.mark.parametrize("scheme", ["priority", "uniform"])
@pytest.mark.parametrize("calibrate", [False, True])
def test_memory_follows_the_entries(scheme, calibrate):
    peaks = []
    for rows in (100, 1000):
        samples = sampled(rows=rows, k=64, scheme=scheme)
        tracemalloc.start()
        samples.distance(range(rows // 2), range(rows // 2, rows), calibrate=calibrate)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 15 * peaks[0]


@pytest.mark.parametrize("lag", [1, "1d"])
def test_a_window_longer_than_the_rows_costs_nothing(lag):
    lines = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=30), "key": 1})
    samples = coordsim.sample(lines, row="day", key="key")
    tracemalloc.start()
    with pytest.warns(coordsim.CoordsimWarning, match="so far back"):
        assert samples.changes(lag, window=3_333_333).empty
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


@pytest.mark.parametrize(
    "options", [{}, {"calibrate": True}, {"normalize": True}, {"where": "third == 1"}]
)
@pytest.mark.parametrize("name", ["distance", "jaccard", "cosine"])
def test_all_pairs_of_sums_are_the_single_queries(name, options, monkeypatch):
    """Pairs with as many parts are worked out together. One row has a single part."""
    monkeypatch.setattr(gathering, "LEAST_FOLDED", 0)
    monkeypatch.setattr(gathering, "SPARSENESS", 0)
    random = np.random.default_rng(0)
    parts = [(site, day) for site, days in enumerate([6, 6, 1, 6, 4, 4]) for day in range(days)]
    lines = pd.DataFrame(np.repeat(parts, 60, axis=0), columns=["site", "day"])
    lines["key"] = random.zipf(1.2, len(lines))
    lines["third"] = lines["key"] % 3
    sites = coordsim.sample(lines, row=["site", "day"], key="key", keep="third", k=8)
    sites = sites.rollup(over="day")
    pairs = sites.pairwise(query=name, **options)
    assert len(pairs) == 15
    for a, b, *answer in pairs.itertuples(index=False):
        assert answer == pytest.approx(getattr(sites, name)(a, b, **options), rel=1e-9)


def test_folding_changes_no_key_of_a_query_that_needs_the_shared_rows(same):
    samples = sampled()
    same(lambda: samples.contributions(list(SIDES[2]), query="max_sum", stand_ins=True))

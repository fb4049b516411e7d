"""Rows that are sums of parts, and the other ways to change which rows samples have."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest
import twins
from questions import asked

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.queries.registry import QUERIES

COLUMNS = {"key": "id", "value": "v", "keep": "group"}


def log(seed=0, keys=300, count=20_000):
    generator = np.random.default_rng(seed)
    ids = generator.zipf(1.3, count) % keys
    return pd.DataFrame(
        {
            "t": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(generator.integers(0, 91, count), "D"),
            "site": generator.choice(["lyon", "nice"], count),
            "id": ids,
            "group": ids % 3,
            "v": generator.integers(1, 20, count),
        }
    )


LOG = log()


@pytest.mark.parametrize("query", QUERIES)
def test_a_rolled_up_row_answers_as_its_range_does(query):
    daily = coordsim.sample(LOG, row="t", every="day", k=20, **COLUMNS)
    monthly = daily.rollup("month")
    for options in ({}, {"normalize": True, "where": "group=1"}, {"calibrate": True}):
        answers = [asked(each, query, "2024-01", "2024-03", **options) for each in (monthly, daily)]
        assert answers[0] == pytest.approx(answers[1], rel=1e-6)


@pytest.mark.parametrize("query", QUERIES)
def test_whole_parts_give_the_exact_answer(query):
    sites = coordsim.sample(LOG, row=["t", "site"], every="day", **COLUMNS)
    direct = coordsim.sample(LOG, row="t", every="month", **COLUMNS)
    rolled = sites.rollup("month", over="site")
    assert asked(rolled, query, "2024-01", "2024-02") == pytest.approx(
        asked(direct, query, "2024-01", "2024-02")
    )
    if query == "total":
        columns = ["row", "keys", "total", "spanned"]
        assert rolled.info()[columns].equals(direct.info()[columns]) and rolled.every == "month"


def late(k=20, **options):
    """Three months, of which the second has late lines."""
    is_late = (LOG["t"].dt.month == 2) & (LOG.index % 5 == 0)
    parts = [
        coordsim.sample(lines, row="t", every="month", k=k, **COLUMNS | options)
        for lines in (LOG[~is_late], LOG[is_late])
    ]
    return coordsim.merge(parts, existing="add"), parts


def test_tables_and_pages_agree_with_single_queries(tmp_path):
    samples = late()[0]
    for options in ({}, {"query": "cosine"}, {"where": "group=1"}, {"calibrate": True}):
        single = {name: x for name, x in options.items() if name != "query"}
        for frame in (
            samples.pairwise(**options),
            samples.changes(**options),
            samples.pairwise(nearest=1, **options),
        ):
            for a, b, *estimate in frame.to_numpy():
                query = options.get("query", "distance")
                assert estimate == pytest.approx(list(asked(samples, query, a, b, **single)))
    assert samples.pairwise(square=True).iloc[1].tolist()[:2] == [
        samples.pairwise(condensed=True)[0],
        0,
    ]
    sides = ["2024-01", "2024-02"]
    assert samples.contributions(sides)["estimate"].sum() == pytest.approx(
        samples.distance(*sides).value
    )
    truth = LOG.pivot_table("v", "id", LOG["t"].dt.month, "sum", 0)
    for key, _, _, least, most in samples.movers(*sides).to_numpy():
        assert least <= abs(truth.loc[key, 1] - truth.loc[key, 2]) <= most
    samples.report(tmp_path / "page.html")
    assert f"{truth[2].sum():,}" in (tmp_path / "page.html").read_text("utf-8")
    assert samples.info()["total"].tolist() == truth.sum().tolist()
    assert samples.info()["parts"].tolist() == [1, 2, 1] and "about" in samples._repr_html_()
    with pytest.raises(CoordsimError, match="cannot serve a sum"):
        samples.changes(estimator="optimal")


@pytest.mark.parametrize("scheme", twins.SCHEMES)
def test_parts_save_merge_and_shrink(scheme, tmp_path):
    samples, parts = late(scheme=scheme)
    for compact in (False, True):
        samples.save(tmp_path / "s", compact)
        assert coordsim.load(tmp_path / "s") == samples
        assert coordsim.load(tmp_path / "s").info().equals(samples.info())
    assert (
        pickle.loads(pickle.dumps(samples))
        == coordsim.merge(parts[::-1], existing="add")
        == samples
    )
    assert samples.downsample(5) == late(5, scheme=scheme)[0] != parts[0].downsample(5)
    assert coordsim.merge([samples.select("2024-02"), samples.drop("2024-02")]) == samples
    assert coordsim.merge([samples, parts[0]], existing="replace") == parts[0]
    assert samples.to_pandas().groupby(["_part", "id"]).size().max() == 1


def test_shards_of_sums():
    halves = [LOG[LOG["id"] % 2 == half] for half in (0, 1)]
    rolled = [coordsim.sample(half, row="t", **COLUMNS).rollup("month") for half in halves]
    direct = coordsim.sample(LOG, row="t", every="month", **COLUMNS)
    assert coordsim.merge(rolled, disjoint=True).changes().equals(direct.changes())
    with pytest.raises(CoordsimError, match="not disjoint"):
        coordsim.merge([rolled[0], rolled[0].select("2024-02")], disjoint=True)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.5])
@pytest.mark.parametrize("name", ["retail", "austen", "weblog"])
def test_late_lines_leave_estimates_unbiased_and_intervals_sound(name, share):
    lines = pd.read_parquet(twins.ROOT / "datasets" / f"{name}.parquet")
    a, b = sorted(lines["row"].unique())[1:3]
    lines, generator = lines[lines["row"].isin([a, b])], np.random.default_rng(0)
    # Late lines both add to keys and bring new ones.
    moved = lines["value"] * generator.choice(
        [0, 0.3, 1], len(lines), p=[1 - share, share / 2, share / 2]
    )
    parts = [lines.assign(value=lines["value"] - moved), lines.assign(value=moved)]
    columns, trials = {"row": "row", "key": "key", "value": "value"}, 400
    whole = coordsim.sample(lines, **columns, k=10**6)
    queries = ["distance", "growth", "min_sum", "key_count", "jaccard", "cosine"]
    estimates = np.empty((len(queries), trials, 4))
    for salt in range(trials):
        drawn = [coordsim.sample(part, **columns, k=64, salt=salt) for part in parts]
        merged = coordsim.merge(drawn, existing="add")
        estimates[:, salt] = [asked(merged, query, a, b) for query in queries]
    for query, (values, _, lows, highs) in zip(queries, estimates.mT, strict=True):
        truth = asked(whole, query, a, b).value
        assert ((lows <= truth) & (truth <= highs)).mean() >= 0.95 - 3 * (0.0475 / trials) ** 0.5, (
            query
        )
        if query in ("distance", "growth", "min_sum"):
            assert abs(values.mean() - truth) <= 4 * values.std() / trials**0.5, query


def test_select_and_drop_equal_sampling_fewer_lines():
    options = {"row": "t", "every": "day", "k": 20, **COLUMNS}
    daily, is_early = coordsim.sample(LOG, **options), LOG["t"] <= "2024-02-10"
    assert daily.select("..2024-02-10") == coordsim.sample(LOG[is_early], **options)
    assert daily.drop("..2024-02-10") == coordsim.sample(LOG[~is_early], **options)
    assert daily.drop("..2023") == daily.select("..") == daily.drop([]) == daily
    assert daily.drop("..").rows == [] and daily.select([dt.date(2024, 1, 5)]).every == "day"
    for call, rows in (
        (daily.select, "..2023"),
        (daily.drop, "2023-01-05"),
        (daily.drop, "2024-03..2024-01"),
    ):
        with pytest.raises(CoordsimError):
            call(rows)


def test_rename():
    daily = coordsim.sample(LOG, row="t", every="day", k=20, **COLUMNS).select("..2024-01-03")
    moved = daily.rename({"2024-01-01": "2024-02-01", "2024-01-02": dt.date(2024, 1, 1)})
    assert list(map(str, moved.rows)) == ["2024-01-01", "2024-01-03", "2024-02-01"]
    assert moved.distance("2024-02-01", "2024-01-01") == daily.distance("2024-01-01", "2024-01-02")
    named = daily.rename({"2024-01-03": "launch"})
    assert (moved.every, named.every, named.rows[-1]) == ("day", None, "launch")
    assert daily.rename({}) == daily and daily.rename(
        dict(zip(daily.rows, [3, 2, 1], strict=True))
    ).rows == [1, 2, 3]
    sites = coordsim.sample(LOG[:50], row=["site", "group"], key="id")
    assert ("metz", 0) in sites.rename({("lyon", 1): ("metz", 0)}).rows
    for samples, names in (
        (daily, {"2024-01-01": "2024-01-02"}),
        (daily, {"x": 1}),
        (daily, [1]),
        (sites, {("lyon", 1): 5}),
    ):
        with pytest.raises(CoordsimError):
            samples.rename(names)


def test_rollups_that_would_mislead():
    daily = coordsim.sample(LOG, row="t", every="day", k=5, **COLUMNS)
    for samples, options, message in (
        (
            daily.rollup("week"),
            {"every": "month"},
            "week of 2024-01-29 lies in more than one month",
        ),
        (daily, {"every": "hour"}, "more than one hour"),
        (daily, {"over": "t"}, "must leave a row column"),
        (daily, {"over": "site"}, "unknown row column"),
        (daily, {}, "say what to sum"),
        (coordsim.sample(LOG, row="site", **COLUMNS), {"every": "day"}, "are no times"),
    ):
        with pytest.raises(CoordsimError, match=message):
            samples.rollup(**options)
    with pytest.warns(CoordsimWarning, match="absent, such as the one before 2024-01-11"):
        daily.drop("2024-01-10").rollup("month")
    assert daily.rollup("month").rollup("year") == daily.rollup("year")

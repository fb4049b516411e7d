"""Logs have many lines for each (row, key). Summing them early changes no bit."""

import math
import tempfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import coordsim
from coordsim.sampling.drawing import early_sums, lookup, summing

OPTIONS = {"row": "time", "every": "day", "key": "page", "value": "v", "k": 50}


def log(pages, count=60_000, seed=0):
    random = np.random.default_rng(seed)
    keys = random.integers(pages, size=count)
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2024-03-30")
            + pd.to_timedelta(random.integers(0, 3 * 86_400_000, count), "ms"),
            "page": pd.Series(keys).map("/page/{}".format),
            # Many lines of a key do not say what its section is.
            "section": pd.Series(keys % 7).map("s{}".format).where(random.random(count) < 0.3),
            "v": random.lognormal(0, 3, count) * (random.random(count) < 0.9),
        }
    )


def summed(lines):
    """By the definition: correctly rounded sums, and sections from lines that are not 0."""
    counted = lines[lines["v"] != 0]
    totals = (
        counted.groupby([counted["time"].dt.floor("D"), "page"])["v"].agg(math.fsum).reset_index()
    )
    return totals.assign(section=totals["page"].map(counted.groupby("page")["section"].first()))


def sample_of_sums(lines):
    return coordsim.sample(summed(lines), **OPTIONS, keep="section", aggregated=True)


def assert_same(samples, expected):
    assert samples.to_pandas().equals(expected.to_pandas())
    assert samples.info()["total"].equals(expected.info()["total"])


@pytest.fixture
def small(monkeypatch):
    """Tables that fill, pause, shrink and spill within a small log."""
    monkeypatch.setattr(early_sums, "MOST_TOTALS", 1000)
    monkeypatch.setattr(early_sums, "PAUSE", 4)
    monkeypatch.setattr(summing, "FIRST_LOOK", 5000)
    monkeypatch.setattr(summing, "MEMORY_BYTES", 400_000)


@pytest.mark.parametrize("pages", [30, 400, 1500, 10**6])
@pytest.mark.parametrize("held_bytes", [30_000, 10**8])
def test_every_form_gives_the_sample_of_the_sums(pages, held_bytes, small, tmp_path, monkeypatch):
    monkeypatch.setattr(lookup, "HELD_BYTES", held_bytes)
    lines = log(pages, 20_000)
    lines.to_csv(tmp_path / "a.csv", index=False)
    (folder := tmp_path / "parts").mkdir()
    for number in range(5):
        pq.write_table(
            pa.table(lines[number::5].reset_index(drop=True)), folder / f"{number}.parquet"
        )
    categories = lines.astype({"page": "category", "section": "category"})
    expected = sample_of_sums(lines)
    for source in (tmp_path / "a.csv", folder, lines.sort_values("time"), categories):
        assert_same(coordsim.sample(source, **OPTIONS, keep="section", threads=2), expected)


@pytest.mark.parametrize("pages", [30, 10**6])
def test_a_kept_column_that_varies_is_refused_however_far_apart(pages, small):
    lines = log(pages, 20_000)
    lines.loc[[0, 19_999], ["page", "section", "v"]] = [["/odd", "a", 1.0], ["/odd", "b", 1.0]]
    with pytest.raises(coordsim.CoordsimError, match="varies within key page='/odd'"):
        coordsim.sample(lines, **OPTIONS, keep="section")


def test_a_long_log_of_few_keys_needs_no_temporary_file(small, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    lines = log(100)
    assert_same(coordsim.sample(lines, **OPTIONS, keep="section"), sample_of_sums(lines))


def test_what_waits_follows_the_pairs_where_repeats_are_far_apart(small, monkeypatch):
    random, pairs, peaks = np.random.default_rng(0), 20_000, []
    hashes = random.integers(2**64, size=pairs, dtype=np.uint64)
    summer, zeros = summing.Summer(None), np.zeros(pairs, np.int32)
    for _ in range(100):
        summer.add(zeros[:1], zeros, hashes, np.ones(pairs))
        peaks.append(sum(chunk.lines for chunk in summer._chunks))
    _, found, totals = summer.totals(range(256))
    assert max(peaks) <= 10 * pairs
    assert sorted(found) == sorted(hashes) and (totals == 100).all()


@pytest.mark.parametrize("every", ["hour", "day", "week", "month"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Paris", "Asia/Kolkata"])
def test_times_as_text_and_as_timestamps_fall_where_pandas_puts_them(every, zone):
    lines = log(5, 2000)
    lines["time"] = lines["time"].dt.tz_localize("UTC")
    local = lines["time"].dt.tz_convert(zone)
    periods = local.dt.tz_localize(None).dt.to_period({"hour": "h"}.get(every, every[0].upper()))
    expected = lines.groupby(periods)["v"].agg(math.fsum).tolist()
    as_text = local.map(pd.Timestamp.isoformat)
    mixed = as_text.where(
        lines.index % 2 == 0, as_text.str.replace(r"(\.\d+)", r"\g<1>00000", regex=True)
    )
    options = OPTIONS | {"every": every, "timezone": zone}
    first, *others = (
        coordsim.sample(lines.assign(time=x), **options) for x in (local, as_text, mixed)
    )
    assert first.info()["total"].tolist() == pytest.approx(expected, rel=1e-14)
    assert all(first.info().equals(other.info()) for other in others)

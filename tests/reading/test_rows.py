"""Rows from several columns, and by period."""

import datetime as dt
import random
import warnings
from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from test_tables import NAMES, sums, table

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.labels.calendar import Calendar
from coordsim.labels.finding import find_rows
from coordsim.labels.indexing import (
    index_labels,
    label_list,
    label_series,
    label_text,
    sorted_distinct,
)

JANUARY, FEBRUARY = dt.date(2024, 1, 1), dt.date(2024, 2, 1)
SITES = pd.DataFrame(
    {
        "site": ["paris", "paris", "rome, it", "paris", "rome, it"],
        "time": pd.to_datetime(["2024-01-05", "2024-01-31", "2024-01-09", "2024-02-01", None]),
        "k": list("aabab"),
        "v": [1, 2, 4, 8, 16],
    }
)
MONTHLY = {"row": ["site", "time"], "every": "month", "key": "k", "value": "v"}


def start_of(time, every):
    """The slow twin, on a time that is already on the right clock."""
    day = time.date()
    if every == "hour":
        return time.replace(minute=0, second=0, microsecond=0).astimezone(dt.UTC)
    monday = day - dt.timedelta(day.weekday())
    return {"day": day, "week": monday, "month": day.replace(day=1)}.get(
        every, day.replace(month=1, day=1)
    )


@pytest.mark.parametrize("zone", ["Europe/Paris", "Asia/Kolkata", "America/Sao_Paulo"])
@pytest.mark.parametrize("every", ["hour", "day", "week", "month", "year"])
def test_periods_follow_the_zones_clock(zone, every, tmp_path):
    rng, times = random.Random(1), []
    for change in (
        "2017-10-29T01",
        "2017-03-26T01",
        "2017-10-15T03",
        "2018-02-18T02",
        "1970-01-01T00",
    ):
        middle = dt.datetime.fromisoformat(f"{change}:00Z")
        times += [middle + dt.timedelta(seconds=rng.uniform(-2e4, 2e4)) for _ in range(40)]
    local = [time.astimezone(ZoneInfo(zone)) for time in times]
    expected = Counter((start_of(time, every), "a") for time in local)
    (tmp_path / "a.csv").write_text("r,k\n" + "".join(f"{time.isoformat()},a\n" for time in local))
    for source in (pa.table({"r": times, "k": ["a"] * len(times)}), tmp_path / "a.csv"):
        assert sums(source, row="r", key="k", every=every, timezone=zone) == expected


def test_the_two_hours_of_an_autumn_night_stay_apart(tmp_path):
    times = pd.to_datetime(["2024-10-27 00:30Z", "2024-10-27 01:30Z", "2024-10-27 02:30Z"])
    frame = pd.DataFrame({"r": times, "k": "a", "v": [1, 2, 4]})
    options = NAMES | {"every": "hour", "timezone": "Europe/Paris"}
    coordsim.sample(frame, **options).save(tmp_path / "s.parquet")
    samples = coordsim.load(tmp_path / "s.parquet")
    assert [samples.total(row).value for row in samples.rows] == [1, 2, 4]
    second = dt.datetime(2024, 10, 27, 2, fold=1, tzinfo=ZoneInfo("Europe/Paris"))
    for row, total in (("2024-10-27 02:00+02:00", 1), (second, 2), ("2024-10-27 03:00", 4)):
        assert samples.total(row).value == total
    with pytest.raises(CoordsimError, match=r"may mean .*\+02:00' or .*\+01:00'"):
        samples.total("2024-10-27 02:00")
    assert (
        coordsim.merge([coordsim.sample(x, **options) for x in (frame[:1], frame[1:])]) == samples
    )
    with pytest.raises(CoordsimError, match=r"line 1.*showed twice or never"):
        sums(table(r=[dt.datetime(2024, 10, 27, 2, 30)]), **options)


def test_an_unstated_zone_is_pointed_out():
    data = table(r=pd.to_datetime(["2024-02-01 00:30"]).tz_localize("Asia/Tokyo"))
    with pytest.warns(CoordsimWarning, match='months of UTC; set timezone="Asia/Tokyo"'):
        assert sums(data, **NAMES, every="month") == {(JANUARY, 0): 1}
    with pytest.warns(CoordsimWarning, match="no zone are taken to be on the clock of Asia/Tokyo"):
        found = sums(table(r=["2024-01-31 23:00"]), **NAMES, every="month", timezone="Asia/Tokyo")
    assert found == {(JANUARY, 0): 1}


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        ([dt.date(2024, 2, 29)], {}),
        (pa.array([1709251199999999999], pa.timestamp("ns")), {}),
        (["2024-02-29T23:59:59.999999999"], {}),
        (["2024-02"], {}),
        (pa.array(pd.period_range("2024-02-10", periods=1)), {}),
        (["01/02/2024 8:26"], {"date_format": "%d/%m/%Y %H:%M"}),
        (
            ["31/Jan/2024:23:30:00 -0100"],
            {"date_format": "%d/%b/%Y:%H:%M:%S %z", "timezone": "UTC"},
        ),
    ],
)
def test_times_in_any_form(cells, options):
    assert sums(table(r=cells), **NAMES, every="month", **options) == {(FEBRUARY, 0): 1}


def test_files_and_columns_named_by_day(tmp_path):
    for day in ("2024-01-30", "2024-01-31"):
        (tmp_path / f"{day}.csv").write_text("k\na\n")
    assert sums(tmp_path, key="k", every="month") == {(JANUARY, "a"): 2}
    days = pa.table({"k": ["a"], "2024-01-30": [1], "2024-01-31": [2], "2024-02-01": [4]})
    assert sums(days, key="k", wide="rows", every="month") == {
        (JANUARY, "a"): 3,
        (FEBRUARY, "a"): 4,
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"every": "months"}, "did you mean 'month'"),
        ({"timezone": "Europe/Pari"}, "did you mean 'Europe/Paris'"),
        ({"timezone": "UTC", "every": None}, "set every too"),
        ({"row": "v", "value": None}, "every needs dates or times"),
        ({"row": "site"}, "line 1: column 'site' holds 'paris'.*date_format"),
        ({"row": ["site", "v"], "value": None}, "none of site, v holds dates"),
        ({"row": ["site", "site"]}, "given twice"),
    ],
)
def test_bad_periods(change, message):
    with pytest.raises(CoordsimError, match=message):
        sums(SITES[:4], **MONTHLY | change)


def test_rows_from_several_columns(tmp_path):
    SITES.to_csv(tmp_path / "a.csv")
    expected = {
        (("paris", JANUARY), "a"): 3,
        (("rome, it", JANUARY), "b"): 4,
        (("paris", FEBRUARY), "a"): 8,
    }
    for source in (SITES, tmp_path):
        with pytest.warns(CoordsimWarning, match="1 in column 'time'"):
            assert sums(source, **MONTHLY, missing="drop") == expected


def test_a_tuple_may_be_given_in_any_form():
    samples = coordsim.sample(SITES[:4], **MONTHLY)
    for row in (("rome, it", JANUARY), ("rome, it", "2024-01"), "rome, it, 2024-01-01"):
        assert samples.total(row).value == 4
    assert samples.distance("paris,2024-01", "paris,2024-02-01").value == 5
    for row, message in (
        ("paris", "has a site and a time"),
        (("rome, it", FEBRUARY), "unknown row"),
    ):
        with pytest.raises(CoordsimError, match=message):
            samples.total(row)


def test_a_month_or_a_year_is_found_only_where_it_is_one_row():
    assert find_rows(pa.array([dt.date(2023, 1, 1), JANUARY]), [2024, "2023"]) == [1, 0]
    for labels, row in (([JANUARY, FEBRUARY], "2024"), ([JANUARY, dt.date(2024, 1, 2)], "2024-01")):
        with pytest.raises(CoordsimError, match="unknown row"):
            find_rows(pa.array(labels), [row])


def test_helpers_on_tuples_agree_with_python():
    rng = random.Random(2)
    mine, theirs = (
        [(f"s{rng.randrange(12)}", rng.randrange(4), rng.random() < 0.5) for _ in range(60)]
        for _ in range(2)
    )
    kind = pa.struct({"a": pa.string(), "b": pa.int64(), "c": pa.bool_()})
    labels, among = pa.array(mine, kind), pa.array(theirs, kind)
    expected = [theirs.index(label) if label in theirs else -1 for label in mine]
    assert index_labels(labels, among).tolist() == expected
    distinct = sorted_distinct(labels)
    assert label_series(distinct).tolist() == sorted(set(mine))
    texts = [label_text(distinct, row) for row in range(len(distinct))]
    assert find_rows(distinct, texts) == list(range(len(distinct)))
    ordered = label_list(distinct.take(Calendar.of(distinct, ["a", "b", "c"]).order))
    assert ordered == sorted(set(mine), key=lambda label: (int(label[0][1:]), *label[1:]))


def test_times_that_make_tiny_rows_get_a_warning():
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(2000), "min")
    for cells in (times, times.strftime("%d.%m.%Y %H:%M")):
        with pytest.warns(CoordsimWarning, match=r"2,000 rows.*--every month"):
            coordsim.sample(pd.DataFrame({"r": cells, "k": 1, "v": 1}), **NAMES)
    with warnings.catch_warnings(action="error"):
        coordsim.sample(pd.DataFrame({"r": range(2000), "k": 1, "v": 1}), **NAMES)


def test_tuples_and_periods_on_dask_and_in_a_plan():
    frames = pytest.importorskip("dask.dataframe")
    parts = frames.from_pandas(SITES[:4], npartitions=3)
    assert coordsim.sample(parts, **MONTHLY) == coordsim.sample(SITES[:4], **MONTHLY)
    rows = [("paris", "2024-01"), ("paris", "2024-02")]
    assert coordsim.plan(SITES[:4], rows, error=0.1, **MONTHLY).truth == 5

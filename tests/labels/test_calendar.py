"""Sides, ranges, lags and merges go by the calendar. Each row has one key, worth 1 unless said."""

import datetime as dt
import json
import os
import subprocess
import sys
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.labels.zones import instants_at, offsets_at

pytestmark = pytest.mark.filterwarnings("error::coordsim.CoordsimWarning")


def rows(labels, values=1, **options):
    columns = labels if isinstance(labels, dict) else {"t": labels}
    frame = pd.DataFrame(columns).assign(id="a", v=values)
    return coordsim.sample(frame, row=list(columns), key="id", value="v", **options)


def days(first, count, freq="D"):
    return pd.date_range(first, periods=count, freq=freq)


def steps(samples, *arguments, **options):
    return samples.changes(*arguments, **options)["value"].tolist()


@pytest.mark.parametrize("options", [{"every": "hour"}, {}])
def test_a_day_of_hours(options):
    hours = rows(days("2024-01-01", 72, "h"), **options)
    for day in ("2024-01-02", dt.date(2024, 1, 2), np.datetime64("2024-01-02")):
        assert hours.total(day).value == 24
    for midnight in (dt.datetime(2024, 1, 2), "2024-01-02 00:00", pd.Timestamp("2024-01-02")):
        assert hours.total(midnight).value == 1
    assert hours.distance("2024-01-01", "2024-01-02 05:00..2024-01-02 06:00").value == 22


def test_days_of_23_and_25_hours():
    times = pd.date_range("2024-03-01", "2024-11-01", freq="h", tz="Europe/Paris")
    hours = rows(times, np.arange(len(times)), every="hour", timezone="Europe/Paris")
    assert [len(hours.select(day).rows) for day in ("2024-03-31", "2024-10-27")] == [23, 25]
    assert (
        hours.total("2024-03-31").value == np.flatnonzero(times.date == dt.date(2024, 3, 31)).sum()
    )
    assert set(steps(hours, "3h")) == {3} and set(steps(hours, "1d")) == {23, 24, 25}
    assert hours.rollup("day").rows == sorted(set(times.date))


@pytest.mark.parametrize("options", [{"every": "day"}, {}])
def test_a_month_or_a_year_of_days(options):
    daily = rows(days("2024-01-01", 400), **options)
    for given, count in (("2024-01", 31), (pd.Period("2024-02"), 29), (2024, 366), ("2025..", 34)):
        assert daily.total(given).value == count
    assert daily.total(coordsim.mean_of("2024-02")).value == pytest.approx(1)
    with pytest.raises(CoordsimError, match="no row lies in 2026-01; the rows run from 2024-01-01"):
        daily.total("2026-01")


@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_range_that_cuts_a_period(is_recorded):
    def by(every):
        samples = rows(days("2024-01-01", 121), every=every)
        return samples if is_recorded else rows(samples.rows, samples.info()["total"])

    with pytest.warns(CoordsimWarning, match=r"2024-01-01 to 2024-02-04 \(35 days\)"):
        assert by("week").total("2024-01..2024-01").value == 35
    with pytest.warns(CoordsimWarning, match=r"2024-02-05 to 2024-03-03 \(28 days\)"):
        assert by("week").total("2024-02").value == 28
    with pytest.warns(CoordsimWarning, match=r"2024-01-01 to 2024-01-31 \(31 days\)"):
        assert by("month").total("2024-01-01..2024-01-03").value == 31
    assert by("month").total("2024-01-01..2024-02-01").value == 60  # both ends are rows
    assert by("week").total("2024-01-01..2024-01-14").value == 14


def test_a_range_with_absent_days():
    sparse = rows([dt.date(2024, 1, 1), dt.date(2024, 1, 5)])
    with pytest.warns(CoordsimWarning, match="only 2 of the 7 days from 2024-01-01 to 2024-01-07"):
        assert sparse.total("2024-01-01..2024-01-07").value == 2
    assert len(sparse.select("2024-01").rows) == 2  # a list of rows is no sum, and is not warned of


@pytest.mark.parametrize("every", ["week", None])
def test_weeks_merged_with_their_own_days(every, tmp_path):
    weeks = rows(days("2024-01-01", 4, "7D"), 7, every=every)
    with pytest.warns(CoordsimWarning, match="week of 2024-01-01 .*overlap.* day of 2024-01-02"):
        coordsim.merge([weeks, rows(days("2024-01-02", 3), every="day")]).save(tmp_path / "both")
    both = coordsim.load(tmp_path / "both")
    assert both.total("2024-01-08..2024-01-21").value == 14
    for side in ("2024-01-01..2024-01-07", ["2024-01-01", "2024-01-03"], "mean(..2024-01-07)"):
        with pytest.raises(CoordsimError, match="twice") if every else pytest.warns(match="twice"):
            both.total(side)
    if every:
        with pytest.raises(CoordsimError, match="for different periods"):
            coordsim.merge([weeks, rows(days("2024-01-01", 1), every="day")], existing="add")


def test_weeks_and_days_that_both_name_no_period():
    with pytest.warns(CoordsimWarning, match="week of 2024-01-01 seems to overlap the day of"):
        coordsim.merge([rows(days("2024-01-01", 4, "7D"), 7), rows(days("2024-01-02", 3))])


def test_days_of_two_zones():
    tokyo = rows(days("2024-01-01", 2).tz_localize("UTC"), every="day", timezone="Asia/Tokyo")
    assert (tokyo.every, tokyo.timezone, rows([1]).every) == ("day", "Asia/Tokyo", None)
    with pytest.warns(CoordsimWarning, match="Asia/Tokyo in sample 1 and UTC in sample 2"):
        assert coordsim.merge([tokyo, rows(days("2024-02-01", 2), every="day")]).timezone is None


def test_lags_over_a_gap():
    dates = days("2024-01-01", 28).delete(9)
    daily = rows(dates, np.where(dates.day_of_week < 5, 10, 100))
    with pytest.warns(CoordsimWarning, match='lag="7d"'):
        assert max(steps(daily, 7)) == 90
    assert daily.changes("7d", rows="2024-01-28")["row_a"].tolist() == [dt.date(2024, 1, 21)]
    with pytest.warns(CoordsimWarning, match="nothing is compared"):
        daily.changes("7d", window=4)
    assert len(steps(rows(days("2024-01-01", 20, "B")), 5)) == 15  # Monday still meets Monday
    assert steps(daily, "7d") == steps(daily, "1w") == [0] * 19


@pytest.mark.parametrize(
    ("labels", "lag", "count"),
    [
        (days("2022-01-01", 30, "MS"), "12mo", 18),
        (days("2022-01-31", 30, "ME"), "1mo", 29),
        (days("2022-01-01", 8, "QS"), "1y", 4),
        ({"year": range(2000, 2010)}, "2y", 8),
        ([f"Q{q} {year}" for year in (2023, 2024) for q in (1, 2, 3, 4)], "1y", 4),
        ([20240130, 20240131, 20240201], "1d", 2),
    ],
)
def test_lags_of_other_lengths(labels, lag, count):
    total = len(pd.DataFrame(labels))
    assert steps(rows(labels, np.arange(total)), lag) == [total - count] * count


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (days("2024-01-01", 9, "7D"), {"lag": "3d"}, 'rows are weeks.*lag="1w"'),
        (days("2024-01-01", 9), {"lag": "3h"}, "rows are days"),
        (["a", "b"], {"lag": "7d"}, "needs rows that are times"),
        ([1, 2], {"lag": "7 fortnights"}, "such as 3h, 7d"),
        ([1, 2], {"lag": "0d"}, "such as 3h, 7d"),
        ([1, 2], {"window": 0}, "at least 1"),
        ([1, 2], {"window": 2, "baseline": 1}, "leave out lag and window"),
        ([1, 2], {"along": "week"}, "unknown row column 'week'"),
    ],
)
def test_bad_lags(labels, options, message):
    with pytest.raises(CoordsimError, match=message):
        rows(labels).changes(**options)


def test_windows_and_baselines_agree_with_pandas():
    values = np.random.default_rng(0).integers(0, 9, (2, 60, 5))
    dates = days("2024-01-01", 60)
    index = pd.MultiIndex.from_product(
        [["lyon", "nice"], dates, range(5)], names=["site", "t", "id"]
    )
    lines = pd.DataFrame({"v": values.ravel()}, index).reset_index()
    samples = coordsim.sample(lines, row=["site", "t"], key="id", value="v")
    means = np.mean([values[:, 28 - 7 * back : 60 - 7 * back] for back in (1, 2, 3, 4)], axis=0)
    frame = samples.changes("7d", window=4)
    assert frame["value"].tolist() == pytest.approx(abs(values[:, 28:] - means).sum(2).ravel())
    assert samples.distance(*frame.iloc[-1][["row_a", "row_b"]]).value == frame["value"].iloc[-1]
    january = values[:, :31].mean(axis=1, keepdims=True)
    expected = abs(values - january).sum(2).ravel()
    assert steps(samples, baseline="2024-01") == pytest.approx(expected)
    with pytest.warns(CoordsimWarning, match="windows of 4 of the rows"):
        samples.drop(("nice", "2024-01-26")).changes("7d", window=4)
    with pytest.warns(CoordsimWarning, match="no row in the baseline"):
        assert len(steps(samples, baseline=("lyon", "2024-01"))) == 60


def test_a_partial_week_makes_no_headline(tmp_path):
    dates = days("2024-01-03", 70)  # from a Wednesday to a Tuesday
    weeks = rows(dates, np.where(dates == "2024-02-07", 11, 10), every="week")
    info = weeks.info()
    assert info["partial"].tolist() == [True, *[False] * 9, True]
    assert info["spanned"].iloc[[0, 1, -1]].tolist() == pytest.approx([5 / 7, 1, 2 / 7], abs=1e-4)
    assert rows(dates, every="day").rollup("week").info()["spanned"].equals(info["spanned"])
    weeks.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "largest change is <b>2024-01-29 → 2024-02-05" in page and "2024-03-11 (partial)" in page


def test_a_shops_short_days_are_not_partial():
    hours = days("2024-01-01", 24 * 21, "h")
    is_open = (hours.hour >= 8) & (hours.hour < np.where(hours.day_of_week == 6, 13, 20))
    assert not rows(hours[is_open], every="day").info()["partial"].any()
    assert rows(hours[is_open][:-3], every="day").info()["partial"].iloc[-1]


@pytest.mark.parametrize("options", [{"missing": "drop"}, {"negative": "drop"}])
def test_a_day_with_no_line_left_is_named(options):
    bad = np.nan if "missing" in options else -1
    with pytest.warns(CoordsimWarning, match="No line is left of row 2024-01-02$"):
        rows(days("2024-01-01", 3).repeat(2), [1, bad, bad, bad, 1, 1], **options)


def test_time_in_several_columns(tmp_path):
    dates = days("2024-01-30", 4)
    for date, value in zip(dates, [1, 1, 100, 100], strict=True):
        (folder := tmp_path / f"{date:year=%Y/month=%m/day=%d}").mkdir(parents=True)
        (folder / "a.csv").write_text(f"id,v\na,{value}\n")
    for order in (["year", "month", "day"], ["day", "month", "year"]):
        hive = coordsim.sample(tmp_path, row=order, key="id", value="v")
        assert steps(hive) == steps(hive, "1d") == [0, 99, 0]
        assert hive.total("2024-01-31..2024-02-01").value == 101
        assert hive.rollup("month").info()["total"].tolist() == [2, 200]
    hours = days("2024-01-01 22:00", 4, "h")
    night = rows({"date": hours.date, "hour": hours.hour}, [1, 2, 4, 8])
    assert steps(night) == steps(night, "1h") == [1, 2, 4]


def test_which_column_is_the_time():
    values = [1, 100, 2, 300]
    assert steps(rows({"week": [1, 1, 2, 2], "store": [7, 8, 7, 8]}, values)) == [1, 200]
    assert steps(rows({"n": [1, 1, 2, 2], "site": ["a", "b"] * 2}, values)) == [1, 200]
    unclear = rows({"a": [1, 1, 2, 2], "b": [7, 8, 7, 8]}, values)
    with pytest.warns(CoordsimWarning, match="along"):
        assert steps(unclear) == [99, 298]
    assert steps(unclear, along="a") == [1, 200] and steps(unclear, along=["a", "b"]) == [
        99,
        98,
        298,
    ]


@pytest.mark.parametrize(
    "names", [("Year", "WeekNumber"), ("year", "period"), ("fy_year", "fy_week")]
)
def test_a_year_and_a_finer_column_are_one_time(names):
    labels = dict(zip(names, ([2023, 2023, 2024], [51, 52, 1]), strict=True))
    assert steps(rows(labels, [1, 2, 4])) == [1, 2]


def test_columns_that_may_be_a_time_are_not_guessed_in_silence():
    for names, expected in ((("cohort_year", "month"), [1, 4]), (("year", "x"), [3, 6])):
        labels = dict(zip(names, ([2023, 2023, 2024, 2024], [1, 2, 1, 2]), strict=True))
        with pytest.warns(CoordsimWarning, match="along"):
            assert steps(rows(labels, [1, 2, 4, 8])) == expected
    with pytest.warns(CoordsimWarning, match="by the alphabet"):
        rows(["before", "after"]).changes()


@pytest.mark.parametrize(
    "labels",
    [
        *("Q3 FY23,Q4 FY23,Q1 FY24", "H1 2023,H2 2023,H1 2024", "3Q2023,4Q2023,1Q2024"),
        *("Nov-23,Dec-23,Jan-24", "11/23,12/23,01/24", "Aug 2023,Sept 2023,Oct 2023"),
        "01/30,01/31,02/01",
    ],
)
def test_other_ways_to_write_a_period(labels):
    assert steps(rows(labels.split(","), [1, 2, 4])) == [1, 2]


def test_periods_that_labels_do_not_start():
    assert rows(days("2024-01-31", 12, "ME")).total("2024").value == 12
    hours = days("2024-01-01", 48, "h")
    split = rows({"date": hours.date, "hour": hours.hour}, every="day")
    assert split.total("2024-01-02").value == 24 and len(steps(split, "1h")) == 47
    assert split.rollup("day").info()["total"].tolist() == [24, 24]


def test_a_range_stays_in_its_series():
    labels = {"date": days("2024-01-01", 3).repeat(3), "site": ["lyon", "nice", "paris"] * 3}
    sites = rows(labels, [1, 10, 100] * 3)
    assert sites.total("2024-01-01,lyon..2024-01-03,lyon").value == 3
    assert sites.total("2024-01-02,nice..").value == 20
    assert sites.total("..2024-01-02").value == 222
    assert sites.drop("2024-01-02").rollup(over="date").info()["total"].tolist() == [2, 20, 200]


@pytest.mark.parametrize(
    "form", ["Q{q} {y}", "{y}Q{q}", "{q:02}/{y}", "{month} {y}", "W{q}-{y}", "{y}-W{q:02}"]
)
def test_periods_written_as_text(form):
    months = ["Jan", "Feb", "Mar", "Apr"]
    labels = [
        form.format(q=q, y=y, month=months[q - 1]) for y in (2023, 2024) for q in (1, 2, 3, 4)
    ]
    samples = rows(labels, np.arange(8))
    assert samples.total(f"{labels[4]}..{labels[7]}").value == 4 + 5 + 6 + 7
    assert steps(samples) == [1] * 7


@pytest.mark.parametrize("names", [["Jan", "Feb", "Mar", "Apr"], ["low", "mid", "high", "all"]])
def test_an_ordered_categorical(names, tmp_path):
    frame = pd.DataFrame({"t": pd.Categorical(names, names, True), "id": "a", "v": [1, 2, 4, 8]})
    frame.to_parquet(path := tmp_path / "data.parquet", row_group_size=2)
    stream = pa.Table.from_pandas(frame).to_reader(1)
    nights = [coordsim.sample(frame[n : n + 1], row="t", key="id", value="v") for n in (3, 1, 0, 2)]
    coordsim.merge(nights).save(tmp_path / "merged")
    for samples in (
        *(coordsim.sample(each, row="t", key="id", value="v") for each in (frame, path, stream)),
        coordsim.load(tmp_path / "merged"),
    ):
        assert samples.rows == names and steps(samples) == [1, 2, 4]
        assert samples.total(f"{names[1]}..{names[3]}").value == 14


@pytest.mark.parametrize(
    "name",
    ["Europe/Paris", "Australia/Lord_Howe", "America/St_Johns", "Pacific/Apia", "Africa/Cairo"],
)
def test_clocks_agree_with_zoneinfo(name):
    zone, generator = zoneinfo.ZoneInfo(name), np.random.default_rng(0)
    instants = np.append(
        generator.integers(-(10**9), 5 * 10**9, 500), range(1317 * 10**6, 1335 * 10**6, 1800)
    )
    times = [dt.datetime.fromtimestamp(instant, zone) for instant in instants.tolist()]
    offsets = offsets_at(instants, name)[0]
    assert offsets.tolist() == [time.utcoffset().total_seconds() for time in times]
    back, is_once = instants_at(instants + offsets, name)
    once = [t.replace(fold=0).utcoffset() == t.replace(fold=1).utcoffset() for t in times]
    assert is_once.tolist() == once and (back == instants)[is_once].all()


def test_zones_need_no_files_of_the_system():
    """The files of the tzdata package are slim: they end in a rule, not in a list of changes."""
    script = """import coordsim, pyarrow as pa
times = ["2024-01-15T22:30Z", "2050-06-30T22:30Z"]
for zone in ("Europe/Paris", "UTC"):
    data = pa.table({"t": times, "id": [1, 1]})
    print(*coordsim.sample(data, row="t", key="id", every="day", timezone=zone).rows)"""
    environment = os.environ | {"PYTHONTZPATH": "", "TZDIR": "/nonexistent"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2024-01-15", "2050-07-01", "2024-01-15", "2050-06-30"]


def test_an_hour_that_began_at_half_past():
    options = {"every": "hour", "timezone": "Australia/Lord_Howe"}
    hours = rows(
        ["2023-10-01T01:45+10:30", "2023-10-01T02:45+11:00", "2023-10-01T03:05+11:00"], **options
    )
    assert [f"{hour:%H:%M}" for hour in hours.rows] == ["01:00", "02:30", "03:00"]


def test_an_abbreviation_is_no_zone():
    with pytest.raises(CoordsimError, match="name a place"):
        rows(days("2024-01-01", 1), every="day", timezone="PST")


def test_weeks_from_sunday():
    dates = days("2024-01-01", 20)
    weeks = rows(dates, every="week", week_start="sunday")
    assert weeks.rows == [dt.date(2023, 12, 31), dt.date(2024, 1, 7), dt.date(2024, 1, 14)]
    assert rows(dates, every="day", week_start="Sunday").rollup("week").rows == weeks.rows
    with pytest.warns(CoordsimWarning, match="overlaps"):
        coordsim.merge([weeks, rows(dates, every="week")])


def test_a_label_names_the_one_row(tmp_path):
    frame = pd.DataFrame({"id": ["a", "b", "a"]})
    for name in ("one.csv", "two.csv"):
        frame.to_csv(tmp_path / name, index=False)
    for label, row in (("2024-01-31", dt.date(2024, 1, 31)), (0, 0), ("north", "north")):
        assert coordsim.sample(frame, key="id", label=label).rows == [row]
    both = coordsim.sample(tmp_path, key="id", label=dt.date(2024, 1, 31), every="month")
    assert (both.rows, both.total("2024-01").value) == ([dt.date(2024, 1, 1)], 6)
    with pytest.raises(CoordsimError, match="leave out label"):
        coordsim.sample(frame, row="id", key="id", label="a")


def test_a_rerun_is_told_of_existing():
    day = rows(days("2024-01-01", 1))
    for disjoint in (False, True):
        with pytest.raises(CoordsimError, match="existing"):
            coordsim.merge([day, day], disjoint=disjoint)


def test_nearest_to_a_range():
    nearest = rows(range(5), [1, 2, 9, 3, 4]).nearest("0..1", 2)
    assert nearest[["row_a", "row_b", "value"]].to_numpy().tolist() == [
        ["0+1", 3, 0],
        ["0+1", 4, 1],
    ]


def test_folders_and_globs_of_sample_files(tmp_path, capsys):
    (folder := tmp_path / "nights").mkdir()
    whole = rows(days("2024-01-01", 3), [1, 2, 4])
    for day in whole.rows:
        whole.select(day).save(folder / f"{day}.parquet")
    for name in (str(folder), f"{folder}/2024-*.parquet"):
        assert coordsim.load(name) == coordsim.merge([name]) == whole
        assert main(["merge", name, "-o", str(tmp_path / "all.parquet")]) == 0
        assert main(["changes", name, "--lag", "2d", "--format", "csv"]) == 0
        assert main(["report", name, "-o", str(tmp_path / "page.html")]) == 0
        assert "2024-01-01,2024-01-03,3" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:the windows of")
@pytest.mark.parametrize(("dates", "mean"), [([1, 4, 5], 2), ([1, 3, 4, 5], 3)])
def test_a_window_with_a_gap_among_files_that_are_not_all_read(dates, mean, tmp_path, capsys):
    values = {1: 1, 3: 4, 4: 2, 5: 16}
    for day in dates:
        rows([dt.date(2024, 1, day)], values[day], every="day").save(tmp_path / f"{day}.parquet")
    history = coordsim.History(tmp_path / "history")
    history.add(coordsim.load(f"{tmp_path}/*.parquet"))
    flags = ["2024-01-05", "--lag", "1d", "--window", "3", "--format", "json"]
    assert main(["changes", str(tmp_path / "history"), *flags]) == 0
    (line,) = json.loads(capsys.readouterr().out)
    assert line["value"] == pytest.approx(16 - mean)

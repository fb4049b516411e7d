"""Renaming, rolling up and downsampling, where labels and sizes are of the rarer kinds."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.sampling.key_tables import widest
from coordsim.sampling.stored_types import parquet_type

pytestmark = pytest.mark.filterwarnings("error::coordsim.CoordsimWarning")


def rows_of(labels, **options):
    return coordsim.sample(pd.DataFrame({"row": labels, "id": 1}), row="row", key="id", **options)


def test_a_renamed_category_keeps_its_place():
    sizes = pd.Categorical(["small", "large"], ["small", "medium", "large"], ordered=True)
    assert rows_of(sizes).rename({"small": "tiny"}).rows == ["tiny", "large"]


def test_a_new_label_takes_the_type_of_the_others():
    assert rows_of([b"a", b"b"]).rename({b"a": b"c"}).rows == [b"b", b"c"]
    assert rows_of(["a", "b"]).rename({"a": "07", "b": "08"}).rows == ["07", "08"]
    hours = pd.date_range("2024-01-01", periods=2, freq="h", tz="Asia/Tokyo")
    renamed = rows_of(hours, every="hour", timezone="Asia/Tokyo").rename(
        {hours[0]: "2024-01-01 05:00"}
    )
    assert renamed.rows == [hours[1], hours[0] + pd.Timedelta(hours=5)] and renamed.every == "hour"


def test_hours_that_are_rolled_up_keep_their_zone():
    times = pd.date_range("2024-01-01", periods=3, freq="h")
    assert rows_of(times).rollup("hour").rows == list(times)
    zoned = times.tz_localize("Asia/Tokyo")
    assert rows_of(zoned, every="hour", timezone="Asia/Tokyo").rollup("hour").rows == list(zoned)


def test_a_roll_up_names_the_first_gap():
    days = pd.date_range("2024-01-01", periods=14).delete([3, 9])
    with pytest.warns(CoordsimWarning, match="the one before 2024-01-05"):
        weeks = rows_of(days, every="day").rollup("week")
    assert weeks.rows == [dt.date(2024, 1, 1), dt.date(2024, 1, 8)]


def test_two_row_columns_may_be_left():
    lines = pd.DataFrame({"a": [1, 1], "b": [2, 2], "c": [3, 4], "id": 1})
    samples = coordsim.sample(lines, row=["a", "b", "c"], key="id")
    assert samples.rollup(over="c").columns["row"] == ("a", "b")
    assert samples.rollup(over=["b", "c"]).columns["row"] == "a"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda days: days.rollup("month", week_start="sunday"), "week_start is for"),
        (lambda days: days.rollup("month", over="row"), "sums the time away"),
        (lambda days: days.rename({"2024-01-01": 1, dt.date(2024, 1, 1): 2}), "one row twice"),
        (lambda days: coordsim.merge([days], disjoint=True, existing="add"), "give one"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(CoordsimError, match=words):
        call(rows_of(pd.date_range("2024-01-01", periods=7), every="day"))


def test_a_fixed_threshold_can_become_any_k_that_is_a_smaller_sample():
    values = np.ones((2, 400))
    samples = coordsim.sample(values, threshold=4)
    assert samples.downsample(100) == coordsim.sample(values, k=100, scheme="pps")
    with pytest.raises(CoordsimError, match="threshold 4, a smaller sample"):
        samples.downsample(101)


def test_kept_columns_widen_without_loss():
    assert widest("x", {pa.time32("s"), pa.time64("us")}) == pa.time64("us")
    assert widest("x", {pa.duration("ms"), pa.duration("s")}) == pa.duration("ms")
    assert parquet_type(pa.decimal128(36, -2)) == pa.decimal128(38, 0)
    assert parquet_type(pa.decimal128(37, -2)) == pa.decimal256(39, 0)


def test_samples_that_differ_in_one_thing_are_not_equal():
    lines = pd.DataFrame({"row": 1, "id": [1, 2], "v": [3, 4], "kept": ["a", "b"]})
    columns = {"row": "row", "key": "id", "value": "v", "keep": "kept"}
    samples = coordsim.sample(lines, **columns)
    for change in ({"id": [1, 5]}, {"v": [4, 3]}, {"kept": ["a", "c"]}, {"row": 2}):
        assert coordsim.sample(lines.assign(**change), **columns) != samples


def test_a_whole_day_spans_its_seventh_of_the_week():
    days = rows_of(pd.date_range("2024-01-02", periods=2).date)  # Tuesday and Wednesday
    extents = days.rollup("week")._sketch.extents
    assert extents["begins"] == pytest.approx([1 / 7, 2 / 7], abs=1e-6)
    assert extents["ends"] == pytest.approx([2 / 7, 3 / 7], abs=1e-6)

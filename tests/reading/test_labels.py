"""Finding a row however it is given, and joining the labels of samples made apart."""

import datetime as dt

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from coordsim.errors import CoordsimError
from coordsim.labels.finding import find_rows
from coordsim.labels.unifying import unify_labels

DAY = dt.date(2024, 1, 31)
MIDNIGHT = dt.datetime(2024, 1, 31)


@pytest.mark.parametrize("labels", [[2016, 2017], [0.5, 2017.0], ["all", "2017"]])
def test_numbers(labels):
    given = [2017, 2017.0, "2017", "2017.0", np.int16(2017), np.float32(2017), np.str_("2017")]
    assert find_rows(pa.array(labels), given) == [1] * len(given)


@pytest.mark.parametrize(
    "labels",
    [
        [DAY.replace(day=1), DAY],
        [MIDNIGHT.replace(hour=1), MIDNIGHT],
        ["2024-01-01", "2024-01-31"],
        ["01/02/2024", "31/01/2024"],
    ],
)
def test_dates(labels):
    given = [DAY, MIDNIGHT, pd.Timestamp(DAY), pd.Timestamp(DAY, tz="UTC"), "2024-01-31"]
    given += [np.datetime64(DAY), np.datetime64(DAY, "ns"), "2024-01-31 00:00:00"]
    assert find_rows(pa.array(labels), given) == [1] * len(given)


def test_close_rows_stay_apart():
    assert find_rows(pa.array([2**53, 2**53 + 1]), [str(2**53 + 1), 2**53]) == [1, 0]
    assert find_rows(pa.array(["1.1", "1.10", "07"]), ["1.10", 7]) == [1, 2]
    assert find_rows(pa.array([0.1, 0.2]), ["0.2"]) == [1]
    assert find_rows(pa.array([True, False]), ["false", np.True_]) == [1, 0]


@pytest.mark.parametrize(
    ("labels", "row", "message"),
    [
        ([2016, 2017], "2071", "unknown row '2071'; did you mean 2017"),
        ([2016, 2017], 2016.4, "did you mean 2016"),
        ([DAY], "2024-01-30", "did you mean 2024-01-31"),
        ([DAY], MIDNIGHT.replace(hour=1), "unknown row"),
        (["north", "south"], "nroth", "did you mean 'north'"),
        ([f"store {n}" for n in range(100_000)], "store 5123x", "did you mean 'store 5123'"),
        (["1.1", "1.10"], 1.1, "may mean '1.1' or '1.10'"),
        (["01/02/2024"], "2024-02-01", "ambiguous as dates.*date_format"),
        ([0, 1], True, "unknown row"),
        *(([1], row, "unknown row") for row in (None, [1], np.nan, pd.NaT, pd.NA, "1e999")),
    ],
)
def test_unknown_rows(labels, row, message):
    with pytest.raises(CoordsimError, match=message):
        find_rows(pa.array(labels), [row])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1], [0.5], [1.0, 0.5]),
        ([DAY], [MIDNIGHT.replace(hour=1)], [MIDNIGHT, MIDNIGHT.replace(hour=1)]),
        ([], [DAY], [DAY]),
        ([2017], ["all", "2017"], ["2017", "all", "2017"]),
        ([DAY], ["2024-01-31"], ["2024-01-31"] * 2),
    ],
)
def test_unify(first, second, expected):
    unified = unify_labels([pa.array(first), pa.array(second)])
    assert pa.concat_arrays(unified).equals(pa.array(expected))


@pytest.mark.parametrize(
    ("first", "second", "types"),
    [([7], ["07"], "integer and text"), ([b"a"], [1], "bytes and integer")],
)
def test_labels_that_do_not_unify(first, second, types):
    with pytest.raises(CoordsimError, match=types):
        unify_labels([pa.array(first), pa.array(second)])

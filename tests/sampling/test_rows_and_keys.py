"""Which lines describe a key, which keys are one, and rows from several columns."""

import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import twins
from twins import COLUMNS

import coordsim
from coordsim import CoordsimError
from coordsim.sampling.drawing import summing

pytestmark = pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")


@pytest.mark.parametrize("aggregated", [False, True])
@pytest.mark.parametrize(
    "ignored",
    [(1, "a", 0, "old"), (1, "a", -4, "old"), (1, "a", None, "old"), (None, "a", 4, "old")],
)
def test_a_line_that_is_ignored_does_not_describe_its_key(ignored, aggregated):
    frame = pd.DataFrame([ignored, (2, "a", 5, "new"), (2, "b", 3, "new")])
    frame.columns = ["day", "id", "v", "c"]
    options = {"keep": "c", "missing": "drop", "negative": "drop", "aggregated": aggregated}
    for source in (frame, dd.from_pandas(frame, 3)):
        assert coordsim.sample(source, **COLUMNS, **options).total(2, where="c=new").value == 8


@pytest.mark.parametrize("aggregated", [False, True])
def test_a_kept_column_takes_the_one_value_among_its_nulls(aggregated):
    frame = twins.lines(0).assign(name=lambda own: "n" + own["id"].astype(str))
    frame = frame[frame.groupby("id")["day"].transform("size") == 3].reset_index(drop=True)
    gaps = frame.astype({"group": "Int64"})
    gaps["group"] = gaps["group"].where(gaps["day"] == 0)
    gaps["name"] = gaps["name"].where(gaps["day"] == 1)
    options = {**COLUMNS, "keep": ["group", "name"], "k": 9, "aggregated": aggregated}
    expected = coordsim.sample(frame, **options)
    assert coordsim.sample(gaps, **options) == expected
    assert coordsim.sample(dd.from_pandas(gaps, 3), **options) == expected
    gaps.loc[gaps["day"] == 2, "name"] = "other"
    with pytest.raises(CoordsimError, match="kept column 'name' varies within key"):
        coordsim.sample(gaps, **{**options, "k": 999})


@pytest.mark.parametrize("aggregated", [False, True])
@pytest.mark.parametrize("k", [1, 9])
def test_minus_one_is_never_taken_for_the_largest_unsigned_integer(aggregated, k, tmp_path):
    frame = pd.DataFrame({"day": 1, "id": ["-1", "5", str(2**64 - 1), "6"], "v": [1, 1e9, 1, 1]})
    for at in (0, 2):
        pq.write_table(pa.Table.from_pandas(frame[at : at + 2]), tmp_path / f"{at}.parquet")
    for source in (frame, dd.from_pandas(frame, 2), tmp_path):
        with pytest.raises(CoordsimError, match="key_type"):
            coordsim.sample(source, **COLUMNS, key_type="integer", aggregated=aggregated, k=k)


def test_no_writable_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(summing, "MEMORY_BYTES", 0)
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: [str(tmp_path / "absent")])
    with pytest.raises(CoordsimError, match="TMPDIR"):
        coordsim.sample(twins.lines(0), **COLUMNS)


SITES = twins.lines(0, rows=4, repeats=2).assign(
    site=lambda own: np.where(own["day"] < 2, "lyon", "paris"), week=lambda own: own["day"] % 2
)
BY_SITE = {**COLUMNS, "row": ["site", "week"], "k": 20}


def test_rows_from_several_columns():
    samples, plain = coordsim.sample(SITES, **BY_SITE), coordsim.sample(SITES, **COLUMNS, k=20)
    assert samples.rows == [("lyon", 0), ("lyon", 1), ("paris", 0), ("paris", 1)]
    assert samples.info()["row"].tolist() == samples.rows
    assert samples.to_pandas().iloc[:, 2:].equals(plain.to_pandas().iloc[:, 1:])
    assert coordsim.sample(dd.from_pandas(SITES, 3), **BY_SITE) == samples
    for column, disjoint in (("week", False), ("group", True)):
        parts = [coordsim.sample(own, **BY_SITE) for _, own in SITES.groupby(column)]
        parts.append(coordsim.sample(SITES[:0], **BY_SITE))
        assert coordsim.merge(parts, disjoint=disjoint) == samples
    with pytest.raises(CoordsimError, match="row lyon, 0 is in both"):
        coordsim.merge([samples, samples])
    with pytest.raises(CoordsimError, match="row columns in the same order"):
        coordsim.merge([samples, coordsim.sample(SITES, **{**BY_SITE, "row": ["week", "site"]})])


def test_the_largest_unsigned_key_keeps_its_name():
    frame = pd.DataFrame({"day": 1, "id": np.array([2**64 - 1, 5], np.uint64), "v": 1})
    assert set(coordsim.sample(frame, **COLUMNS).to_pandas()["id"]) == {2**64 - 1, 5}

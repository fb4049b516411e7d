"""What ordinary files, compact files and pickles hold, and how they are guarded."""

import datetime
import decimal
import errno
import fcntl
import json
import pickle

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import twins
from twins import COLUMNS

import coordsim
from coordsim import CoordsimError, CoordsimWarning

FRAME = twins.lines(0)
STORED = twins.ROOT / "tests" / "stored"


def copies(samples, folder):
    yield pickle.loads(pickle.dumps(samples))
    for compact in (False, True):
        samples.save(folder / "s.parquet", compact=compact)
        yield coordsim.load(folder / "s.parquet")


@pytest.mark.parametrize(
    "options",
    [
        {"k": 9, "power": 0.6, "salt": 4},
        {"k": 9, "scheme": "pps", "power": 2},
        {"k": 9, "scheme": "uniform"},
        {"threshold": 5},
        {"k": 999},
    ],
)
@pytest.mark.parametrize("change", [lambda v: v - 1, np.ceil, lambda v: v * 2.0**200])
def test_nothing_is_lost(options, change, tmp_path):
    frame = FRAME.assign(v=change(FRAME["v"]))
    samples = coordsim.sample(frame, **COLUMNS, keep="group", negative="keep", **options)
    for copy in copies(samples, tmp_path):
        assert copy == samples and copy.power == samples.power
        assert np.array_equal(copy._sketch.stats, samples._sketch.stats)


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([90, None], pa.duration("s")),
        pa.array([90, 1], pa.duration("ns")),
        pa.array([90, 1], pa.time32("s")),
        pa.array([90_000, 1000], pa.time64("ns")),
        pa.array([decimal.Decimal(10**30), None], pa.decimal128(38, 0)),
        pa.array([decimal.Decimal(7), None], pa.decimal256(20, 0)),
        pa.array([2**63, 1], pa.uint64()),
        pa.array([np.inf, np.nan]),
        pa.array([True, None]),
        pa.array([b"\xff", None]),
        pa.array([None, None], pa.string()),
        pa.nulls(2),
    ],
    ids=lambda cells: str(cells.type),
)
def test_a_kept_column_keeps_its_type_and_still_merges(cells, tmp_path):
    def sampled(days):
        table = pa.table({"day": days, "id": [1, 2], "v": 2 * [1], "a.b": cells})
        return coordsim.sample(table, **COLUMNS, keep="a.b")

    samples, later = sampled([1, 1]), sampled([2, 2])
    for copy in copies(samples, tmp_path):
        assert copy == samples and copy.to_pandas().equals(samples.to_pandas())
        assert coordsim.merge([copy, later]) == coordsim.merge([samples, later])


AUTUMN = pd.date_range("2024-10-27 00:00", periods=3, freq="h", tz="UTC")


@pytest.mark.parametrize("lines", [3, 0])
@pytest.mark.parametrize(
    "options",
    [
        {"row": "x"},
        {"row": ["x", "bytes", "date"]},
        {"row": "time", "every": "hour", "timezone": "Europe/Paris"},
        {"row": ["bytes", "time"], "every": "hour", "timezone": "Europe/Paris"},
    ],
)
def test_row_labels_survive(options, lines, tmp_path):
    columns = {"x": [-np.inf, 0.5, np.inf], "bytes": [b"\xff"] * 3, "time": AUTUMN}
    columns |= {"date": [datetime.date(2020, 1, 1)] * 3, "id": [1, 1, 1], "v": [1, 2, 0]}
    samples = coordsim.sample(pa.table(columns)[:lines], key="id", value="v", **options)
    assert len(set(samples.rows)) == lines
    for copy in copies(samples, tmp_path):
        assert copy == samples and repr(copy.rows) == repr(samples.rows)


@pytest.mark.parametrize(
    ("name", "rows", "columns"),
    [
        ("babynames", [1900, 1930, 1960, 1990, 2017], ("year", ["name", "sex"], "n")),
        ("flights", [1, 2, 3, 4, 5], ("month", ["tailnum"], "distance")),
    ],
)
def test_a_compact_file_is_small_and_plain(name, rows, columns, tmp_path):
    (row, key, value), path = columns, tmp_path / "s.parquet"
    table = pq.read_table(twins.ROOT / "datasets" / f"{name}.parquet", columns=[row, *key, value])
    table = table.filter(pc.field(row).isin(rows)).drop_null()
    samples = coordsim.sample(table, row=row, key=key, value=value)
    samples.save(path, compact=True)
    assert path.stat().st_size <= 4 * 5 * 1024 and coordsim.load(path) == samples
    expected = sorted(samples.to_pandas().iloc[:, :-1].itertuples(index=False, name=None))
    assert sorted(pd.read_parquet(path).itertuples(index=False, name=None)) == expected
    assert sorted(duckdb.read_parquet(str(path)).fetchall()) == expected


@pytest.mark.parametrize("compact", [False, True])
def test_a_changed_column_type_or_line_is_refused(compact, tmp_path):
    frame = FRAME.astype({"id": str, "group": str, "day": str})
    path = tmp_path / "s.parquet"
    coordsim.sample(frame, **COLUMNS, keep="group", k=5).save(path, compact=compact)
    table, metadata = pq.read_table(path), pq.read_metadata(path).metadata
    edits = [(at, table[at].cast(pa.binary()), "is binary, not string") for at in range(3)]
    edits += [(3, table["v"][::-1], "do not add up"), (1, table["id"][::-1], "damaged")]
    for at, column, message in edits:
        edited = table.set_column(at, table.column_names[at], column)
        pq.write_table(edited.replace_schema_metadata(metadata), path)
        with pytest.raises(CoordsimError, match=message):
            coordsim.load(path)


def test_a_flipped_bit_in_a_compact_file_is_refused_or_harmless(tmp_path):
    path, random = tmp_path / "s.parquet", np.random.default_rng(0)
    samples = coordsim.sample(FRAME.astype({"group": str}), **COLUMNS, keep="group", k=3)
    samples.save(path, compact=True)
    data, refused = path.read_bytes(), 0
    for at in random.integers(len(data), size=400):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1 << random.integers(8)]) + data[at + 1 :])
        try:
            assert coordsim.load(path) == samples
        except CoordsimError:
            refused += 1
    assert refused > 300


@pytest.mark.parametrize("name", ["b.tab", "notes", "b.parquet"])
def test_only_a_sample_file_or_an_empty_file_is_replaced(name, tmp_path):
    samples, path = coordsim.sample(np.eye(2)), tmp_path / name
    path.write_text("someone's data")
    with pytest.raises(CoordsimError, match="holds data, not a sample"):
        samples.save(path)
    assert path.read_text() == "someone's data"
    path.write_text("")
    samples.save(path)
    samples.downsample(1).save(path, compact=True)
    assert coordsim.load(path) == samples.downsample(1)


def test_arrow_is_never_given_a_python_file_to_read(monkeypatch):
    # Its threads could drop such a file's buffers as the interpreter ends, which aborts.
    given, original = [], pq.ParquetFile
    monkeypatch.setattr(pq, "ParquetFile", lambda f, **o: given.append(f) or original(f, **o))
    coordsim.load(STORED / "v1" / "whole.parquet")
    assert [type(file) for file in given] == [pa.OSFile]


def test_a_run_goes_on_where_files_cannot_be_locked(monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    config = {"data": {"generate": {"keys": 20}}, "sampling": {"k": 4}, "run": {"trials": 5}}
    with pytest.warns(CoordsimWarning, match="cannot lock"):
        results = coordsim.run(config, tmp_path)
    assert coordsim.load_results(tmp_path).trials.equals(results.trials)


def test_compact_files_split_the_bytes_of_floats_alone(tmp_path):
    """DuckDB 1.5 reads that encoding for no other type."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"day": 1, "id": range(3000), "v": random.integers(1, 2**16, 3000)})
    frame["since"] = pd.to_datetime(random.integers(2**16, size=3000), unit="us")
    samples = coordsim.sample(frame, **COLUMNS, keep="since", k=3000)
    samples.save(tmp_path / "s.parquet", compact=True)
    group = pq.read_metadata(tmp_path / "s.parquet").row_group(0)
    split = [
        chunk for chunk in map(group.column, range(4)) if "BYTE_STREAM_SPLIT" in chunk.encodings
    ]
    assert {chunk.physical_type for chunk in split} <= {"DOUBLE"}
    assert duckdb.sql(f"SELECT sum(v) FROM '{tmp_path}/s.parquet'").fetchall() == [(frame.v.sum(),)]


def test_a_compact_header_has_equal_items_once_and_no_zeros(tmp_path):
    frame = pd.DataFrame({"day": [1, 2, 3], "id": "a", "v": [1, 2, 2]})
    coordsim.sample(frame, **COLUMNS, k=7).save(tmp_path / "s.parquet", compact=True)
    rows = json.loads(pq.read_metadata(tmp_path / "s.parquet").metadata[b"coordsim"])["rows"]
    assert rows == {"label": [1, 2, 3], "k": 7, "keys": 1, "largest": [1, 2, 2]}

"""Under missing="keep", a missing key is a key of its own."""

import datetime as dt
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import twins
import xxhash

import coordsim
from coordsim import CoordsimError
from coordsim.cli.main import main
from coordsim.core.hashing import integers_of
from coordsim.reading.adapters.sql.adapter import Sql

pytestmark = pytest.mark.filterwarnings("error::coordsim.CoordsimWarning")
OPTIONS = {"row": "r", "key": "k", "value": "v", "missing": "keep"}
MISSING = b"\xffmissing\xff"
KEYS = {
    "integer": pa.array([0, 7]),
    "unsigned": pa.array([0, 2**63], pa.uint64()),
    "float": pa.array([0.0, 7.0]),
    "text": pa.array(["", "a"]),
    "views": pa.array(["", "a"], pa.string_view()),
    "categories": pa.array(["", "a"]).dictionary_encode(),
    "bytes": pa.array([b"", b"\0"]),
    "date": pa.array([dt.date(1970, 1, 1), dt.date(2024, 1, 31)]),
    "timestamp": pa.array([0, 7], pa.timestamp("ms")),
    "boolean": pa.array([False, True]),
}


def lines(keys=KEYS["text"]):
    """The missing key goes from 1 + 2 to 10, and the others from 4 to 5 and from 0 to 6."""
    null = pa.nulls(1, keys.type)
    cells = pa.concat_arrays([null, keys[:1], null, null, keys])
    return pa.table({"r": [1, 1, 1, 2, 2, 2], "k": cells, "v": [1, 4, 2, 10, 5, 6]})


def copies(samples, folder):
    yield pickle.loads(pickle.dumps(samples))
    for compact in (False, True):
        samples.save(folder / "s.parquet", compact=compact)
        yield coordsim.load(folder / "s.parquet")


@pytest.mark.parametrize("kind", KEYS)
def test_every_type_of_key(kind, tmp_path):
    samples = coordsim.sample(lines(KEYS[kind]), **OPTIONS)
    assert samples.distance(1, 2).value == 7 + 1 + 6
    entries = samples.to_pandas()
    missing = entries[entries["k"].isna()]
    assert missing["v"].tolist() == [3, 10]
    assert set(missing["_seed"]) == {twins.seed((MISSING,), 0)}
    assert all(copy == samples for copy in copies(samples, tmp_path))


@pytest.mark.parametrize("aggregated", [False, True])
def test_parts_of_a_key_may_be_missing(aggregated, tmp_path):
    keys = [(None, "x"), ("x", None), (None, None), ("x", "x"), ("", "x")]
    frame = pd.DataFrame(keys, columns=["a", "b"]).assign(r=1, v=range(1, 6))
    samples = coordsim.sample(frame, **OPTIONS | {"key": ["a", "b"]}, aggregated=aggregated)
    seeds = [twins.seed([MISSING if part is None else part for part in key], 0) for key in keys]
    assert samples.to_pandas().sort_values("v")["_seed"].tolist() == seeds
    assert len(set(seeds)) == 5 and all(copy == samples for copy in copies(samples, tmp_path))


def test_the_integer_with_the_missing_keys_hash_is_still_an_integer():
    twin = integers_of(np.array([xxhash.xxh64_intdigest(MISSING, 42)], np.uint64))
    samples = coordsim.sample(pa.table({"r": [1], "k": twin, "v": [1]}), **OPTIONS)
    assert samples.to_pandas()["k"].tolist() == twin.tolist()


@pytest.mark.parametrize("keys", [pa.array(["a", "b"]), pa.array([0, 7])])
def test_every_source(keys, tmp_path, monkeypatch):
    table = lines(keys)
    expected = coordsim.sample(table, **OPTIONS, k=2)
    pq.write_table(table, tmp_path / "a.parquet")
    pl.from_arrow(table).write_csv(tmp_path / "a.csv")
    pq.write_to_dataset(table, tmp_path / "hive", partition_cols=["k"])
    files = [tmp_path / name for name in ("a.parquet", "a.csv", "hive")]
    frames = [table.to_pandas(), pl.from_arrow(table), dd.from_pandas(table.to_pandas(), 6)]
    for source in (*files, *frames, table.to_reader(1), Sql("FROM 'a.csv'", tmp_path)):
        assert coordsim.sample(source, **OPTIONS, k=2) == expected
    monkeypatch.setenv("COORDSIM_PARQUET", "polars")
    assert coordsim.sample(files[0], **OPTIONS, k=2) == expected


def test_a_count_table():
    counts = pd.DataFrame({"k": ["a", None, None], "x": [1, 2, 3], "y": [1, 0, 9]})
    assert coordsim.sample(counts, wide="rows", key="k", missing="keep").distance("x", "y")[0] == 4


@pytest.mark.parametrize("kind", ["integer", "text", "date"])
@pytest.mark.parametrize("null_type", [pa.null(), pa.float64(), pa.string(), pa.date32()])
@pytest.mark.parametrize("key", ["k", ["site", "k"]])
def test_a_day_with_no_key_at_all_merges_with_any_other(kind, null_type, key, tmp_path):
    def sampled(table):
        table = table.append_column("site", pa.repeat("lyon", len(table)))
        return coordsim.sample(table, **OPTIONS | {"key": key})

    usual, day = lines(KEYS[kind]), {"r": [3, 3], "v": [5, 6]}
    broken = sampled(pa.table(day | {"k": pa.nulls(2, null_type)}))
    whole = pa.concat_tables([usual, pa.table(day)], promote_options="default")
    for copy in copies(broken, tmp_path):
        assert coordsim.merge([copy, sampled(usual)]) == sampled(whole)
    assert coordsim.merge([sampled(usual), broken]).distance(2, 3).value == 1 + 5 + 6


def test_known_types_must_still_agree_in_a_merge():
    def sampled(row, a, b):
        table = pa.table({"r": [row], "a": [a], "b": [b], "v": [1]})
        return coordsim.sample(table, **OPTIONS | {"key": ["a", "b"]})

    merged = coordsim.merge([sampled(1, None, 1), sampled(2, "x", None)])
    assert merged.key_types == {"a": "text", "b": "integer"}
    with pytest.raises(CoordsimError, match="key type differs"):
        coordsim.merge([sampled(1, None, 1), sampled(2, "x", "y")])


def test_answers_by_key_and_by_attribute():
    table = lines(pa.array([0, 7])).append_column("g", [["none", "a", None, "none", "a", "a"]])
    samples = coordsim.sample(table, **OPTIONS, keep="g")
    for frame in samples.movers(1, 2), samples.contributions([1, 2]):
        assert frame["k"].tolist() == [pd.NA, 7, 0] and frame["g"][0] == "none"
    assert samples.distance(1, 2, where=lambda keys: keys["k"].isna()).value == 7
    assert samples.distance(1, 2, where="k=0").value == 1
    assert samples.distance(1, 2, by="k").set_index("k")["value"].to_dict() == {
        0: 1,
        7: 6,
        pd.NA: 7,
    }


@pytest.mark.parametrize("column", ["r", "v"])
def test_a_missing_row_or_value_is_still_refused(column):
    frame = lines().to_pandas().astype({column: float})
    frame.loc[1, column] = None
    with pytest.raises(CoordsimError, match=rf"missing row or value \(1 in column '{column}'\)"):
        coordsim.sample(frame, **OPTIONS)


def test_the_command_and_a_config(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pq.write_table(lines(), "a.parquet")
    flags = ["--row", "r", "--key", "k", "--value", "v", "--missing", "keep"]
    assert main(["distance", "a.parquet", "1", "2", *flags, "--format", "json"]) == 0
    assert '"value": 14' in capsys.readouterr().out
    assert main(["init", "a.parquet", *flags]) == 0
    assert set(coordsim.run("experiment.toml").summary["truth"]) == {14}

import datetime
import json
import os
import pickle
import signal
import stat
import subprocess
import sys

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import twins
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError
from coordsim.sampling.stored_types import for_parquet

STORED = twins.ROOT / "tests" / "stored" / "v1"
FRAME = twins.lines(0)
SAMPLES = coordsim.sample(FRAME, **COLUMNS, k=20, keep="group")


@pytest.fixture
def path(tmp_path):
    SAMPLES.save(tmp_path / "samples.parquet")
    return tmp_path / "samples.parquet"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_loaded_file_and_a_pickle_answer_to_the_bit(scheme, tmp_path):
    samples = coordsim.sample(FRAME, **COLUMNS, k=20, keep="group", scheme=scheme, salt=-3)
    samples.save(tmp_path / "s.parquet")
    for copy in (coordsim.load(tmp_path / "s.parquet"), pickle.loads(pickle.dumps(samples))):
        assert copy == samples
        assert copy.downsample(5) == samples.downsample(5)
        assert copy.pairwise(p=2, calibrate=True).equals(samples.pairwise(p=2, calibrate=True))
        assert copy.jaccard(0, 1, by="group").equals(samples.jaccard(0, 1, by="group"))


@pytest.mark.parametrize(
    "cells",
    [
        pa.array(["NA", "", "007"]),
        pa.array([b"\xff", b"", b"a"]),
        pa.array([True, False, True]),
        pa.array([1, 2**63, 2**64 - 1], pa.uint64()),
        pa.array([datetime.date(1, 1, 1), datetime.date(2020, 2, 29), datetime.date(1969, 1, 1)]),
        pa.array([1, 1_500_000, -5], pa.timestamp("us")),
    ],
)
def test_every_type_of_row_key_and_kept_column_survives(cells, tmp_path):
    table = pa.table({"r": cells, "k": cells, "kept": cells, "none": pa.nulls(3)})
    samples = coordsim.sample(table, row="r", key="k", keep=["kept", "none"], missing="drop")
    samples.save(tmp_path / "s.parquet")
    loaded = coordsim.load(tmp_path / "s.parquet")
    assert loaded == samples and loaded.rows == samples.rows and len(loaded.rows) >= 2


def test_the_file_is_plain_parquet(path):
    pd.testing.assert_frame_equal(pd.read_parquet(path), SAMPLES.to_pandas())
    assert duckdb.connect().execute(
        "select count(*) from read_parquet(?)", [str(path)]
    ).fetchone() == (60,)
    header = json.loads(pq.read_metadata(path).metadata[b"coordsim"])
    assert (header["format_version"], header["scheme"], header["salt"]) == (3, "priority", 0)
    assert header["key_types"] == ["integer"]
    assert header["rows"]["total"] == pytest.approx(FRAME.groupby("day")["v"].sum().tolist())


def stored_lines():
    keys = np.arange(60)
    values = np.concatenate([(keys * 37 % 23 + 1) ** 2 / 4, (keys * 37 % 23 + keys % 3) ** 2 / 4])
    names = [f"key {key}" for key in keys] * 2
    return pd.DataFrame({"day": np.repeat([1, 2], 60), "id": names, "v": values})


def test_version_1_empty_and_one_key():
    assert coordsim.load(STORED / "empty.parquet").rows == []
    one = coordsim.load(STORED / "one-key.parquet")
    assert one.rows == [datetime.date(2020, 1, 31)]
    assert one.to_pandas().iloc[0, 1:].tolist() == ["Zoë", 7, "x", 2.5, twins.seed(["Zoë", 7], 0)]
    assert one.total("2020-01-31", where="kind=x") == (2.5, 0, 2.5, 2.5)


def test_version_1_kept_whole():
    a, b = twins.dense(stored_lines())
    assert coordsim.load(STORED / "whole.parquet").distance(1, 2).value == abs(a - b).sum()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_version_1_sampled(scheme):
    samples = coordsim.load(STORED / f"sampled-{scheme}.parquet")
    kept, thresholds = twins.sample(stored_lines(), scheme, 8, 11)
    frame = samples.to_pandas()
    assert {
        d: dict(zip(own["id"], own["v"], strict=True)) for d, own in frame.groupby("day")
    } == kept
    assert samples.info()["threshold"].tolist() == pytest.approx([thresholds[1], thresholds[2]])
    fresh = coordsim.sample(stored_lines(), **COLUMNS, scheme=scheme, k=8, salt=11)
    assert samples == fresh and samples.downsample(3) == fresh.downsample(3)


def test_version_1_row_that_kept_nothing():
    samples = coordsim.load(STORED / "kept-nothing.parquet")
    assert samples.info()[["keys", "kept", "total"]].to_numpy().tolist() == [
        [1, 1, 500],
        [2, 0, 0.75],
    ]
    assert samples.total("small", calibrate=True).value == 0.75
    assert samples.distance("large", "small").value == pytest.approx(
        coordsim.key_estimate([500, 0], 100, twins.seed([1], 0))
    )


def test_version_1_pickle_config_and_results():
    loaded = pickle.loads((STORED / "sampled-priority.pickle").read_bytes())
    assert loaded == coordsim.load(STORED / "sampled-priority.parquet")
    results, again = coordsim.load_results(STORED / "results"), coordsim.run(STORED / "config.toml")
    assert results.trials["estimate"].tolist() == pytest.approx(again.trials["estimate"].tolist())
    assert len(results.findings) == 5 and len(results.keys) == len(again.keys) > 0


def test_the_fingerprint_of_data_is_the_one_that_results_folders_hold():
    # From release 0.1.0. Generated data will not do: numpy's exp differs between processors.
    data = {**twins.BABYNAMES, "pairs": [[1880, 1881]]}
    results = coordsim.run({"data": data, "sampling": {"k": [8]}, "run": {"trials": 2}})
    assert results.record["data_fingerprint"] == "163734cc503e9b9178967a3e1c916f46"


def test_cut_off_files_are_refused(path):
    data = path.read_bytes()
    for size in (0, 3, 4, 100, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        with pytest.raises(CoordsimError, match="cut off" if size >= 4 else "not a coordsim"):
            coordsim.load(path)


def test_a_flipped_bit_is_refused_or_harmless(path):
    data, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for at in random.integers(len(data), size=300):
        path.write_bytes(data[:at] + bytes([data[at] ^ 1 << random.integers(8)]) + data[at + 1 :])
        try:
            assert coordsim.load(path) == SAMPLES
        except CoordsimError:
            refused += 1
    assert refused > 150


def test_foreign_newer_and_edited_files_are_refused(path, tmp_path):
    table, metadata = pq.read_table(path), pq.read_metadata(path).metadata
    newer = metadata[b"coordsim"].replace(b'"format_version": 3', b'"format_version": 6')
    for other, message in (
        (table.replace_schema_metadata(), "not a coordsim sample file"),
        (table.replace_schema_metadata({b"coordsim": newer}), "format version 6.*upgrade"),
        (table[1:].replace_schema_metadata(metadata), "do not add up"),
    ):
        pq.write_table(other, tmp_path / "other.parquet")
        with pytest.raises(CoordsimError, match=message):
            coordsim.load(tmp_path / "other.parquet")
    with pytest.raises(CoordsimError, match=r"cannot read .*absent"):
        coordsim.load(tmp_path / "absent")
    with pytest.raises(CoordsimError, match="sample file"):
        coordsim.sample(path, **COLUMNS)


def test_saving_never_replaces_the_input(tmp_path):
    data = tmp_path / "data.parquet"
    FRAME.to_parquet(data)
    (tmp_path / "link.parquet").symlink_to(data)
    samples, before = coordsim.sample(data, **COLUMNS), data.read_bytes()
    for made in (samples, samples.downsample(3), coordsim.merge([samples])):
        for target in (data, tmp_path / "link.parquet"):
            with pytest.raises(CoordsimError, match="is an input"):
                made.save(target)
    assert data.read_bytes() == before
    with pytest.raises(CoordsimError, match="there is no folder"):
        samples.save(tmp_path / "absent" / "s.parquet")


def test_a_killed_write_leaves_the_old_file_whole(path):
    script = (
        "import os, sys, coordsim, pyarrow.parquet as pq\n"
        "write = pq.ParquetWriter.write_table\n"
        "pq.ParquetWriter.write_table = lambda *a: (write(*a), os.kill(os.getpid(), 9))\n"
        "coordsim.load(sys.argv[1]).downsample(2).save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert coordsim.load(path) == SAMPLES


def test_a_file_whose_seeds_are_not_its_keys_is_refused(path):
    """As from a writer with another hash. All else about it adds up."""
    table = pq.read_table(path).replace_schema_metadata(pq.read_metadata(path).metadata)
    seeds = table["_seed"].to_numpy() / 2
    pq.write_table(table.set_column(table.column_names.index("_seed"), "_seed", [seeds]), path)
    with pytest.raises(CoordsimError, match="seeds do not belong to its keys"):
        coordsim.load(path)


def test_a_file_is_on_disk_before_it_takes_its_name_and_the_name_after(tmp_path, monkeypatch):
    steps = []
    replace = os.replace

    def note_sync(descriptor):
        status = os.fstat(descriptor)
        steps.append("folder" if stat.S_ISDIR(status.st_mode) else status.st_size)

    monkeypatch.setattr(os, "fsync", note_sync)
    monkeypatch.setattr(os, "replace", lambda *names: (steps.append("name"), replace(*names)))
    SAMPLES.save(tmp_path / "samples.parquet")
    assert steps == [(tmp_path / "samples.parquet").stat().st_size, "name", "folder"]


def test_a_column_that_parquet_cannot_hold_is_named():
    spans = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
    with pytest.raises(CoordsimError, match="intervals of column 'term'"):
        for_parquet(pa.table({"term": spans}))


def test_a_compact_file_spends_nothing_on_gaps_that_it_lacks(tmp_path):
    SAMPLES.save(tmp_path / "s.parquet", compact=True)
    assert not any(field.nullable for field in pq.read_schema(tmp_path / "s.parquet"))


@pytest.mark.parametrize("folder", [5, "", "a\0b"])
def test_what_is_no_path_is_refused(folder):
    with pytest.raises(CoordsimError, match="must be"):
        coordsim.load_results(folder)

"""Writes that meet a fault, and the words for it."""

import errno
import io
import json
import os
import stat

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import coordsim
from coordsim import CoordsimError
from coordsim.storage import atomic, remote
from coordsim.storage.places import Place
from coordsim.storage.results_folder import Block, Folder, Journal, new_record
from coordsim.storage.sample_file import is_sample_file, sample_bytes

RECORD = new_record({"run": {"trials": 5}}, "data", 1) | {"cells": ["a"]}


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_file_that_stays_open_is_tried_for_some_seconds_at_growing_pauses(tmp_path, monkeypatch):
    pauses = []
    monkeypatch.setattr(atomic.time, "sleep", pauses.append)
    monkeypatch.setattr(os, "replace", failing(errno.EACCES))
    with pytest.raises(CoordsimError, match=r"cannot write \S*a: Permission denied$"):
        (Place.of(tmp_path) / "a").write_bytes(b"")
    assert pauses[0] > 0 and (np.diff(pauses) > 0).all() and 3 < sum(pauses) < 4
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="syncs folders")
def test_each_new_folder_is_synced_in_its_parent(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    Place.of(tmp_path / "a" / "b").make_folder()
    assert sorted(synced) == sorted(folder.stat().st_ino for folder in (tmp_path, tmp_path / "a"))


@pytest.mark.skipif(os.name != "posix", reason="has modes, links and pipes")
def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    file = tmp_path / ("x" * 250)
    file.touch(0o600)
    (tmp_path / "link").symlink_to(file)
    Place.of(tmp_path / "link").write_bytes(b"new")
    assert file.read_bytes() == b"new" and stat.S_IMODE(file.stat().st_mode) == 0o600
    os.mkfifo(tmp_path / "pipe")
    assert not is_sample_file(tmp_path / "pipe")
    with pytest.raises(CoordsimError, match="not a regular file"):
        Place.of(tmp_path / "pipe").write_bytes(b"")


def test_a_fault_of_the_disk_is_named_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CoordsimError, match=r"cannot make the folder \S*: [A-Z][\w ]*$"):
        Place.of(tmp_path / "file" / "a").make_folder()
    with (
        pytest.raises(CoordsimError, match=r"cannot write to \S*: [A-Z][\w ]*$"),
        Folder(tmp_path / "file" / "a").running(RECORD, [], [], False),
    ):
        pass


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("file://host/a", "must be like file:///"),
        ("file:///a%00b", "must be like file:///"),
        ("s3:///", "names no bucket"),
        ("zip::s3://a/b", "one plain URL"),
        ("s3://a::s3://b", "one plain URL"),
    ],
)
def test_urls_that_name_no_file(url, words):
    with pytest.raises(CoordsimError, match=words):
        Place.of(url)


def test_a_file_at_a_url_is_read_by_any_range(monkeypatch):
    pytest.importorskip("fsspec")
    place = Place.of("memory://faults/digits")
    place.write_bytes(b"0123456789")
    file = remote.Ranges(str(place), remote.version(str(place)))
    assert (file.seek(2), file.read(3), file.seek(1, os.SEEK_CUR), file.read(1)) == (
        2,
        b"234",
        6,
        b"6",
    )
    assert (file.seek(-1, os.SEEK_END), file.read(5), file.read(5)) == (9, b"9", b"")


def test_an_ordinary_file_has_statistics_and_a_compact_one_whole_numbers(tmp_path):
    table = pa.table({"v": [1.0, 2]})
    ordinary = pq.read_metadata(io.BytesIO(sample_bytes(table, {}))).row_group(0).column(0)
    assert (ordinary.compression, ordinary.statistics.max) == ("ZSTD", 2)
    counts = np.random.default_rng(0).integers(1, 10**6, (1, 500))
    for values, kind in ((counts, pa.int64()), (counts + 2.0**62, pa.float64())):
        coordsim.sample(values).save(tmp_path / "s", compact=True)
        assert pq.read_schema(tmp_path / "s").field("value").type == kind
        assert not pq.read_metadata(tmp_path / "s").row_group(0).column(0).is_stats_set


def test_a_journal_keeps_its_whole_blocks_and_goes_on_after_them(tmp_path):
    blocks = [Block("ab" * 16, start, np.full((2, 4), start + 0.5)) for start in (0, 2, 4)]
    with open(tmp_path / "journal", "a+b") as file:
        Journal(file).append(blocks[:2])
        file.write(b"cut off")
        file.flush()
        journal = Journal(file)
        journal.append(blocks[2:])
        assert [(x.cell, x.start, x.answers.tolist()) for x in journal.replay()] == [
            (x.cell, x.start, x.answers.tolist()) for x in blocks
        ]


@pytest.mark.parametrize(
    ("old", "extend", "is_hinted"),
    [
        ({"tables": {}}, False, True),
        ({}, False, True),
        ({"cells": ["b"]}, False, False),
        ({"cells": ["b"]}, True, False),
        ({"tables": {}, "versions": {"coordsim": "0.0.1"}}, False, False),
        ({"tables": {}, "versions": {"coordsim": "0.0.1"}}, True, False),
    ],
)
def test_extending_is_advised_only_where_it_would_work(old, extend, is_hinted, tmp_path):
    (tmp_path / "run.json").write_text(json.dumps(RECORD | old))
    with pytest.raises(CoordsimError) as caught:
        Folder(tmp_path).holds(RECORD | {"config": {"run": {"trials": 9}}}, [], extend)
    assert ("--extend" in str(caught.value)) == is_hinted


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ("[", "damaged or not coordsim's"),
        (json.dumps(RECORD | {"config": 5}), "damaged or not coordsim's"),
        (json.dumps(RECORD | {"format_version": 3}), "format version 3.*upgrade"),
        (json.dumps(RECORD | {"tables": {"summary": ""}}), r"summary\.parquet: No such file"),
    ],
    ids=["cut off", "foreign", "newer", "lost table"],
)
def test_a_results_folder_that_cannot_be_read(record, words, tmp_path):
    (tmp_path / "run.json").write_text(record)
    with pytest.raises(CoordsimError, match=words):
        coordsim.load_results(tmp_path)


def test_the_tables_of_a_run_hold_their_columns_and_no_index(tmp_path, no_report):
    results = coordsim.run({"data": {"generate": {"keys": 9}}, "run": {"trials": 2}}, tmp_path)
    assert pq.read_schema(tmp_path / "trials.parquet").names == list(results.trials)
    assert not (tmp_path / "run.journal").exists()

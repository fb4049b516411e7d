"""Input that can be read only once: Arrow streams, datasets, pipes and queries."""

import gzip
import io
import os
import socket
import sys
import tempfile
import threading
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.feather as feather
import pyarrow.parquet as pq
import pytest
from test_tables import LINES, NAMES, TOTALS, sums

import coordsim
from coordsim import CoordsimError
from coordsim.reading.adapters import stream
from coordsim.reading.adapters.sql.adapter import Sql
from coordsim.reading.config_source import source_in_config
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source

CSV = b"r,k,v\n1,a,10\n1,b,5\n2,a,2\n"


def long_stream(batches, lines=100_000):
    def batch(number):
        keys = pa.array(np.arange(lines) % (100 + number)).cast(pa.string()).dictionary_encode()
        return pa.record_batch({"r": np.full(lines, number % 3), "k": keys, "v": np.ones(lines)})

    return pa.RecordBatchReader.from_batches(batch(0).schema, map(batch, range(batches)))


def test_a_long_stream_is_spooled_and_samples_as_a_table(monkeypatch, tmp_path):
    monkeypatch.setattr(stream, "HELD_BYTES", 3_000_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = pa.total_allocated_bytes()
    opened = open_source(long_stream(30), ReadOptions(**NAMES))
    assert opened.lines == 3_000_000 and pa.total_allocated_bytes() - before < 3_000_000
    assert sys.platform != "linux" or not list(tmp_path.iterdir())
    whole = coordsim.sample(long_stream(4).read_all(), **NAMES, k=20)
    assert coordsim.sample(long_stream(4), **NAMES, k=20) == whole
    monkeypatch.setattr(stream, "HELD_BYTES", 0)
    assert sums(pa.table(LINES).to_reader(2), **NAMES) == TOTALS
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(CoordsimError, match="TMPDIR"):
        sums(pa.table(LINES).to_reader(2), **NAMES)


def test_a_look_at_a_streams_head_loses_no_line():
    counts = pa.table({"k": range(30_000), "a": np.ones(30_000), "b": np.full(30_000, 2)})
    assert sum(sums(counts.to_reader(999), key="k", wide="rows").values()) == 90_000


def test_datasets_and_scanners(tmp_path):
    pq.write_to_dataset(pa.table(LINES), tmp_path, partition_cols=["r"])
    dataset = ds.dataset(tmp_path, partitioning="hive")
    for source in (dataset, dataset.scanner(), ds.dataset(pa.table(LINES))):
        assert sums(source, **NAMES) == TOTALS
    assert sums(dataset.filter(ds.field("r") == 2), **NAMES) == {(2, "a"): 2}


def written(write):
    sink = pa.BufferOutputStream()
    with write(sink, pa.table(LINES).schema) as writer:
        writer.write_table(pa.table(LINES))
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        gzip.compress(CSV),
        *map(written, (pq.ParquetWriter, pa.ipc.new_stream, pa.ipc.new_file)),
    ],
    ids=["csv", "gzip", "parquet", "arrow stream", "arrow file"],
)
def test_standard_input(content, monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(content), isatty=bool))
    assert sums("-", **NAMES) == TOTALS


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[CSV], daemon=True).start()
    assert sums(tmp_path / "pipe", **NAMES) == TOTALS


def test_a_configs_query_reads_from_the_configs_folder(tmp_path, monkeypatch):
    folder = tmp_path / "it's, here"
    folder.mkdir()
    (folder / "a.csv").write_bytes(CSV)
    (folder / "duckdb.py").write_text("raise SystemExit('imported from the data folder')")
    (tmp_path / "a.csv").write_text("r,k,v\n9,z,9\n")
    monkeypatch.chdir(tmp_path)
    query = "WITH lines AS (FROM 'a.csv') SELECT r, k, 2 * v AS v FROM lines WHERE v > 2;"
    assert sums(source_in_config({"sql": query}, folder), **NAMES) == {(1, "a"): 20, (1, "b"): 10}


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("COPY (SELECT 1) TO 'out.csv'", "single SELECT"),
        ("SELECT 1; SELECT 2", "single SELECT"),
        ("INSTALL inet FROM 'http://127.0.0.1:PORT'", "single SELECT"),
        ("WITH c AS (COPY (SELECT 1) TO 'out.csv') FROM c", "single SELECT|syntax error|CTE"),
        ("FROM enable_logging(storage = 'file', storage_path = 'log')", "calls enable_logging"),
        ("SELECT (FROM query('SELECT 1'))", "calls query"),
        ("FROM 'http://127.0.0.1:PORT/a.csv'", "local files only"),
        ("FROM read_parquet('http://127.0.0.1:PORT/a.parquet')", "local files only"),
        ("SELEC 1", "syntax error"),
        ("FROM 'absent.csv'", "absent.csv"),
        ("SELECT 1 r, i k, if(i < 3e6, 1, error('late')) v FROM range(4000000) t(i)", "late"),
    ],
)
def test_a_query_only_reads_local_files(query, message, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        source = Sql(query.replace("PORT", str(server.getsockname()[1])), tmp_path)
        with pytest.raises(CoordsimError, match=f"(?s)sql: .*({message})"):
            open_source(source, ReadOptions(**NAMES))
        with pytest.raises(BlockingIOError):
            server.accept()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["dictionary", "views", "feather"])
def test_a_temporary_copy_holds_only_the_text_that_its_lines_use(form, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "HELD_BYTES", 0)
    monkeypatch.setattr(stream, "BATCH_LINES", 1000)
    texts = pa.array([f"a key that no view can hold: {n}" for n in range(20_000)])
    keys = texts.cast(pa.string_view()) if form == "views" else texts.dictionary_encode()
    table = pa.table({"r": np.arange(20_000) % 2, "k": keys, "v": np.ones(20_000)})
    source = table.to_reader(1000)
    if form == "feather":
        feather.write_feather(table, source := tmp_path / "a.feather", chunksize=1000)
    opened = open_source(source, ReadOptions(**NAMES))
    assert opened.partitions[0].fragment.spool.size < 1.2 * table.nbytes
    assert [key for b in opened.batches() for key in b.keys["k"].to_pylist()] == texts.to_pylist()

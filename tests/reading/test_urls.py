"""Data at a URL gives the samples that it gives on disk, under the same guards."""

import gzip
import os
import pickle
import socket
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import twins
from twins import COLUMNS

import coordsim
from coordsim import CoordsimError
from coordsim.cli.main import main
from coordsim.reading.adapters.csv import adapter as csv_adapter
from coordsim.reading.adapters.csv import text as csv_text
from coordsim.storage import remote

s3_server_module = pytest.importorskip("s3_server")
refusal, SECRET_KEY = s3_server_module.refusal, s3_server_module.SECRET_KEY

FRAME = twins.lines(0)
OPTIONS = {**COLUMNS, "k": 30}
SAMPLES = coordsim.sample(FRAME, **OPTIONS)
READ = "--row day --key id --value v"
CSV = FRAME.to_csv(index=False).encode()
PARQUET = FRAME.to_parquet(index=False)


@pytest.fixture
def put(s3, s3_server, tmp_path, monkeypatch):
    """Writes a file both to the bucket, by boto3, and to the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(s3_server, "hook", None)

    def write(key, data=b""):
        s3_server.client.put_object(Bucket=s3.removeprefix("s3://"), Key=key, Body=data)
        Path(key).parent.mkdir(parents=True, exist_ok=True)
        if not key.endswith("/"):
            Path(key).write_bytes(data)
        return f"{s3}/{key}"

    return write


def arrow_bytes(writer):
    table, sink = pa.table(FRAME), pa.BufferOutputStream()
    with writer(sink, table.schema) as file:
        file.write_table(table)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.parquet", PARQUET),
        ("no extension é", PARQUET),
        ("a.csv", CSV),
        ("a.csv.gz", gzip.compress(CSV)),
        ("a.csv.zst", pa.compress(CSV, "zstd", asbytes=True)),
        ("utf16.csv", CSV.decode().encode("utf-16")),
        ("a.arrow", arrow_bytes(pa.ipc.new_file)),
        ("a.arrows", arrow_bytes(pa.ipc.new_stream)),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_format(put, name, data):
    assert coordsim.sample(put(name, data), **OPTIONS) == SAMPLES


def test_http_is_read_but_not_written(put, s3, s3_server):
    folder = s3.replace("s3:/", s3_server.endpoint)
    s3_server.client.put_object(Bucket=s3[5:], Key="open", Body=PARQUET, ACL="public-read")
    put("private", PARQUET)
    assert coordsim.sample(f"{folder}/open", **OPTIONS) == SAMPLES
    for name, cause in (("private", "403"), ("absent", "no such file")):
        with pytest.raises(CoordsimError, match=cause):
            coordsim.sample(f"{folder}/{name}", **OPTIONS)
    with pytest.raises(CoordsimError, match="HTTP is only read"):
        SAMPLES.save(f"{folder}/s.parquet")


def test_threads_share_a_csv_file(put, monkeypatch):
    monkeypatch.setattr(csv_adapter, "FRAGMENT_BYTES", len(CSV) // 5)
    monkeypatch.setattr(csv_text, "BLOCK_BYTES", len(CSV) // 9)
    monkeypatch.setattr(csv_text, "HEAD_BYTES", len(CSV) // 9)
    assert coordsim.sample(put("a.csv", CSV), **OPTIONS, threads=3) == SAMPLES


def test_folders_and_globs_name_the_files_that_they_do_on_disk(put, s3):
    for day, lines in FRAME.groupby("day"):
        put(f"t/day={day}/part.parquet", lines.drop(columns="day").to_parquet(index=False))
    for working in ("t/_temporary/0/a.parquet", "t/.hidden/a.parquet", "t/_a.parquet"):
        put(working, PARQUET)
    for empty in ("t/_SUCCESS", "t/", "t/empty/"):
        put(empty)
    assert coordsim.sample(f"{s3}/t", **OPTIONS) == SAMPLES
    put("t/loose.parquet", PARQUET)
    first = FRAME["day"].min()
    for pattern in (
        "t/",
        "t/*/",
        "t/**",
        "*/**/part.*",
        f"t/day=[!{first}]/*",
        "t/_[at]*",
        "t/.*/*",
    ):
        assert coordsim.sample(f"{s3}/{pattern}", **OPTIONS) == coordsim.sample(pattern, **OPTIONS)


def test_a_list_may_mix_urls_and_paths_and_each_file_is_a_row(put, tmp_path):
    urls = [put(f"{name}.csv", f"id,v\na,{n}\nb,1\n".encode()) for n, name in enumerate("xyz", 1)]
    samples = coordsim.sample(
        [urls[0], "y.csv", (tmp_path / "z.csv").as_uri()], key="id", value="v"
    )
    assert samples == coordsim.sample("*.csv", key="id", value="v")
    assert samples.distance("x", "z").value == 2


def test_parquet_is_read_by_ranges_and_by_no_thread_of_arrow(put, s3_server, monkeypatch):
    random, lines = np.random.default_rng(0), 200_000
    table = {"day": np.arange(lines) % 3, "id": np.arange(lines) % 999, "v": np.ones(lines)}
    table |= {f"unused{n}": random.random(lines) for n in range(5)}
    pq.write_table(pa.table(table), "big.parquet", row_group_size=lines // 2)
    url = put("big.parquet", Path("big.parquet").read_bytes())
    threads, read = set(), remote.Ranges.readinto

    def noted(ranges, buffer):
        threads.add(type(threading.current_thread()).__name__)
        return read(ranges, buffer)

    monkeypatch.setattr(remote.Ranges, "readinto", noted)
    monkeypatch.setenv("COORDSIM_PARQUET", "polars")  # which would fetch the URL by itself
    s3_server.requests.clear()
    samples = coordsim.sample(url, **OPTIONS, threads=2)
    assert sum(request.sent for request in s3_server.requests) < os.path.getsize("big.parquet") / 10
    assert threads and "_DummyThread" not in threads
    assert samples == coordsim.sample(pa.table(table), **OPTIONS)


@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/", "Hudi"),
    ],
)
def test_a_managed_table_is_refused(put, s3, mark, kind):
    put("table/data/a.parquet", PARQUET)
    put("table/metadata/notes.json")
    assert coordsim.sample(f"{s3}/table/data", **OPTIONS) == SAMPLES
    put(f"table/{mark}")
    for source in (s3, f"{s3}/table/data", f"{s3}/table/*/*.parquet"):
        with pytest.raises(CoordsimError, match=f"{s3}/table is an? {kind} table"):
            coordsim.sample(source, **OPTIONS)


def test_bad_sources(put, s3):
    url = put("t/a.csv", CSV)
    put("slashes/a.csv", CSV)
    put("slashes//b.csv", CSV)
    SAMPLES.save(f"{s3}/s.parquet")
    for source, cause in (
        ([f"{s3}/t", url.replace("s3:", "S3A:")], "a.csv is given twice"),
        (f"{s3}/t/a.cvs", "no such file or folder: .* did you mean '.*/t/a.csv'"),
        (f"{s3}/t/*.parquet", "no file matches"),
        (f"{s3}/slashes", "cannot list the keys that start .*slashes//"),
        (f"{s3}/s.parquet", "is a sample file, not data"),
        (put("cut.parquet", PARQUET[:-9]), "cannot read .*cut.parquet"),
        (put("ragged.csv", b"day,id,v\n1,2\n"), "ragged.csv, line 2"),
        (f"{s3}-absent/a.csv", "bucket does not exist"),
        (f"{s3}-absent", "bucket does not exist"),
        ("nonsense://a/b.csv", "Protocol not known: nonsense"),
    ):
        with pytest.raises(CoordsimError, match=cause):
            coordsim.sample(source, **OPTIONS)


def test_a_folder_that_cannot_be_listed_is_never_passed_over(put, s3, s3_server):
    put("top/t/a/1.csv", CSV)
    put("top/t/b/2.csv", CSV)

    def deny(*prefixes):
        def hook(request):
            query = request["QUERY_STRING"].replace("%2F", "/").split("&")
            if any(f"prefix={prefix}" in query for prefix in prefixes):
                return refusal(403, "AccessDenied", "Access Denied")

        s3_server.hook = hook

    deny("top/t/b/")
    for source in ("top/t", "top/t/*/*.csv", "top/**/*.csv"):
        with pytest.raises(CoordsimError, match="top/t/b: access is denied"):
            coordsim.sample(f"{s3}/{source}", **OPTIONS)
    deny("", "top/", "top/t/")  # folders above the data are none of the user's business
    assert coordsim.sample(f"{s3}/top/t/a", **OPTIONS) == SAMPLES


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_an_object_that_changes_between_any_two_reads_is_refused(put, s3_server, name):
    frame = pd.DataFrame({"day": [1, 2], "id": [7, 7], "v": [3, 4]})
    old, new = (
        each.to_csv().encode() if "csv" in name else each.to_parquet(compression=None)
        for each in (frame, frame.assign(v=[5, 6]))
    )
    assert len(old) == len(new)
    url = put(name, old)
    s3_server.requests.clear()
    coordsim.sample(url, **COLUMNS)
    reads = sum(request.method == "GET" for request in s3_server.requests)
    assert reads > 1
    for spared in range(reads):
        put(name, old)
        countdown = iter(range(spared, -99, -1))

        def replace_object(request, countdown=countdown):
            if request["REQUEST_METHOD"] == "GET" and next(countdown) == 0:
                put(name, new)

        s3_server.hook = replace_object
        with pytest.raises(CoordsimError, match=f"{name} changed while it was being read"):
            coordsim.sample(url, **COLUMNS)


def test_no_error_carries_a_credential(put, s3_server):
    url = put("a.csv", CSV)
    told = f"{SECRET_KEY} at http://me:hunter2@127.0.0.1/a?X-Amz-Signature=hunter2"
    s3_server.hook = lambda request: (
        refusal(403, "AccessDenied", told) if request["REQUEST_METHOD"] != "HEAD" else None
    )
    for use in (lambda: coordsim.sample(url, **OPTIONS), lambda: SAMPLES.save(f"{url}.parquet")):
        with pytest.raises(
            CoordsimError, match=r"access is denied .* http://127.0.0.1/a"
        ) as caught:
            use()
        assert caught.value.__context__ is None
        text = "".join(traceback.format_exception(caught.value))
        assert SECRET_KEY not in text and "hunter2" not in text


def test_commands(put, s3, s3_server, capsys):
    def cli(line, code=0):
        assert main(line.split()) == code
        return capsys.readouterr()[bool(code)]

    early = FRAME["day"] == FRAME["day"].min()
    for name, lines in (("early", FRAME[early]), ("late", FRAME[~early])):
        url = put(f"data/{name}.csv", lines.to_csv(index=False).encode())
        cli(f"sample {url} {READ} -k 30 -o {s3}/{name}.parquet")
    cli(f"merge {s3}/early.parquet {s3}/late.parquet -o {s3}/all.parquet")
    assert coordsim.load(f"{s3}/all.parquet") == SAMPLES
    SAMPLES.save("all.parquet")
    a, b = SAMPLES.rows[:2]
    for line in (
        "info {}all.parquet",
        f"distance {{}}data {a} {b} {READ}",
        "changes {}all.parquet",
    ):
        assert cli(line.format(f"{s3}/")) == cli(line.format(""))
    cli(f"report {s3}/all.parquet -o {s3}/page.html")
    page = s3_server.client.get_object(Bucket=s3[5:], Key="page.html")["Body"].read()
    assert b"What changed in all.parquet" in page and SECRET_KEY.encode() not in page
    assert SECRET_KEY.encode() not in pickle.dumps(coordsim.sample(url, **OPTIONS))

    assert "is an input" in cli(f"merge {s3}/all.parquet -o {s3}/all.parquet", 2)
    assert "is an input" in cli(f"sample {url} {READ} -o {url}", 2)
    assert "holds data" in cli(f"sample data {READ} -o {url}", 2)
    assert "not a coordsim page" in cli(f"report all.parquet -o {url}", 2)
    assert "must be a local path" in cli(f"init {url} -o {s3}/a.toml", 2)
    secret = "s3://me:hunter2@bucket/a"
    for line in (
        *(f"{command} {secret}" for command in ("info", "changes", "report", "init", "run")),
        *(f"{command} {secret} -o out" for command in ("sample", "merge")),
        *(f"{command} all.parquet -o {secret}" for command in ("merge", "report", "run")),
    ):
        assert "URL" in (message := cli(line, 2)) and "hunter2" not in message


def test_a_config_reaches_the_network_only_if_allowed(put, s3_server, capsys):
    url = put("a.csv", CSV)
    assert main(f"init {url} {READ}".split()) == 0
    assert "-o results/ --allow-network" in capsys.readouterr().err
    assert f'path = "{url}"' in Path("experiment.toml").read_text()
    data = {**COLUMNS, "pairs": [SAMPLES.rows[:2]]}

    def run(allow_network=False, **source):
        config = {"data": data | source, "sampling": {"k": 20}, "run": {"trials": 5}}
        return coordsim.run(config, allow_network=allow_network).summary

    s3_server.requests.clear()
    assert main(["run", "experiment.toml"]) == 2
    assert "--allow-network" in capsys.readouterr().err
    for path in (url, ["a.csv", url], url.upper(), f"{s3_server.endpoint}/a", url[:-3] + "*"):
        with pytest.raises(CoordsimError, match=r"allow_network=True \(--allow-network\)"):
            run(path=path)
    with pytest.raises(CoordsimError, match="not a chain"):
        run(path=f"simplecache::{url}")
    with pytest.raises(CoordsimError, match="must be true or false"):
        run("no", path=url)
    local = run(path=Path("a.csv").absolute().as_uri())
    assert not s3_server.requests
    pd.testing.assert_frame_equal(run(True, path=url), local)


@pytest.mark.parametrize("scheme", ["s3", "s3+x"])
def test_a_query_follows_no_url_even_if_a_folder_has_its_name(put, s3_server, scheme):
    pytest.importorskip("duckdb")
    url = put("a.csv", CSV).replace("s3:", f"{scheme}:").replace("//", "//me:hunter2@")
    Path(url).parent.mkdir(parents=True)
    Path(url).write_bytes(CSV)
    s3_server.requests.clear()
    config = {"data": {"sql": f"FROM '{url}'", **COLUMNS, "pairs": "all"}}
    with pytest.raises(CoordsimError, match="local files only, even with --allow-n") as caught:
        coordsim.run(config, allow_network=True)
    assert not s3_server.requests and "hunter2" not in str(caught.value)


def test_plan(put):
    options = {**COLUMNS, "rows": SAMPLES.rows[:2], "error": 0.2}
    assert coordsim.plan(put("a.csv", CSV), **options) == coordsim.plan("a.csv", **options)


@pytest.mark.slow
def test_on_a_cluster(put, s3):
    distributed = pytest.importorskip("distributed")
    put("t/a.parquet", FRAME[::2].to_parquet(index=False))
    put("t/b.csv.gz", gzip.compress(FRAME[1::2].to_csv(index=False).encode()))
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        samples = coordsim.sample(f"{s3}/t", **OPTIONS, client=client)
        assert samples == coordsim.sample("t", **OPTIONS, client=client)


@pytest.mark.slow
def test_a_forked_child_reads_too_and_both_end_cleanly(put):
    code = f"""
import os, sys, coordsim
def read():
    return coordsim.sample({put("a.parquet", PARQUET)!r}, **{OPTIONS!r})
first = read()
if child := os.fork():
    sys.exit(os.waitpid(child, 0)[1] != 0)
sys.exit(read() != first)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.slow
def test_an_endpoint_that_is_down_is_named(s3):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        environment = os.environ | {"AWS_ENDPOINT_URL": f"http://{address}"}
        command = [sys.executable, "-m", "coordsim", "info", f"{s3}/s.parquet"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and "Could not connect" in done.stderr and address in done.stderr

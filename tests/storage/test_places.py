"""A place behaves alike on disk, in memory and on S3."""

import pickle
import subprocess
import sys
import traceback
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import coordsim
from coordsim import CoordsimError
from coordsim.storage import remote
from coordsim.storage.places import Place
from coordsim.storage.sample_file import format_version, is_sample_file


@pytest.fixture(params=["path", "file", "memory", "s3"])
def folder(request, tmp_path):
    if request.param == "s3":
        return Place.of(request.getfixturevalue("s3")) / "top"
    if request.param == "memory":
        pytest.importorskip("fsspec")
        return Place.of(f"memory://{uuid.uuid4().hex}/")
    top = tmp_path / "a b" / "top"
    place = Place.of(top if request.param == "path" else top.as_uri())
    place.make_folder()
    assert place.is_local and place.path == top and top.is_dir()
    return place


def test_a_file_is_written_listed_read_and_deleted(folder):
    file, inner = folder / "a.bin", folder / "inner"
    assert not file.exists() and inner.names() == []
    for read in (file.read_bytes, file.open):
        with pytest.raises(FileNotFoundError):
            read()
    inner.make_folder()
    (inner / "b").write_bytes(b"")
    file.write_bytes(b"old")
    file.write_bytes(b"0123456789")
    assert folder.entries() == {"a.bin": False, "inner": True}
    assert folder.names() == ["a.bin", "inner"]
    assert file.exists() and file.is_file() and not file.is_folder() and inner.is_folder()
    assert pickle.loads(pickle.dumps(file)).read_bytes() == b"0123456789"
    assert (inner / "b").read_bytes() == b""
    with file.open() as opened:
        assert (opened.size(), opened.read_at(3, 4), opened.read_at(5, 8)) == (10, b"456", b"89")
    file.delete()
    file.delete()
    assert folder.names() == ["inner"]


def test_one_of_many_exclusive_writers_wins(folder):
    def wins(number):
        try:
            (folder / "claim").write_bytes(bytes([number]), exclusive=True)
        except FileExistsError:
            return False
        return True

    threads = 1 if str(folder).startswith("memory") else 6  # memory:// has no conditional put
    with ThreadPoolExecutor(threads) as pool:
        won = list(pool.map(wins, range(6)))
    assert sum(won) == 1
    assert (folder / "claim").read_bytes() == bytes([won.index(True)])
    assert folder.names() == ["claim"]


def test_another_writer_is_seen_at_once(s3, s3_server):
    top, bucket = Place.of(s3), s3.removeprefix("s3://")
    (top / "a").write_bytes(b"one")
    assert top.names() == ["a"] and (top / "a").read_bytes() == b"one"
    opened = (top / "a").open()
    for key in ("a", "b", "empty/"):
        s3_server.client.put_object(Bucket=bucket, Key=key, Body=b"" if "/" in key else b"two")
    assert top.names() == ["a", "b", "empty"] and (top / "a").read_bytes() == b"two"
    assert (top / "empty").names() == []
    with pytest.raises(CoordsimError, match="changed while it was being read"):
        opened.read(3)


def test_a_folder_may_have_brackets_and_a_last_slash(s3):
    folder = Place.of(f"{s3}/a[1]/")
    (folder / "b").write_bytes(b"x")
    assert folder.names() == ["b"] and Place.of(f"{s3}/a[1]/b").read_bytes() == b"x"


def test_a_sample_file_is_saved_and_loaded(folder):
    samples, target = coordsim.sample(np.arange(40).reshape(2, 20), k=5), folder / "s.parquet"
    for compact in (False, True):
        samples.save(str(target), compact=compact)
        assert coordsim.load(str(target)) == samples
    assert is_sample_file(target) and format_version(target) == 3
    target.write_bytes(b"a,b\n")
    with pytest.raises(CoordsimError, match="holds data, not a sample"):
        samples.save(str(target))
    with pytest.raises(CoordsimError, match="it is a folder"):
        samples.save(str(folder))
    with pytest.raises(CoordsimError, match="No such file"):
        coordsim.load(str(folder / "absent"))
    assert target.read_bytes() == b"a,b\n"


def test_a_missing_bucket_is_not_a_missing_file(s3):
    file = Place.of(f"{s3}-absent/a")
    for use in (file.exists, file.names, file.read_bytes, lambda: file.write_bytes(b"")):
        with pytest.raises(CoordsimError, match="bucket does not exist"):
            use()


@pytest.mark.parametrize(
    "url",
    [
        "s3://me:hunter2@bucket/a",
        "s3://me:hun/ter2+hunter2@bucket/a",
        "http://hunter2@127.0.0.1/a",
        "http://127.0.0.1/a?X-Amz-Signature=hunter2",
        "simplecache::s3://me:hunter2@bucket/a",
        "zip://a.csv::s3://me:hunter2@bucket/a.zip",
        " s3://me:hunter2@bucket/a",
    ],
)
def test_credentials_in_a_url_are_refused_unquoted(url):
    with pytest.raises(CoordsimError, match="plain URL") as refusal:
        Place.of(url)
    assert "hunter2" not in "".join(traceback.format_exception(refusal.value))


def test_fsspec_is_needed_only_for_urls(tmp_path):
    code = """
import sys, numpy, coordsim
coordsim.sample(numpy.eye(2)).save("s.parquet")
coordsim.load("s.parquet")
assert "fsspec" not in sys.modules
sys.modules["fsspec"] = None
coordsim.load("s3://bucket/s.parquet")
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert b"s3:// needs the extra coordsim[s3]" in done.stderr.splitlines()[-1]


def test_a_secret_of_eight_letters_is_hidden(monkeypatch):
    monkeypatch.setenv("SOME_SECRET_KEY", "abcd1234")
    assert remote.without_secrets("the key abcd1234 is bad") == "the key *** is bad"


@pytest.mark.parametrize(("kind", "cause"), [("directory", "is a folder"), ("file", "no size")])
def test_what_has_no_size_is_refused_with_the_cause(kind, cause, monkeypatch):
    monkeypatch.setattr(remote, "call", lambda *_: {"type": kind, "size": None})
    with pytest.raises(coordsim.CoordsimError, match=cause):
        remote.version("memory://thing")


def test_the_parents_of_a_url_go_up_to_its_bucket():
    assert list(map(str, Place("s3://bucket/a/b").parents())) == ["s3://bucket/a", "s3://bucket"]

"""Nothing that befalls a writer loses any of a history."""

import datetime as dt
import errno
import os
import shutil
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from nights import OPTIONS, STORED, begun, night, parquet_files, sampled, totals

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.storage import atomic
from coordsim.storage.places import Place


def start(script, *arguments):
    """A real process, which has `coordsim`, `night` and `OPTIONS`."""
    prelude = (
        f"import os, sys; sys.path.insert(0, {os.path.dirname(os.path.dirname(__file__))!r})\n"
    )
    prelude += "import coordsim; from nights import OPTIONS, night\n"
    command = [sys.executable, "-c", prelude + textwrap.dedent(script), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


CHANGES = {
    "first": "history.add(night(1), **OPTIONS)",
    "rerun": "history.add(pd.concat([night(3, 1), night(4)]), existing='replace')",
    "drop": "history.drop('..2024-01-02')",
    "upgrade": "history.drop(('lyon', '2024-01-02'))",
}
# Each copy of the history gets a child, which is killed at its n-th step on the file system.
KILLED = """
import itertools, shutil, signal
import pandas as pd
os.fsync = os.fstat  # a kill, unlike a power cut, loses nothing that was written
coordsim.History(f"{sys.argv[1]}/warm").add(night(1), **OPTIONS)  # or each child would import
for n in itertools.count():
    shutil.copytree(f"{sys.argv[1]}/start", copy := f"{sys.argv[1]}/{n}")
    if not (child := os.fork()):
        steps = itertools.count()
        def step(event, arguments):
            is_ours = event in ("open", "os.rename", "os.remove") and copy in str(arguments[0])
            if is_ours and next(steps) == n:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(step)
        history = coordsim.History(copy)
        exec(sys.argv[2])
        os._exit(0)
    if os.waitpid(child, 0)[1] != signal.SIGKILL:
        print(n)
        break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize(
    "change", ["first", "rerun", "drop", pytest.param("upgrade", marks=pytest.mark.slow)]
)
def test_a_kill_at_any_step_leaves_the_old_state_or_the_new(change, tmp_path):
    def state(place):
        try:
            return coordsim.load(place)
        except CoordsimError as error:
            assert change == "first" and ("no history" in str(error) or "holds no" in str(error))
            return None

    (tmp_path / "start").mkdir()
    if change == "upgrade":
        shutil.copytree(STORED / "history", tmp_path / "start", dirs_exist_ok=True)
    elif change != "first":
        begun(tmp_path / "start")
    last = int(start(KILLED, tmp_path, CHANGES[change]).communicate()[0])
    old, new = state(tmp_path / "start"), state(tmp_path / str(last))
    states = [state(tmp_path / str(n)) for n in range(last)]
    landed = states.count(new)
    assert old != new and states == [old] * (last - landed) + [new] * landed and 0 < landed < last
    for n in range(last):  # the next night needs no repair, and clears up
        options = {} if change == "upgrade" else OPTIONS
        coordsim.History(copy := tmp_path / str(n)).add(night(9).assign(site="nice"), **options)
        assert coordsim.merge(copy.glob("*.parquet"), existing="add") == coordsim.load(copy)
        assert [path.name for path in copy.glob(".*")] == [".lock"]


@pytest.mark.skipif(sys.platform != "linux", reason="limits the size of files")
def test_a_full_disk_leaves_the_old_state(tmp_path):
    old = begun(tmp_path / "h", 60).load()
    script = """
    import resource, signal
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    history, lines = coordsim.History(sys.argv[1]), night(3, 1)
    size = os.path.getsize(sys.argv[1] + "/history.json")
    for room in (0, 100, size // 2, size + 20):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
        try:
            history.add(lines, existing="add")
        except coordsim.CoordsimError as error:
            print(error)
    """
    assert start(script, tmp_path / "h").communicate()[0].count("cannot write") == 4
    assert coordsim.load(tmp_path / "h") == old and not list((tmp_path / "h").glob(".*.tmp"))


def test_writers_at_once_all_land_and_a_reader_sees_whole_states(tmp_path):
    script = """
    import pandas as pd
    history, first = coordsim.History(sys.argv[1]), int(sys.argv[2])
    for turn in range(12):
        history.add(night(first + turn), **OPTIONS)
        history.add(pd.concat([night(1, first + turn), night(2, first + turn)]), "replace")
    """
    writers, seen = [start(script, tmp_path / "h", first) for first in (10, 30)], set()
    reruns = {tuple(night(day, seed)["v"].sum() for day in (1, 2)) for seed in range(10, 42)}
    while any(writer.poll() is None for writer in writers):
        time.sleep(0.03)  # or this loop would take a core from them
        try:
            totals = coordsim.load(tmp_path / "h").drop("2024-01-03..").info()["total"]
        except CoordsimError:
            assert not seen  # it has yet to be begun
            continue
        seen.add(tuple(totals))
    assert [writer.communicate()[1] for writer in writers] == ["", ""]
    assert seen - {()} and seen - {()} <= reruns
    expected = sampled(*map(night, [*range(10, 22), *range(30, 42)]))
    assert coordsim.load(tmp_path / "h").drop("..2024-01-02") == expected


def overtaken_once(monkeypatch, by):
    """Let another change land once this writer has written a file."""
    write = Place.write_bytes

    def overtaken(place, data):
        write(place, data)
        if str(place).endswith(".parquet"):
            monkeypatch.setattr(Place, "write_bytes", write)
            by()

    monkeypatch.setattr(Place, "write_bytes", overtaken)


def stored_names(url):
    return [name for name in Place(url).names() if name.endswith(".parquet")]


@pytest.mark.filterwarnings("error")
def test_on_s3_a_writer_that_was_overtaken_tries_again(s3, monkeypatch):
    history = begun(f"{s3}/h")
    overtaken_once(monkeypatch, lambda: history.add(night(5)))
    history.add(night(4))
    assert history.load() == sampled(*map(night, range(1, 6)))
    assert len(stored_names(f"{s3}/h")) == 5 and not Place(f"{s3}/h/.intents").names()


def test_on_s3_many_writers_all_land(s3):
    def write(first):
        for day in (first, first + 1):
            coordsim.History(f"{s3}/h").add(night(day), **OPTIONS)
        coordsim.History(f"{s3}/h").add(night(1, 1), "add")  # all bring the same late lines

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, (2, 4, 6, 8)))
    assert coordsim.load(f"{s3}/h") == sampled(night(1, 1), *map(night, range(2, 10)))
    assert len(stored_names(f"{s3}/h")) == 9


def test_on_s3_a_swap_whose_answer_was_lost_lands_once(s3, monkeypatch):
    from coordsim.storage import remote

    history, put = begun(f"{s3}/h"), remote.put_if
    monkeypatch.setattr(remote, "put_if", lambda *given: put(*given) and put(*given))
    assert history.add(night(4)) == [dt.date(2024, 1, 4)]
    assert history.drop("2024-01-01") == [dt.date(2024, 1, 1)]
    assert history.load() == sampled(*map(night, (2, 3, 4))) and len(stored_names(f"{s3}/h")) == 3


@pytest.mark.parametrize("store", ["ignores", "refuses", "conflicts"])
def test_stores_that_treat_conditions_otherwise(store, s3, s3_server, monkeypatch, recwarn):
    from s3_server import refusal

    conflicts = [refusal(409, "ConditionalRequestConflict", "try again")]

    def hook(environ):
        if store == "ignores":
            environ.pop("HTTP_IF_MATCH", None)
        elif "HTTP_IF_MATCH" in environ and store == "refuses":
            return refusal(501, "NotImplemented", "no such header")
        elif "HTTP_IF_MATCH" in environ and environ["PATH_INFO"].endswith("json") and conflicts:
            return conflicts.pop()

    monkeypatch.setattr(s3_server, "hook", hook)
    assert begun(f"{s3}/h").load() == sampled(*map(night, (1, 2, 3)))
    has_warned = any("only one job" in str(each.message) for each in recwarn)
    assert has_warned == (store != "conflicts") == bool(conflicts)


@pytest.mark.skipif(sys.platform == "win32", reason="has no flock")
def test_without_a_lock_a_writer_says_so_and_still_looks_for_others(tmp_path, monkeypatch):
    def no_lock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    history = begun(tmp_path)
    monkeypatch.setattr("fcntl.flock", no_lock)
    overtaken_once(monkeypatch, lambda: history.add(night(5)))
    with pytest.warns(CoordsimWarning, match="No locks available.*only one job"):
        history.add(night(4))
    assert history.load() == sampled(*map(night, range(1, 6)))


def test_a_manifest_that_a_reader_holds_open_is_replaced_later(tmp_path, monkeypatch):
    history, replace, refusals = begun(tmp_path), os.replace, [PermissionError(13, "in use")] * 2

    def as_on_windows(draft, target):
        if target.name == "history.json" and refusals:
            raise refusals.pop()
        replace(draft, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    history.add(night(4))
    assert len(history.load().rows) == 4 and not refusals


@pytest.mark.skipif(sys.platform == "win32", reason="makes links")
def test_a_copy_made_of_links_leaves_the_original_alone(tmp_path):
    before = begun(tmp_path / "h").load()
    shutil.copytree(tmp_path / "h", tmp_path / "copy", copy_function=os.symlink)
    copy = coordsim.History(tmp_path / "copy")
    copy.add(night(4))
    copy.drop("2024-01-01")
    assert coordsim.load(tmp_path / "h") == before
    assert copy.load() == sampled(*map(night, (2, 3, 4)))


@pytest.mark.skipif(sys.platform == "win32", reason="takes no lock")
def test_a_second_user_can_take_the_lock(tmp_path, monkeypatch):
    history, open_file = begun(tmp_path), os.open
    assert (tmp_path / ".lock").stat().st_mode & 0o777 == 0o666

    def as_another_user(path, flags, *mode):  # of a lock that release 0.3.0 made
        if str(path).endswith(".lock") and flags & os.O_RDWR and not flags & os.O_EXCL:
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_file(path, flags, *mode)

    monkeypatch.setattr(os, "open", as_another_user)
    assert history.add(night(4)) == [dt.date(2024, 1, 4)]


def test_on_a_full_disk_drop_says_what_to_delete(tmp_path, monkeypatch):
    history = begun(tmp_path)

    def full_while_all_are_there(descriptor):
        if len(parquet_files(tmp_path)) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(atomic.os, "fsync", full_while_all_are_there)
    first = parquet_files(tmp_path)[0]
    with pytest.raises(CoordsimError, match=f"No space left.*you may delete them: {first}$"):
        history.drop("2024-01-01")
    assert len(totals(history)) == 3
    (tmp_path / first).unlink()
    history.drop("2024-01-01")
    assert history.load() == sampled(night(2), night(3))


def test_an_old_manifest_that_is_put_back_deletes_no_later_night(tmp_path):
    history = begun(tmp_path)
    backup = (tmp_path / "history.json").read_bytes()
    history.add(night(4))
    (tmp_path / "history.json").write_bytes(backup)
    history.add(night(5))
    assert len(parquet_files(tmp_path)) == 5

"""A history equals the samples of its lines, and nothing that befalls a writer loses any of it."""

import datetime as dt
import json
import os
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main

OPTIONS = {"row": "t", "every": "day", "key": "id", "value": "v", "keep": "group", "k": 16}


def night(day, seed=0, count=300):
    generator = np.random.default_rng([day, seed])
    ids = generator.integers(0, 100, count)
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=day - 1)
    times = start + pd.to_timedelta(generator.integers(0, 86400, count), "s")
    return pd.DataFrame({"t": times, "id": [f"k{n}" for n in ids], "group": ids % 3, "v": ids + 1})


def sampled(*nights):
    return coordsim.sample(pd.concat(nights), **OPTIONS)


def begun(folder, count=3):
    history = coordsim.History(folder)
    history.add(pd.concat(map(night, range(1, count + 1))), **OPTIONS)
    return history


def parquet_files(folder):
    return sorted(path.name for path in folder.glob("*.parquet"))


@pytest.fixture(params=["local", "s3"])
def folder(request, tmp_path):
    return f"{request.getfixturevalue('s3')}/h" if request.param == "s3" else str(tmp_path / "h")


def test_a_life_of_nights(folder):
    history = begun(folder, 2)
    assert history.add(night(4)) == [dt.date(2024, 1, 4)]
    history.add(night(3), k=16, key=["id"], scheme="priority", week_start="monday")
    assert coordsim.load(folder) == sampled(*map(night, (1, 2, 3, 4)))
    with pytest.raises(CoordsimError, match=r"2024-01-04 is already in.*same data.*existing"):
        history.add(night(4))
    with pytest.raises(CoordsimError, match="2024-01-04 is already in"):
        history.add(pd.concat([night(5), night(4, 1)]))
    history.add(night(2, 1), existing="replace")
    history.add(late := night(3, 1, 20), existing="add")
    with pytest.warns(CoordsimWarning, match="already added.*nothing has changed"):
        assert history.add(late[::-1], existing="add") == []
    assert history.drop("..2024-01-01") == [dt.date(2024, 1, 1)] and history.drop("..2023") == []
    parts = [sampled(night(2, 1), night(3), night(4)), sampled(late)]
    assert coordsim.load(folder) == coordsim.merge(parts, existing="add")
    assert history.load("2024-01-04") == sampled(night(4)) and history.load().every == "day"
    with pytest.raises(CoordsimError, match="every row"):
        history.drop([".."])
    history.drop("2024")
    assert coordsim.load(folder).rows == []
    history.add(night(9))
    assert coordsim.load(folder) == sampled(night(9))


@pytest.mark.parametrize(
    "option",
    [
        *({"k": 8}, {"salt": 1}, {"power": 0.5}, {"scheme": "pps"}, {"threshold": 5}),
        *({"key": "group"}, {"keep": []}, {"value": "w"}, {"row": "day"}, {"missing": "drop"}),
        *({"every": "week"}, {"timezone": "Asia/Tokyo"}, {"week_start": "sunday"}),
    ],
)
def test_other_options_are_refused_by_name(option, tmp_path):
    with pytest.raises(CoordsimError, match=f"^{next(iter(option))} .* differs"):
        begun(tmp_path, 1).add(night(2), **option)


def test_nights_whose_types_drift(tmp_path):
    history = coordsim.History(tmp_path / "h")
    for label, text in (("1", "id,g\nA1,5\n7,5\n"), ("2", "id,g\n7,6\n"), ("x", "id,g\n8,new\n")):
        (path := tmp_path / "night.csv").write_text(text)
        history.add(path, label=label, key="id", keep="g")
    with pytest.warns(CoordsimWarning, match="'g' has changed.* id='7' from 5 to 6"):
        samples = history.load()
    assert samples.rows == ["1", "2", "x"] and samples.distance("1", "2").value == 1
    assert samples.total("1", by="g")["g"].tolist() == ["5", "6"]
    with pytest.raises(CoordsimError, match="column 'g' is double and string"):
        history.add(pd.DataFrame({"id": ["9"], "g": [1.5]}), label="y")
    numbers = coordsim.History(tmp_path / "n")
    numbers.add(pd.DataFrame({"id": [1]}), key="id", label=1)
    with pytest.raises(CoordsimError, match="key type differs"):
        numbers.add(pd.DataFrame({"id": ["a"]}), label=2)


def test_the_sites_of_a_night_share_a_file(tmp_path):
    lines = pd.concat([night(1), night(2)]).assign(site=["lyon", "nice", "metz"] * 200)
    options = OPTIONS | {"row": ["site", "t"]}
    history, whole = coordsim.History(tmp_path), coordsim.sample(lines, **options)
    history.add(lines, **options)
    assert len(parquet_files(tmp_path)) == 2
    history.drop(("metz", "2024-01-02"))
    history.add(lines[lines["site"] == "lyon"][:100], existing="replace")
    assert history.load() == whole.drop("metz,2024-01-02")
    history.drop("2024-01-01")
    assert len(parquet_files(tmp_path)) == 1 and len(history.load().rows) == 2


def test_sample_files_begin_a_history(tmp_path):
    sampled(night(1), night(2)).save(tmp_path / "old.parquet")
    history = coordsim.History(tmp_path / "h")
    history.add(tmp_path / "old.parquet")
    for option in ({"salt": 1}, {"every": "week"}):
        with pytest.raises(CoordsimError, match=f"{next(iter(option))} differs"):
            history.add(night(3), **OPTIONS | option)
    history.add(night(3), **OPTIONS)
    history.add(night(4))
    assert history.load() == sampled(*map(night, (1, 2, 3, 4)))


def test_stray_lines_do_not_replace_a_night(tmp_path):
    history = begun(tmp_path)
    with pytest.raises(CoordsimError, match=r"2024-01-03 has 9. keys.* would leave it 1"):
        history.add(pd.concat([night(3)[:1], night(4)]), existing="replace")
    history.add(night(3)[:1], existing="replace")
    assert history.load() == sampled(night(1), night(2), night(3)[:1])


def test_lines_that_come_again_among_others_count_once(tmp_path):
    history, late = begun(tmp_path / "h"), tmp_path / "late"
    with pytest.warns(CoordsimWarning, match="already added to row 2024-01-03"):
        assert history.add(pd.concat([night(3), night(4)]), "add") == [dt.date(2024, 1, 4)]
    late.mkdir()
    night(4, 1).to_csv(late / "1.csv", index=False)
    history.add(late, "add")
    (late / "1.csv").rename(late / "first.csv")
    night(4, 2).to_csv(late / "2.csv", index=False)
    with pytest.warns(CoordsimWarning, match=r"first\.csv; only the other files"):
        history.add(late, "add")
    totals = [night(3)["v"].sum(), sum(night(4, seed)["v"].sum() for seed in range(3))]
    assert history.load("2024-01-03..").info()["total"].tolist() == totals


def test_late_lines_that_a_rerun_undid_can_be_added_again(tmp_path, recwarn):
    history, late = begun(tmp_path / "h"), tmp_path / "late"
    late.mkdir()
    pd.concat([night(2, 1), night(3, 1)]).to_csv(late / "two days.csv", index=False)
    history.add(late, "add")
    history.add(night(3), "replace")
    night(2, 2).to_csv(late / "more.csv", index=False)
    assert history.add(late, "add") == [dt.date(2024, 1, 3), dt.date(2024, 1, 2)]
    assert history.add(late, "add") == []
    totals = [sum(night(day, seed)["v"].sum() for seed in range(5 - day)) for day in (2, 3)]
    assert history.load("2024-01-02..").info()["total"].tolist() == totals


def test_one_file_under_two_labels_is_two_rows(tmp_path):
    (path := tmp_path / "night.csv").write_text("id\na\n")
    for label in (1, 2):
        assert coordsim.History(tmp_path / "h").add(path, "add", key="id", label=label) == [label]


def test_dates_that_are_text(tmp_path):
    history = coordsim.History(tmp_path)
    for existing, key in (("error", "a"), ("replace", "b"), ("add", "c")):
        history.add(pd.DataFrame({"t": ["2024-01-01"], "id": key}), existing, row="t", key="id")
    assert sorted(history.load().to_pandas()["id"]) == ["b", "c"]


def test_a_history_is_copied_to_change_its_options(tmp_path):
    old, new = begun(tmp_path / "old"), coordsim.History(tmp_path / "new")
    old.add(night(3, 1), "add", timezone="UTC")
    new.add([tmp_path / "old"])
    new.add(night(4), **OPTIONS, missing="drop")
    assert new.load("..2024-01-03") == old.load()
    with pytest.raises(CoordsimError, match="2024-01-03 is in both"):
        coordsim.History(tmp_path / "again").add(f"{tmp_path}/old/*.parquet")


def test_other_folders_are_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for place, message in ((tmp_path, "not a history"), (tmp_path / "notes.txt", "is a file")):
        with pytest.raises(CoordsimError, match=message):
            begun(place)
    for call in (
        lambda new: new.drop("2024"),
        lambda new: new.add(night(1), key="absent", row="t"),
    ):
        with pytest.raises(CoordsimError):
            call(coordsim.History(tmp_path / "new"))
    assert os.listdir(tmp_path) == ["notes.txt"]
    begun(tmp_path / "a" / "h")
    with pytest.raises(CoordsimError, match="name the history itself"):
        coordsim.load(tmp_path / "a")


@pytest.mark.parametrize("harm", ["delete", "cut", "swap"])
def test_a_damaged_file_is_named_and_spares_the_others(harm, tmp_path, capsys):
    history, (folder, names) = (
        begun(tmp_path / "h", 4),
        (tmp_path / "h", parquet_files(tmp_path / "h")),
    )
    path = folder / names[1]
    content = {"cut": path.read_bytes()[:-9], "swap": (folder / names[0]).read_bytes()}.get(harm)
    path.write_bytes(content) if content else path.unlink()
    with pytest.raises(CoordsimError, match=f"{names[1]} is missing or damaged.*row 2024-01-02"):
        coordsim.load(folder)
    for line in (
        "distance {} 2024-01-01 2024-01-03..",
        "pairwise {} 2024-01-03..",
        "nearest {} 2024-01-01 2024-01-03..",
        "changes {} 2024-01-03.. --baseline 2024-01-01",
        "changes {} 2024-01-04 --lag 3d",
        f"report {{}} 2024-01-03.. -o {tmp_path}/page.html",
    ):
        assert main(line.format(folder).split()) == 0, capsys.readouterr().err
    assert main(["info", str(folder)]) == 2
    history.add(night(2), existing="replace")
    assert history.load() == sampled(*map(night, (1, 2, 3, 4)))


def test_a_damaged_or_newer_manifest(tmp_path):
    history, path = begun(tmp_path / "h"), tmp_path / "h" / "history.json"
    text = path.read_text()
    for changed, message in (
        (text[:-20], "history.json is damaged"),
        (text.replace("2024-01-02", "2024-01-05", 1), "does not match its checksum"),
        (text.replace('"format_version":1', '"format_version":2'), "upgrade coordsim"),
    ):
        path.write_text(changed)
        for call in (history.load, lambda: history.add(night(9))):
            with pytest.raises(CoordsimError, match=message):
                call()
    files = [str(path.parent / name) for name in parquet_files(path.parent)]
    assert main(["add", str(tmp_path / "again"), *files, "--existing", "add"]) == 0
    assert coordsim.load(tmp_path / "again") == sampled(*map(night, (1, 2, 3)))


def test_the_commands(folder, tmp_path, capsys):
    def run(line):
        assert main(line.format(h=folder, t=tmp_path).split()) == 0
        return capsys.readouterr()

    for day in (1, 2, 3):
        night(day).to_csv(tmp_path / f"{day}.csv", index=False)
    run("add {h} {t}/1.csv --row t --every day --key id --value v --keep group -k 16")
    assert "added 2 rows: 2024-01-02 to 2024-01-03" in run("add {h} {t}/2.csv {t}/3.csv").err
    assert "nothing has changed" in run("add {h} --existing add {t}/1.csv").err
    assert "dropped 1 row" in run("drop {h} ..2024-01-01").err
    answer = json.loads(run("distance {h} 2024-01-02 2024-01-03 --format json").out)
    assert answer["value"] == sampled(night(2), night(3)).distance("2024-01-02", "2024-01-03").value
    assert json.loads(run("info {h} --format json").out)["every"] == "day"
    run("merge {h} --every month -o {t}/months.parquet")
    assert coordsim.load(tmp_path / "months.parquet") == sampled(night(2), night(3)).rollup("month")
    assert main(["distance", folder, "1", "2", "-k", "5"]) == 2


def start(script, *arguments):
    """A real process, which has `coordsim`, `night` and `OPTIONS`."""
    prelude = f"import os, sys; sys.path.insert(0, {os.path.dirname(__file__)!r})\n"
    prelude += "from test_history import OPTIONS, coordsim, night\n"
    command = [sys.executable, "-c", prelude + textwrap.dedent(script), *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


CHANGES = {
    "first": "history.add(night(1), **OPTIONS)",
    "rerun": "history.add(pd.concat([night(3, 1), night(4)]), existing='replace')",
    "drop": "history.drop('..2024-01-02')",
}
# Each copy of the history gets a child, which is killed at its n-th step on the file system.
KILLED = """
import itertools, shutil, signal
import pandas as pd
coordsim.History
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
@pytest.mark.parametrize("change", CHANGES)
def test_a_kill_at_any_step_leaves_the_old_state_or_the_new(change, tmp_path):
    def state(place):
        try:
            return coordsim.load(place)
        except CoordsimError as error:
            assert change == "first" and ("no history" in str(error) or "holds no" in str(error))
            return None

    (tmp_path / "start").mkdir()
    if change != "first":
        begun(tmp_path / "start")
    last = int(start(KILLED, tmp_path, CHANGES[change]).communicate()[0])
    old, new = state(tmp_path / "start"), state(tmp_path / str(last))
    states = [state(tmp_path / str(n)) for n in range(last)]
    landed = states.count(new)
    assert old != new and states == [old] * (last - landed) + [new] * landed and 0 < landed < last
    for n in range(last):  # the next night needs no repair, and clears up
        coordsim.History(copy := tmp_path / str(n)).add(night(9), **OPTIONS)
        assert len(parquet_files(copy)) == len(coordsim.load(copy).rows)
        assert not list(copy.glob(".*.tmp"))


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


def test_without_a_lock_a_writer_that_was_overtaken_is_refused(s3, monkeypatch):
    from coordsim.storage.places import Place

    history, write = begun(f"{s3}/h"), Place.write_bytes

    def overtaken(place, data):
        write(place, data)
        if str(place).endswith(".parquet"):
            monkeypatch.undo()
            history.add(night(5))

    monkeypatch.setattr(Place, "write_bytes", overtaken)
    with pytest.raises(CoordsimError, match="another writer"):
        history.add(night(4))
    assert history.load() == sampled(*map(night, (1, 2, 3, 5)))

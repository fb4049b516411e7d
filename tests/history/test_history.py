"""A history equals the samples of its lines."""

import datetime as dt
import json
import os

import pandas as pd
import pytest
from nights import OPTIONS, begun, night, parquet_files, sampled

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main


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
    assert len(history.load().rows) == 2
    assert coordsim.merge(tmp_path.glob("*.parquet")) == history.load()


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
    with pytest.raises(CoordsimError, match=r"slice of row 2024-01-03.* lines from 300 to 1\."):
        history.add(pd.concat([night(3)[:1], night(4)]), existing="replace")
    with pytest.warns(CoordsimWarning, match="replaced 1 row: 2024-01-03 .total 15,002 before, 82"):
        history.add(night(3)[:1], existing="replace", force=True)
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
    assert history.add(late, "add") == [dt.date(2024, 1, 2), dt.date(2024, 1, 3)]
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
        (text.replace('"format_version":2', '"format_version":3'), "upgrade coordsim"),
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


def test_the_only_key_changes_its_kept_column(tmp_path):
    history = coordsim.History(tmp_path / "h")
    for label in (1, 2):
        history.add(pd.DataFrame({"id": ["a"], "g": [label]}), label=label, key="id", keep="g")
    with pytest.warns(CoordsimWarning, match="id='a' from 1 to 2"):
        history.load()

"""What a history tells its user, and what it leaves alone, in the rarer turns of a night."""

import re
import shutil

import pandas as pd
import pytest
from nights import OPTIONS, STORED, begun, night, parquet_files, sampled, totals

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.history import contents, writing
from coordsim.history.adding import Outcome, Replaced
from coordsim.history.changes import Draft
from coordsim.history.manifest import Manifest, file_name
from coordsim.history.version_1 import mark_of
from coordsim.reading.adapters.files import File
from coordsim.reading.options import ReadOptions
from coordsim.storage.places import Place

pytestmark = pytest.mark.filterwarnings("error::coordsim.CoordsimWarning")


def test_rows_that_shrank_are_listed_first_and_ten_at_most():
    rows = [Replaced(f"r{n}", 100, 81) for n in range(11)] + [Replaced("small", -100, -79)]
    words = Outcome([], rows).replaced_words()
    assert words.startswith("replaced 12 rows: small (total -100 before, -79 now); r0 ")
    assert re.findall(r"r\d+", words) == [f"r{n}" for n in range(9)] and words.endswith("…")


def test_damaged_files_are_counted(tmp_path):
    history = begun(tmp_path)
    for name in parquet_files(tmp_path):
        (tmp_path / name).unlink()
    with pytest.raises(CoordsimError, match=r"and so are 2 more parts\. It holds row 2024-01-01"):
        history.load()


def test_a_reader_that_a_rerun_overtakes_reads_the_next_state(tmp_path, monkeypatch):
    history = begun(tmp_path)
    read_file = contents.read_file

    def overtaken(folder, name):
        monkeypatch.setattr(contents, "read_file", read_file)
        history.add(night(3, 1), "replace")
        return read_file(folder, name)

    monkeypatch.setattr(contents, "read_file", overtaken)
    assert history.load() == sampled(night(1), night(2), night(3, 1))


def test_a_writer_gives_up_if_every_swap_is_refused(tmp_path, monkeypatch):
    history = begun(tmp_path)
    files = parquet_files(tmp_path)
    pauses = []
    monkeypatch.setattr(writing._Writer, "swap", lambda *_: False)
    monkeypatch.setattr(writing.time, "sleep", pauses.append)
    with pytest.raises(CoordsimError, match="every try was refused"):
        history.add(night(4))
    assert len(pauses) == 7 and all(0 <= x <= 0.04 * 2**n for n, x in enumerate(pauses))
    assert parquet_files(tmp_path) == files


def test_a_file_that_cannot_be_deleted_goes_with_the_next_change(tmp_path, monkeypatch):
    def refused(place):
        raise CoordsimError(f"cannot delete {place}")

    history = begun(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Place, "delete", refused)
        with pytest.warns(CoordsimWarning, match="the next change will try again"):
            history.drop("2024-01-01")
    history.add(night(4))
    assert len(parquet_files(tmp_path)) == 3


def test_the_room_that_a_drop_asks_for_is_enough():
    manifest = Manifest(options={"key": "x" * 50_000})
    words = writing._making_room(Draft(manifest, {"new": bytes(100_000)}, ["old"]))
    assert "Free 170 KB" in words and words.endswith(": old")


def test_the_name_of_a_file_is_safe_and_short():
    assert re.fullmatch(
        r"a-b-x{24}-rev_[0-9a-f]{16}\.parquet", file_name("a/ b." + "x" * 99, "rev", b"")
    )
    assert file_name("", "rev", b"").startswith("row-rev_")


def test_an_upgrade_rewrites_only_the_files_that_need_it(tmp_path):
    history = coordsim.History(shutil.copytree(STORED.parent / "history-1", tmp_path / "h"))
    before = set(parquet_files(tmp_path / "h"))
    first = history.load().rows[0]
    history.drop(first)
    assert set(parquet_files(tmp_path / "h")) == {x for x in before if str(first) not in x}


def test_loose_files_of_version_1_come_with_a_doubt(tmp_path):
    with pytest.warns(CoordsimWarning, match="may hold parts that were replaced or dropped"):
        coordsim.History(tmp_path).add(f"{STORED / 'history'}/*.parquet", "add")


def test_several_samples_in_one_call(tmp_path):
    history = coordsim.History(tmp_path)
    history.add([sampled(night(1)), sampled(night(2))])
    assert history.load() == sampled(night(1), night(2))
    with pytest.raises(CoordsimError, match="data or finished samples, but not both"):
        history.add([sampled(night(3)), night(4)])
    with pytest.raises(CoordsimError, match="samples already; leave out k"):
        history.add(sampled(night(3)), k=8)


def test_samples_whose_columns_have_other_names_join_in(tmp_path):
    history = begun(tmp_path, 1)
    renamed = night(2).rename(columns={"id": "page"})
    history.add(coordsim.sample(renamed, **OPTIONS | {"key": "page"}))
    assert history.load() == sampled(night(1), night(2))


def test_a_fault_in_the_first_data_is_not_blamed_on_options(tmp_path):
    with pytest.raises(CoordsimError) as caught:
        coordsim.History(tmp_path).add(night(1), **OPTIONS | {"key": "absent"})
    assert "made from samples" not in str(caught.value)


def test_a_batch_with_no_lines_takes_back_what_it_brought(tmp_path):
    history = begun(tmp_path, 1)
    history.add(night(2), batch="web-2")
    with pytest.warns(CoordsimWarning, match="no lines"):
        history.add(night(2)[:0], batch="other")
    assert len(totals(history)) == 2
    with pytest.warns(CoordsimWarning) as notes:
        history.add(night(2)[:0], batch="web-2")
    assert "replaced 1 row: 2024-01-02" in str(notes[-1].message)
    assert len(totals(history)) == 1


def test_files_that_differ_are_no_twins_and_a_copy_of_both_is_partly_known(tmp_path):
    files = [tmp_path / "a.parquet", tmp_path / "b.parquet"]
    for seed, file in enumerate(files):
        night(1, seed).to_parquet(file)
    coordsim.History(tmp_path / "both").add(files, **OPTIONS)
    one = coordsim.History(tmp_path / "one")
    one.add(files[0], **OPTIONS)
    with pytest.raises(CoordsimError, match=r"it already has those of a\.parquet"):
        one.add(tmp_path / "both", "add")


def test_a_copied_batch_of_a_new_name_is_never_taken_for_a_repeat(tmp_path):
    coordsim.History(tmp_path / "web").add(night(1), **OPTIONS, batch="web-2")
    history = begun(tmp_path / "all", 1)
    history.add(tmp_path / "web", "add")
    assert totals(history) == [2 * night(1)["v"].sum()]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda history: history.drop(None), "name a row"),
        (lambda history: history.add(night(1), force=True), "force is for"),
        (lambda history: history.add(night(1), batch=" "), "batch must be a name"),
        (lambda history: history.add(night(1)), "from this same data"),
        (lambda history: history.add(pd.concat([night(1)] * 2)), "already in [^,]*; set"),
    ],
)
def test_refusals(call, words, tmp_path):
    with pytest.raises(CoordsimError, match=words):
        call(begun(tmp_path, 1))


def test_a_long_file_has_the_mark_that_version_1_gave_it(tmp_path):
    path = tmp_path / "big.csv"
    path.write_bytes(b"".join(b"%d\n" % n for n in range(200_000)))
    mark = mark_of(File(path.name, str(path)), ReadOptions(row="day"))
    assert mark == "dbf304f55b970485"  # as release e6608ed computes it

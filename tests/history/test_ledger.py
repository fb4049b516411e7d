"""No line is counted twice, and none is lost, whatever way it comes again."""

import base64
import datetime as dt
import gzip
import pickle
import shutil
import struct

import numpy as np
import pandas as pd
import pytest
import xxhash
from nights import OPTIONS, STORED, night, totals

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.history.parts import Part
from coordsim.history.resemblance import _chance_matches

SITES = {"row": ["site", "t"], "every": "day", "key": "id", "value": "v"}
DAY = dt.date(2024, 1, 1)
pytestmark = pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")


def lines(*values, site="A", day="2024-01-01", first=0):
    ids = [f"k{first + n}" for n in range(len(values))]
    return pd.DataFrame({"site": site, "t": day, "id": ids, "v": values})


def dated(frame):
    return frame.assign(t=frame["t"].dt.date)


def written(frame, path):
    path.parent.mkdir(exist_ok=True)
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_csv(path, index=False)
    return path


@pytest.fixture
def history(tmp_path):
    """A day of 100."""
    history = coordsim.History(tmp_path / "h")
    history.add(lines(100), **SITES)
    return history


def copied(how, old, new):
    source, samples = {"history": old, "files": f"{old}/*.parquet"}.get(how), coordsim.load(old)
    if how == "files":
        (old / "history.json").unlink()
    elif how == "pickle":
        source = pickle.loads(pickle.dumps(samples))
    elif how == "saved":
        samples.downsample(512).save(source := old.parent / "saved.parquet", compact=True)
    coordsim.History(new).add(source, "add")
    return coordsim.History(new)


@pytest.mark.parametrize("how", ["history", "files", "pickle", "saved"])
def test_the_record_survives_a_copy(how, history, tmp_path):
    late = [written(lines(n, first=n), tmp_path / "late" / f"{n}.csv") for n in (3, 7)]
    history.add(late, "add")
    history.add(lines(1000), "add", batch="web-2")
    copy = copied(how, tmp_path / "h", tmp_path / "copy")
    assert copy.add(late[1], "add", **SITES) == [] and totals(copy) == [1110]
    copy.add(lines(2000), "add", batch="web-2", **SITES)
    assert totals(copy) == [2110]


def test_a_history_that_is_copied_again_adds_only_what_is_new(history, tmp_path):
    history.add(lines(10), "add", batch="web-2")
    copy = copied("history", tmp_path / "h", tmp_path / "copy")
    history.add(lines(1), "add")
    assert copy.add(tmp_path / "h", "add") == [("A", DAY)] and totals(copy) == [111]
    history.add(lines(20), "add", batch="web-2")
    with pytest.raises(CoordsimError, match="both are of the batch 'web-2', but differ"):
        copy.add(tmp_path / "h", "add")


def test_a_digest_follows_its_definition(history):
    digest = 42
    midnight = int(pd.Timestamp("2024-01-01").timestamp())
    for cell in (b"k0", struct.pack("<d", 100), struct.pack("<q", midnight)):
        digest = xxhash.xxh64_intdigest(cell, digest)
    assert history.load()._sketch.origins[0].tallies[0][1:] == (1, digest, 0, 1)


def test_one_site_comes_again_beside_a_new_one(history):
    assert history.add(pd.concat([lines(100), lines(5, site="B")]), "add") == [("B", DAY)]
    assert totals(history) == [100, 5]


def test_another_processor_or_library_changes_nothing(tmp_path, monkeypatch):
    history, frame = coordsim.History(tmp_path), pd.concat(map(night, range(1, 9)))
    history.add(frame, **OPTIONS, power=0.7)
    before, power = history.load(), np.power

    def off_by_a_bit(values, exponent, out):
        np.nextafter(power(values, exponent), 0, out=out)

    monkeypatch.setattr(np, "power", off_by_a_bit)
    again = coordsim.sample(frame, **OPTIONS, power=0.7)
    assert not again.info()["threshold"].equals(before.info()["threshold"])
    assert history.add(frame, "add") == history.add(again, "add") == []


@pytest.mark.parametrize("name", ["late.csv.gz", "renamed.csv", "late.parquet"])
@pytest.mark.parametrize("is_sampled_first", [False, True])
def test_a_known_file_in_another_form_is_skipped_among_new_ones(
    name, is_sampled_first, history, tmp_path
):
    late = written(lines(4, 6), tmp_path / "late" / "late.csv")
    history.add(coordsim.sample(late, **SITES) if is_sampled_first else late, "add")
    late.unlink()
    written(lines(4, 6)[::-1], late.parent / name)
    assert history.add(late.parent, "add") == []
    written(lines(1), late.parent / "new.csv")
    with pytest.warns(CoordsimWarning, match=f"already added.*{name}; only the other"):
        history.add(late.parent, "add")
    assert totals(history) == [111]


def counts(seed, count):
    """Of few keys, so that every key's value changes with more lines."""
    return night(1, seed, count).assign(id=lambda x: x["id"].str[:2], group=0, v=1)


@pytest.mark.parametrize("as_written", [dated, lambda frame: frame])
@pytest.mark.parametrize("make", [counts, lambda seed, count: night(1, seed, count)])
def test_files_that_grew_or_were_compacted_are_refused(make, as_written, tmp_path):
    history = coordsim.History(tmp_path / "h")
    main_lines, first, second = (as_written(make(n, size)) for n, size in enumerate((900, 60, 90)))
    history.add(main_lines, **OPTIONS)
    history.add(path := written(first, tmp_path / "late.csv"), "add")
    both = pd.concat([first, second])
    with pytest.raises(CoordsimError, match=r"begins with the 60 .*replace.*batch"):
        history.add(written(both, path), "add")
    history.add(written(second, path), "add")  # fresh lines under the old name
    with pytest.raises(CoordsimError, match="seems to have some of these lines"):
        history.add(written(both.sort_values("id"), tmp_path / "compacted.parquet"), "add")
    assert totals(history) == [main_lines["v"].sum() + both["v"].sum()]


def test_exports_that_overlap_in_part_are_refused(tmp_path):
    generator = np.random.default_rng(0)
    frame = lines(*generator.lognormal(3, 1, 3000).round(2))
    history = coordsim.History(tmp_path)
    history.add(frame[:1800], **SITES)
    with pytest.raises(CoordsimError, match="come again with the same value"):
        history.add(frame[1200:], "add")
    history.add(frame[1800:], "add")
    assert totals(history) == [pytest.approx(frame["v"].sum())]


def test_windows_of_a_busy_log_that_overlap_are_refused(tmp_path):
    log, history = counts(0, 20_000), coordsim.History(tmp_path)
    hours = log["t"].dt.hour
    history.add(log[hours < 14], **OPTIONS)
    for again in (log[hours >= 10], log.sort_values("t"), log[hours.between(2, 8)]):
        with pytest.raises(CoordsimError, match="seems to have some of these lines"):
            history.add(again, "add")
    history.add(counts(1, 20_000), "add")  # another server's
    assert totals(history) == [20_000 + (hours < 14).sum()]


@pytest.mark.parametrize("keys", [3, 40, 400, 4000])
@pytest.mark.parametrize("has_prices", [False, True])
def test_fresh_lines_are_not_taken_for_repeats(keys, has_prices, tmp_path):
    generator, history = np.random.default_rng(keys), coordsim.History(tmp_path)
    prices, total = generator.lognormal(0, has_prices, keys), 0
    for size in (400, 400, 30, 5, 400, 100, 12, 1500):
        ids = generator.integers(0, keys, size)
        history.add(lines(*prices[ids]).assign(id=ids), "add", **SITES)
        total += prices[ids].sum()
    assert totals(history) == [pytest.approx(total)]


def test_like_lines_at_other_times_are_all_counted(tmp_path):
    history = coordsim.History(tmp_path / "h")
    for hour in ("00:00", "01:00", "01:00:01", "13:00"):
        history.add(lines(*[1] * 3, day=f"2024-01-01 {hour}"), "add", **SITES)
    assert totals(history) == [12]
    by_name = coordsim.History(tmp_path / "named")
    for hour in ("10", "11", "11"):
        path = written(lines(*range(1, 30))[["id", "v"]], tmp_path / f"2024-01-01 {hour}.csv")
        by_name.add(path, "add", key="id", every="day", date_format="%Y-%m-%d %H")
    assert totals(by_name) == [58]


def test_files_that_differ_in_one_unsampled_key_are_no_duplicates(tmp_path):
    frame, history = lines(*range(1, 2001)), coordsim.History(tmp_path)
    other = frame.assign(id=frame["id"].replace("k3", "x3"))
    assert coordsim.sample(frame, **SITES, k=16) == coordsim.sample(other, **SITES, k=16)
    history.add(frame, **SITES, k=16)
    with pytest.raises(CoordsimError, match="seems to have some"):
        history.add(other, "add")


def test_twins_in_one_call_both_count_with_a_warning(history, tmp_path):
    path = written(lines(10), tmp_path / "late" / "a.csv")
    path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    with pytest.warns(CoordsimWarning, match="have the same lines, and both are counted"):
        history.add(path.parent, "add")
    assert totals(history) == [120]


def test_a_dropped_row_can_come_back(history, tmp_path):
    two_days = pd.concat([lines(1, day="2024-01-02"), lines(2, day="2024-01-03")])
    history.add(path := written(two_days, tmp_path / "two.csv"), "add")
    history.drop(("A", "2024-01-02"))
    assert history.add(path, "add") == [("A", dt.date(2024, 1, 2))]
    assert totals(history) == [100, 1, 2]


def test_the_name_of_a_batch_decides(history):
    history.add(pd.concat([lines(10), lines(5, site="B")]), "add", batch="web-1")
    history.add(lines(10), "add", batch="web-2")
    history.add(lines(10), "add", batch="web-2")
    assert totals(history) == [120, 5]
    with pytest.warns(CoordsimWarning, match=r"B, 2024-01-01 \(total 5 before, 0 now\)"):
        assert history.add(lines(10, 1), "add", batch="web-1") == [("A", DAY), ("B", DAY)]
    assert totals(history) == [121]
    history.add(lines(1)[:0], "add", batch="web-1")
    for _ in range(2):  # a retry needs no `existing`
        history.add(lines(7, site="C"), batch="c")
    assert totals(history) == [110, 7]
    with pytest.raises(CoordsimError, match="is already in"):
        history.add(lines(7), batch="web-2")
    for bad in ({"batch": ""}, {"batch": 2}, {"force": True}, {"batches": "a"}):
        with pytest.raises(CoordsimError, match=r"batch|force"):
            history.add(lines(1), "add", **bad)


def test_what_is_replaced_or_dropped_leaves_the_disk(tmp_path):
    history = coordsim.History(old := tmp_path / "h")
    history.add(pd.concat([lines(100), lines(5, site="B"), lines(6, site="C")]), **SITES)
    history.add(lines(90), "replace")
    history.drop(("C", "2024-01-01"))
    assert sorted(pd.concat(map(pd.read_parquet, old.glob("*.parquet")))["v"]) == [5, 90]
    (old / "history.json").unlink()
    for call in (history.load, lambda: coordsim.load(old), lambda: history.add(lines(1))):
        with pytest.raises(
            CoordsimError, match=r"is missing.*add NEW '.*\*.parquet' --existing add"
        ):
            call()
    assert main(["add", str(tmp_path / "new"), f"{old}/*.parquet", "--existing", "add"]) == 0
    assert totals(coordsim.History(tmp_path / "new")) == [90, 5]


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo", "Europe/Paris"])
def test_files_cut_in_another_zone_do_not_replace_each_other(zone, tmp_path):
    first, second = (night(day).assign(t=lambda x: x["t"].dt.tz_localize("UTC")) for day in (1, 2))
    history = coordsim.History(tmp_path)
    history.add(first, "replace", **OPTIONS, timezone=zone)
    with pytest.raises(CoordsimError, match=r'another time zone.*existing="add"'):
        history.add(second, "replace")
    history.add(second, "add")
    assert sum(totals(history)) == first["v"].sum() + second["v"].sum()


WHOLE = night(1, count=20_000).sort_values("t").assign(site="A")


@pytest.mark.parametrize(
    "rerun",
    [
        WHOLE[WHOLE["t"].dt.hour >= 12],
        WHOLE[WHOLE["t"].dt.hour < 18],
        WHOLE[WHOLE["t"] >= "2024-01-01 23:55"],
        WHOLE.iloc[[0, -1]],
        dated(WHOLE[::50]),
    ],
)
def test_a_slice_replaces_a_row_only_by_force(rerun, tmp_path):
    history, other_site = coordsim.History(tmp_path), WHOLE.assign(site="B")
    history.add(pd.concat([WHOLE, other_site]), **SITES)
    rerun = pd.concat([rerun.astype({"t": "M8[s]"}), other_site])
    with pytest.raises(CoordsimError, match=r"slice of row A, 2024-01-01.*force"):
        history.add(rerun, "replace")
    history.add(rerun, "replace", force=True)
    assert sum(totals(history)) == rerun["v"].sum()


def test_true_reruns_pass(tmp_path):
    office = WHOLE[WHOLE["t"].dt.hour.between(9, 16)]
    for number, (old, new) in enumerate(
        [
            ([pd.concat([WHOLE, WHOLE])], WHOLE),
            ([WHOLE.assign(v=WHOLE["v"] * 100)], WHOLE),
            ([WHOLE], dated(WHOLE).groupby(["site", "t", "id"], as_index=False)["v"].sum()),
            ([pd.concat([WHOLE[:1], office])], office),
            ([pd.concat([office, WHOLE.assign(site="B")])], office[1:]),
            ([WHOLE[:17_000], WHOLE[17_000:]], WHOLE[:17_000]),
            ([WHOLE[:9000]], WHOLE),
        ]
    ):
        history = coordsim.History(tmp_path / str(number))
        for frame in old:
            history.add(frame, "add", **SITES)
        history.add(new, "replace")
        assert totals(history)[0] == new["v"].sum()


def test_the_chance_gaps_of_sparse_rows_are_allowed_for(tmp_path):
    history, generator = coordsim.History(tmp_path), np.random.default_rng(0)
    for seed in range(4):
        days = [night(day, seed, 1 + generator.poisson(4)) for day in range(1, 26)]
        assert len(history.add(pd.concat(days), "replace", **OPTIONS)) == 25


def test_the_command_says_what_it_replaced(history, tmp_path, capsys):
    path = written(pd.concat([lines(90), lines(5, site="B")]), tmp_path / "rerun.csv")
    assert main(["add", str(tmp_path / "h"), str(path), "--existing", "replace", "--force"]) == 0
    assert capsys.readouterr().err.splitlines() == [
        "coordsim: replaced 1 row: A, 2024-01-01 (total 100 before, 90 now)",
        "coordsim: added 1 row: B, 2024-01-01",
    ]


def test_each_night_keeps_its_own_kept_values(tmp_path):
    history = coordsim.History(tmp_path / "h")
    nights = pd.concat(map(night, range(1, 30))).astype({"group": str})
    history.add(nights, **OPTIONS | {"k": 64})
    history.add(night(30).assign(group="?"))
    loaded = history.load()
    loaded.save(tmp_path / "plain.parquet")
    loaded.save(tmp_path / "compact.parquet", compact=True)
    coordsim.History(tmp_path / "copy").add(tmp_path / "h")
    for samples in (
        *(coordsim.load(tmp_path / name) for name in ("plain.parquet", "compact.parquet", "copy")),
        pickle.loads(pickle.dumps(loaded)),
        loaded.select("2024-01-02.."),
        loaded.downsample(48),
        coordsim.merge([loaded.drop("2024-01-30"), loaded.select("2024-01-30")]),
    ):
        entries = samples.to_pandas()
        is_last = entries["t"] == dt.date(2024, 1, 30)
        own = (entries["id"].str[1:].astype(int) % 3).astype(str).mask(is_last, "?")
        assert entries["group"].tolist() == own.tolist()
        assert "? is 100%" in samples.check().reason
    assert loaded.drop("2024-01-30") == coordsim.sample(nights, **OPTIONS | {"k": 64})
    assert loaded == coordsim.load(tmp_path / "plain.parquet")


@pytest.mark.parametrize("every", ["day", "hour"])
@pytest.mark.parametrize("year", [1970, 2099, 9999])
def test_a_stray_date_is_named_and_blinds_no_check(year, every, tmp_path):
    history, days = coordsim.History(tmp_path), pd.concat(map(night, range(1, 31)))
    days = days[pd.to_datetime(days["t"]).dt.hour.between(10, 12)]  # each hour takes a file
    history.add(days, **OPTIONS | {"every": every})
    before = history.check().to_dict()
    with pytest.warns(CoordsimWarning, match=f"far in time from all others: {year}-12-31"):
        history.add(night(1)[:1].assign(t=f"{year}-12-31 10:00"))
    assert history.check().to_dict() == history.load().check().to_dict() == before
    assert len(history.load().checks()) == len(history.load().rows)


def test_a_history_of_version_1_goes_on(tmp_path):
    work = shutil.copytree(STORED, tmp_path / "stored")
    history, late = coordsim.History(work / "history"), work / "late"
    base, rerun = (pd.read_csv(work / name) for name in ("nights.csv", "rerun.csv"))
    known = pd.concat([base, *map(pd.read_csv, late.iterdir())], ignore_index=True)
    rows = known["site"] + known["t"].str[:10]
    undone = known[(rows == "lyon2024-01-03") & (known.index >= len(base))]
    known = pd.concat([known[~rows.isin(["lyon2024-01-03", "nice2024-01-04"])], rerun])
    assert totals(history) == known.groupby(["site", known["t"].str[:10]])["v"].sum().tolist()
    assert history.add(late / "alone.csv", "add") == []
    assert b'"format_version":1' in (work / "history" / "history.json").read_bytes()

    written(lines(1, site="nice", day="2024-01-02 12:00:01"), late / "new.csv")
    assert len(history.add(late, "add")) == 2
    expected = known["v"].sum() + undone["v"].sum() + 1
    for each in (
        history,
        copied("files", shutil.copytree(work / "history", work / "lost"), work / "new"),
    ):
        for source in (late, *late.iterdir()):
            assert each.add(source, "add", **SITES, k=16) == []
        assert sum(totals(each)) == expected


def test_a_copy_asks_for_its_options(tmp_path):
    coordsim.History(tmp_path / "old").add(night(1), **OPTIONS)
    copy = coordsim.History(tmp_path / "new")
    copy.add(tmp_path / "old")
    with pytest.raises(CoordsimError, match="made from samples, so give its options once"):
        copy.add(night(2))
    assert len(copy.add(night(2), **OPTIONS)) == 1


@pytest.mark.parametrize(
    ("ratio", "is_luck"), [(1.5, True), (2, True), (1 / 3, True), (1.7, False)]
)
def test_keys_that_sold_once_and_twice_show_that_others_may_match_by_luck(ratio, is_luck):
    prices = 1 + np.arange(50) / 7
    allowed = _chance_matches(prices, prices * ratio, np.zeros(50, bool))
    assert allowed == pytest.approx(np.sqrt(2 * 50 * (51 if is_luck else 1)))


def test_the_record_of_a_part_is_as_the_format_defines_it(tmp_path):
    lines = pd.DataFrame({"id": np.arange(1000), "v": 2.0})
    coordsim.History(tmp_path).add(lines, label=1, key="id", value="v")
    (origin,) = coordsim.load(tmp_path)._sketch.origins
    hashes = [
        xxhash.xxh64_intdigest(np.float64(2).tobytes(), xxhash.xxh64_intdigest(key.tobytes(), 42))
        for key in np.arange(1000, dtype="<i8")
    ]
    picked = sorted(each >> 32 for each in hashes if each >> 32 < 2**32 * 64 // 1000)
    picks = np.frombuffer(base64.b64decode(origin.picks), "<u4").reshape(-1, 3)
    assert picks.tolist() == [[top, 0, 1] for top in picked]
    assert origin.tallies[0].digest == sum(hashes) % 2**64


def test_recovery_counts_once_a_part_that_two_files_hold(tmp_path):
    lines = pd.DataFrame({"id": np.arange(30), "v": 2.0})
    coordsim.History(tmp_path / "old").add(lines, label=1, key="id", value="v")
    (file,) = (tmp_path / "old").glob("*.parquet")
    (tmp_path / "copy.parquet").write_bytes(file.read_bytes())
    coordsim.History(tmp_path / "new").add([file, tmp_path / "copy.parquet"], existing="add")
    assert coordsim.load(tmp_path / "new").info()["total"].tolist() == [60]


def test_a_part_without_times_spans_all_of_its_period(tmp_path):
    day = pd.DataFrame({"t": pd.date_range("2024-01-01", periods=1440, freq="min"), "id": 1})
    history = coordsim.History(tmp_path)
    history.add(coordsim.sample(day, label="2024-01-01", key="id"))
    assert Part(history.load()._sketch, 0).span == (0, 1)

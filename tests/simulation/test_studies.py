"""Several data sets in one study, extending a run, and stopping at a precision."""

import shutil

import numpy as np
import pandas as pd
import pytest
import twins
from twins import BABYNAMES, COLUMNS, ROOT, assert_same_results, contents

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.display.overview import overview
from coordsim.simulation.running.trials import Trials

FRAME = twins.lines(0, keys=150, rows=3)
NUMBERED = {"path": FRAME, **COLUMNS, "pairs": [[0, 1]]}
DATED = {
    "path": FRAME.assign(day=pd.to_datetime(FRAME["day"], unit="D"), id="n" + FRAME["id"].map(str)),
    **COLUMNS,
}
GENERATED = {"generate": {"keys": 200}}
REST = {"sampling": {"k": 16}, "estimate": {"estimator": ["lstar", "optimal"]}}
SMALL = {"data": NUMBERED, "sampling": {"k": 16}, "run": {"trials": 70}}


@pytest.fixture
def computed(monkeypatch):
    """The number of estimates in each task that is run."""
    counts, run = [], Trials.run

    def counted(self, salt, count):
        counts.append(count * len(self.cells))
        return run(self, salt, count)

    monkeypatch.setattr(Trials, "run", counted)
    return counts


def assert_as_alone(results, chosen, data):
    alone = coordsim.run({"data": data, **REST, "run": {"trials": 50}})
    for name, columns in (
        ("summary", ["truth", "variance", "exact_variance", "coverage"]),
        ("trials", ["trial", "estimate", "low"]),
        ("keys", ["truth", "ratio"]),
        ("comparisons", ["mse_ratio", "z"]),
    ):
        part = getattr(results, name).query(chosen)
        np.testing.assert_array_equal(part[columns], getattr(alone, name)[columns])


def test_lists_in_generate_are_axes():
    axes = {"keys": 200, "skew": [1, 2, 1.0], "similarity": [0.5, 0.9], "rows": [2]}
    results = coordsim.run({"data": {"generate": axes}, **REST, "run": {"trials": 50}})
    assert list(results.summary)[:5] == ["cell", "row_count", "skew", "similarity", "row_a"]
    assert len(results.summary) == 8 and "of 4 settings" in results.findings["detail"][4]
    for skew, similarity in ((1, 0.9), (2, 0.5)):
        data = {"generate": {"keys": 200, "skew": skew, "similarity": similarity}}
        assert_as_alone(results, f"skew == {skew} and similarity == {similarity}", data)
    (axes,) = coordsim.plots.winners(results).axes
    best = results.summary.loc[results.summary.groupby(["similarity", "skew"])["rel_rmse"].idxmin()]
    tiles = sorted(axes.texts, key=lambda text: text.get_position()[::-1])
    assert [text.get_text().split()[0] for text in tiles] == best["estimator"].tolist()
    assert len(coordsim.plots.error_against_k(results).axes) == 4


def test_data_sets_of_unlike_types_share_a_study(tmp_path):
    sets = {"numbers": NUMBERED, "dates": DATED, "made": {"generate": {"keys": 200, "skew": [1]}}}
    data = [{"name": name, **table} for name, table in sets.items()]
    config = {"data": data, **REST, "run": {"trials": 50}}
    results = coordsim.run(config, tmp_path)
    for name, table in sets.items():
        assert_as_alone(results, f"data == '{name}'", table)
    assert_same_results(coordsim.load_results(tmp_path), results)
    assert results.summary["skew"].isna().tolist() == [True] * 6 + [False] * 2
    for shown in (overview(results), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "0 and 1 in numbers" in shown and "0 and 1 in made skew=1" in shown
    with pytest.warns(CoordsimWarning, match="already holds"):
        coordsim.run(config, tmp_path)
    with pytest.raises(CoordsimError, match=r"\[data numbers\] pairs was"):
        coordsim.run(config | {"data": [data[0] | {"pairs": "all"}, *data[1:]]}, tmp_path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([GENERATED, GENERATED], "needs a name"),
        ([GENERATED | {"name": "a"}] * 2, "two data sets are named 'a'"),
        ([NUMBERED | {"name": "a", "pairs": [[0, 9]]}], "in data 'a': unknown row 9"),
        ([{"name": "a", "generate": {"skew": [1, -1]}}], "in data 'a': skew must be at least 0"),
        ({"generate": {"skew": []}}, "skew is an empty list"),
        ({"generate": {"keys": 10**7, "seed": range(11)}}, "220,000,000 in all"),
        ([], r"\[data\] must be a table"),
    ],
)
def test_bad_data_sets_are_refused(data, message):
    with pytest.raises(CoordsimError, match=message):
        coordsim.run({"data": data})


@pytest.mark.parametrize("seeds", ["hash", "ideal"])
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"sampling": {"k": [8, 16], "power": [0.7, 1]}},
        {"estimate": {"estimator": ["optimal", "lstar"], "where": ["id<50", ""]}},
        {"data": NUMBERED | {"pairs": [[2, 0], [0, 1]]}},
        {"data": [GENERATED | {"name": "new"}, NUMBERED | {"name": "old"}]},
    ],
)
def test_an_extended_run_equals_a_fresh_one(change, seeds, tmp_path, computed, no_report):
    coordsim.run(SMALL | {"run": {"trials": 70, "seeds": seeds}}, tmp_path / "grown")
    larger = SMALL | change | {"run": {"trials": 100, "seeds": seeds}}
    fresh = coordsim.run(larger, tmp_path / "fresh")
    computed.clear()
    assert_same_results(coordsim.run(larger, tmp_path / "grown", extend=True), fresh)
    assert sum(computed) == len(fresh.trials) - 70
    assert contents(tmp_path / "grown") == contents(tmp_path / "fresh")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"run": {"trials": 60}}, "has 70 trials, and this config asks for only 60"),
        ({"run": {"trials": 90, "salt": 90}}, "salt was not set and is now 90"),
        ({"estimate": {"confidence": 0.9}}, "confidence was not set"),
        ({"sampling": {"k": 17}}, "lacks 1 of its cells, such as lstar, priority k=16"),
        ({"data": NUMBERED | {"path": FRAME[1:]}}, "the data of a cell has changed"),
    ],
)
def test_extending_loses_nothing_unasked(change, message, tmp_path, no_report):
    coordsim.run(SMALL, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(CoordsimError, match=message):
        coordsim.run(SMALL | change, tmp_path, extend=True)
    assert contents(tmp_path) == before
    replaced = coordsim.run(SMALL | change, tmp_path, extend=True, overwrite=True)
    assert_same_results(replaced, coordsim.run(SMALL | change))


@pytest.mark.parametrize("stopped_in", ["trials", "tables"])
def test_an_interrupted_extension_resumes(stopped_in, tmp_path, monkeypatch, computed, no_report):
    first, larger = coordsim.run(SMALL, tmp_path), SMALL | {"run": {"trials": 400}}
    fresh, run = coordsim.run(larger), Trials.run

    def interrupt(*arguments, **_):
        if stopped_in == "tables" or arguments[1] > 200:
            raise KeyboardInterrupt
        return run(*arguments)

    computed.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        place = (Trials, "run") if stopped_in == "trials" else (pd.DataFrame, "to_parquet")
        patch.setattr(*place, interrupt)
        coordsim.run(larger, tmp_path, extend=True, threads=1)
    if stopped_in == "trials":
        assert_same_results(coordsim.load_results(tmp_path), first)
    assert_same_results(coordsim.run(larger, tmp_path, extend=True), fresh)
    assert sum(computed) == 330


@pytest.mark.filterwarnings("ignore:trial t takes")
@pytest.mark.parametrize(("name", "release"), [("v1/results", "0.1.0"), ("v2-results", "0.2.0")])
def test_a_released_folder_loads_and_says_why_it_cannot_grow(name, release, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored" / name, tmp_path / "old")
    before, old = contents(folder), coordsim.load_results(folder)
    assert "coordsim sample DATA" in overview(old) and len(old.comparisons)
    config = old.record["config"]
    with pytest.warns(CoordsimWarning, match="already holds"):
        assert_same_results(coordsim.run(config, folder, extend=True), old)
    with pytest.raises(CoordsimError, match=f"coordsim {release}, whose trials would not match"):
        coordsim.run(config | {"run": config["run"] | {"trials": 40}}, folder, extend=True)
    assert contents(folder) == before


PRECISE = {
    "data": {"generate": {"keys": 300}},
    "sampling": {"scheme": ["pps", "uniform"], "k": [8, 400]},
    "estimate": {"estimator": ["lstar", "alpha:2"]},
    "run": {"trials": 100_000, "precision": 0.08},
}


def test_cells_stop_by_themselves_whatever_the_threads():
    results = coordsim.run(PRECISE, threads=1)
    assert_same_results(coordsim.run(PRECISE, threads=3), results)
    summary = results.summary
    assert (summary["rel_rmse_se"] <= 0.08 * summary["rel_rmse"]).all()
    assert summary["trials"].nunique() > 1 and summary["trials"].max() < 20_000
    for count, cells in summary.groupby("trials"):
        fixed = coordsim.run(PRECISE | {"run": {"trials": count}}).summary
        pd.testing.assert_frame_equal(fixed.loc[cells.index], cells, check_exact=True)


def test_cells_are_compared_on_the_trials_that_both_have():
    results = coordsim.run({"data": GENERATED, **REST, "run": {"trials": 300}})
    trials = results.trials.query("cell == 1 or trial < 100")
    tables = {"summary": results.summary.assign(trials=[100, 300]), "trials": trials}
    shorter = coordsim.run({"data": GENERATED, **REST, "run": {"trials": 100}})
    assert coordsim.Results(tables, results.record).comparisons.equals(shorter.comparisons)


def test_a_finer_precision_extends_a_run(tmp_path, computed, no_report):
    (tmp_path / "e.toml").write_text("data.generate.keys = 300\nsampling.k = 8\nrun.trials = 90000")
    line = ["run", str(tmp_path / "e.toml"), "-o", str(tmp_path / "out"), "--precision"]
    assert main([*line, "0.2"]) == 0 and main([*line, "0.04"]) == 2
    assert main([*line, "0.04", "--extend"]) == 0
    results = coordsim.load_results(tmp_path / "out")
    assert sum(computed) == len(results.trials) > computed[0] * 8
    assert_same_results(results, coordsim.run(tmp_path / "e.toml", precision=0.04))


def test_a_cell_that_cannot_reach_its_precision_says_so():
    config = SMALL | {"sampling": {"k": 16, "power": [1, 1.5]}}
    with pytest.warns(CoordsimWarning, match="1 of 2 cells, such as cell 1, .* 4/3"):
        summary = coordsim.run(config | {"run": {"trials": 3000, "precision": 0.2}}).summary
    assert summary["trials"][0] < summary["trials"][1] == 3000
    with pytest.raises(CoordsimError, match="precision must be below 1"):
        coordsim.run(SMALL, precision=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "sampling", "estimate"),
    [
        ({"generate": {"keys": 500, "skew": 1, "similarity": 0.5}}, {"scheme": "uniform"}, {}),
        ({"generate": {"keys": 500, "skew": 3, "similarity": 0.999, "absent": 0}}, {}, {"p": 2}),
        (NUMBERED, {"power": 0.7}, {"calibrate": True}),
        (BABYNAMES | {"pairs": [[1880, 1881]]}, {"scheme": "pps"}, {"query": "jaccard"}),
    ],
)
def test_stated_errors_stay_honest_when_cells_stop(data, sampling, estimate):
    """Against the error of one long run. `pytest -s` prints the figures."""
    if data.get("row") == "year":
        data = data | {"path": pd.read_parquet(data["path"]).query("year < 1882")}
    config = {"data": data, "sampling": sampling | {"k": 16}, "estimate": estimate}
    repeats, precision = 150, 0.04

    def error(**run):
        summary = coordsim.run(config | {"run": run | {"seeds": "ideal"}}).summary
        return summary.loc[0, ["rel_rmse", "rel_rmse_se"]].to_numpy(float)

    true, _ = error(trials=400_000, salt=-(10**6))
    runs = [error(trials=10**5, precision=precision, salt=n * 10**5) for n in range(repeats)]
    errors, stated = np.transpose(runs)
    off, held = errors / true - 1, np.mean(abs(errors - true) < 1.96 * stated)
    print(f"bias {off.mean():+.2%}, spread {np.sqrt(np.mean(off**2)):.2%}, held {held:.0%}")
    assert np.sqrt(np.mean(off**2)) < precision * (1 + 3 / np.sqrt(2 * repeats))
    assert held > 0.93 - 3.5 * np.sqrt(0.93 * 0.07 / repeats)

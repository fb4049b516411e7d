"""Results folders, resuming, and verdicts."""

import json
import re
import signal
import subprocess
import sys
import time
import tomllib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import twins
from twins import assert_same_results, contents

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.display import experiment_page as report
from coordsim.estimators.exact import lstar_variances
from coordsim.estimators.kinds.alpha_lstar import AlphaLStar
from coordsim.estimators.registry import ESTIMATORS
from coordsim.queries.query import Question
from coordsim.simulation.running.trials import Trials

CONFIG = {
    "data": {"generate": {"keys": 500}},
    "sampling": {"scheme": "pps", "k": [16, 64]},
    "run": {"trials": 500},
}
LONG = """
data.generate.keys = 1000
sampling = { scheme = "ppswor", k = 300 }
estimate.p = 1.5
run.trials = 1600
"""


def test_a_folder_holds_the_results_and_how_they_were_made(tmp_path):
    results = coordsim.run(CONFIG, tmp_path / "a" / "b")
    files = contents(tmp_path / "a" / "b")
    assert set(files) == {
        "summary.parquet",
        "trials.parquet",
        "keys.parquet",
        "run.json",
        "report.html",
    }
    loaded = coordsim.load_results(tmp_path / "a" / "b")
    assert_same_results(loaded, results)
    assert loaded.record["config"] == CONFIG and len(loaded.record["data_fingerprint"]) == 32
    assert loaded.record["versions"]["numpy"] == np.__version__
    page = files["report.html"].decode()
    assert page == report.render(loaded)


def test_finished_results_are_never_overwritten_unasked(tmp_path, no_report):
    data, out = tmp_path / "data.parquet", tmp_path / "out"
    frame = twins.lines(0)
    frame.to_parquet(data)
    config = CONFIG | {"data": {"path": data, **twins.COLUMNS}}
    first, before = coordsim.run(config, out), contents(out)
    with pytest.warns(CoordsimWarning, match="already holds this run"):
        assert_same_results(coordsim.run(config, out), first)
    with pytest.raises(CoordsimError, match=r"\[run\] trials was 500 and is now 9; .*overwrite"):
        coordsim.run(config | {"run": {"trials": 9}}, out)
    frame.assign(v=frame["v"].where(frame.index > 0, 77)).to_parquet(data)
    with pytest.raises(CoordsimError, match="results from different data"):
        coordsim.run(config, out)
    assert contents(out) == before
    assert_same_results(coordsim.run(config, out, overwrite=True), coordsim.load_results(out))
    assert contents(out) != before


def test_other_files_are_not_overwritten(tmp_path, no_report):
    twins.lines(0).to_parquet(tmp_path / "keys.parquet")
    config = CONFIG | {"data": {"path": tmp_path / "keys.parquet", **twins.COLUMNS}}
    before = contents(tmp_path)
    with pytest.raises(CoordsimError, match=r"keys\.parquet already exists"):
        coordsim.run(config, tmp_path)
    with pytest.raises(CoordsimError, match="is an input"):
        coordsim.run(config, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_run_resumes_after_its_last_whole_block(tmp_path, monkeypatch, no_report):
    expected, run, calls = coordsim.run(CONFIG), Trials.run, []

    def counted(self, salt, count):
        calls.append(salt)
        if len(calls) == 11:
            raise KeyboardInterrupt
        return run(self, salt, count)

    monkeypatch.setattr(Trials, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        coordsim.run(CONFIG, tmp_path, threads=1)
    with pytest.raises(CoordsimError, match="unfinished"):
        coordsim.load_results(tmp_path)
    with pytest.raises(CoordsimError, match="an unfinished run from a different config"):
        coordsim.run(CONFIG | {"run": {"trials": 500, "salt": 1}}, tmp_path)
    journal = tmp_path / "run.journal"
    journal.write_bytes(journal.read_bytes()[:-5])
    assert_same_results(coordsim.run(CONFIG, tmp_path, threads=1), expected)
    assert calls[11] == calls[9] and len(calls) == 11 + 16 - 9


@pytest.mark.slow
def test_ctrl_c_and_kill_9_lose_nothing(tmp_path, no_report):
    config, journal = tmp_path / "long.toml", tmp_path / "out" / "run.journal"
    config.write_text(LONG)
    expected, size = coordsim.run(config), 0
    command = [sys.executable, "-m", "coordsim", "run", config, "-o", journal.parent, "--threads=1"]
    for how, code in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            # A background job inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while process.poll() is None and (
                not journal.exists() or journal.stat().st_size <= size
            ):
                time.sleep(0.005)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(CoordsimError, match="another run is writing"):
                coordsim.run(config, journal.parent)
            process.send_signal(how)
            process.send_signal(signal.SIGCONT)
            assert "Traceback" not in process.communicate()[1] and process.returncode == code
        size = journal.stat().st_size
    assert_same_results(coordsim.run(config, journal.parent), expected)


@dataclass(frozen=True)
class Biased(AlphaLStar):
    def estimates(self, bounds):
        return 1.05 * super().estimates(bounds)


@dataclass(frozen=True)
class Noisy(AlphaLStar):
    def variances(self, change, truth):
        return lstar_variances(change, truth)  # as it claims

    def estimates(self, bounds):
        coin = np.floor(bounds.outcomes.seeds * 1e9) % 2
        return 2 * coin * super().estimates(bounds)


def test_the_verdicts_can_fail(tmp_path, monkeypatch):
    monkeypatch.setitem(ESTIMATORS, "biased", lambda name, p: Biased(name, p, 1.01))
    monkeypatch.setitem(ESTIMATORS, "noisy", lambda name, p: Noisy(name, p, 1.01))
    estimate = {"estimator": ["lstar", "biased", "noisy"]}
    results = coordsim.run(CONFIG | {"estimate": estimate, "run": {"trials": 2000}}, tmp_path)
    names = results.summary["estimator"]
    bias, variance, *_ = (set(names[cells]) for cells in results.findings["cells"])
    assert bias == {"biased"} and "noisy" in variance and "lstar" not in variance
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(
        r"unbiased\? <span class=.badge no.>No</span></dt><dd>It fails for biased", page
    )
    assert re.search(
        r"theory\? <span class=.badge no.>No</span></dt><dd>It fails for [^<]*noisy", page
    )


def test_a_ratio_past_its_bound_is_flagged(monkeypatch):
    monkeypatch.setattr(AlphaLStar, "ratio_bound", lambda self: 1.5)
    assert coordsim.run(CONFIG).findings["verdict"][2] == "no"


@pytest.mark.slow
def test_many_cells_raise_no_false_alarm():
    data = {"generate": {"keys": 300, "rows": 25, "similarity": 0.5}, "pairs": "all"}
    results = coordsim.run(CONFIG | {"data": data, "sampling": {"scheme": "pps", "k": 32}})
    summary = results.summary
    assert (summary["bias"].abs() > 2 * summary["bias_se"]).any()  # alone, these would be flagged
    assert results.findings["verdict"][:3].tolist() == ["yes"] * 3


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize(
    "path", sorted((twins.ROOT / "experiments").iterdir()), ids=lambda p: p.name
)
@pytest.mark.slow
def test_every_experiment_runs_at_a_small_size(path, tmp_path, monkeypatch):
    text = path.read_text()
    assert text.startswith("# ") and "?" in text.split("\n\n")[0]
    config = tomllib.loads(text)
    if "paper" in config:
        config["paper"] = {
            "cells": 500,
            "teeth": 40,
            "tooth_points": 10,
            "steps": 300,
            "problems": 10,
        }
    else:
        config["run"]["trials"] = 50
        config["run"].pop("precision", None)
        del config["data"].get("pairs", [])[1:]
    monkeypatch.chdir(path.parent)
    results = coordsim.run(config, tmp_path)
    assert_same_results(coordsim.load_results(tmp_path), results)
    assert results.summary["computed" if "paper" in config else "mean"].notna().all()
    assert "<img" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_changed_table_is_refused(tmp_path, no_report):
    coordsim.run(CONFIG, tmp_path).summary.drop(columns="bias").to_parquet(
        tmp_path / "summary.parquet"
    )
    with pytest.raises(CoordsimError, match=r"summary\.parquet is damaged, or was changed"):
        coordsim.load_results(tmp_path)


def test_a_new_empty_row_is_a_change_of_data(tmp_path, no_report):
    frame = pd.DataFrame({"day": [1, 3, 2], "id": 1, "v": [5, 6, 0]})
    coordsim.run({"data": {"path": frame[:2], **twins.COLUMNS}}, tmp_path)
    with pytest.raises(CoordsimError, match="different data"):
        coordsim.run({"data": {"path": frame, **twins.COLUMNS}}, tmp_path)


@pytest.mark.parametrize(
    ("query", "fault", "verdict"),
    [
        ("max_sum", lambda found: 0 * found, 0),
        ("range_sum", lambda found: found * np.where(np.arange(len(found)) == 7, 4, 1)[:, None], 1),
    ],
)
def test_gross_faults_cannot_hide_in_their_own_noise(query, fault, verdict, monkeypatch):
    answer = Question.answer
    monkeypatch.setattr(Question, "answer", lambda *arguments: fault(answer(*arguments)))
    config = CONFIG | {"estimate": {"query": query}, "sampling": {"scheme": "pps", "k": 64}}
    assert coordsim.run(config).findings["verdict"][verdict] == "no"


@pytest.mark.parametrize(
    "change",
    [
        {"data": {"generate": {"keys": 300, "absent": 0}}, "sampling": {"k": [250, 290, 299]}},
        {
            "data": {"path": np.array([[100, 200, 1e-4], [150, 100, 1e-4]])},
            "sampling": {"threshold": 10},
            "estimate": {"query": "max_sum"},
        },
    ],
)
def test_correct_estimators_pass_in_awkward_cases(change):
    assert "no" not in set(coordsim.run(CONFIG | change).findings["verdict"])


def test_the_record_names_data_in_memory_and_writes_a_path(tmp_path):
    values = np.arange(1.0, 21).reshape(2, 10)
    pd.DataFrame({"r": [0, 1], "k": 1}).to_csv(path := tmp_path / "d.csv", index=False)
    for data, recorded in (
        ({"path": values}, "<ndarray>"),
        ({"path": path, "row": "r", "key": "k"}, str(path)),
    ):
        results = coordsim.run({"data": data, "run": {"trials": 2}})
        assert results.record["config"]["data"]["path"] == recorded


def test_an_unfinished_run_of_another_release_is_not_resumed(tmp_path, no_report):
    coordsim.run(CONFIG, tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    del record["tables"]
    record["versions"]["coordsim"] = "0.0.1"
    (tmp_path / "run.json").write_text(json.dumps(record))
    with pytest.raises(CoordsimError, match=r"unfinished run from coordsim 0\.0\.1"):
        coordsim.run(CONFIG, tmp_path)


def test_results_are_not_taken_for_samples():
    with pytest.raises(CoordsimError, match="open it with load_results"):
        coordsim.load(twins.ROOT / "tests" / "stored" / "results-2")

"""The advised commands repeat a run's first trial, whatever its rows are called."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import coordsim
from coordsim.cli.main import main
from coordsim.display.overview import overview

DAYS = [str(day.date()) for day in pd.date_range("2024-01-21", periods=21)]
ODD = ["Smith, John", "Q1 (draft)", "-x", "it's"]


@pytest.mark.parametrize(
    ("labels", "data", "estimate"),
    [
        (DAYS, {"pairs": [["2024-01", "2024-02-03.."]]}, {}),
        (DAYS, {"pairs": [["mean(2024-01)", DAYS[-2:]]]}, {}),
        (DAYS[:14], {"every": "week", "week_start": "sunday"}, {}),
        (["a"], {"row": None, "label": "-1", "pairs": [[-1, -1]]}, {"query": "key_count"}),
        (ODD, {"pairs": [ODD[:2]]}, {}),
        (ODD, {"pairs": [ODD[2:]]}, {}),
        (ODD[:2], {"row": ["r", "site"], "pairs": [[[x, "a (b)"] for x in ODD[:2]]]}, {}),
        (DAYS[:2], {}, {"p": 1.23456789, "confidence": 0.8, "where": [["k>3", "k<90"]]}),
    ],
)
@pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")
def test_advised_commands_repeat_the_first_trial(
    labels, data, estimate, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    lines = pd.MultiIndex.from_product([labels, range(99)], names=["r", "k"]).to_frame(index=False)
    values = np.random.default_rng(0).lognormal(size=len(lines))
    lines.assign(v=values, site="a (b)").to_csv("-data.csv", index=False)
    data = {"path": "-data.csv", "row": "r", "key": "k", "value": "v"} | data
    config = {"data": data, "sampling": {"k": 16}, "estimate": estimate, "run": {"trials": 2}}
    results = coordsim.run(config)
    *_, sample, distance = overview(results).replace("\\\n", "").splitlines()
    assert main(shlex.split(sample)[1:]) == 0
    assert main(["distance", "--format", "json", *shlex.split(distance)[2:]]) == 0
    answer, first = json.loads(capsys.readouterr().out), results.trials.iloc[0]
    assert (answer["value"], answer["low"]) == (first["estimate"], first["low"])
    assert shlex.split(coordsim.plan(config, error=0.3).commands[1]) == shlex.split(distance)

"""The paper experiment, at a small size."""

import io
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import coordsim
from coordsim.display.overview import overview
from coordsim.errors import CoordsimError
from coordsim.paper import experiment, plots, words

SMALL = {"cells": 500, "teeth": 40, "tooth_points": 10, "steps": 300, "problems": 10}


@pytest.fixture(scope="module")
def tables():
    return experiment.compute(experiment.parse(SMALL))


def test_published_figures_come_out(tables):
    summary = tables["summary"].set_index("figure")
    assert summary.index.is_unique
    assert max(map(len, summary.index)) <= 52
    searched = summary.index.str.contains("universal|highest")
    assert set(summary["verdict"][~searched]) == {"matches", "within the bound"}
    stored = summary.loc["universal ratio, at least: stored proof"]
    assert (stored["published"], stored["verdict"]) == (1.44, "exceeds")
    assert 1.86 < summary["computed"]["universal ratio, at most: rule with memory"] < 1.87
    assert summary["verdict"]["universal ratio, at least: the paper's families"] == "falls short"


def test_each_figure_is_shown_once_and_the_new_bounds_are_marked(tables):
    summary = tables["summary"]
    parts = words.parts(summary)
    assert sorted(at for *_, lines in parts for at in lines.index) == list(summary.index)
    marked = pd.concat(lines for heading, _, lines in parts if "not peer reviewed" in heading)
    assert marked.sort_index().equals(summary[summary["verdict"].isin(["improves", "exceeds"])])
    results = coordsim.Results(tables, {"config": {"paper": SMALL}})
    for text in (overview(results), results._repr_html_()):
        order = "Universal ratio", "New upper bounds", "at most: rule with"
        assert sorted(order, key=text.index) == list(order)


def test_branching_beats_the_chain_on_the_same_spine(tables):
    proved = tables["families"].set_index("family")["lower_bound"]
    assert proved["climbed comb"] > proved["climbed chain"] + 0.002


def test_every_search_closes_its_gap(tables):
    assert (tables["families"]["ratio"] - tables["families"]["lower_bound"]).max() < 1e-8


def test_the_worst_ratios_found_meet_the_sharp_bound(tables):
    alphas = tables["alphas"]
    assert (alphas[["power", "step"]].max(axis=1) / alphas["sharp_bound"]).between(0.99, 1).all()


def test_figures_are_drawn_from_stored_tables(tables):
    stored = {name: pd.read_parquet(io.BytesIO(t.to_parquet())) for name, t in tables.items()}
    for *_, figure in plots.figures(stored):
        figure.savefig(io.BytesIO(), format="png", dpi=30)


def test_the_shipped_config_states_the_defaults():
    config = tomllib.loads((Path(__file__).parents[2] / "experiments/paper.toml").read_text())
    assert experiment.parse(config["paper"]) == experiment.parse({})


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"cell": 10}, "did you mean 'cells'"),
        ({"cells": "many"}, "paper.cells must be a whole number"),
        ({"teeth": 1}, "at least 2"),
        ({"steps": 10**9}, "past the limit"),
        (3, "must be a table"),
    ],
)
def test_refusals(section, message):
    with pytest.raises(CoordsimError, match=message):
        experiment.parse(section)

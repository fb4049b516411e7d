"""Programs written against a release keep working, and so do the pickles that they stored."""

import json
import pickle

import interface
import pandas as pd
import pytest
from twins import BABYNAMES, ROOT

import coordsim

STORED = ROOT / "tests" / "stored"
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(STORED.glob("interface-*"))}
NAMES = interface.names()


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RELEASES for name in RELEASES[release]["names"]],
)
def test_a_released_name_takes_its_released_arguments(release, name):
    released, current = RELEASES[release]["names"][name] or [], NAMES[name] or []
    in_order = [own for own in released if own["kind"].startswith("POSITIONAL")]
    for old, new in zip(in_order, current, strict=False):
        assert (old["name"], old["kind"]) == (new["name"], new["kind"])
    by_name = {own["name"]: own for own in current}
    for old in released:
        new = by_name.pop(old["name"])
        assert "default" not in old or old["default"] == new["default"]
    assert all("default" in own or own["kind"].startswith("VAR") for own in by_name.values())


@pytest.mark.parametrize("release", RELEASES)
def test_released_tuples_unpack_as_they_did(release):
    assert interface.tuples() == RELEASES[release]["tuples"]


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_are_still_taken(release):
    current = interface.flags()
    for command, flags in RELEASES[release]["flags"].items():
        assert flags.items() <= current[command].items()


def unpickled(name, folder="v1-pickles"):
    return pickle.loads((STORED / folder / f"{name}.pickle").read_bytes())


def test_released_pickles_load():
    for kind, fields in (
        (coordsim.Estimate, (7.0, 0.5, 6.0, 8.0)),
        (coordsim.Moments, (1.0, 2.0, 1.0, 2.0)),
        (coordsim.Plan, (256, 0.1, 470961.0)),
    ):
        found = unpickled(kind.__name__.lower())
        assert type(found) is kind and found == fields
    assert unpickled("samples") == coordsim.load(STORED / "v1" / "whole.parquet")
    results, folder = unpickled("results"), coordsim.load_results(STORED / "v1" / "results")
    assert type(results) is coordsim.Results and results.record == folder.record
    pd.testing.assert_frame_equal(results.trials, folder.trials)
    assert results.findings["question"][:5].equals(folder.findings["question"][:5])


def test_pickles_of_the_second_release_load():
    def load(name):
        return unpickled(name, "v2-pickles")

    assert type(load("estimate")) is coordsim.Estimate and load("estimate") == (7, 0.5, 6, 8)
    assert type(load("moments")) is coordsim.Moments and load("moments") == (1, 2, 1, 2)
    plan = load("plan")
    assert type(plan) is coordsim.Plan and (plan.k, plan.truth, plan.power) == (72, 40_000, 1)
    assert load("samples") == coordsim.load(STORED / "v2" / "plain.parquet")
    results = load("results")
    assert len(results.trials) == 80 and "optimal" in results._repr_html_()
    assert len(results.findings) and len(results.comparisons) == 2
    # The paper's problem of three points, whose best ratio is 10/9.
    for solution in (load("solution"), coordsim.mep.optimally_competitive(load("problem"))):
        assert solution.ratio == pytest.approx(10 / 9)
        assert solution.table.mean(axis=1) == pytest.approx([2, 1, 0])
    assert load("estimator").mean == pytest.approx(2) and load("estimator")(0.25) == 3
    assert load("bound").lstar().second_moment == pytest.approx(2)


def test_pickles_of_the_third_release_load():
    def load(name):
        return unpickled(name, "v3-pickles")

    verdict = load("verdict")
    assert (verdict.row, verdict.status) == (29, "unusual") and "The total is 1,000" in str(verdict)
    assert verdict.to_dict()["signals"][0]["signal"] == "total"
    assert type(load("history")) is coordsim.History
    assert repr(load("history")) == "History('visits')"
    assert load("mean") == coordsim.mean_of([0, 1]) and load("estimate") == (500, 0, 500, 500)
    assert load("results").summary["skew"].tolist() == [1, 2]


@pytest.mark.parametrize("scheme", ["priority", "pps", "ppswor", "uniform"])
def test_uncalibrated_estimates_are_those_of_the_release(scheme):
    cases = json.loads((STORED / "estimates-0.2.0.json").read_text())
    cases = [case for case in cases if case["scheme"] == scheme]
    columns = {name: BABYNAMES[name] for name in ("row", "key", "value")}
    options = {"k": 64, "scheme": scheme, "power": cases[0]["power"]}
    years = [("year", "in", [1950, 1987, 2007, 2014, 2015, 2016, 2017])]
    samples = coordsim.sample(
        pd.read_parquet(BABYNAMES["path"], filters=years), **columns, **options
    )
    for case in cases:
        found = samples.range_sum(case["rows"], p=case["p"], estimator=case["estimator"])
        is_of_sums = isinstance(case["rows"][0], str)  # that release had those to 1e-6 alone
        rel = 1e-6 if is_of_sums or case["estimator"] == "qoa" else 1e-9
        assert found.value == pytest.approx(case["value"], rel=rel), case
        assert found.stderr == pytest.approx(case["stderr"], rel=1e-6), case

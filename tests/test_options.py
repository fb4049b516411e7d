"""Every declared option reaches the keywords, the flags, the configs and a run's digest."""

import inspect
import json
from dataclasses import fields, replace

import interface
import pytest
from twins import ROOT

import coordsim
from coordsim.cli.main import main
from coordsim.errors import flag_of
from coordsim.estimators.registry import ESTIMATORS
from coordsim.monitoring.measuring.signals import SIGNALS
from coordsim.queries import options
from coordsim.queries.options import AnswerOptions, QueryOptions
from coordsim.queries.registry import QUERIES
from coordsim.reading.options import ReadOptions
from coordsim.sampling.options import Rule, SamplingOptions
from coordsim.simulation.config import _values, parse
from coordsim.simulation.grid import is_default
from coordsim.simulation.study import Study

FLAGS = interface.flags()


@pytest.mark.parametrize("name", [*ReadOptions.declared(), *SamplingOptions.declared()])
def test_an_option_of_sample(name):
    assert name in inspect.signature(coordsim.sample).parameters
    assert f"\n    {name} : " in coordsim.sample.__doc__
    assert all(flag_of(name) in FLAGS[command] for command in ("sample", "add", "distance"))


@pytest.mark.parametrize("name", QueryOptions.declared())
def test_an_option_of_queries(name):
    assert f" {name} : " in coordsim.Samples.pairwise.__doc__
    assert all(flag_of(name) in FLAGS[command] for command in ("distance", "changes", "report"))


@pytest.mark.parametrize("kind", [SamplingOptions, QueryOptions])
def test_a_flag_reads_its_own_default(kind):
    """An option that takes a number needs `parse`."""
    for declared in kind.declared().values():
        if declared.takes and declared.default is not None:
            assert declared.check(declared.parse(str(declared.default))) == declared.default


def test_what_cannot_follow_from_the_declarations_is_in_step():
    assert options.Options.__annotations__.keys() == set(options.COMMON_FIELDS)
    assert options.PairOptions.__annotations__.keys() == set(options.PAIR_FIELDS)
    assert options.QUERY_NAMES.split(", ") == list(QUERIES)
    assert options.ESTIMATOR_NAMES.replace(" (the default)", "").split(", ") == list(ESTIMATORS)


def test_no_docstring_keeps_a_placeholder():
    for method in vars(coordsim.Samples).values():
        assert not inspect.isfunction(method) or "options}" not in (method.__doc__ or "")


def test_a_query_commands_help_leads_with_its_own_flags(capsys):
    with pytest.raises(SystemExit):
        main(["distance", "--help"])
    page = capsys.readouterr().out
    assert page.index("\n  --movers") < page.index("\n  --estimator") < page.index("\ndata:")
    assert "--delimiter" not in page


@pytest.mark.parametrize("name", [*AnswerOptions.declared(), *(f.name for f in fields(Rule))])
def test_an_option_changes_the_digest_of_a_cell(name):
    (config,) = parse({"data": {"generate": {"keys": 50}}, "sampling": {"k": 8}}, ROOT)
    study = Study([config], 1)
    ((_, unit),) = study.units
    (cell,) = unit.cells
    other_unit, other_cell = unit, cell
    if name == "scheme":
        other_unit = replace(unit, rule=SamplingOptions(scheme="pps", k=8).rule)
    elif name in AnswerOptions.declared():
        question = replace(cell.question)
        question._put(name, "another value")
        other_cell = replace(cell, question=question)
    else:
        other_unit = replace(unit, rule=replace(unit.rule, **{name: "another value"}))
    assert study._in_words(other_unit, other_cell) != study._in_words(unit, cell)


def test_the_digests_of_a_stored_run_are_still_todays():
    """Otherwise it could not be extended."""
    folder = ROOT / "tests" / "stored" / "results-2"
    record = json.loads((folder / "run.json").read_text())
    assert Study(parse(record["config"], folder), 1).digests == record["cells"]


def test_an_option_whose_default_is_none_may_be_left_out():
    assert _values({}, SamplingOptions, "threshold") == [None]
    assert [is_default("threshold", x) for x in (None, float("nan"), 0.0)] == [True, True, False]


def test_no_option_takes_the_verdict_on_bias_from_a_plain_run():
    findings = coordsim.run({"data": {"generate": {"keys": 50}}, "sampling": {"k": 8}}).findings
    assert findings.set_index("question")["verdict"]["Is each estimator unbiased?"] == "yes"


@pytest.mark.parametrize("name", AnswerOptions.declared())
@pytest.mark.parametrize("page", ["queries.md", "experiments.md"])
def test_the_manual_names_each_option(name, page):
    assert f"`{name}" in (ROOT / "docs" / page).read_text("utf-8")


@pytest.mark.parametrize("name", [signal.name for signal in SIGNALS])
def test_the_manual_names_each_signal(name):
    assert f"`{name}`" in (ROOT / "docs" / "check.md").read_text("utf-8")

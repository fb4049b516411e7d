"""Advice on how to sample: the k, the power and the estimator for a wanted error or size."""

import os
import shlex
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from coordsim.advice.search import Planner, Setting
from coordsim.errors import CoordsimError, check_flag, check_integer, check_number, flag_of, unknown
from coordsim.estimators.changes import function_name
from coordsim.estimators.custom import EstimatorFunction
from coordsim.limits import MAX_K
from coordsim.parallel import thread_count
from coordsim.queries.query import Question
from coordsim.queries.registry import make_question
from coordsim.queries.sides import Side, find_comparison, listed_rows
from coordsim.queries.single import naming_keys
from coordsim.queries.subsets import Where
from coordsim.reading.options import ReadOptions
from coordsim.sampling.schemes import FLAT, Rule
from coordsim.simulation.config import READ_FIELDS
from coordsim.simulation.population import load_population

POWERS = (1.0, 0.5, 0.6, 0.7, 0.85, 1.25, 1.5)  # what "auto" tries; the first wins a tie
ESTIMATORS = ("lstar", "optimal", "alpha:1.5")


class _Figures(NamedTuple):
    k: int
    error: float
    truth: float


class Plan(_Figures):
    """What `plan` advises. It unpacks as (k, error, truth).

    Attributes
    ----------
    k, power, estimator, calibrate : how to sample and to ask.
    error : the relative root mean squared error expected there.
    truth : the exact answer to the query.
    bytes : what a row then takes in a compact file, if a budget was given.
    commands : the command lines that follow the advice.
    """

    power: float = 1.0
    estimator: str = "lstar"
    calibrate: bool = False
    bytes: int | None = None
    commands: tuple[str, ...] = ()

    def __repr__(self) -> str:
        advice = {name: value for name, value in vars(self).items() if name != "commands"}
        chosen = {name: value for name, value in advice.items() if value != getattr(Plan, name)}
        return f"Plan({', '.join(f'{n}={x!r}' for n, x in (self._asdict() | chosen).items())})"


def plan(
    source: Any,
    rows: Iterable[Any],
    *,
    error: float | None = None,
    bytes: int | None = None,
    p: float = 1,
    query: Any = "range_sum",
    estimator: str | EstimatorFunction | Iterable[str | EstimatorFunction] = "lstar",
    scheme: str = "priority",
    power: float | str | Iterable[float] = 1.0,
    calibrate: bool = False,
    normalize: bool = False,
    where: Where | None = None,
    threads: int | None = None,
    binary: bool = False,
    **reading: Any,
) -> Plan:
    """The smallest k that reaches an error, or the least error that fits a number of bytes.

    A sum's error comes from its exact variance. That of a ratio or a calibrated estimate comes from
    seeded trials, and is good to about 3% of itself.

    Parameters
    ----------
    source, **reading : the whole data, and `row`, `key`, `value` and the rest of `coordsim.sample`.
    rows : the sides of the query.
    error : the wanted relative error, such as 0.05.
    bytes : in place of `error`, the budget for each of these rows in a compact file of them.
    query : a query's name, or a function as `Samples.estimate` takes it.
    power, estimator : one, a list to choose from, or "auto".
    scheme, p, calibrate, normalize, where, binary : as when sampling and asking.

    Returns
    -------
    A `Plan`.

    Examples
    --------
    >>> import coordsim, numpy as np
    >>> values = np.random.default_rng(0).lognormal(size=(2, 5000))
    >>> k, error, truth = coordsim.plan(values, [0, 1], error=0.1)
    >>> 50 < k < 200 and error <= 0.1
    True
    """
    for name in reading.keys() - READ_FIELDS:
        raise unknown("option", name, READ_FIELDS, "plan")
    if (error is None) == (bytes is None):
        raise CoordsimError("plan needs a wanted error or a budget in bytes, and not both")
    error = None if error is None else check_number("error", error, above=0, below=1)
    budget = None if bytes is None else check_integer("bytes", bytes, 1, MAX_K)
    is_flat = Rule.checked(scheme, 1, None, 0).scheme.distribution == FLAT
    rules = [
        Rule.checked(scheme, 1, None, 0, x) for x in _choices(power, [1] if is_flat else POWERS)
    ]
    ask = partial(
        make_question,
        query,
        p,
        calibrate=check_flag("calibrate", calibrate),
        normalize=normalize,
        binary=binary,
    )
    questions = [ask(choice) for choice in _choices(estimator, ESTIMATORS)]
    sides, threads = listed_rows(rows), thread_count(threads)
    questions[0].query.check_sides(len(sides))
    population = load_population(
        source, ReadOptions(**reading), lambda labels: find_comparison(labels, sides).rows, threads
    )
    comparison = find_comparison(population.labels, sides)
    with naming_keys(population):
        planner = Planner(population, comparison, where, threads)
        questions = planner.servable(questions, rules[0], strictly=estimator != "auto")
        if budget is None:
            best = planner.smallest(rules, questions, error or 0.0)
        else:
            best = planner.best_within(rules, questions, budget)
    advice = Plan(best.rule.k, planner.error(best), planner.truth(best.question))
    advice.power, advice.calibrate = best.rule.power, best.question.calibrate
    advice.estimator = best.question.estimator.name
    advice.bytes = None if budget is None else planner.bytes_a_row(best.rule)
    names = [_as_typed(side, population.labels) for side in comparison.sides]
    advice.commands = _commands(source, reading, best, names, where, budget is not None)
    return advice


def _as_typed(side: Side, labels: Any) -> str:
    rows = Side(side.rows).name(labels).replace("(", "").replace(")", "")
    return f"mean({rows})" if side.is_mean else rows


def _choices(given: Any, automatic: Iterable[Any]) -> list[Any]:
    if isinstance(given, str):
        return list(automatic) if given == "auto" else [given]
    listed = list(given) if isinstance(given, Iterable) else [given]
    if not listed:
        raise CoordsimError('a list to choose from is empty; give one choice, or "auto"')
    return listed


def _commands(
    source: Any,
    reading: Mapping[str, Any],
    best: Setting,
    sides: list[str],
    where: Any,
    compact: bool,
) -> tuple[str, ...]:
    rule, question = best
    paths = source if isinstance(source, list | tuple) else [source]
    data = [os.fspath(path) if isinstance(path, str | os.PathLike) else "DATA" for path in paths]
    sampling = {**reading, "k": rule.k, "compact": compact}
    sampling |= {"scheme": rule.scheme.name != "priority" and rule.scheme.name}
    sampling |= {"power": rule.power != 1 and f"{rule.power:g}", "o": "samples.parquet"}
    return (
        shlex.join(["coordsim", "sample", *data, *_flags(sampling)]),
        shlex.join(
            ["coordsim", "distance", "samples.parquet", *sides, *_flags(_asking(question, where))]
        ),
    )


def _asking(question: Question, where: Any) -> dict[str, Any]:
    return {
        "query": question.query.name,
        "p": question.p != 1 and f"{question.p:g}",
        "estimator": question.estimator.name != "lstar" and question.estimator.name,
        "calibrate": question.calibrate,
        "normalize": question.normalize and not question.query.normalizes,
        "where": function_name(where) if callable(where) else where,
    }


def _flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, given in options.items():
        flag = flag_of(name)
        if isinstance(given, Mapping):
            given = [f"{column}={kind}" for column, kind in given.items()]
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                words += [flag] if value is True else [flag, str(value)]
    return words

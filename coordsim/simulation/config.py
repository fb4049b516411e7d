"""Reads and checks an experiment's config. docs/experiments.md lists the fields."""

import dataclasses
import itertools
import math
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from coordsim.errors import (
    CoordsimError,
    check_choice,
    check_integer,
    check_number,
    unknown,
    warn,
)
from coordsim.estimators.kinds.custom import Custom
from coordsim.estimators.registry import ESTIMATORS, find_estimator
from coordsim.limits import MAX_GRID_CELLS, MAX_TRIALS
from coordsim.options import Declared
from coordsim.queries.options import QUERY_FIELDS, AnswerOptions, QueryOptions
from coordsim.queries.query import Query, Question
from coordsim.queries.registry import QUERIES, find_query, make_question
from coordsim.queries.subsets import parse_conditions
from coordsim.reading.adapters.csv.text import evident_encoding
from coordsim.reading.config_source import SOURCE_FIELDS, check_network, source_in_config
from coordsim.reading.options import READ_FIELDS, ReadOptions
from coordsim.sampling.options import DEFAULT_K, Rule, SamplingOptions
from coordsim.sampling.schemes import FLAT, SCHEMES
from coordsim.simulation.generate import FIELDS as GENERATED_FIELDS
from coordsim.simulation.generate import Generated, OwnGenerator, check_generated_size, shown
from coordsim.storage.atomic import as_path

FIELDS = {
    "data": (*SOURCE_FIELDS, "generate", "name", "pairs", "groups", *READ_FIELDS),
    "sampling": tuple(SamplingOptions.along("sampling")),
    "estimate": QUERY_FIELDS,
    "run": ("trials", "salt", "seeds", "precision"),
}
Item = TypeVar("Item")
Conditions = tuple[str, ...]
DataSet = tuple[dict[str, Any], Any, ReadOptions, str | None, list[list[Any]]]  # as in `Config`


@dataclass(frozen=True)
class Config:
    """The experiment on one data set."""

    data_columns: dict[str, Any]  # what tells this data set from the others of its study
    source: Any  # paths, a table in memory, or `Generated`
    options: ReadOptions
    pairs: str | None  # "consecutive" or "all"
    groups: list[list[Any]]  # the pairs and groups that were listed
    rules: list[Rule]
    questions: list[Question]
    subsets: list[Conditions]
    trials: int
    salt: int
    ideal: bool
    precision: float | None


def read_document(config: object, allow_network: bool = False) -> tuple[dict[str, Any], Path]:
    """The config as a dict, and the folder that its paths are relative to."""
    if isinstance(config, Mapping):
        return check_network(config, allow_network), Path()
    path = as_path(config, "a config that is not a dict")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CoordsimError(f"cannot read config {path}: {error.strerror}") from None
    try:
        text = data.decode(evident_encoding(data) or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise CoordsimError(f"{path}, line {line}, is not UTF-8 text; save it as UTF-8") from None
    try:
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / or in single quotes" if "\\" in text else ""
        if any(mark in text for mark in "\u201c\u201d\u2018\u2019\xa0"):
            hint = "; it has curly quotes or non-breaking spaces, and TOML needs plain ones"
        raise CoordsimError(f"{path} is not valid TOML: {error}{hint}") from None
    return check_network(document, allow_network), path.parent


def with_fields(document: Mapping[str, Any], name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """The config with these fields set in one of its tables."""
    changed = {name: {**_section(document.get(name, {}), name), **fields}} if fields else {}
    return {**document, **changed}


def parse(document: Mapping[str, Any], folder: Path) -> list[Config]:
    """One for each data set."""
    _check_fields(document, [*FIELDS, "paper"], "the config")
    sampling, estimate, run = (
        _section(document.get(name, {}), name) for name in ("sampling", "estimate", "run")
    )
    trials = check_integer("trials", run.get("trials", 1000), 2, MAX_TRIALS)
    salt = check_integer("salt", run.get("salt", 0), -(2**63), 2**63 - trials)
    ideal = check_choice("seeds", run.get("seeds", "hash"), ("hash", "ideal")) == "ideal"
    precision = run.get("precision")
    if precision is not None:
        precision = check_number("precision", precision, least=1e-4, below=1)
    rules = _rules(sampling)
    questions = _questions(estimate)
    subsets = _axis(estimate, "where", "", _conditions)
    configs = [
        Config(*data_set, rules, questions, subsets, trials, salt, ideal, precision)
        for data_set in _data_sets(document.get("data", {}), folder)
    ]
    check_grid_size(len(configs) * len(rules) * len(questions) * len(subsets))
    check_generated_size([one.source for one in configs if isinstance(one.source, Generated)])
    if 0 < abs(salt) < trials:
        warn(
            f"trial t takes salt + t, so this run shares {trials - abs(salt):,} of its "
            f"{trials:,} trials with one at salt 0; to repeat that run independently, set salt to "
            f"a multiple of trials, such as {trials}"
        )
    return configs


@contextmanager
def naming_data_set(name: object) -> Iterator[None]:
    try:
        yield
    except CoordsimError as error:
        if name is None:
            raise
        raise CoordsimError(f"in data {name!r}: {error}") from None


def check_grid_size(cells: int) -> None:
    if cells > MAX_GRID_CELLS:
        raise CoordsimError(
            f"a grid of {cells:,} cells is past the limit of {MAX_GRID_CELLS:,}; shorten its lists"
        )


def _check_fields(table: Mapping[Any, Any], known: Collection[str], place: str) -> None:
    for name in table:
        if name not in known:
            for section, fields in FIELDS.items():
                if name in fields:
                    raise CoordsimError(f"field {name!r} belongs in [{section}], not in {place}")
            raise unknown("field", name, known, place)


def _section(table: object, name: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise CoordsimError(f"[{name}] must be a table of fields, not {table!r}")
    _check_fields(table, FIELDS[name], f"[{name}]")
    return table


def _is_list(given: object) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0


def _axis(
    table: Mapping[str, Any], name: str, default: object, check: Callable[[Any], Item]
) -> list[Item]:
    """A field that takes one value or a list of them. Repeats count once."""
    given = table.get(name, default)
    values = given if _is_list(given) else [given]
    if not len(values):
        raise CoordsimError(f"{name} is an empty list; give it a value, or leave it out")
    check_grid_size(len(values))
    return list(dict.fromkeys(check(value) for value in values))


def _data_sets(given: Any, folder: Path) -> Iterator[DataSet]:
    is_listed = isinstance(given, list | tuple) and len(given) > 0
    tables = [_section(table, "data") for table in (given if is_listed else [given])]
    names = [table.get("name") for table in tables]
    for name in names:
        if (is_listed or name is not None) and not (isinstance(name, str) and name):
            raise CoordsimError(f'a data set needs a name, as in name = "sales", not {name!r}')
        if names.count(name) > 1:
            raise CoordsimError(f"two data sets are named {name!r}; give each its own name")
    generated = [table["generate"] for table in tables if "generate" in table]
    if not all(isinstance(fields, Mapping) for fields in generated):
        raise CoordsimError("generate must be a table, as in generate = { keys = 10000 }")
    varied = [name for fields in generated for name, given in fields.items() if _is_list(given)]
    axes = dict.fromkeys([*(name for name in GENERATED_FIELDS if name in varied), *varied])
    for name, table in zip(names, tables, strict=True):
        with naming_data_set(name):
            sources = _sources(table, folder)
            pairs, groups = _groups(table)
            options = ReadOptions.among(table)
        for source in sources:
            columns = {"data": name} if name else {}
            columns |= {axis: value for axis, value in _settings(source).items() if axis in axes}
            in_order = {axis: columns[axis] for axis in ("data", *axes) if axis in columns}
            yield in_order, source, options, pairs, groups


def _settings(source: object) -> dict[str, Any]:
    """Those of generated data, as the results show them."""
    if isinstance(source, OwnGenerator):
        given = {"function": source.function, **source.arguments}
        return {name: shown(value) for name, value in given.items()}
    return vars(source) if isinstance(source, Generated) else {}


def _sources(data: Mapping[str, Any], folder: Path) -> list[Any]:
    if len(data.keys() & {*SOURCE_FIELDS, "generate"}) != 1:
        fields = " or ".join((*SOURCE_FIELDS, "generate"))
        raise CoordsimError(f"[data] needs either {fields}, and only one of them")
    if "generate" not in data:
        return [source_in_config(data, folder)]
    given = data["generate"]
    if "function" in given:
        return _calls(given)
    if misplaced := [name for name in data if name in READ_FIELDS]:
        raise CoordsimError(
            f"field {misplaced[0]!r} is for data from a path; generated data has none"
        )
    _check_fields(given, GENERATED_FIELDS, "[data.generate]")
    names = [name for name in GENERATED_FIELDS if name in given]
    axes = [_axis(given, name, None, partial(_generated_field, name)) for name in names]
    check_grid_size(math.prod(map(len, axes)))
    return [Generated(**dict(zip(names, at, strict=True))) for at in itertools.product(*axes)]


def _calls(given: Mapping[str, Any]) -> list[OwnGenerator]:
    """One for each combination of the lists among a user's function and its arguments."""
    if "data" in given:
        raise CoordsimError("results name a data set in the column 'data'; rename that argument")
    axes = {name: list(x) if _is_list(x) else [x] for name, x in given.items()}
    for name, values in axes.items():
        if not values:
            raise CoordsimError(f"{name} is an empty list; give it a value, or leave it out")
        if len({shown(value) for value in values}) < len(values):
            raise CoordsimError(
                f"results could not tell the values of {name} apart: {list(map(shown, values))}. "
                "To pass one list as the argument, put it in a list"
            )
    for function in axes["function"]:
        if not callable(function):
            raise CoordsimError(f"generate's function must be a Python function, not {function!r}")
    check_grid_size(math.prod(map(len, axes.values())))
    calls = (dict(zip(axes, at, strict=True)) for at in itertools.product(*axes.values()))
    return [OwnGenerator(call.pop("function"), call) for call in calls]


def _generated_field(name: str, value: object) -> Any:
    return getattr(Generated.checked(**{"keys": 1, name: value}), name)


def _groups(data: Mapping[str, Any]) -> tuple[str | None, list[list[Any]]]:
    pairs = data.get("pairs", [] if "groups" in data else "consecutive")
    named = check_choice("pairs", pairs, ("consecutive", "all")) if isinstance(pairs, str) else None
    groups = []
    for name, listed in (("pairs", [] if named else pairs), ("groups", data.get("groups", []))):
        entries = listed if _is_list(listed) else [listed]
        for rows in entries:
            if not _is_list(rows) or len(rows) < 2 or (name == "pairs" and len(rows) > 2):
                size = "two" if name == "pairs" else "two or more"
                raise CoordsimError(
                    f"{name} must be a list of lists of {size} rows, such as [[2016, 2017]], "
                    f"not {listed!r}"
                )
            groups.append(list(rows))
    if not named and not groups:
        raise CoordsimError("pairs and groups are empty; list some rows to compare")
    return named, groups


def _values(table: Mapping[str, Any], kind: type[Declared], name: str) -> list[Any]:
    """Those of a declared option."""
    declared = kind.declared()[name]
    if name not in table and declared.default is None:
        return [None]
    return _axis(table, name, declared.default, declared.check)


def _combinations(
    table: Mapping[str, Any], kind: type[Declared], names: Sequence[str]
) -> list[dict[str, Any]]:
    axes = [_values(table, kind, name) for name in names]
    check_grid_size(math.prod(map(len, axes)))
    return [dict(zip(names, values, strict=True)) for values in itertools.product(*axes)]


def _rules(sampling: Mapping[str, Any]) -> list[Rule]:
    has_threshold = "threshold" in sampling
    sampling = {"scheme": "pps" if has_threshold else "priority", **sampling}
    schemes = _values(sampling, SamplingOptions, "scheme")
    sizes = []
    if "k" in sampling:
        sizes = _values(sampling, SamplingOptions, "k")
    elif not has_threshold:
        sizes = [DEFAULT_K]
    designs = [{"scheme": scheme, "k": k} for scheme in schemes for k in sizes]
    if has_threshold:
        # With no k, a reservoir would drop out of the grid unnoticed. This way it is refused.
        fixed = ["pps"] if sizes and "pps" in schemes else schemes
        thresholds = _values(sampling, SamplingOptions, "threshold")
        designs += [{"scheme": scheme, "threshold": t} for scheme in fixed for t in thresholds]

    others = [name for name in FIELDS["sampling"] if name not in ("scheme", "k", "threshold")]
    flat = [scheme for scheme in schemes if SCHEMES[scheme].distribution == FLAT]
    rules = []
    for design, more in itertools.product(
        designs, _combinations(sampling, SamplingOptions, others)
    ):
        if design["scheme"] in flat and flat != schemes:  # the powers are for the other schemes
            more = more | {"power": 1.0}
        rules.append(SamplingOptions(**design, **more).rule)
    return list(dict.fromkeys(rules))


def _queries(estimate: Mapping[str, Any]) -> list[Query]:
    queries = _axis(estimate, "query", "range_sum", find_query)
    by_presence = _values(estimate, QueryOptions, "binary")
    if any(by_presence) and QUERIES["jaccard"] not in queries:
        raise CoordsimError("binary is for the query jaccard; add that, or leave binary out")
    kinds = (
        find_query(query, binary and query.name == "jaccard")
        for query in queries
        for binary in by_presence
    )
    queries = list(dict.fromkeys(kinds))
    _refuse_namesakes([query.name for query in queries], "give each its own __name__")
    return queries


def _refuse_namesakes(names: list[str], remedy: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise CoordsimError(f"two functions are named {name}; {remedy}")


def _questions(estimate: Mapping[str, Any]) -> list[Question]:
    queries = _queries(estimate)
    exponents = _values(estimate, QueryOptions, "p")
    estimators = _estimators(estimate)
    methods = _combinations(estimate, AnswerOptions, AnswerOptions.along("method"))
    variants = _combinations(estimate, AnswerOptions, AnswerOptions.along("question"))
    of_run = {name: estimate[name] for name in AnswerOptions.along(None) if name in estimate}
    check_grid_size(math.prod(map(len, (queries, exponents, estimators, methods, variants))))
    questions = (
        _on_trial(make_question(query, p=p, estimator=given, **variant, **method, **of_run), label)
        for query in queries
        for variant in variants
        for p in (exponents if query.takes_p else [1])
        for label, given in (estimators if query.takes_estimator else {"lstar": "lstar"}).items()
        for method in methods
    )
    return list(dict.fromkeys(questions))


def _estimators(estimate: Mapping[str, Any]) -> dict[str, Any]:
    """By what the results call them."""
    named = estimate.get("estimator")
    if not isinstance(named, Mapping):
        listed = _axis(estimate, "estimator", "lstar", _estimator)
        names = [find_estimator(each, 1).name for each in listed]
        _refuse_namesakes(names, 'give each its own __name__, or name them as in {"mine": f}')
        return dict(zip(names, listed, strict=True))
    if not named:
        raise CoordsimError("estimator is an empty table; give it a value, or leave it out")
    for label, given in named.items():
        _estimator(given)
        if not isinstance(label, str) or not label:
            raise CoordsimError(f"an estimator's name must be text, not {label!r}")
        if label in ESTIMATORS and label != given:
            raise CoordsimError(f"{label!r} is one of coordsim's estimators; choose another name")
    return dict(named)


def _estimator(given: object) -> object:
    find_estimator(given, 1)
    return given


def _on_trial(question: Question, label: str) -> Question:
    estimator = question.estimator
    if label != estimator.name:
        estimator = dataclasses.replace(estimator, label=label)
    if isinstance(estimator, Custom):
        estimator = dataclasses.replace(estimator, is_on_trial=True)
    return dataclasses.replace(question, estimator=estimator)


def _conditions(where: Any) -> Conditions:
    if isinstance(where, str) and not where:
        return ()
    return tuple("".join(condition) for condition in parse_conditions(where))

"""Reads and checks an experiment's config. docs/experiments.md lists the fields."""

import dataclasses
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from coordsim.errors import (
    CoordsimError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    unknown,
    warn,
)
from coordsim.estimators.registry import find_estimator
from coordsim.limits import MAX_GRID_CELLS, MAX_TRIALS
from coordsim.queries.query import Question
from coordsim.queries.registry import QUERIES, find_query, make_question
from coordsim.queries.subsets import parse_conditions
from coordsim.reading.adapters.csv.text import evident_encoding
from coordsim.reading.config_source import SOURCE_FIELDS, check_network, source_in_config
from coordsim.reading.options import ReadOptions
from coordsim.sampling.schemes import FLAT, Rule
from coordsim.simulation.generate import Generated
from coordsim.storage.atomic import as_path

READ_FIELDS = tuple(field.name for field in dataclasses.fields(ReadOptions))
FIELDS = {
    "data": (*SOURCE_FIELDS, "generate", "pairs", "groups", *READ_FIELDS),
    "sampling": ("scheme", "k", "threshold", "power"),
    "estimate": (
        "query",
        "p",
        "estimator",
        "calibrate",
        "normalize",
        "where",
        "confidence",
        "binary",
    ),
    "run": ("trials", "salt", "seeds"),
}
Item = TypeVar("Item")
Conditions = tuple[str, ...]


@dataclass(frozen=True)
class Config:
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


def parse(document: Mapping[str, Any], folder: Path) -> Config:
    _check_fields(document, [*FIELDS, "paper"], "the config")
    data, sampling, estimate, run = (_section(document, name) for name in FIELDS)
    trials = check_integer("trials", run.get("trials", 1000), 2, MAX_TRIALS)
    pairs, groups = _groups(data)
    config = Config(
        source=_source(data, folder),
        options=ReadOptions(**{name: data[name] for name in READ_FIELDS if name in data}),
        pairs=pairs,
        groups=groups,
        rules=_rules(sampling),
        questions=_questions(estimate),
        subsets=_axis(estimate, "where", "", _conditions),
        trials=trials,
        salt=check_integer("salt", run.get("salt", 0), -(2**63), 2**63 - trials),
        ideal=check_choice("seeds", run.get("seeds", "hash"), ("hash", "ideal")) == "ideal",
    )
    check_grid_size(len(config.rules) * len(config.questions) * len(config.subsets))
    if 0 < abs(config.salt) < trials:
        warn(
            f"trial t takes salt + t, so this run shares {trials - abs(config.salt):,} of its "
            f"{trials:,} trials with one at salt 0; to repeat that run independently, set salt to "
            f"a multiple of trials, such as {trials}"
        )
    return config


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


def _section(document: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    table = document.get(name, {})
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


def _source(data: Mapping[str, Any], folder: Path) -> Any:
    if len(data.keys() & {*SOURCE_FIELDS, "generate"}) != 1:
        fields = " or ".join((*SOURCE_FIELDS, "generate"))
        raise CoordsimError(f"[data] needs either {fields}, and only one of them")
    if "generate" in data:
        if not isinstance(data["generate"], Mapping):
            raise CoordsimError("generate must be a table, as in generate = { keys = 10000 }")
        for name in data.keys() & READ_FIELDS:
            raise CoordsimError(f"field {name!r} is for data from a path; generated data has none")
        names = [field.name for field in dataclasses.fields(Generated)]
        _check_fields(data["generate"], names, "[data.generate]")
        return Generated.checked(**data["generate"])
    return source_in_config(data, folder)


def _groups(data: Mapping[str, Any]) -> tuple[str | None, list[list[Any]]]:
    pairs = data.get("pairs", [] if "groups" in data else "consecutive")
    named = check_choice("pairs", pairs, ("consecutive", "all")) if isinstance(pairs, str) else None
    groups = []
    for name, listed in (("pairs", [] if named else pairs), ("groups", data.get("groups", []))):
        for rows in listed if _is_list(listed) else [listed]:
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


def _rules(sampling: Mapping[str, Any]) -> list[Rule]:
    fixed = "threshold" in sampling
    schemes = _axis(
        sampling, "scheme", "pps" if fixed else "priority", lambda x: Rule.checked(x, 1, None, 0)
    )
    by_size = _axis(sampling, "k", None, lambda k: Rule.checked(None, k, None, 0))
    by_size = by_size if "k" in sampling or not fixed else []
    rules = [dataclasses.replace(one, k=size.k) for one in schemes for size in by_size]
    if fixed:
        # With no k, a reservoir would drop out of the grid unnoticed; this refuses it.
        names = [one.scheme.name for one in schemes]
        for name in ["pps"] if by_size and "pps" in names else names:
            rules += _axis(sampling, "threshold", None, lambda t: Rule.checked(name, None, t, 0))  # noqa: B023
    powers = _axis(sampling, "power", 1, lambda x: Rule.checked(None, 1, None, 0, x).power)
    if all(rule.scheme.distribution == FLAT for rule in rules):
        Rule.checked(rules[0].scheme.name, 1, None, 0, max(powers, key=lambda x: x != 1))
    return [
        dataclasses.replace(rule, power=power)
        for rule in rules
        for power in ([1.0] if rule.scheme.distribution == FLAT else powers)  # it ignores values
    ]


def _questions(estimate: Mapping[str, Any]) -> list[Question]:
    queries = _axis(estimate, "query", "range_sum", find_query)
    by_presence = _axis(estimate, "binary", False, lambda x: check_flag("binary", x))
    if any(by_presence) and QUERIES["jaccard"] not in queries:
        raise CoordsimError("binary is for the query jaccard; add that, or leave binary out")
    kinds = (
        find_query(query, binary and query.name == "jaccard")
        for query in queries
        for binary in by_presence
    )
    queries = list(dict.fromkeys(kinds))
    exponents = _axis(estimate, "p", 1, lambda p: find_estimator("lstar", p).p)
    estimators = _axis(estimate, "estimator", "lstar", _estimator)
    calibrations = _axis(estimate, "calibrate", False, lambda x: check_flag("calibrate", x))
    shares = _axis(estimate, "normalize", False, lambda x: check_flag("normalize", x))
    confidence = check_number("confidence", estimate.get("confidence", 0.95), above=0, below=1)
    for named in (queries, [find_estimator(each, 1) for each in estimators]):
        for name, count in Counter(each.name for each in named).items():
            if count > 1:
                raise CoordsimError(f"two functions are named {name}; give each its own __name__")
    check_grid_size(
        len(queries) * len(exponents) * len(estimators) * len(calibrations) * len(shares)
    )
    questions = (
        make_question(query, p, estimator, calibrate, confidence, normalize)
        for query in queries
        for normalize in shares
        for p in (exponents if query.takes_p else [1])
        for estimator in (estimators if query.takes_estimator else ["lstar"])
        for calibrate in calibrations
    )
    return list(dict.fromkeys(questions))


def _estimator(given: object) -> object:
    find_estimator(given, 1)
    return given


def _conditions(where: Any) -> Conditions:
    if isinstance(where, str) and not where:
        return ()
    return tuple("".join(condition) for condition in parse_conditions(where))

"""The options that queries take, each declared once. docs/development.md says how to add one."""
# ruff: noqa: RUF009 (`option` gives a field, not a shared default)

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypedDict

from coordsim.errors import check_flag, check_number
from coordsim.options import Declared, check_p, option, unchecked

if TYPE_CHECKING:
    from coordsim.core import Array
    from coordsim.estimators.kinds.custom import EstimatorFunction
    from coordsim.queries.subsets import Where

QueryName = str | Callable[["Array", "Array"], "Array"]

# Tests keep these equal to the registries, which are too slow to import for --help.
QUERY_NAMES = (
    "distance, range_sum, growth, decline, net_change, min_sum, max_sum, total, key_count, "
    "shared_keys, jaccard, binary_jaccard, bray_curtis, containment, reverse_containment, "
    "cosine, jensen_shannon"
)
ESTIMATOR_NAMES = "lstar (the default), alpha:A, truncated:A, qoa, qoa:A, ustar, optimal"


@dataclass(frozen=True, kw_only=True)
class AnswerOptions(Declared):
    """Those that a `Question` holds as they are. A query reads one as `question.calibrate`."""

    normalize: bool = option(
        partial(check_flag, "normalize"),
        "",
        "compare shares, with each side divided by its whole total",
        False,
        axis="question",
    )
    calibrate: bool = option(
        partial(check_flag, "calibrate"),
        "",
        "use the rows' exact totals to lower the error, for a small bias",
        False,
        axis="method",
    )
    confidence: float = option(
        partial(check_number, "confidence", above=0, below=1),
        "LEVEL",
        "the level of the interval, 0.95 by default",
        0.95,
        parse=float,
    )


@dataclass(frozen=True, kw_only=True)
class _Choices(Declared):
    """Those that choose the query, its estimator and its keys."""

    query: QueryName = option(unchecked, "QUERY", QUERY_NAMES, "distance")
    p: float = option(check_p, "P", "the exponent, 1 by default", 1.0, parse=float)
    binary: bool = option(
        partial(check_flag, "binary"),
        "",
        "for jaccard: compare by presence alone, the keys in both sides over those in either",
        False,
    )
    estimator: "str | EstimatorFunction" = option(
        unchecked, "NAME", f"{ESTIMATOR_NAMES}, or in Python a function of your own", "lstar"
    )
    where: "Where | None" = option(
        unchecked,
        "CONDITION...",
        "only the keys that meet conditions such as sex=F or 'age>=18'. In Python it may be a "
        "function from a frame of the key and kept columns to a boolean mask",
    )


@dataclass(frozen=True, kw_only=True)
class QueryOptions(AnswerOptions, _Choices):
    """All of them."""


QUERY_FIELDS = tuple(QueryOptions.declared())
COMMON_FIELDS = ("estimator", "where", *AnswerOptions.declared())  # which every query takes
PAIR_FIELDS = (*QUERY_FIELDS, "rows", "threads")


class Options(TypedDict, total=False):
    """`COMMON_FIELDS`, for type checkers."""

    estimator: "str | EstimatorFunction"
    where: "Where | None"
    confidence: float
    calibrate: bool
    normalize: bool


class PairOptions(Options, total=False):
    """`PAIR_FIELDS`, for type checkers: the options of `pairwise` that do not shape its result."""

    p: float
    query: QueryName
    binary: bool
    rows: Iterable[Any] | None
    threads: int | None

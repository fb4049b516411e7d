"""Queries by name."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from coordsim.errors import CoordsimError, check_choice, check_flag, refuse_unknown
from coordsim.estimators.changes import Function, function_name
from coordsim.estimators.inverse import (
    least_amounts,
    presence_amounts,
    union_amounts,
    value_amounts,
)
from coordsim.estimators.registry import find_estimator
from coordsim.queries.kinds.cosine import Cosine
from coordsim.queries.kinds.functions import jensen_shannon
from coordsim.queries.kinds.net import NetChange, SignedChanges
from coordsim.queries.kinds.ratios import Ratio
from coordsim.queries.kinds.split import Split
from coordsim.queries.kinds.summands import Amounts, Changes, Maxima
from coordsim.queries.kinds.sums import Sum
from coordsim.queries.options import PAIR_FIELDS, QUERY_FIELDS, AnswerOptions, QueryOptions
from coordsim.queries.query import Query, Question
from coordsim.queries.uncertainty.certain import (
    limits_of_ranges,
    limits_of_shared_keys,
    limits_of_union,
)

_of_ranges = partial(Sum, takes_p=True, takes_signed=True, limits=limits_of_ranges)
_one_way = partial(_of_ranges, symmetric=False, in_all_pairs=False)
_of_values = partial(Sum, measures_change=False)
_by_inverse = partial(_of_values, takes_estimator=False)
_of_one_side = partial(_by_inverse, sides=1, takes_signed=True, symmetric=False, in_all_pairs=False)

_GROWTH = _one_way(
    name="growth", title="growth", summand=Changes(rising=True), of_split=Split.of_growth
)
_DECLINE = _one_way(
    name="decline", title="decline", summand=Changes(rising=False), of_split=Split.of_decline
)
_QUERIES = (
    _of_ranges(
        name="distance",
        title="distance",
        summand=Changes(),
        of_split=Split.of_ranges,
        degree=None,
        listed_as="range_sum",
    ),
    _of_ranges(
        name="range_sum",
        title="sum of ranges",
        summand=Changes(),
        of_split=Split.of_ranges,
        sides=None,
    ),
    _GROWTH,
    _DECLINE,
    NetChange(
        name="net_change",
        title="net change",
        summand=SignedChanges(),
        growth=_GROWTH,
        decline=_DECLINE,
        takes_signed=True,
        symmetric=False,
        in_all_pairs=False,
        may_be_negative=True,
    ),
    _by_inverse(
        name="min_sum",
        title="sum of minima",
        summand=Amounts(least_amounts),
        of_split=Split.of_overlap,
        sides=None,
        similarity=True,
    ),
    _of_values(
        name="max_sum",
        title="sum of maxima",
        summand=Maxima(),
        of_split=Split.of_maxima,
        sides=None,
    ),
    _of_one_side(name="total", title="total", summand=Amounts(value_amounts)),
    _of_one_side(
        name="key_count",
        title="distinct keys",
        summand=Amounts(union_amounts, counts_keys=True),
        limits=limits_of_union,
        normalizes=False,
    ),
    _by_inverse(
        name="shared_keys",
        title="shared keys",
        summand=Amounts(presence_amounts, counts_keys=True),
        limits=limits_of_shared_keys,
        similarity=True,
        normalizes=False,
    ),
    Ratio(name="jaccard", title="weighted Jaccard similarity"),
    Ratio(
        name="binary_jaccard",
        title="binary Jaccard similarity",
        is_binary=True,
        takes_estimator=False,
        normalizes=False,
    ),
    Ratio(name="bray_curtis", title="Bray-Curtis dissimilarity", similarity=False),
    Ratio(name="containment", title="containment", contained=0, symmetric=False),
    Ratio(name="reverse_containment", title="reverse containment", contained=1, symmetric=False),
    Cosine(
        name="cosine",
        title="cosine similarity",
        similarity=True,
        takes_signed=True,
        normalizes=False,
    ),
    Sum(
        name="jensen_shannon",
        title="Jensen-Shannon distance",
        summand=Changes(Function(jensen_shannon)),
        degree=2,
        most=math.sqrt(math.log(2)),
        normalizes=True,
    ),
)
QUERIES: dict[str, Query] = {query.name: query for query in _QUERIES}


def sum_of(function: object) -> Sum:
    """The query of a user's function."""
    if not callable(function):
        raise CoordsimError(f"function must take two arrays of values, not be {function!r}")
    name = function_name(function)
    return Sum(
        name=f"{name}()" if name in QUERIES else name,
        title=f"sum of {name}",
        summand=Changes(Function(function)),
        takes_signed=True,
        symmetric=False,
        is_users=True,
    )


def find_query(query: object, binary: object = False) -> Query:
    """A query's name, or a function of two arrays as `Samples.estimate` takes it."""
    if check_flag("binary", binary):
        name = find_query(query).name
        if name not in ("jaccard", "binary_jaccard"):
            raise CoordsimError(f"binary is for the query jaccard, not for {name}")
        return QUERIES["binary_jaccard"]
    if isinstance(query, Query):
        return query
    return sum_of(query) if callable(query) else QUERIES[check_choice("query", query, QUERIES)]


def make_question(query: Any = "distance", **given: Any) -> Question:
    """A question from a user's `QueryOptions`, each checked. It does not hold `where`."""
    options = QueryOptions(query=query, **given)
    chosen = find_query(query, options.binary)
    held = {name: getattr(options, name) for name in AnswerOptions.declared()}
    if chosen.normalizes is not None:
        held["normalize"] = chosen.normalizes
    estimator = find_estimator(options.estimator, options.p)
    if options.p != 1 and not chosen.takes_p:
        raise CoordsimError(f"query {chosen.name!r} takes no p, but p = {options.p:g} was given")
    return Question(chosen, estimator, **held)


def question_of(
    options: Mapping[str, Any], method: str = "", known: Collection[str] = PAIR_FIELDS
) -> Question:
    """The question among a method's options, of which any that is not `known` is refused."""
    refuse_unknown("option", options, known, method)
    return make_question(**{name: options[name] for name in QUERY_FIELDS if name in options})

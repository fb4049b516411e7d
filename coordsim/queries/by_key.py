"""The keys behind a change: what each adds to an estimate, and what the samples prove of each."""

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError, check_integer
from coordsim.estimators.key_estimates import check_representable
from coordsim.limits import MAX_QUERY_VALUES
from coordsim.queries.grouped import GroupedOutcomes
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison
from coordsim.queries.single import checked, gather, grouped_outcomes, naming_keys
from coordsim.queries.subsets import Where, to_frame, with_columns
from coordsim.queries.sum_query import Sum
from coordsim.sampling.sketch import Sketch


@np.errstate(all="ignore")
def contributions(
    sketch: Sketch, question: Question, given: Comparison, where: Where | None, stand_ins: bool
) -> pd.DataFrame:
    query = question.query
    if not isinstance(query, Sum) or not query.is_unbiased(question.p):
        raise CoordsimError(f"{query.name} is not a sum over keys; use query='range_sum'")
    comparison = checked(sketch, question, given, where is not None)
    keys, grouped = _grouped(sketch, question, comparison, where)
    outcomes = grouped.outcomes
    with naming_keys(sketch):
        estimates = query.summand.estimates(question, outcomes).values
    total = estimates.sum(keepdims=True)
    check_representable(question.p, total)
    is_known = outcomes.side_sums(~outcomes.known()) == 0
    seen = np.where(is_known, outcomes.side_sums(outcomes.values), np.nan)
    names = [f"{sketch.layout.value}_{name}" for name in comparison.names(sketch.labels)]
    columns = dict(zip(names, seen, strict=True))
    columns |= {"estimate": estimates, "share": estimates / (total[0] or 1)}
    if stand_ins:
        lows, highs = outcomes.intervals(grouped.facts.largest.T)
        apart = np.where(np.arange(len(lows))[:, None] == highs.argmin(axis=0), lows, highs)
        most = np.maximum(*(query.summand.truths(question.p, sides) for sides in (highs, apart)))
        columns["stand_in"] = np.abs(estimates) > 1.1 * np.abs(most)
    frame = with_columns(to_frame(sketch.keys.take(keys)), columns)
    return frame.sort_values("estimate", ascending=False, kind="stable", ignore_index=True)


@np.errstate(all="ignore")
def movers(
    sketch: Sketch, question: Question, given: Comparison, where: Where | None, count: int
) -> pd.DataFrame:
    """The keys whose sides' intervals lie farthest apart. No estimate enters."""
    count = check_integer("n", count, 1, MAX_QUERY_VALUES)
    comparison = checked(sketch, question, given, where is not None)
    keys, grouped = _grouped(sketch, question, comparison, where)
    (low_a, low_b), (high_a, high_b) = grouped.outcomes.intervals(grouped.facts.largest.T)
    rises = low_b > high_a
    least = np.where(rises, low_b - high_a, low_a - high_b)
    most = np.where(rises, high_b - low_a, high_a - low_b)
    top = np.argsort(-least, kind="stable")[: min(count, np.count_nonzero(least > 0))]
    columns = {
        "direction": np.where(rises[top], "up", "down"),
        "least": least[top],
        "most": most[top],
    }
    return with_columns(to_frame(sketch.keys.take(keys[top])), columns)


def _grouped(
    sketch: Sketch, question: Question, comparison: Comparison, where: Where | None
) -> tuple[Array, GroupedOutcomes]:
    keys, outcomes = gather(sketch, comparison, where)
    grouped = grouped_outcomes(
        sketch, comparison, outcomes, np.array([0, len(keys)]), where is not None
    )
    return keys, question.prepared(grouped)

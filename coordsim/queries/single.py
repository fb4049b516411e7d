"""Puts one question to chosen sides of a sketch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.estimators.changes import Function
from coordsim.estimators.custom import BadEstimate
from coordsim.estimators.outcomes import Outcomes, for_each_key
from coordsim.limits import MAX_QUERY_VALUES
from coordsim.queries.functions import check_on_rows, warn_of_variance
from coordsim.queries.grouped import GroupedOutcomes, RowFacts, unaccounted_in
from coordsim.queries.query import Estimate, Question
from coordsim.queries.sides import Comparison
from coordsim.queries.subsets import Where, group, select, with_columns
from coordsim.sampling.schemes import Rule
from coordsim.sampling.sketch import Sketch


def ask(
    sketch: Sketch,
    question: Question,
    comparison: Comparison,
    where: Where | None,
    by: str | Sequence[str] | None,
) -> Estimate | pd.DataFrame:
    is_subset = where is not None or by is not None
    comparison = checked(sketch, question, comparison, is_subset)
    keys, outcomes = gather(sketch, comparison, where)
    starts = np.array([0, len(keys)])
    if by is not None:
        groups, order, starts = group(sketch.keys.take(keys), by)
        outcomes = outcomes.take(order)
    grouped = grouped_outcomes(sketch, comparison, outcomes, starts, is_subset)
    if len(set(comparison.sides)) == 1 and question.query.measures_change:
        grouped = replace(grouped, thresholds=0 * grouped.thresholds)  # nothing can differ
    with naming_keys(sketch):
        answers = question.answer(grouped)
    question.warn_if_vacuous(grouped)
    if by is None:
        return Estimate(*answers[0].tolist())
    frame = with_columns(groups, dict(zip(Estimate._fields, answers.T, strict=True)))
    frame.attrs["share_listed"] = _share_listed(grouped)
    return frame


def _share_listed(grouped: GroupedOutcomes) -> float:
    """About how much of the rows' total lies in the groups that have a sampled key.

    As in the coverage estimate of Good and Turing, what a group's only sampled key stands in for
    is taken to lie in the groups that have none.
    """
    sizes, inclusion = np.abs(grouped.outcomes.values), grouped.outcomes.inclusion()
    if not sizes.any():
        return float(not grouped.thresholds.any())
    estimates = np.divide(sizes, inclusion, out=0 * sizes, where=sizes > 0).sum(axis=0)
    is_alone = grouped.per_key(np.diff(grouped.starts) == 1)
    missed = estimates * (1 - (inclusion * (sizes > 0)).max(axis=0))
    return float(1 - missed[is_alone].sum() / estimates.sum())


def checked(
    sketch: Sketch, question: Question, given: Comparison, is_subset: bool, rule: Rule | None = None
) -> Comparison:
    """The comparison to answer in place of the given one, once nothing in it is refused.

    With a `rule`, the sketch is whole data that is yet to be sampled by it.
    """
    question.query.check_sides(len(given.sides))
    check_rows(sketch, question, given)
    comparison = question.simplified(given)
    held = sketch.thresholds[comparison.rows]
    is_even = rule.k == 0 if rule else np.ptp(held) == 0
    thresholds = 1.0 + np.arange(len(held))[:, None] * (not is_even)
    prototype = outcomes_of(sketch, comparison, 0 * thresholds, thresholds, np.zeros(1))
    if rule:
        prototype = replace(prototype, distribution=rule.scheme.distribution, power=rule.power)
    question.check(prototype, is_subset)
    if question.query.is_users and (rule or held.any()):
        largest = float(sketch.largest[comparison.rows].max())
        warn_of_variance(_function_of(question), prototype, largest)
    return comparison


def check_rows(sketch: Sketch, question: Question, comparison: Comparison) -> None:
    question.query.check_rows(sketch, comparison, question.normalize)
    if question.query.is_users:
        check_on_rows(_function_of(question), sketch, comparison, question.normalize)


def _function_of(question: Question) -> Function:
    change = question.query.change(question.p)
    assert isinstance(change, Function)
    return change


def gather(sketch: Sketch, comparison: Comparison, where: Where | None) -> tuple[Array, Outcomes]:
    """The chosen keys that any of the rows kept, and their outcomes."""
    rows = comparison.rows
    size = len(rows) * min(len(sketch.hashes), int(np.diff(sketch.starts)[rows].sum()))
    if size > MAX_QUERY_VALUES:
        raise CoordsimError(
            f"{len(rows):,} rows by their kept keys make up to {size:,} values, past the limit of "
            f"{MAX_QUERY_VALUES:,}; ask about fewer rows at once, or downsample"
        )
    keys, values = sketch.matrix(rows)
    if where is not None:
        chosen = select(sketch.keys.take(keys), where)
        keys, values = keys[chosen], values.compress(chosen, axis=1)
    missed, kept = sketch.thresholds[rows].T[..., None]
    thresholds = np.where(values != 0, kept, missed)
    return keys, outcomes_of(sketch, comparison, values, thresholds, sketch.seeds[keys])


def outcomes_of(
    sketch: Sketch, comparison: Comparison, values: Array, thresholds: Array, seeds: Array
) -> Outcomes:
    is_signed = sketch.signed[comparison.rows]
    signed = for_each_key(is_signed, len(seeds)) if is_signed.any() else None
    distribution, starts = sketch.scheme.distribution, comparison.side_starts
    return Outcomes(distribution, values, thresholds, seeds, sketch.power, signed, starts)


def grouped_outcomes(
    sketch: Sketch, comparison: Comparison, outcomes: Outcomes, starts: Array, is_subset: bool
) -> GroupedOutcomes:
    rows = np.tile(comparison.rows, (len(starts) - 1, 1))
    thresholds, facts = sketch.thresholds[rows, 0], RowFacts.of(sketch).take(rows)
    return GroupedOutcomes(
        outcomes, starts, thresholds, facts, lambda: unaccounted_in(sketch)[rows], is_subset
    )


@contextmanager
def naming_keys(sketch: Sketch) -> Iterator[None]:
    """Add the key to the error of a user's estimator. In samples, its seed tells which it was."""
    try:
        yield
    except BadEstimate as error:
        key = int((sketch.seeds == error.seed).argmax()) if error.key is None else error.key
        raise CoordsimError(f"for key {sketch.describe_key(key)}, {error}") from None

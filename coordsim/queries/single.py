"""Puts one question to chosen sides of a sketch."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError, warn
from coordsim.estimators.changes import Function
from coordsim.estimators.kinds.custom import BadEstimate
from coordsim.estimators.outcomes import Outcomes
from coordsim.limits import MAX_CALIBRATED_VALUES
from coordsim.queries.combination import Combination, combine
from coordsim.queries.kinds.functions import check_on_rows, shrinks_with_level, warn_of_variance
from coordsim.queries.outcomes.gathering import Alignment, align, check_size, gather, outcomes_of
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Estimate, Question
from coordsim.queries.sides import Comparison
from coordsim.queries.subsets import Where, group, select, with_columns
from coordsim.sampling.options import Rule
from coordsim.sampling.sketch import Sketch


def ask(
    sketch: Sketch,
    question: Question,
    comparison: Comparison,
    where: Where | None,
    by: str | Sequence[str] | None,
) -> Estimate | pd.DataFrame:
    combination = checked(sketch, question, comparison, where is not None or by is not None)
    aligned = aligned_keys(sketch, combination, where)
    if by is not None:
        groups, order, starts = group(sketch.keys.take(aligned.keys), by, sketch.layout)
        aligned = aligned.regrouped(order, starts)
    grouped = outcomes_for(sketch, question, aligned, [combination])
    with naming_keys(sketch):
        answers = question.answer(grouped)
    question.warn_if_vacuous(grouped)
    if by is None:
        estimate = Estimate(*answers[0].tolist())
        if caveat := question.query.caveat(estimate):
            warn(caveat)
        return estimate
    frame = with_columns(groups, dict(zip(Estimate._fields, answers.T, strict=True)))
    frame.attrs["share_listed"] = _share_listed(grouped)
    return frame


def aligned_keys(sketch: Sketch, combination: Combination, where: Where | None) -> Alignment:
    """The chosen keys that any of the rows kept."""
    aligned = align(sketch, np.array([combination.rows]))
    if where is None:
        return aligned
    return aligned.only(select(sketch.keys.take(aligned.keys), where, sketch.layout))


def outcomes_for(
    sketch: Sketch, question: Question, aligned: Alignment, combinations: Sequence[Combination]
) -> GroupedOutcomes:
    """Ready for the question. There is one combination for all groups, or one for each."""
    grouped = gather(sketch, aligned, combinations[0].side_starts)
    is_fitted = question.calibrate and question.query.sides != 1 and not grouped.is_whole.all()
    if is_fitted and not grouped.sparse:
        rows = aligned.rows.shape[1]
        check_size(rows, len(aligned.keys), MAX_CALIBRATED_VALUES, "leave out calibrate")
    return question.prepared(grouped, *combinations)


def _share_listed(grouped: GroupedOutcomes) -> float:
    """About how much of the rows' total lies in the groups that have a sampled key.

    As in the coverage estimate of Good and Turing, what a group's only sampled key stands in for
    is taken to lie in the groups that have none.
    """

    def weighted(outcomes: Outcomes) -> Array:
        sizes = np.abs(outcomes.values)
        inclusion = outcomes.inclusion()
        estimates = np.divide(sizes, inclusion, out=np.zeros_like(sizes), where=sizes > 0).sum(
            axis=0
        )
        return np.array([estimates, estimates * (1 - (inclusion * (sizes > 0)).max(axis=0))])

    estimates, missed = grouped.each_key(weighted)
    if not estimates.any():
        return float(not grouped.thresholds.any())
    is_alone = grouped.per_key(np.diff(grouped.starts) == 1)
    return float(1 - missed[is_alone].sum() / estimates.sum())


def checked(
    sketch: Sketch, question: Question, given: Comparison, is_subset: bool, rule: Rule | None = None
) -> Combination:
    """The sides as they are best answered, once nothing in them is refused.

    With a `rule`, the sketch is whole data that is yet to be sampled by it.
    """
    question.query.check_sides(len(given.sides))
    check_rows(sketch, question, given)
    combination = combined(sketch, question, given)
    check_outcomes(sketch, question, combination, is_subset, rule)
    return combination


def combined(sketch: Sketch, question: Question, given: Comparison) -> Combination:
    given = given.without_repeats()
    shared = question.query.shared_rows()
    if question.query.is_users and len(set(given.rows)) < len(given.rows):
        may_set_aside = shrinks_with_level(
            _function_of(question), sketch, given, question.normalize
        )
        shared = shared if may_set_aside else "stays"
    return combine(sketch, given, question.normalize, shared)


def check_outcomes(
    sketch: Sketch,
    question: Question,
    combination: Combination,
    is_subset: bool,
    rule: Rule | None = None,
) -> None:
    rows = list(combination.rows)
    factors = np.array(combination.factors)
    held = sketch.thresholds[rows]
    is_even = (rule.k == 0 if rule else np.ptp(held) == 0) and np.ptp(factors) == 0
    values = np.zeros((len(held), 1))
    thresholds = np.ones((len(held), 1))
    if not is_even or question.normalize:
        thresholds += np.arange(len(held))[:, None]
    is_signed = sketch.signed[rows]
    prototype = outcomes_of(
        sketch, values, thresholds, np.zeros(1), is_signed, combination.side_starts
    )
    if rule:
        prototype = replace(prototype, distribution=rule.scheme.distribution, power=rule.power)
    question.check(prototype, is_subset)
    if question.query.is_users and (rule or held.any()):
        warn_of_variance(_function_of(question), prototype, float(sketch.largest[rows].max()))


def check_rows(sketch: Sketch, question: Question, comparison: Comparison) -> None:
    question.query.check_rows(sketch, comparison, question.normalize)
    if question.query.is_users:
        check_on_rows(_function_of(question), sketch, comparison, question.normalize)


def _function_of(question: Question) -> Function:
    change = question.query.change(question.p)
    assert isinstance(change, Function)
    return change


@contextmanager
def naming_keys(sketch: Sketch) -> Iterator[None]:
    """Add the key to the error of a user's estimator. In samples, its seed tells which it was."""
    try:
        yield
    except BadEstimate as error:
        key = int((sketch.seeds == error.seed).argmax()) if error.key is None else error.key
        raise CoordsimError(f"for key {sketch.describe_key(key)}, {error}") from None

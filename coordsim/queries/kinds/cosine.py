"""Cosine similarity: 1 less half the squared distance between sides of unit length.

Estimating the distance, and not the inner product, keeps the error small where sides are alike.
"""

from dataclasses import dataclass, replace

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Change, Range
from coordsim.estimators.inverse import inverse_estimates
from coordsim.estimators.key_estimates import KeyEstimates, change_estimates
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.queries.kinds.summands import Changes
from coordsim.queries.kinds.sums import Sum
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Query, Question, Sharing, refuse_empty
from coordsim.queries.sides import Comparison
from coordsim.queries.uncertainty.allowance import allowance_for_unsampled
from coordsim.queries.uncertainty.answers import Answers, sum_groups, summed
from coordsim.queries.uncertainty.certain import limits_of_ranges
from coordsim.queries.uncertainty.intervals import with_interval
from coordsim.sampling.sketch import Sketch

_SQUARES = Sum(name="cosine", title="squared distance", summand=Changes(), limits=limits_of_ranges)


@dataclass(frozen=True, kw_only=True)
class Cosine(Query):
    def change(self, p: float) -> Change:
        return Range(2)

    def sharing(self, p: float) -> Sharing:
        return Sharing(2, lambda products, a, b: 1 - (a + b - 2 * products) / 2)

    def check_rows(self, sketch: Sketch, comparison: Comparison, normalize: bool) -> None:
        refuse_empty(sketch, comparison, "direction, and no cosine")

    def answer(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        scaled, is_blind, length_errors = _of_unit_length(grouped, question.confidence)
        least = _least(grouped)
        squared = _SQUARES.answer(_squared(question), scaled)
        # A length that is off by a share e adds e^2 to the squared distance.
        lows = squared.values - np.hypot(squared.values - squared.lows, length_errors**2)
        cosines = squared._replace(lows=lows).linear(1.0, -0.5).within(least, 1.0)
        is_whole = grouped.is_whole
        zeros = np.zeros(len(least))
        blind = zeros, zeros, np.where(is_whole, 0.0, least), np.where(is_whole, 0.0, 1.0)
        return Answers(*np.where(is_blind, blind, cosines))

    def values(self, question: Question, grouped: GroupedOutcomes) -> Array:
        scaled, is_blind, _ = _of_unit_length(grouped, question.confidence)
        cosines = 1 - _SQUARES.values(_squared(question), scaled) / 2
        return np.where(is_blind, 0.0, np.clip(cosines, _least(grouped), 1.0))

    def is_vacuous(self, grouped: GroupedOutcomes) -> Array:
        seen = grouped.each_key(lambda outcomes: outcomes.side_sums(np.abs(outcomes.values)))
        return np.asarray(np.any([sum_groups(side, grouped.starts) == 0 for side in seen], axis=0))

    def exact(self, p: float, sides: Array) -> float:
        largest = np.abs(sides).max(axis=1, keepdims=True, initial=0)
        if not largest.all():
            return 0.0
        a, b = (side / np.linalg.norm(side) for side in sides / largest)
        return float(np.clip(1 - np.sum((a - b) ** 2) / 2, -float((sides < 0).any()), 1))


def _squared(question: Question) -> Question:
    return replace(question, estimator=replace(question.estimator, p=2.0))


def _least(grouped: GroupedOutcomes) -> Array:
    return np.where(grouped.is_signed, -1.0, 0.0)


def _of_unit_length(
    grouped: GroupedOutcomes, confidence: float
) -> tuple[GroupedOutcomes, Array, Array]:
    """Also the groups in which a side has no length, and by what share a length may be off."""
    *parts, common = grouped.parts()
    sides = [np.append(part, common) for part in parts]
    lengths = np.sqrt(grouped.side_sums(grouped.facts.squares))
    lengths[[len(rows) > 1 or grouped.is_subset for rows in sides]] = np.nan
    errors = np.zeros(lengths.shape)
    for side in np.flatnonzero(np.isnan(lengths).any(axis=1)).tolist():
        rows = sides[side]
        is_unknown = np.isnan(lengths[side])
        length = _estimated_length(grouped.of_rows(rows, (0, len(rows))), confidence)
        lengths[side, is_unknown] = length.values[is_unknown]
        errors[side] = np.where(
            is_unknown & (length.values > 0), length.highs / length.values - 1, 0
        )
    scales = 1 / np.where(lengths > 0, lengths, 1.0)
    factors = []
    for part, scale in zip(parts, scales, strict=True):
        # Of the rows that both sides hold, only the shorter side's excess is left.
        factors += [scale] * len(part) + [scale - scales.min(axis=0)] * len(common)
    if len(common):
        grouped = grouped.of_rows(np.concatenate(sides), (0, len(sides[0]), len(factors)))
    return grouped.scaled(np.array(factors).T), (lengths == 0).any(axis=0), errors.max(axis=0)


def _estimated_length(side: GroupedOutcomes, confidence: float) -> Answers:
    """For a subset, a sum of rows, or a file from before sums of squares were stored."""
    units = side.side_sums(side.facts.largest)
    rows = len(side.prototype.values)
    side = side.scaled(np.tile(1 / np.where(units > 0, units, 1.0).T, rows))

    def squares(outcomes: Outcomes) -> KeyEstimates:
        if rows == 1:
            return inverse_estimates(outcomes.values**2, outcomes.inclusion())
        from_nothing = replace(
            outcomes, side_starts=(0, len(outcomes.values), len(outcomes.values))
        )
        return change_estimates(find_estimator("lstar", 2), Range(2), from_nothing)

    by_key = side.each_key(squares)
    allowance = allowance_for_unsampled(side, np.square, confidence)
    return (
        with_interval(summed(by_key, side.starts), allowance, confidence)
        .rooted(2)
        .linear(0.0, units[0])
    )

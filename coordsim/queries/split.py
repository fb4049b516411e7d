"""Two sides split into what they share, what grew and what declined.

Their totals tie the three together, so one calibrated number gives every L1 query, and the
answers agree with each other.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import inverse_estimates, least_amounts
from coordsim.estimators.key_estimates import change_estimates
from coordsim.queries.allowance import allowance_for_unsampled
from coordsim.queries.answers import Answers, Sums, summed
from coordsim.queries.calibration import (
    CAUTION,
    MISSED_KEYS,
    Control,
    Linear,
    regress,
    side_controls,
)
from coordsim.queries.grouped import GroupedOutcomes
from coordsim.queries.intervals import with_interval
from coordsim.queries.query import Question


class Split(NamedTuple):
    overlap: Array  # the sum of minima
    growth: Array
    decline: Array

    @classmethod
    def of(cls, sides: Array) -> "Split":
        a, b = sides
        return cls(np.minimum(a, b).sum(), (b - a).clip(0).sum(), (a - b).clip(0).sum())

    # The sums that it gives, as functions that queries can hold, compare and pickle.

    def of_growth(self) -> Array:
        return self.growth

    def of_decline(self) -> Array:
        return self.decline

    def of_overlap(self) -> Array:
        return self.overlap

    def of_ranges(self) -> Array:
        return np.asarray(self.growth + self.decline)

    def of_maxima(self) -> Array:
        return np.asarray(self.overlap + self.growth + self.decline)


def calibrated_split(
    question: Question, grouped: GroupedOutcomes, function: Callable[[Split], Array]
) -> Answers:
    """The answer to a query that is this monotone function of the split."""
    a, b = grouped.side_sums(grouped.facts.totals)
    is_signed = grouped.outcomes.signed is not None
    shared, gap = np.minimum(a, b), np.abs(a - b)
    found, is_overlap = _calibrate(question, grouped, a, b)

    def answer_at(part: Array) -> Array:
        part = part if is_signed else np.clip(part, 0, shared)
        minor = np.where(is_overlap, shared - part, part)
        overlap = np.where(is_overlap, part, shared - part)
        return function(Split(overlap, minor + gap * (b > a), minor + gap * (a > b)))

    ends = answer_at(found.lows), answer_at(found.highs)
    # The delta method, by a chord that stays within the possible range.
    below = np.maximum(found.values - found.stderrs, 0)
    above = np.minimum(found.values + found.stderrs, np.inf if is_signed else shared)
    slopes = np.where(above > below, (answer_at(above) - answer_at(below)) / (above - below), 0.0)
    stderrs = np.abs(slopes) * found.stderrs
    answers = Answers(answer_at(found.values), stderrs, np.minimum(*ends), np.maximum(*ends))
    is_whole = grouped.is_whole
    if is_whole.any():  # totals are rounded, and must not move an exact answer
        exact = question.query.answer(replace(question, calibrate=False), grouped)
        return Answers(*np.where(is_whole, exact, answers))
    return answers


def _calibrate(
    question: Question, grouped: GroupedOutcomes, a: Array, b: Array
) -> tuple[Answers, Array]:
    """The overlap or the minor side, whichever is surer, and where it is the overlap.

    The minor side is the lesser of growth and decline. It has three estimates: its own, the major
    side less |a - b|, and min(a, b) less the overlap. Their differences are controls.
    """
    outcomes, starts, is_signed = (
        grouped.outcomes,
        grouped.starts,
        grouped.outcomes.signed is not None,
    )
    ranges = change_estimates(question.estimator, Range(1), outcomes, covariances=True)
    inclusion, is_minor = outcomes.inclusion(), outcomes.rises() == grouped.per_key(b < a)
    amounts = np.zeros(inclusion.shape) if is_signed else least_amounts(outcomes, inclusion)
    parts = ranges.only(is_minor), ranges.only(~is_minor), inverse_estimates(amounts, inclusion)
    minor, major, overlap = (summed(by_key, starts) for by_key in parts)
    gap, shared, allowance = (
        np.abs(a - b),
        np.minimum(a, b),
        allowance_for_unsampled(grouped, np.abs),
    )

    of_major, of_overlap = _starting_weights(minor, major, overlap, is_signed)
    multiples = np.where(
        is_minor, grouped.per_key(1 - of_major - of_overlap), grouped.per_key(of_major)
    )
    controls = [
        Control(Linear(np.where(is_minor, -1.0, 1.0), 0.0), gap, allowance),
        Control(Linear(is_minor, amounts), np.nan * shared if is_signed else shared, allowance),
        *side_controls(grouped, squares=False),  # those add nothing measurable to L1
    ]
    target = Linear(multiples, -amounts * grouped.per_key(of_overlap))
    fit = regress(target, np.where(allowance > 0, allowance, 1.0), controls, ranges, grouped)
    values = fit.values - of_major * gap + of_overlap * shared

    # The interval is that of a sum of rare terms, so it is put on the rarer of the two.
    least = np.maximum(minor.lower_bounds, major.lower_bounds - gap)
    is_overlap = (overlap.values - overlap.lower_bounds < minor.values - minor.lower_bounds) & (
        not is_signed
    )
    rarer = Sums(*np.where(is_overlap, overlap, minor._replace(lower_bounds=least)))
    most = np.inf if is_signed else shared - np.where(is_overlap, least, overlap.lower_bounds)
    most = np.maximum(most, rarer.lower_bounds)
    values = np.clip(np.where(is_overlap, shared - values, values), rarer.lower_bounds, most)
    # A missed key moves the value by the weight of the estimate that lacks it.
    of_minor = 1 - of_major - of_overlap
    own, other = np.where(is_overlap, (of_overlap, of_minor), (of_minor, of_overlap))
    step = allowance_for_unsampled(grouped, np.abs, question.confidence) * (1 + grouped.is_signed)
    step = np.maximum(step, np.maximum(minor.allowances, major.allowances))
    margins = np.hypot(fit.margins, np.hypot(of_major, other) * step)
    sums = rarer._replace(values=values, stderrs=fit.stderrs, margins=margins, allowances=0 * step)
    found = with_interval(sums, own * step, question.confidence, False)
    return found.within(0, most), is_overlap


def _starting_weights(
    minor: Sums, major: Sums, overlap: Sums, is_signed: bool
) -> tuple[Array, Array]:
    """The weights of the second and third estimates, which the regression then moves from.

    They are those that give the uncalibrated Jaccard similarity, to first order, as that ratio
    cancels most of the error already. Only where the change is clearly one-sided do they fade, or
    the major side's error would drown the minor side.
    """
    ranges = minor.values + major.values
    of_overlap = np.where(ranges > 0, ranges / (ranges + 2 * overlap.values), 0.0) * (not is_signed)
    of_major = (1 - of_overlap) / 2
    error = np.hypot(
        of_major * np.hypot(minor.stderrs, major.stderrs), of_overlap * overlap.stderrs
    )
    # The best mix of that blend and the minor side alone. Few keys understate its variance.
    keys = np.maximum(((minor.values - minor.lower_bounds) / minor.stderrs) ** 2, 1)
    ratio = (error / minor.stderrs / (1 + MISSED_KEYS / keys)) ** 2 / CAUTION
    own = 1 - of_major - of_overlap
    mix = np.clip((1 - own) / (ratio + 1 - 2 * own), 0, 1)
    mix = np.where(minor.stderrs > 0, mix, 0.0)
    return mix * of_major, mix * of_overlap

"""Two sides split into what they share, what grew and what declined.

Their totals tie the three together, so one calibrated number gives every L1 query, and the
answers agree with each other.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import inverse_estimates, least_amounts
from coordsim.estimators.key_estimates import KeyEstimates, change_estimates
from coordsim.estimators.outcomes import ROUNDING, row_sum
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
    common = row_sum(grouped.facts.totals.T[grouped.parts()[-1]])
    grouped = grouped.without_common()
    a, b = grouped.side_sums(grouped.facts.totals)
    is_tie = (np.abs(a - b) <= ROUNDING * (np.abs(a) + np.abs(b))) | question.normalize
    a, b = np.where(is_tie, (a + b) / 2, (a, b))
    ranges = change_estimates(question.estimator, Range(1), grouped.outcomes, covariances=True)
    calibrated, is_overlap = _calibrate(question, grouped, ranges, a, b, b < a)
    if is_tie.any():  # either direction may then be taken as the minor one, so both have their say
        other, other_is_overlap = _calibrate(question, grouped, ranges, a, b, is_tie)
        alike = np.where(other_is_overlap == is_overlap, other, other.linear(a, -1.0))
        calibrated = Answers(*np.where(is_tie, np.add(calibrated, alike) / 2, calibrated))
    is_signed = grouped.outcomes.signed is not None
    shared, gap = np.minimum(a, b), np.abs(a - b)

    def answer_at(part: Array) -> Array:
        part = part if is_signed else np.clip(part, 0, shared)
        minor = np.where(is_overlap, shared - part, part)
        overlap = np.where(is_overlap, part, shared - part)
        return function(Split(overlap + common, minor + gap * (b > a), minor + gap * (a > b)))

    ends = answer_at(calibrated.lows), answer_at(calibrated.highs)
    # The delta method, by a chord that stays within the possible range.
    below = np.maximum(calibrated.values - calibrated.stderrs, 0)
    above = np.minimum(calibrated.values + calibrated.stderrs, np.inf if is_signed else shared)
    slopes = np.where(above > below, (answer_at(above) - answer_at(below)) / (above - below), 0.0)
    stderrs = np.abs(slopes) * calibrated.stderrs
    return Answers(answer_at(calibrated.values), stderrs, np.minimum(*ends), np.maximum(*ends))


def _calibrate(
    question: Question,
    grouped: GroupedOutcomes,
    ranges: KeyEstimates,
    a: Array,
    b: Array,
    falls: Array,
) -> tuple[Answers, Array]:
    """The overlap or the minor side, whichever is surer, and where it is the overlap.

    The minor side is the lesser of growth and decline. It has three estimates: its own, the major
    side less |a - b|, and min(a, b) less the overlap. Their differences are controls. `falls`
    says where growth is the minor side.
    """
    outcomes, starts, is_signed = (
        grouped.outcomes,
        grouped.starts,
        grouped.outcomes.signed is not None,
    )
    inclusion, is_minor = outcomes.inclusion(), outcomes.rises() == grouped.per_key(falls)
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
    of_rarer, other = np.where(is_overlap, (of_overlap, of_minor), (of_minor, of_overlap))
    step = allowance_for_unsampled(grouped, np.abs, question.confidence) * (1 + grouped.is_signed)
    step = np.maximum(step, np.maximum(minor.allowances, major.allowances))
    margins = np.hypot(fit.margins, np.hypot(of_major, other) * step)
    sums = rarer._replace(values=values, stderrs=fit.stderrs, margins=margins, allowances=0 * step)
    return with_interval(sums, of_rarer * step, question.confidence, False).within(
        0, most
    ), is_overlap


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
    of_minor = 1 - of_major - of_overlap
    mix = np.clip((1 - of_minor) / (ratio + 1 - 2 * of_minor), 0, 1)
    mix = np.where(minor.stderrs > 0, mix, 0.0)
    return mix * of_major, mix * of_overlap

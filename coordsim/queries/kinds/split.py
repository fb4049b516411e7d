"""Two sides split into what they share, what grew and what declined, and its calibration.

With a and b the sides' exact totals,

    overlap + decline = a    and    overlap + growth = b.

So one calibrated number gives every L1 query, and the answers agree with each other. That number
is the *minor* change: the lesser of growth and decline. The other is the *major* one, and exceeds
it by the *gap* |a - b|. The samples estimate the minor change in three ways:

1. directly;
2. as the major change less the gap;
3. as min(a, b) less the overlap.

`_starting_blend` mixes these. Their differences are known to be 0, so they are controls, with
which the regression of calibration.py improves the mix. Every array here has a value for each
group, unless it belongs to a batch of keys.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import inverse_estimates, least_amounts
from coordsim.estimators.key_estimates import KeyEstimates, change_estimates
from coordsim.estimators.outcomes import ROUNDING, row_sum
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Question, Sharing
from coordsim.queries.uncertainty.allowance import allowance_for_unsampled
from coordsim.queries.uncertainty.answers import Answers, Sums, summed
from coordsim.queries.uncertainty.calibration import (
    CAUTION,
    MISSED_KEYS,
    Control,
    Fit,
    KeyBatch,
    Linear,
    batches_of,
    regress,
    side_controls,
)
from coordsim.queries.uncertainty.intervals import with_interval


class Split(NamedTuple):
    overlap: Array  # the sum of minima
    growth: Array
    decline: Array

    @classmethod
    def of(cls, sides: Array) -> "Split":
        a, b = sides
        return cls(np.minimum(a, b).sum(), (b - a).clip(0).sum(), (a - b).clip(0).sum())

    @classmethod
    def sharing(cls, degree: int, answer: Callable[["Split"], Array]) -> Sharing:
        return Sharing(degree, lambda overlap, a, b: answer(cls(overlap, b - overlap, a - overlap)))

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


class _Estimates(NamedTuple):
    """Before calibration."""

    minor: Sums
    major: Sums
    overlap: Sums


class _Blend(NamedTuple):
    """The weights of the three ways to the minor change. They add up to 1."""

    major: Array
    overlap: Array

    @property
    def minor(self) -> Array:
        return np.asarray(1 - self.major - self.overlap)


def calibrated_split(
    question: Question, grouped: GroupedOutcomes, function: Callable[[Split], Array]
) -> Answers:
    """The answer to a query that is this monotone function of the split."""
    common = row_sum(grouped.facts.totals.T[grouped.parts()[-1]])
    grouped = grouped.without_common()
    a, b = grouped.side_sums(grouped.facts.totals)
    is_tie = (np.abs(a - b) <= ROUNDING * (np.abs(a) + np.abs(b))) | question.normalize
    a, b = np.where(is_tie, (a + b) / 2, (a, b))
    ranges = partial(change_estimates, question.estimator, Range(1), covariances=True)
    calibrate = partial(_calibrate, question, grouped, batches_of(grouped, ranges), a, b)
    calibrated, is_overlap = calibrate(growth_is_minor=b < a)
    if is_tie.any():  # either direction may then be taken as the minor one, so both have their say
        other, other_is_overlap = calibrate(growth_is_minor=is_tie)
        alike = np.where(other_is_overlap == is_overlap, other, other.linear(a, -1.0))
        calibrated = Answers(*np.where(is_tie, np.add(calibrated, alike) / 2, calibrated))
    is_signed = grouped.prototype.signed is not None
    lesser_total = np.minimum(a, b)
    gap = np.abs(a - b)

    def answer_at(part: Array) -> Array:
        """From a value of the overlap or of the minor change, whichever was calibrated."""
        if not is_signed:
            part = np.clip(part, 0, lesser_total)
        minor = np.where(is_overlap, lesser_total - part, part)
        overlap = np.where(is_overlap, part, lesser_total - part)
        growth = np.where(b > a, minor + gap, minor)
        decline = np.where(a > b, minor + gap, minor)
        return function(Split(overlap + common, growth, decline))

    ends = answer_at(calibrated.lows), answer_at(calibrated.highs)
    # The delta method, by a chord that stays within the possible range.
    most = np.inf if is_signed else lesser_total
    below = np.maximum(calibrated.values - calibrated.stderrs, 0)
    above = np.minimum(calibrated.values + calibrated.stderrs, most)
    slopes = np.where(above > below, (answer_at(above) - answer_at(below)) / (above - below), 0.0)
    stderrs = np.abs(slopes) * calibrated.stderrs
    return Answers(answer_at(calibrated.values), stderrs, np.minimum(*ends), np.maximum(*ends))


def _calibrate(
    question: Question,
    grouped: GroupedOutcomes,
    batches: list[KeyBatch],
    a: Array,
    b: Array,
    growth_is_minor: Array,
) -> tuple[Answers, Array]:
    """The overlap or the minor change, whichever is surer, and where it is the overlap."""
    is_signed = grouped.prototype.signed is not None  # the overlap then has no estimate
    lesser_total = np.minimum(a, b)
    gap = np.abs(a - b)

    @cache
    def is_minor(batch: KeyBatch) -> Array:
        return np.asarray(batch.outcomes.rises() == batch.per_key(growth_is_minor))

    @cache
    def overlaps(batch: KeyBatch) -> Array:
        if is_signed:
            return np.zeros(batch.inclusion.shape)
        return least_amounts(batch.outcomes, batch.inclusion)

    def three_estimates(batch: KeyBatch) -> tuple[KeyEstimates, ...]:
        ranges = batch.estimates._replace(given_kept=None)
        overlap = inverse_estimates(overlaps(batch), batch.inclusion)
        return ranges.only(is_minor(batch)), ranges.only(~is_minor(batch)), overlap

    by_key = grouped.joined([three_estimates(batch) for batch in batches])
    plain = _Estimates(*(summed(each, grouped.starts) for each in by_key))
    blend = _starting_blend(plain, is_signed)

    def blended(batch: KeyBatch) -> Linear:
        """Without the known totals, which are added after the fit."""
        weights = batch.per_key(blend.minor), batch.per_key(blend.major)
        amounts = -overlaps(batch) * batch.per_key(blend.overlap)
        return Linear(np.where(is_minor(batch), *weights), amounts)

    def major_less_minor(batch: KeyBatch) -> Linear:
        return Linear(np.where(is_minor(batch), -1.0, 1.0), 0.0)

    def minor_and_overlap(batch: KeyBatch) -> Linear:
        return Linear(is_minor(batch), overlaps(batch))

    allowance = allowance_for_unsampled(grouped, np.abs)
    controls = [
        Control(major_less_minor, gap, allowance),
        Control(minor_and_overlap, np.where(is_signed, np.nan, lesser_total), allowance),
        *side_controls(grouped, squares=False),  # those add nothing measurable to L1
    ]
    fit = regress(blended, np.where(allowance > 0, allowance, 1.0), controls, batches)
    fit = fit._replace(values=fit.values - blend.major * gap + blend.overlap * lesser_total)
    return _with_interval(question, grouped, fit, plain, blend, lesser_total, gap)


def _with_interval(
    question: Question,
    grouped: GroupedOutcomes,
    fit: Fit,
    plain: _Estimates,
    blend: _Blend,
    lesser_total: Array,
    gap: Array,
) -> tuple[Answers, Array]:
    """The interval is one for a sum of rare terms. So it is put on the overlap where less of that
    is unproven than of the minor change, which `fit` has.
    """
    minor, major, overlap = plain
    least_minor = np.maximum(minor.lower_bounds, major.lower_bounds - gap)
    if grouped.prototype.signed is None:
        is_overlap = overlap.values - overlap.lower_bounds < minor.values - minor.lower_bounds
        most = lesser_total - np.where(is_overlap, least_minor, overlap.lower_bounds)
    else:
        is_overlap = np.zeros(len(gap), bool)
        most = np.full(len(gap), np.inf)
    least = np.where(is_overlap, overlap.lower_bounds, least_minor)
    most = np.maximum(most, least)
    values = np.clip(np.where(is_overlap, lesser_total - fit.values, fit.values), least, most)

    # A missed key moves the value by the weight of the estimate that lacks it.
    step = allowance_for_unsampled(grouped, np.abs, question.confidence)
    step = np.where(grouped.is_signed, 2 * step, step)
    step = np.maximum(step, np.maximum(minor.allowances, major.allowances))
    own_weight = np.where(is_overlap, blend.overlap, blend.minor)
    other_weight = np.where(is_overlap, blend.minor, blend.overlap)
    margins = np.hypot(fit.margins, np.hypot(blend.major, other_weight) * step)
    sums = Sums(values, fit.stderrs, margins, least, allowances=np.zeros(len(step)))
    answers = with_interval(sums, own_weight * step, question.confidence, is_skewed=False)
    return answers.within(0, most), is_overlap


def _starting_blend(plain: _Estimates, is_signed: bool) -> _Blend:
    """The mix that the regression moves from.

    It is the one that gives the uncalibrated Jaccard similarity, to first order, as that ratio
    cancels most of the error already. Only where the change is clearly one-sided does it fade to
    the direct estimate, or the major change's error would drown the minor one.
    """
    minor, major, overlap = plain
    ranges = minor.values + major.values
    has_overlap = (ranges > 0) & (not is_signed)
    of_overlap = np.where(has_overlap, ranges / (ranges + 2 * overlap.values), 0.0)
    jaccard = _Blend(major=(1 - of_overlap) / 2, overlap=of_overlap)
    error_of_ranges = jaccard.major * np.hypot(minor.stderrs, major.stderrs)
    error = np.hypot(error_of_ranges, jaccard.overlap * overlap.stderrs)

    # The best mix of that and the direct estimate, whose variance few keys understate.
    keys = np.maximum(((minor.values - minor.lower_bounds) / minor.stderrs) ** 2, 1)
    variance_ratio = (error / minor.stderrs / (1 + MISSED_KEYS / keys)) ** 2 / CAUTION
    mix = np.clip((1 - jaccard.minor) / (variance_ratio + 1 - 2 * jaccard.minor), 0, 1)
    mix = np.where(minor.stderrs > 0, mix, 0.0)
    return _Blend(mix * jaccard.major, mix * jaccard.overlap)

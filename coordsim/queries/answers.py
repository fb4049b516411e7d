"""Answers a query for each group of outcomes. Samples and experiments both come through here."""

from dataclasses import replace

import numpy as np

from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.terms import (
    Terms,
    check_representable,
    max_terms,
    min_terms,
    range_terms,
)
from coordsim.jit import Array
from coordsim.queries.calibration import calibrated, calibrated_minor_side
from coordsim.queries.intervals import gamma_interval, share_with_interval, unseen_size
from coordsim.queries.query import RATIOS, Evidence, Query
from coordsim.queries.sums import Sums, stderr_groups, sum_groups

Answers = tuple[Array, Array, Array, Array]  # value, stderr, low, high


@np.errstate(all="ignore")  # what leaves the range of floats is refused, not warned of
def answer(query: Query, evidence: Evidence) -> Array:
    """Groups by (value, stderr, low, high)."""
    rows = len(evidence.outcomes.values)
    if query.calibrate and query.name == "total":
        totals = evidence.totals[:, 0]
        answers = totals, np.zeros_like(totals), totals, totals
    elif query.calibrate and rows == 2 and query.p == 1:
        answers = _from_minor_side(query, evidence)
        whole = evidence.thresholds.max(axis=1, keepdims=True) == 0
        if whole.any():  # totals are rounded, and must not move an exact answer
            exact = answer(replace(query, calibrate=False), evidence)
            return np.where(whole, exact, np.column_stack(answers))
    elif query.name in RATIOS:
        answers = _ratio(query, evidence)
    else:
        answers = _sum_with_interval(query, key_terms(query, evidence.outcomes), evidence)
    check_representable(query.p, answers[0])
    if query.name == "distance" and query.p != 1:
        value, stderr, low, high = answers
        root = value ** (1 / query.p)
        stderr = np.where(value > 0, root * (stderr / value) / query.p, 0.0)
        answers = root, stderr, low ** (1 / query.p), high ** (1 / query.p)
    check_representable(query.p, answers[0] + answers[1] + answers[3])
    return np.column_stack(answers)


@np.errstate(all="ignore")
def values_only(query: Query, evidence: Evidence) -> Array:
    """The first column of `answer`, without the cost of intervals where that can be saved."""
    if query.calibrate or query.name in RATIOS:
        return answer(query, evidence)[:, 0]
    values = sum_groups(key_terms(query, evidence.outcomes).estimates, evidence.starts)
    check_representable(query.p, values)
    if query.name == "distance":
        values **= 1 / query.p
        check_representable(query.p, values)
    return values


def key_terms(query: Query, outcomes: Outcomes) -> Terms:
    """What each key adds to a query that is a sum."""
    if query.name in ("total", "min_sum"):
        return min_terms(outcomes)
    ranges = range_terms(query.estimator, outcomes, query.calibrate)
    if query.name == "max_sum":
        return max_terms(min_terms(outcomes), ranges, outcomes)
    if query.name in ("growth", "decline"):
        return ranges.only(counts_towards(query.name, outcomes.values))
    return ranges


def counts_towards(name: str, values: Array) -> Array:
    """Which keys a sum of powers takes. A range is estimated only once its direction is known."""
    if name not in ("growth", "decline"):
        return np.ones(values.shape[1], bool)
    counts: Array = values[1] > values[0] if name == "growth" else values[1] < values[0]
    return counts


def _summed(terms: Terms, evidence: Evidence) -> Sums:
    values = sum_groups(terms.estimates, evidence.starts)
    return Sums(values, *stderr_groups(terms.spreads, evidence.starts, values))


def _sum_with_interval(query: Query, terms: Terms, evidence: Evidence) -> Answers:
    sums = _summed(terms, evidence)
    if query.calibrate:
        check_representable(query.p, sums.values)
        sums = calibrated(sums, terms, evidence)
    low, high = gamma_interval(sums, unseen_size(evidence, query.p), query.confidence)
    return sums.values, sums.stderrs, low, high


def _overlap(ranges: Terms, evidence: Evidence) -> tuple[Sums, Sums, Sums]:
    """The sums of the minima, of the ranges, and of the maxima."""
    least = min_terms(evidence.outcomes)
    largest = _summed(max_terms(least, ranges, evidence.outcomes), evidence)
    check_representable(1, largest.values)
    return _summed(least, evidence), _summed(ranges, evidence), largest


def _ratio(query: Query, evidence: Evidence) -> Answers:
    sums = _overlap(range_terms(query.estimator, evidence.outcomes), evidence)
    jaccard = share_with_interval(*sums, unseen_size(evidence, 1), query.confidence)
    return jaccard if query.name == "jaccard" else _opposite(jaccard)


def _opposite(answers: Answers) -> Answers:
    """x -> (1 - x) / (1 + x), which takes Jaccard to Bray-Curtis, and back."""
    value, stderr, low, high = answers
    value, low, high = ((1 - x) / (1 + x) for x in (value, high, low))
    return value, stderr * (1 + value) ** 2 / 2, low, high


def _from_minor_side(query: Query, evidence: Evidence) -> Answers:
    """With both totals known, the lesser of growth and decline gives every query on two rows."""
    terms, unseen = range_terms(query.estimator, evidence.outcomes), unseen_size(evidence, 1)
    least, ranges, largest = _overlap(terms, evidence)
    (a, b), values = evidence.totals.T, evidence.outcomes.values
    is_minor = counts_towards("growth", values) == evidence.per_key(b < a)
    plain = _summed(terms.only(is_minor), evidence)
    minor, unseen = calibrated_minor_side(ranges, plain, least, largest, evidence.totals, unseen)
    low, high = gamma_interval(minor, unseen, query.confidence)
    high = np.minimum(high, np.minimum(a, b))

    def linear(start: Array, slope: float) -> Answers:
        ends = start + slope * low, start + slope * high
        value, stderr = start + slope * minor.values, abs(slope) * minor.stderrs
        return value, stderr, np.minimum(*ends), np.maximum(*ends)

    if query.name in RATIOS:
        both = np.where(a + b > 0, a + b, 1.0)
        value, stderr, low, high = (np.minimum(x / both, 1) for x in linear(abs(a - b), 2))
        bray_curtis = value, stderr, low, high
        return bray_curtis if query.name == "bray_curtis" else _opposite(bray_curtis)
    lines = {
        "growth": (np.maximum(b - a, 0), 1),
        "decline": (np.maximum(a - b, 0), 1),
        "min_sum": (np.minimum(a, b), -1),
        "max_sum": (np.maximum(a, b), 1),
    }
    return linear(*lines.get(query.name, (abs(a - b), 2)))

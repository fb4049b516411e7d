"""Ratios of the overlap of two sides to the overlap and their differences."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import (
    inverse_estimates,
    least_amounts,
    max_estimates,
    presence_amounts,
    union_amounts,
)
from coordsim.estimators.key_estimates import KeyEstimates, change_estimates, check_representable
from coordsim.estimators.outcomes import Outcomes
from coordsim.queries.kinds.split import Split, calibrated_split
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Query, Question, Sharing
from coordsim.queries.uncertainty.allowance import allowance_for_unsampled
from coordsim.queries.uncertainty.answers import Answers, sum_groups, summed
from coordsim.queries.uncertainty.intervals import share_with_interval, with_two_sided_interval


@dataclass(frozen=True, kw_only=True)
class Ratio(Query):
    """overlap / (overlap + decline + growth), or without one change. It is 1 for nothing."""

    similarity: bool = True  # otherwise the answer is (1 - ratio) / (1 + ratio)
    contained: int | None = None  # for a containment: the side whose total is the whole
    is_binary: bool = False  # each value counts as 1

    def of_split(self, split: Split) -> Array:
        if not self.similarity:
            apart = split.growth + split.decline
            return np.where(apart > 0, apart / (apart + 2 * split.overlap), 0.0)
        whole = split.overlap
        if self.contained != 1:
            whole = whole + split.decline
        if self.contained != 0:
            whole = whole + split.growth
        return np.where(whole > 0, split.overlap / whole, 1.0)

    def sharing(self, p: float) -> Sharing:
        return Split.sharing(0 if self.is_binary else 1, self.of_split)

    def exact(self, p: float, sides: Array) -> float:
        return float(self.of_split(Split.of(np.sign(sides) if self.is_binary else sides)))

    def answer(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        if question.calibrate and not self.is_binary:
            return calibrated_split(question, grouped, self.of_split)
        value, stderr, low, high = ratios = self._ratios(question, grouped)
        if self.similarity:
            return ratios
        value, low, high = ((1 - x) / (1 + x) for x in (value, high, low))
        return Answers(value, stderr * (1 + value) ** 2 / 2, low, high)

    def _ratios(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        by_key = grouped.each_key(_presences if self.is_binary else partial(self._parts, question))
        part, rest, whole = (summed(estimates, grouped.starts) for estimates in by_key)
        check_representable(1, whole.values)
        term = np.ones_like if self.is_binary else np.abs
        of_part, of_rest = (
            allowance_for_unsampled(rows, term, question.confidence)
            for rows in (grouped, grouped.without_common())
        )
        rest = rest._replace(values=np.maximum(rest.values, 0.0))
        ratios = share_with_interval(part, rest, whole, (of_part, of_rest), question.confidence)
        if not self.is_binary:
            return ratios
        # Here the rest is a difference, with noise of either sign that a beta law cannot have.
        step = np.where(whole.values > 0, of_part / whole.values, 0.0)
        normal = with_two_sided_interval(ratios, step, question.confidence).within(0, 1)
        ratios = ratios._replace(
            lows=np.minimum(ratios.lows, normal.lows), highs=np.maximum(ratios.highs, normal.highs)
        )
        if grouped.prototype.is_plain and not grouped.is_subset:
            fewer, more = np.sort(grouped.facts.counts, axis=1).T
            most = np.where(more > 0, fewer / more, 1.0)
            return ratios.within(0, most if question.calibrate else np.maximum(most, ratios.values))
        return ratios

    def _parts(self, question: Question, outcomes: Outcomes) -> tuple[KeyEstimates, ...]:
        """The overlap, the rest, and both together."""
        rest = change_estimates(question.estimator, Range(1), outcomes, not outcomes.is_plain)
        if self.contained is not None:
            rest = rest.only(outcomes.rises() == (self.contained == 1))
        inclusion = outcomes.inclusion()
        amounts = least_amounts(outcomes, inclusion)
        whole = max_estimates(amounts, inclusion, rest, outcomes)
        return inverse_estimates(amounts, inclusion), rest._replace(given_kept=None), whole

    def is_vacuous(self, grouped: GroupedOutcomes) -> Array:
        sides = grouped.each_key(lambda outcomes: outcomes.side_sums(outcomes.values))
        seen = sides.sum(axis=0) if self.contained is None else sides[self.contained]
        vacuous: Array = sum_groups(seen, grouped.starts) == 0
        return vacuous


def _presences(outcomes: Outcomes) -> tuple[KeyEstimates, ...]:
    """Keys in both sides, in just one, and in either.

    No outcome proves that a row lacks a key, so the second can only be the third less the first.
    """
    inclusion = outcomes.inclusion()
    both = presence_amounts(outcomes, inclusion)
    either = union_amounts(outcomes, inclusion)
    return tuple(inverse_estimates(amounts, inclusion) for amounts in (both, either - both, either))

"""Ratios of the overlap of two sides to the overlap and their differences."""

from dataclasses import dataclass

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import inverse_estimates, least_amounts, max_estimates
from coordsim.estimators.key_estimates import change_estimates, check_representable
from coordsim.queries.allowance import allowance_for_unsampled
from coordsim.queries.answers import Answers, sum_groups, summed
from coordsim.queries.grouped import GroupedOutcomes
from coordsim.queries.intervals import share_with_interval
from coordsim.queries.query import Query, Question
from coordsim.queries.split import Split, calibrated_split


@dataclass(frozen=True, kw_only=True)
class Ratio(Query):
    """overlap / (overlap + decline + growth), or without the growth. It is 1 for nothing."""

    similarity: bool = True  # otherwise the answer is (1 - ratio) / (1 + ratio)
    counts_growth: bool = True

    def of_split(self, split: Split) -> Array:
        if not self.similarity:
            apart = split.growth + split.decline
            return np.where(apart > 0, apart / (apart + 2 * split.overlap), 0.0)
        whole = split.overlap + split.decline + split.growth * self.counts_growth
        return np.where(whole > 0, split.overlap / whole, 1.0)

    def exact(self, p: float, sides: Array) -> float:
        return float(self.of_split(Split.of(sides)))

    def answer(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        if question.calibrate:
            return calibrated_split(question, grouped, self.of_split)
        value, stderr, low, high = ratios = self._ratios(question, grouped)
        if self.similarity:
            return ratios
        value, low, high = ((1 - x) / (1 + x) for x in (value, high, low))
        return Answers(value, stderr * (1 + value) ** 2 / 2, low, high)

    def _ratios(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        outcomes, inclusion = grouped.outcomes, grouped.outcomes.inclusion()
        rest = change_estimates(question.estimator, Range(1), outcomes, not outcomes.is_plain)
        rest = rest if self.counts_growth else rest.only(~outcomes.rises())
        amounts = least_amounts(outcomes, inclusion)
        parts = (
            inverse_estimates(amounts, inclusion),
            rest,
            max_estimates(amounts, inclusion, rest, outcomes),
        )
        part, others, whole = (summed(by_key, grouped.starts) for by_key in parts)
        check_representable(1, whole.values)
        allowance = allowance_for_unsampled(grouped, np.abs, question.confidence)
        return share_with_interval(part, others, whole, allowance, question.confidence)

    def is_vacuous(self, grouped: GroupedOutcomes) -> Array:
        sides = grouped.outcomes.side_sums(grouped.outcomes.values)
        seen = sides.sum(axis=0) if self.counts_growth else sides[0]
        vacuous: Array = sum_groups(np.ascontiguousarray(seen), grouped.starts) == 0
        return vacuous

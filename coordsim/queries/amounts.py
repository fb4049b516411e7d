"""Sums of the values themselves: a total, each key's least or largest, and keys in common."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import (
    inverse_terms,
    inverse_variances,
    least_amounts,
    max_terms,
    presence_amounts,
)
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.terms import Terms, change_terms
from coordsim.queries.evidence import Evidence
from coordsim.queries.intervals import with_two_sided_interval
from coordsim.queries.key_sums import KeySum
from coordsim.queries.query import Question
from coordsim.queries.split import Split
from coordsim.queries.sums import Answers, summed
from coordsim.queries.unseen import unseen_step


@dataclass(frozen=True, kw_only=True)
class InverseSum(KeySum):
    """A sum that is estimated by inverse probability."""

    takes_estimator: bool = False
    measures_change: bool = False

    @abstractmethod
    def amounts(self, outcomes: Outcomes, chances: Array) -> Array:
        """Rows by keys: the part of each key's term that is lost when the row loses the key."""

    def terms(self, question: Question, outcomes: Outcomes) -> Terms:
        chances = outcomes.inclusion()
        return inverse_terms(self.amounts(outcomes, chances), chances, question.calibrate)

    def variances(self, question: Question, truth: Outcomes) -> Array | None:
        return None if truth.signed is not None and truth.side_starts else self._variances(truth)

    def least_variances(self, p: float, truth: Outcomes) -> Array | None:
        return self._variances(truth) if truth.is_plain else None  # one jump is its own hull

    def _variances(self, truth: Outcomes) -> Array:
        chances = truth.inclusion()
        amounts = self.amounts(truth, chances)
        return inverse_variances(amounts / amounts.sum(axis=0), chances)


@dataclass(frozen=True, kw_only=True)
class Total(InverseSum):
    def amounts(self, outcomes: Outcomes, chances: Array) -> Array:
        return outcomes.values

    def key_truths(self, p: float, sides: Array) -> Array:
        values: Array = sides[0]
        return values

    def answer(self, question: Question, evidence: Evidence) -> Answers:
        if question.calibrate:
            return Answers.exactly(evidence.side_sums(evidence.facts.totals)[0])
        if evidence.outcomes.signed is None:
            return super().answer(question, evidence)
        sums = summed(self.terms(question, evidence.outcomes), evidence.starts)
        unseen = unseen_step(evidence, np.abs, question.confidence)
        return with_two_sided_interval(sums, unseen, question.confidence)


@dataclass(frozen=True, kw_only=True)
class MinSum(InverseSum):
    def amounts(self, outcomes: Outcomes, chances: Array) -> Array:
        return least_amounts(outcomes, chances)

    def key_truths(self, p: float, sides: Array) -> Array:
        least: Array = sides.min(axis=0)
        return least

    def of_split(self, split: Split) -> Array:
        return split.overlap


@dataclass(frozen=True, kw_only=True)
class SharedKeys(InverseSum):
    def amounts(self, outcomes: Outcomes, chances: Array) -> Array:
        return presence_amounts(outcomes, chances)

    def key_truths(self, p: float, sides: Array) -> Array:
        return np.where(sides.min(axis=0) > 0, 1.0, 0.0)

    def lone_term(self, p: float, is_signed: Array, values: Array) -> Array:
        return np.ones_like(values)

    def answer(self, question: Question, evidence: Evidence) -> Answers:
        """Neither side shares more keys than it has, though an unbiased estimate may say so."""
        found = super().answer(question, evidence)
        most = evidence.side_sums(evidence.facts.counts.astype(float)).min(axis=0)
        return found.within(0, most if question.calibrate else np.maximum(most, found.values))


@dataclass(frozen=True, kw_only=True)
class MaxSum(KeySum):
    measures_change: bool = False

    def terms(self, question: Question, outcomes: Outcomes) -> Terms:
        covariances, chances = question.calibrate or not outcomes.is_plain, outcomes.inclusion()
        ranges = change_terms(question.estimator, Range(1), outcomes, covariances)
        return max_terms(least_amounts(outcomes, chances), chances, ranges, outcomes)

    def key_truths(self, p: float, sides: Array) -> Array:
        largest: Array = sides.max(axis=0)
        return largest

    def of_split(self, split: Split) -> Array:
        largest: Array = split.overlap + split.growth + split.decline
        return largest


TOTAL = Total(
    name="total", title="total", sides=1, takes_signed=True, symmetric=False, in_all_pairs=False
)
MIN_SUM = MinSum(name="min_sum", title="sum of minima", sides=None, similarity=True)
MAX_SUM = MaxSum(name="max_sum", title="sum of maxima", sides=None)
SHARED_KEYS = SharedKeys(name="shared_keys", title="shared keys", similarity=True, normalizes=False)

"""Ratios of the overlap of two sides to the overlap and their differences."""

from dataclasses import dataclass

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Range
from coordsim.estimators.inverse import inverse_terms, least_amounts, max_terms
from coordsim.estimators.terms import change_terms, check_representable
from coordsim.queries.evidence import Evidence
from coordsim.queries.intervals import share_with_interval
from coordsim.queries.query import Query, Question
from coordsim.queries.split import Split, calibrated_split
from coordsim.queries.sums import Answers, sum_groups, summed
from coordsim.queries.unseen import unseen_step


@dataclass(frozen=True, kw_only=True)
class Overlap(Query):
    """overlap / (overlap + decline + growth), or without the growth. It is 1 for nothing."""

    similarity: bool = True
    counts_growth: bool = True

    def of_split(self, split: Split) -> Array:
        whole = split.overlap + split.decline + split.growth * self.counts_growth
        return np.where(whole > 0, split.overlap / whole, 1.0)

    def exact(self, p: float, sides: Array) -> float:
        return float(self.of_split(Split.of(sides)))

    def answer(self, question: Question, evidence: Evidence) -> Answers:
        if question.calibrate:
            return calibrated_split(question, evidence, self.of_split)
        return self.uncalibrated(question, evidence)

    def uncalibrated(self, question: Question, evidence: Evidence) -> Answers:
        outcomes, chances = evidence.outcomes, evidence.outcomes.inclusion()
        rest = change_terms(question.estimator, Range(1), outcomes, not outcomes.is_plain)
        rest = rest if self.counts_growth else rest.only(~outcomes.rises())
        amounts = least_amounts(outcomes, chances)
        parts = inverse_terms(amounts, chances), rest, max_terms(amounts, chances, rest, outcomes)
        part, others, whole = (summed(terms, evidence.starts) for terms in parts)
        check_representable(1, whole.values)
        unseen = unseen_step(evidence, np.abs, question.confidence)
        return share_with_interval(part, others, whole, unseen, question.confidence)

    def is_vacuous(self, evidence: Evidence) -> Array:
        sides = evidence.outcomes.side_sums(evidence.outcomes.values)
        seen = sides.sum(axis=0) if self.counts_growth else sides[0]
        vacuous: Array = sum_groups(np.ascontiguousarray(seen), evidence.starts) == 0
        return vacuous


@dataclass(frozen=True, kw_only=True)
class BrayCurtis(Overlap):
    """(1 - J) / (1 + J), with J the Jaccard similarity."""

    similarity: bool = False

    def of_split(self, split: Split) -> Array:
        apart = split.growth + split.decline
        return np.where(apart > 0, apart / (apart + 2 * split.overlap), 0.0)

    def uncalibrated(self, question: Question, evidence: Evidence) -> Answers:
        value, stderr, low, high = super().uncalibrated(question, evidence)
        value, low, high = ((1 - x) / (1 + x) for x in (value, high, low))
        return Answers(value, stderr * (1 + value) ** 2 / 2, low, high)


JACCARD = Overlap(name="jaccard", title="Jaccard similarity")
CONTAINMENT = Overlap(name="containment", title="containment", counts_growth=False, symmetric=False)
BRAY_CURTIS = BrayCurtis(name="bray_curtis", title="Bray-Curtis dissimilarity")

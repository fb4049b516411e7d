"""Queries that add up one term for each key, and perhaps take a root of the sum."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from coordsim.core import Array
from coordsim.estimators.exact import least_variances
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.terms import Terms, change_terms, check_representable
from coordsim.queries.calibration import Linear, regress, side_controls
from coordsim.queries.evidence import Evidence
from coordsim.queries.intervals import with_interval
from coordsim.queries.query import Query, Question
from coordsim.queries.split import Split, calibrated_split
from coordsim.queries.sums import Answers, sum_groups, summed
from coordsim.queries.unseen import unseen_step


@dataclass(frozen=True, kw_only=True)
class KeySum(Query):
    @abstractmethod
    def terms(self, question: Question, outcomes: Outcomes) -> Terms:
        """Each key's estimate."""

    @abstractmethod
    def key_truths(self, p: float, sides: Array) -> Array:
        """Each key's true term, from sides by keys."""

    def lone_term(self, p: float, is_signed: Array, values: Array) -> Array:
        """About the most that a key adds whose magnitudes are at most these."""
        return values

    def of_split(self, split: Split) -> Array | None:
        """The sum for two sides and p = 1, if their split gives it."""
        return None

    def root(self, p: float) -> float:
        """Which root of the sum is the answer."""
        return 1.0

    def variances(self, question: Question, truth: Outcomes) -> Array | None:
        """Each key's exact variance over its true term squared, or None to have it integrated."""
        return None

    def least_variances(self, p: float, truth: Outcomes) -> Array | None:
        """The same for the best estimator of each key, where that is known."""
        return None

    def is_unbiased(self, p: float) -> bool:
        return self.root(p) == 1

    def answer(self, question: Question, evidence: Evidence) -> Answers:
        p, is_pair = question.p, len(evidence.outcomes.side_bounds) == 3
        if question.calibrate and is_pair and p == 1 and self.of_split(_NO_SPLIT) is not None:
            return calibrated_split(question, evidence, self.of_split)  # type: ignore[arg-type]
        terms = self.terms(question, evidence.outcomes)
        sums = summed(terms, evidence.starts)
        check_representable(p, sums.values)
        term = partial(self.lone_term, p, evidence.is_signed)
        unseen = unseen_step(evidence, term, question.confidence)
        if question.calibrate:
            units = np.where(sums.values > 0, sums.values, 1.0)
            controls = side_controls(evidence)
            fit = regress(Linear(1.0, 0.0), units, controls, terms, evidence)
            values = np.where(unseen > 0, np.maximum(fit.values, sums.proven), sums.values)
            margins = np.hypot(fit.margins, sums.margins)
            sums = sums._replace(values=values, stderrs=fit.stderrs, margins=margins)
        is_skewed = question.estimator.is_lstar and not question.calibrate
        return with_interval(sums, unseen, question.confidence, is_skewed).rooted(self.root(p))

    def values(self, question: Question, evidence: Evidence) -> Array:
        if question.calibrate:
            return super().values(question, evidence)
        sums = sum_groups(self.terms(question, evidence.outcomes).estimates, evidence.starts)
        check_representable(question.p, sums)
        values: Array = sums ** (1 / self.root(question.p))
        return values

    def exact(self, p: float, sides: Array) -> float:
        total = self.key_truths(p, sides).sum()
        check_representable(p, np.array([total]))
        return float(total ** (1 / self.root(p)))


_NO_SPLIT = Split(*np.zeros((3, 0)))


@dataclass(frozen=True, kw_only=True)
class ChangeSum(KeySum):
    """The sum of the query's `change`, by whichever estimator is asked for."""

    def terms(self, question: Question, outcomes: Outcomes) -> Terms:
        change = self.change(question.p)
        return change_terms(question.estimator, change, outcomes, question.calibrate)

    def key_truths(self, p: float, sides: Array) -> Array:
        return self.change(p).exact(sides)

    def lone_term(self, p: float, is_signed: Array, values: Array) -> Array:
        change, others = self.change(p), np.where(is_signed, -values, 0.0)
        rises, falls = (change.between(values, others, np.array(x)) for x in (True, False))
        terms: Array = np.maximum(rises, falls)
        return terms

    def variances(self, question: Question, truth: Outcomes) -> Array | None:
        return question.estimator.variances(self.change(question.p), truth)

    def least_variances(self, p: float, truth: Outcomes) -> Array | None:
        return least_variances(self.change(p), truth)

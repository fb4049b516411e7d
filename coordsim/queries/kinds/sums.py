"""Queries that add up one term for each key, and perhaps take a root of the sum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from coordsim.core import Array
from coordsim.estimators.changes import Change
from coordsim.estimators.key_estimates import check_representable
from coordsim.queries.kinds.split import Split, calibrated_split
from coordsim.queries.kinds.summands import Amounts, Changes, Summand
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Estimate, Query, Question, Sharing
from coordsim.queries.uncertainty.allowance import allowance_for_count, allowance_for_unsampled
from coordsim.queries.uncertainty.answers import Answers, sum_groups, summed
from coordsim.queries.uncertainty.calibration import Linear, batches_of, regress, side_controls
from coordsim.queries.uncertainty.intervals import with_interval, with_two_sided_interval


@dataclass(frozen=True, kw_only=True)
class Sum(Query):
    summand: Summand
    degree: float | None = 1.0  # of the root that is the answer; None for p
    most: float = math.inf  # that the answer can be
    of_split: Callable[[Split], Array] | None = None  # the sum for two sides and p = 1
    # The least and the most that the rows' exact facts allow the sum, for p and each group.
    limits: Callable[[float, GroupedOutcomes], tuple[Array, Array]] | None = None

    def root(self, p: float) -> float:
        return self.degree or p

    def change(self, p: float) -> Change:
        return self.summand.change(p)

    def is_unbiased(self, p: float) -> bool:
        return self.root(p) == 1

    def sharing(self, p: float) -> Sharing | None:
        if self.of_split is None or p != 1 or not self.in_all_pairs:
            return None
        return Split.sharing(1, self.of_split)

    @property
    def counts_keys(self) -> bool:
        return isinstance(self.summand, Amounts) and self.summand.counts_keys

    def is_known(self, question: Question, rows: int) -> bool:
        """Whether, for all keys, the answer is taken from the rows' exact facts."""
        return self.sides == 1 and (rows == 1 if self.counts_keys else question.calibrate)

    def describe(self, p: float, sides: int) -> str:
        if self.degree is None:
            return f"L{p:g} distance"
        if self.takes_p and self.sides is None:
            pairs = {1.0: "L1 distance", 2.0: "squared L2 distance"} if sides == 2 else {}
            return pairs.get(p, self.title + (f" to the power {p:g}" if p != 1 else ""))
        return super().describe(p, sides)

    def caveat(self, estimate: Estimate) -> str:
        reach = estimate.high - estimate.value
        if (
            self.counts_keys
            and self.sides == 1
            and reach > max(6 * estimate.stderr, estimate.value)
        ):
            return (
                "the interval reaches far up, because samples keep few of the keys with small "
                "values, and cannot tell whether those are the same keys in every part; to count "
                'keys, sample with scheme="uniform"'
            )
        return ""

    def exact(self, p: float, sides: Array) -> float:
        total = self.summand.truths(p, sides).sum()
        check_representable(p, np.array([total]))
        return float(total ** (1 / self.root(p)))

    def values(self, question: Question, grouped: GroupedOutcomes) -> Array:
        estimates = grouped.each_key(lambda seen: self.summand.estimates(question, seen).values)
        sums = sum_groups(estimates, grouped.starts)
        check_representable(question.p, sums)
        values: Array = np.minimum(sums ** (1 / self.root(question.p)), self.most)
        return values

    def answer(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        p = question.p
        is_pair = len(grouped.prototype.side_bounds) == 3
        if question.calibrate and is_pair and p == 1 and self.of_split:
            return calibrated_split(question, grouped, self.of_split)
        if not grouped.is_subset and self.is_known(question, len(grouped.prototype.values)):
            facts = grouped.facts.counts if self.counts_keys else grouped.facts.totals
            return Answers.exactly(grouped.side_sums(facts)[0].astype(np.float64))
        answers = self._summed(question, grouped)
        if self.limits:
            least, most = self.limits(p, grouped)
            lows, highs = answers.within(least, most)[2:]
            # An unbiased estimate may lie outside them.
            values = np.clip(answers.values, least, most) if question.calibrate else answers.values
            lows = np.minimum(lows, values)
            highs = np.maximum(highs, values)
            answers = Answers(values, answers.stderrs, lows, highs)
        return answers.rooted(self.root(p)).within(-math.inf, self.most)

    def _summed(self, question: Question, grouped: GroupedOutcomes) -> Answers:
        estimates = partial(self.summand.estimates, question)
        if question.calibrate:
            batches = batches_of(grouped, estimates)
            by_key = grouped.joined([each.estimates._replace(given_kept=None) for each in batches])
        else:
            by_key = grouped.each_key(estimates)
        sums = summed(by_key, grouped.starts)
        term = partial(self.summand.lone_term, question.p, grouped.is_signed)
        uncertain = grouped.without_common() if isinstance(self.summand, Changes) else grouped
        if self.counts_keys and self.sides == 1:
            allowance = allowance_for_count(grouped, question.confidence)
        else:
            allowance = allowance_for_unsampled(uncertain, term, question.confidence)
        if self.sides == 1 and not self.counts_keys and grouped.prototype.signed is not None:
            return with_two_sided_interval(sums, allowance, question.confidence)
        check_representable(question.p, sums.values)
        if question.calibrate:
            units = np.where(sums.values > 0, sums.values, 1.0)
            fit = regress(lambda _: Linear(1.0, 0.0), units, side_controls(grouped), batches)
            values = np.where(allowance > 0, np.maximum(fit.values, sums.lower_bounds), sums.values)
            margins = np.hypot(fit.margins, sums.margins)
            sums = sums._replace(values=values, stderrs=fit.stderrs, margins=margins)
        is_skewed = question.estimator.is_lstar and not question.calibrate
        return with_interval(sums, allowance, question.confidence, is_skewed)

"""What every query provides, and a query with its options: a question."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError, warn
from coordsim.estimators.base import KeyEstimator
from coordsim.estimators.changes import Change, Range
from coordsim.estimators.key_estimates import check_representable
from coordsim.estimators.outcomes import Outcomes
from coordsim.queries.combination import Combination, Shared
from coordsim.queries.options import AnswerOptions
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.sides import Comparison
from coordsim.queries.uncertainty.answers import Answers
from coordsim.queries.uncertainty.intervals import no_wider_than
from coordsim.sampling.schemes import FLAT
from coordsim.sampling.sketch import Sketch


class Estimate(NamedTuple):
    """An estimate, its standard error, and the ends of its confidence interval.

    Its fields are `value`, `stderr`, `low` and `high`. `float` gives the value, and `str` rounds
    all four to the error.

    >>> print(Estimate(468624.7, 25781.3, 419991.6, 522735.2))
    469,000 ± 26,000 (420,000 to 523,000)
    """

    value: float
    stderr: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if not self.stderr and self.low == self.high:
            return f"{self.value:,.12g} (exact)"
        error = self.stderr or (self.high - self.low) / 4
        places = 1 - math.floor(math.log10(error))  # two digits of the error

        def text(number: float) -> str:
            if -9 <= places <= 9:
                return f"{round(number, places) + 0.0:,.{max(places, 0)}f}"
            digits = places + math.floor(math.log10(abs(number) or error))
            return f"{number:.{min(max(digits, 0), 15)}e}"

        return f"{text(self.value)} ± {text(self.stderr)} ({text(self.low)} to {text(self.high)})"

    def _repr_html_(self) -> str:
        return f'<span title="value ± standard error (confidence interval)">{self}</span>'


class Sharing(NamedTuple):
    """How an answer follows from a sum over the keys that two rows share, and from their sizes."""

    # With 0 that sum counts keys, with 1 it adds their lesser values, and with 2 their products in
    # rows of length 1. A row's size is the same sum for the row and itself.
    degree: int
    answer: Callable[[Array, Array, Array], Array]  # of the sum, and of the two sizes


@dataclass(frozen=True, kw_only=True)
class Query(ABC):
    """One kind of question. Nothing outside a query's own file tests its name."""

    name: str  # also that of its method of `Samples`, if it has one
    title: str
    sides: int | None = 2  # None for two or more
    takes_p: bool = False
    takes_estimator: bool = True  # False where inverse probability is the only one
    takes_signed: bool = False  # whether it has a meaning for negative values
    normalizes: bool | None = None  # True or False where the option has no say
    symmetric: bool = True
    listed_as: str = ""  # for a root: the sum whose terms are listed in its place
    in_all_pairs: bool = True  # False where the second row must be the later one
    similarity: bool = False  # a higher answer means nearer rows
    may_be_negative: bool = False  # so that rows are far apart where the answer is far from 0
    measures_change: bool = True  # so a side against itself is known without any sample
    is_users: bool = False  # its function has yet to be checked

    @abstractmethod
    def answer(self, question: "Question", grouped: GroupedOutcomes) -> Answers:
        """The estimate for each group."""

    @abstractmethod
    def exact(self, p: float, sides: Array) -> float:
        """The true answer on whole data, given as sides by keys."""

    def values(self, question: "Question", grouped: GroupedOutcomes) -> Array:
        """The uncalibrated values of `answer`, without intervals where that saves time."""
        return self.answer(question, grouped).values

    def change(self, p: float) -> Change:
        """What the estimator is asked for on each key."""
        return Range(p)

    def is_unbiased(self, p: float) -> bool:
        return False

    def sharing(self, p: float) -> Sharing | None:
        """What a shortlist ranks by, if it can serve."""
        return None

    def is_vacuous(self, grouped: GroupedOutcomes) -> Array:
        """The groups whose answer is a convention, since nothing of them was sampled."""
        return np.zeros(len(grouped.thresholds), bool)

    def caveat(self, estimate: "Estimate") -> str:
        """A warning that a single answer needs, if any."""
        return ""

    def apartness(self, values: Array) -> Array:
        """Numbers that are higher where the answers say that rows differ more."""
        if self.similarity:
            return -values
        return np.abs(values) if self.may_be_negative else values

    def shared_rows(self) -> Shared:
        return "cancels" if self.takes_p else "set aside"

    def describe(self, p: float, sides: int) -> str:
        return self.title + (f" (p = {p:g})" if p != 1 else "")

    def title_of(self, p: float, sides: Sequence[str], normalize: bool, where: str) -> str:
        shares = " the shares of" if normalize and not self.normalizes else ""
        rows = (" and " if len(sides) == 2 else ", ").join(sides)
        title = f"{self.describe(p, len(sides))} of{shares} {rows}"
        return f"{title} where {where}" if where else title

    def check_sides(self, sides: int) -> None:
        if self.sides == 2 and sides != 2:
            raise CoordsimError(
                f"{self.name} compares two rows, not {sides}; for more, use the query range_sum"
            )
        if sides == 0 or (sides == 1) != (self.sides == 1):
            wanted = "one row" if self.sides == 1 else "two or more rows"
            raise CoordsimError(f"{self.name} takes {wanted}, not {sides}")

    def check_rows(self, sketch: Sketch, comparison: Comparison, normalize: bool) -> None:
        """Refuse rows on which the query has no meaning."""
        rows = np.array(comparison.rows, np.int64)
        signed = rows[sketch.signed_rows[rows]]
        if len(signed) and (normalize or not self.takes_signed):
            (name,) = Comparison.of_rows(signed[:1]).names(sketch.calendar)
            refused = "normalize" if self.takes_signed else self.name
            raise CoordsimError(
                f"row {name} has negative values, and {refused} "
                'has no meaning for those; ask for a distance, or sample with negative="drop"'
            )
        if normalize:
            refuse_empty(sketch, comparison, "shares")


def refuse_empty(sketch: Sketch, comparison: Comparison, lacked: str) -> None:
    for side in comparison.sides:
        if not any(sketch.counts[part] for part in sketch.parts_of(side.rows)):
            name = side.name(sketch.calendar)
            raise CoordsimError(f"row {name} is empty, so it has no {lacked}; leave it out")


@dataclass(frozen=True)
class Question(AnswerOptions):
    """A query with its options. Samples, all pairs and trials all get their answers here."""

    query: Query
    estimator: KeyEstimator

    @property
    def p(self) -> float:
        return self.estimator.p

    def settings(self) -> dict[str, Any]:
        """The options that ask this question, with users' functions by their names."""
        return vars(self) | {
            "query": self.query.name,
            "p": self.p,
            "estimator": self.estimator.name,
        }

    @property
    def is_unbiased(self) -> bool:
        return self.query.is_unbiased(self.p) and self.has_theory

    @property
    def has_theory(self) -> bool:
        """Whether the theory of experiments applies. It knows of no option but `normalize`."""
        return not self.changed_options().keys() - {"normalize", *AnswerOptions.along(None)}

    def changed_options(self) -> dict[str, Any]:
        """Those of `AnswerOptions` that do not have their default."""
        declared = AnswerOptions.declared().items()
        return {name: vars(self)[name] for name, x in declared if vars(self)[name] != x.default}

    def check(self, prototype: Outcomes, subset: bool) -> None:
        """Refuse what cannot be answered from outcomes of this kind. `prototype` has one key."""
        if self.calibrate and subset:
            raise CoordsimError(
                "calibrate needs exact totals, and samples know those of whole rows alone; "
                "leave out calibrate, or where and by, or sample the subset by itself"
            )
        if self.calibrate and prototype.distribution == FLAT and self.query.sides != 1:
            warn("under the uniform scheme, calibrate can be badly biased on skewed values")
        if self.calibrate and self.estimator.calibration_caveat:
            warn(self.estimator.calibration_caveat)
        if self.query.takes_estimator:
            self.estimator.check(self.query.change(self.p), prototype)

    def prepared(self, grouped: GroupedOutcomes, *combinations: Combination) -> GroupedOutcomes:
        """The outcomes of rows, as those of sides: of one combination, or of one for each group."""
        if combinations[0].is_reflexive and self.query.measures_change:  # nothing can differ
            grouped = replace(grouped, thresholds=np.zeros_like(grouped.thresholds))
        factors = np.array([combination.factors for combination in combinations])
        return grouped.scaled(factors[0] if len(factors) == 1 else factors)

    @np.errstate(all="ignore")  # what leaves the range of floats is refused, not warned of
    def answer(self, grouped: GroupedOutcomes) -> Array:
        """Groups by (value, stderr, low, high)."""
        answers = plain = self.query.answer(replace(self, calibrate=False), grouped)
        if self.calibrate and not grouped.is_whole.all():
            answers = no_wider_than(self.query.answer(self, grouped), plain, self.confidence)
            # Totals are rounded, and must not move an exact answer.
            answers = Answers(*np.where(grouped.is_whole, plain, answers))
        check_representable(self.p, answers.values)
        check_representable(self.p, np.abs(answers.values) + answers.stderrs + answers.highs)
        return np.column_stack(answers)

    @np.errstate(all="ignore")
    def values(self, grouped: GroupedOutcomes) -> Array:
        values = self.answer(grouped)[:, 0] if self.calibrate else self.query.values(self, grouped)
        check_representable(self.p, values)
        return values

    @np.errstate(all="ignore")
    def exact(self, sides: Array, mask: Array | None = None) -> float:
        """The true answer on all keys of these sides, or on those of the mask."""
        truth = self.query.exact(self.p, sides if mask is None else sides.compress(mask, axis=1))
        check_representable(self.p, np.array([truth]))
        return float(truth)

    def warn_if_vacuous(self, grouped: GroupedOutcomes) -> None:
        is_vacuous = self.query.is_vacuous(grouped) & ~grouped.is_whole
        if is_vacuous.any():
            some = "" if len(is_vacuous) == 1 else f" in {is_vacuous.sum():,} of the answers"
            warn(
                f"no key was sampled for {self.query.name}{some}, so its value is only a "
                "convention; read the interval, or sample with a larger k"
            )

"""Sums of p-th powers of each key's change: the range, its root, growth and decline."""

from dataclasses import dataclass

from coordsim.core import Array
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.terms import Terms
from coordsim.queries.key_sums import ChangeSum
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison
from coordsim.queries.split import Split


@dataclass(frozen=True, kw_only=True)
class RangeSum(ChangeSum):
    takes_p: bool = True
    takes_signed: bool = True

    def of_split(self, split: Split) -> Array:
        ranges: Array = split.growth + split.decline
        return ranges

    def simplified(self, comparison: Comparison) -> Comparison:
        return comparison.without_shared_rows()

    def describe(self, p: float, sides: int) -> str:
        if sides == 2 and p in (1, 2):
            return "L1 distance" if p == 1 else "squared L2 distance"
        return self.title + (f" to the power {p:g}" if p != 1 else "")


@dataclass(frozen=True, kw_only=True)
class Distance(RangeSum):
    def root(self, p: float) -> float:
        return p

    def describe(self, p: float, sides: int) -> str:
        return f"L{p:g} distance"


@dataclass(frozen=True, kw_only=True)
class OneWay(RangeSum):
    """A range is estimated only once its direction is known, so it can be counted by that."""

    rising: bool
    symmetric: bool = False
    in_all_pairs: bool = False

    def terms(self, question: Question, outcomes: Outcomes) -> Terms:
        return super().terms(question, outcomes).only(outcomes.rises() == self.rising)

    def key_truths(self, p: float, sides: Array) -> Array:
        truths: Array = super().key_truths(p, sides) * ((sides[1] > sides[0]) == self.rising)
        return truths

    def of_split(self, split: Split) -> Array:
        return split.growth if self.rising else split.decline

    def describe(self, p: float, sides: int) -> str:
        return ChangeSum.describe(self, p, sides)


RANGE_SUM = RangeSum(name="range_sum", title="sum of ranges", sides=None)
DISTANCE = Distance(name="distance", title="distance", listed_as=RANGE_SUM.name)
GROWTH = OneWay(name="growth", title="growth", rising=True)
DECLINE = OneWay(name="decline", title="decline", rising=False)

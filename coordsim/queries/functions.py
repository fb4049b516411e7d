"""Sums of any function of two sides' values: Jensen-Shannon's, or the user's own."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError, warn
from coordsim.estimators.changes import Change, Function
from coordsim.estimators.exact import has_finite_variance
from coordsim.estimators.outcomes import Outcomes
from coordsim.queries.evidence import Evidence
from coordsim.queries.key_sums import ChangeSum
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison
from coordsim.queries.sums import Answers
from coordsim.sampling.schemes import FLAT, LINEAR
from coordsim.sampling.sketch import Sketch

PROBES = 40  # values of each sign at which a user's function is tried


@dataclass(frozen=True, kw_only=True)
class FunctionSum(ChangeSum):
    function: Function

    def change(self, p: float) -> Change:
        return self.function


@dataclass(frozen=True, kw_only=True)
class JensenShannon(FunctionSum):
    def root(self, p: float) -> float:
        return 2.0

    def answer(self, question: Question, evidence: Evidence) -> Answers:
        return super().answer(question, evidence).within(0, _MOST)

    def values(self, question: Question, evidence: Evidence) -> Array:
        values: Array = np.minimum(super().values(question, evidence), _MOST)
        return values


_MOST = math.sqrt(math.log(2))


@np.errstate(all="ignore")
def jensen_shannon(a: Array, b: Array) -> Array:
    """(a ln(2a / (a + b)) + b ln(2b / (a + b))) / 2, in a form that keeps its digits for a = b."""
    skew = np.minimum(np.abs(a - b) / (a + b), 1 - 2.0**-53)
    terms: Array = (a + b) / 4 * ((1 + skew) * np.log1p(skew) + (1 - skew) * np.log1p(-skew))
    near = skew < 1e-3
    terms[near] = ((a + b) / 4 * skew * skew * (1 + skew * skew / 6))[near]
    return terms


@dataclass(frozen=True, kw_only=True)
class UserSum(FunctionSum):
    takes_signed: bool = True
    symmetric: bool = False

    @classmethod
    def of(cls, function: Callable[[Array, Array], Array]) -> "UserSum":
        if not callable(function):
            raise CoordsimError(f"function must take two arrays of values, not be {function!r}")
        checked = Function(function)
        return cls(name=checked.name, title=f"sum of {checked.name}", function=checked)

    def check_rows(self, sketch: Sketch, comparison: Comparison, normalize: bool) -> None:
        """The rule is unbiased only for a change, so the function is tried on the data's range."""
        super().check_rows(sketch, comparison, normalize)
        sides = [list(side) for side in comparison.sides]
        sizes = [
            sketch.largest[own].sum() / (sketch.totals[own].sum() if normalize else 1)
            for own in sides
        ]
        largest = max(sizes, default=0) or 1.0
        probes = np.unique([0, *np.geomspace(1e-9, 1, PROBES), *np.linspace(0, 1, 11)]) * largest
        is_signed = sketch.signed[comparison.rows].any()
        self._check_shape(np.unique([probes, -probes]) + 0.0 if is_signed else probes)

    def _check_shape(self, probes: Array) -> None:
        a, b = np.meshgrid(probes, probes, indexing="ij")
        found = self.function(a.ravel(), b.ravel()).reshape(a.shape)

        def example(i: int, j: int) -> str:
            return f"{self.name}({probes[i]:g}, {probes[j]:g}) is {found[i, j]:g}"

        rounding = 1e-9 * np.maximum(found[:, np.searchsorted(probes, 0)], found[0, -1] * 1e-6)
        for i in np.flatnonzero(found.diagonal() > rounding).tolist():
            raise CoordsimError(f"{example(i, i)}, but the function must be 0 on equal values")
        for i, j in np.argwhere(a != b).tolist():
            toward = 1 if i < j else -1
            for nearer in ((i + toward, j), (i, j - toward)):
                if found[nearer] > found[i, j] * (1 + 1e-9) + max(rounding[i], rounding[j]):
                    raise CoordsimError(
                        f"{example(*nearer)} and {example(i, j)}, but the function must not "
                        "fall as its values part"
                    )

    def warn_of_variance(self, like: Outcomes, value: float) -> None:
        if like.distribution == FLAT or not value:
            return
        lone, power = value * np.eye(2), like.power
        truth = Outcomes(LINEAR, lone, np.full((2, 2), value**power), np.zeros(2), power)
        if not has_finite_variance(self.function, truth).all():
            warn(
                f"at power {power:g}, {self.name} has infinite variance on any key that one row "
                "lacks, so the estimate is wild and its standard error too low; sample with a "
                f"lower power, such as power={power / 2:g}"
            )


JENSEN_SHANNON = JensenShannon(
    name="jensen_shannon",
    title="Jensen-Shannon distance",
    function=Function(jensen_shannon),
    normalizes=True,
)

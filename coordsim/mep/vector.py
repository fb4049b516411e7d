"""What the paper derives from the lower-bound function of one data vector."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from coordsim import limits
from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.errors import CoordsimError, check_number
from coordsim.mep import estimator
from coordsim.mep.curve import Curve
from coordsim.mep.estimator import Estimator, Highest, Pieces

_ROUNDING = 1e-12  # how far a mass that the caller summed may overshoot, relative to f


@dataclass(frozen=True, eq=False, repr=False)
class LowerBound:
    """The least f consistent with one vector's outcome, as a function of the seed.

    Made by `Problem.lower_bound`, where every result is exact up to rounding, or by
    `from_function`, where every result is numerical. `value` is the vector's own f.
    """

    value: float
    _curve: Curve
    _highest: Highest | None
    _name: str

    def __repr__(self) -> str:
        return f"LowerBound({self._name}, value={self.value:g})"

    def __call__(self, seeds: ArrayLike) -> Array | float:
        bounds = self._curve.offset + self._curve.height(estimator.check_seeds(seeds))
        return bounds if bounds.ndim else float(bounds)

    @property
    def has_unbiased_estimator(self) -> bool:
        """Whether the lower bound tends to f as the seed tends to 0.

        A problem has an unbiased nonnegative estimator just when this holds for all its vectors.
        """
        return bool(self._curve.starts[0] == self.value - self._curve.offset)

    @property
    def has_finite_variance(self) -> bool:
        """Whether, besides, the slope of the lower hull is square integrable."""
        return self.has_unbiased_estimator and self.optimum < math.inf

    @cached_property
    def optimum(self) -> float:
        """The least second moment that an unbiased nonnegative estimator can have here."""
        self._require_unbiased()
        pieces = estimator.optimal_pieces(self._curve, 1.0, 0.0)
        return self._estimator(pieces, math.nan).second_moment

    def hull(self, *, seed: float = 1.0, spent: float = 0.0) -> tuple[Array, Array]:
        """The seeds and heights of the vertices of the lower hull that ends at (seed, spent)."""
        seeds, heights = estimator.hull(self._curve, *self._state(seed, spent))
        return seeds, self._curve.offset + heights

    def optimal(self, *, seed: float = 1.0, spent: float = 0.0) -> Estimator:
        """The v-optimal estimates, which are the negated slopes of the hull.

        Given that the estimates above `seed` are fixed and integrate to `spent`, this is their
        optimal extension. It covers (0, seed] alone, and so has no optimum or ratio: they are NaN.
        """
        self._require_unbiased()
        state = self._state(seed, spent)
        pieces = estimator.optimal_pieces(self._curve, *state)
        return self._estimator(pieces, self.optimum if state == (1, 0) else math.nan)

    def optimal_range(self, seed: float, *, spent: float = 0.0) -> tuple[float, float]:
        """(lambda_L, lambda_U): the span of the optimal estimates of all consistent vectors."""
        seed, spent = self._state(seed, spent)
        owed = max(float(self._curve.height(seed)) - (spent - self._curve.offset), 0.0)
        return owed / seed, max(owed / seed, self._require_highest()(seed, owed))

    def lstar(self, *, alpha: float = 1.0) -> Estimator:
        """L*, which takes lambda_L, or alpha-L*, which takes alpha times that."""
        alpha = check_number("alpha", alpha, least=1, most=limits.MAX_ALPHA)
        return self._estimator(estimator.alpha_pieces(self._curve, alpha), self.optimum)

    def truncated(self, *, alpha: float) -> Estimator:
        """alpha-L*, cut down to lambda_U wherever it would leave the optimal range."""
        alpha = check_number("alpha", alpha, least=1, most=limits.MAX_ALPHA)
        optimum = self.optimum
        pieces = estimator.truncated_pieces(self._curve, alpha, self._require_highest())
        return self._estimator(pieces, optimum)

    def _estimator(self, pieces: Pieces, optimum: float) -> Estimator:
        # The tail continues the curve's second piece, so it needs that piece to be there.
        intact = list(pieces.knots[:3]) == list(self._curve.knots[:3])
        tail = self._curve.tail
        return Estimator(pieces, tail if intact or tail == math.inf else None, optimum)

    def _state(self, seed: float, spent: float) -> tuple[float, float]:
        seed = check_number("seed", seed, above=0, most=1)
        spent = check_number("spent", spent, least=0)
        if spent > self(seed) + _ROUNDING * self.value:
            raise CoordsimError(
                f"spent = {spent} is above the lower bound of {self(seed)} at seed {seed}; "
                "no nonnegative estimator can have spent so much"
            )
        return seed, spent

    def _require_unbiased(self) -> None:
        if not self.has_unbiased_estimator:
            limit = self._curve.offset + self._curve.starts[0]
            raise CoordsimError(
                f"no unbiased nonnegative estimator exists: {self._name} has f = {self.value}, "
                f"but even the lowest seeds cannot rule out f = {limit}"
            )

    def _require_highest(self) -> Highest:
        if self._highest is None:
            raise CoordsimError(
                "lambda_U depends on the other vectors that fit the outcome; "
                "pass them to from_function as rivals, or rivals=[] if none has a higher f"
            )
        return self._highest

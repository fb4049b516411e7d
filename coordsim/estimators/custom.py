"""A user's function as an estimator. It sees only what the samples show."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.estimators.base import Estimator
from coordsim.estimators.changes import Change
from coordsim.estimators.lower_bounds import LowerBounds
from coordsim.estimators.outcomes import Outcomes

# (values, thresholds, seeds, p) -> an estimate of (max - min)^p for each key
EstimatorFunction = Callable[[Array, Array, Array, float], Array]


class BadEstimate(CoordsimError):
    """Raised where only a key's values are known. Callers that can, add its name."""

    values: Array
    seed: float
    key: int | None = None  # its position in the sketch, where the seed is not the sketch's own


@dataclass(frozen=True)
class Custom(Estimator):
    function: EstimatorFunction

    def check(self, change: Change, prototype: Outcomes) -> None:
        self.require_plain_range(change, prototype)

    def estimates(self, bounds: LowerBounds) -> Array:
        is_seen = np.asarray(bounds.outcomes.values.any(axis=0))  # no sample has any other key
        seen, estimates = bounds.outcomes.only(is_seen), np.zeros(len(bounds.first))
        if is_seen.any():
            estimates[is_seen] = self._call(seen)
        return estimates

    def _call(self, seen: Outcomes) -> Array:
        values = np.where(seen.values != 0, seen.values, np.nan)
        with np.errstate(all="ignore"):
            arguments = values.copy(), seen.thresholds.copy(), seen.seeds.copy()
            returned = self.function(*arguments, self.p)
        numbers = np.asarray(returned)
        if numbers.shape != seen.seeds.shape or numbers.dtype.kind not in "biuf":
            raise CoordsimError(
                f"estimator {self.name} must return a number for each key, but for "
                f"{len(seen.seeds):,} keys it gave a {type(returned).__name__} of shape "
                f"{numbers.shape} and type {numbers.dtype}"
            )
        for key in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0))):
            error = BadEstimate(
                f"estimator {self.name} gave {numbers[key]:g}, but an estimate must be finite and "
                f"never negative; it saw the values {values[:, key].tolist()}, the thresholds "
                f"{seen.thresholds[:, key].tolist()} and the seed {seen.seeds[key]:.6g}"
            )
            error.seed, error.values = seen.seeds[key], seen.values[:, key]
            raise error
        return numbers

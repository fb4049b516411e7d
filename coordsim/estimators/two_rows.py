"""The two-row problem in its standard form, and L* for p = 1 there as vectorised loops.

Scale a key by its larger value `high`. Put z = t_low u / high and w = low / high, and let s be the
z beyond which nothing can be said. Then z is uniform on (0, s], w is revealed once z <= w, and the
target is (1 - w)^p. More rows with one threshold are the same problem, on their largest and least.
"""

from abc import ABC
from dataclasses import dataclass

import numpy as np

from coordsim.errors import CoordsimError
from coordsim.estimators.base import Estimator
from coordsim.estimators.outcomes import Outcomes, for_each_key
from coordsim.jit import Array, inlined, kernel
from coordsim.sampling.schemes import LINEAR, inclusion


@dataclass(frozen=True)
class TwoRowEstimator(Estimator, ABC):
    """An estimator that spends a mass M(z) while w is hidden, and pays the rest evenly after."""

    def check(self, shape: int, rows: int, equal_thresholds: bool) -> None:
        if shape == LINEAR and (rows <= 2 or equal_thresholds):
            return
        case = f"{rows} rows with unequal thresholds" if shape == LINEAR else "this scheme"
        raise CoordsimError(
            f"estimator {self.name!r} cannot serve {case}. It serves two rows under pps or "
            "priority, or more rows under pps with one threshold; lstar and alpha:A serve "
            "every scheme and any number of rows"
        )


@inlined
def order_rows(values: Array, thresholds: Array, key: int) -> tuple[float, float, float, float]:
    """A key's largest and least value, and their rows' thresholds."""
    high = low = values[0, key]
    high_threshold = low_threshold = thresholds[0, key]
    for row in range(1, len(values)):
        if values[row, key] > high:
            high, high_threshold = values[row, key], thresholds[row, key]
        if values[row, key] <= low:
            low, low_threshold = values[row, key], thresholds[row, key]
    return high, low, high_threshold, low_threshold


@inlined
def standard_form(
    values: Array, thresholds: Array, key: int
) -> tuple[float, float, float, float, float]:
    """w, 1 - w, s, dz/du, and the probability that w is revealed."""
    high, low, high_threshold, low_threshold = order_rows(values, thresholds, key)
    seen, speed = inclusion(LINEAR, high, high_threshold), low_threshold / high
    revealed = min(seen, inclusion(LINEAR, low, low_threshold))
    return low / high, (high - low) / high, min(1.0, speed * seen), speed, revealed


def standard_keys(w: Array, s: float) -> tuple[Array, Array]:
    """The values (1, w) and thresholds (1 / s, 1) of keys that are the standard problem itself."""
    return np.array([np.ones_like(w), w]), for_each_key(np.array([1 / s, 1.0]), len(w))


def lstar_l1(outcomes: Outcomes) -> tuple[Array, Array]:
    """L* of |a - b| under a linear scheme, and its spread: the default query, made fast."""
    (a, b), (a_threshold, b_threshold) = outcomes.values, outcomes.thresholds
    arrays = a, b, a_threshold, b_threshold, outcomes.seeds
    logs = _rises(*arrays)
    np.log1p(logs, out=logs)  # numpy's logarithm is vectorised, and numba's is not
    return logs, _finish(*arrays, logs)


@inlined
def _stretch(
    a: float, b: float, a_threshold: float, b_threshold: float, seed: float
) -> tuple[float, float, float, float, float]:
    """The larger value, one over its chance, the floor's rate, and the floor's start and end."""
    high, rate = max(a, b), b_threshold if a > b else a_threshold
    rarity = max(1.0, (a_threshold if a > b else b_threshold) / high)
    start = min(high, max(min(a, b), rate * seed))
    return high, rarity, rate, start, max(start, min(high, rate / rarity))


@kernel
def _rises(a: Array, b: Array, a_threshold: Array, b_threshold: Array, seeds: Array) -> Array:
    rises = np.empty(len(seeds))
    for i in range(len(seeds)):
        _, _, _, start, end = _stretch(a[i], b[i], a_threshold[i], b_threshold[i], seeds[i])
        rises[i] = (end - start) / start if start > 0 else 0.0
    return rises


@kernel
def _finish(
    a: Array, b: Array, a_threshold: Array, b_threshold: Array, seeds: Array, logs: Array
) -> Array:
    """Turn `logs` into estimates in place, and return their spreads."""
    spreads = np.empty(len(seeds))
    for i in range(len(seeds)):
        high, rarity, rate, start, end = _stretch(
            a[i], b[i], a_threshold[i], b_threshold[i], seeds[i]
        )
        unit = 1 / high
        jump, slope = (high - end) * unit, rate * logs[i] * unit
        square = 2 * (slope - rate * ((end - start) * unit) * unit) + jump * jump * rarity
        variance = (slope + jump * rarity) * (slope + jump * rarity) - square
        seen = high > 0
        spreads[i] = np.copysign(np.sqrt(abs(variance)), variance) * high if seen else 0.0
        logs[i] = rate * logs[i] + (high - end) * rarity if seen else 0.0
    return spreads

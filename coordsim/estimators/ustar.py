"""U*: always the top of the optimal range.

While w is hidden it pays as if w were 0, along the lower hull of (1 - z)^p and the point (s, 0):
a straight line from s down to a tangent point, and then the curve itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from coordsim.estimators.changes import Change
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.tables import TableEstimator
from coordsim.estimators.two_rows import standard_form
from coordsim.jit import Array, kernel
from coordsim.mep.hull import hull_vertices


@dataclass(frozen=True)
class UStar(TableEstimator):
    """In closed form at power 1, and from a table at any other."""

    calibration_caveat = "calibrated intervals of ustar can be too short where rows share few keys"

    def spending(self, seeds: Array, f: Array, power: float) -> Array:
        heights = np.append(f[:-1], 0.0)
        hull = hull_vertices(seeds, heights)
        spent: Array = np.interp(seeds, seeds[hull], heights[hull])
        return spent

    def factors(self, outcomes: Outcomes) -> Array:
        if outcomes.power != 1:
            return super().factors(outcomes)
        return _factors(self.p, outcomes.values, outcomes.thresholds, outcomes.seeds)

    def variances(self, change: Change, truth: Outcomes) -> Array | None:
        if truth.power != 1:
            return super().variances(change, truth)
        return _variances(self.p, truth.values, truth.thresholds)


@kernel
def _tangent(p: float, s: float) -> float:
    return max(0.0, s - (1 - s) / (p - 1)) if p > 1 else 0.0


@kernel
def _line_rate(p: float, s: float, gap: float) -> float:
    """The line's slope, over gap^p."""
    tangent = _tangent(p, s)
    return math.pow((1 - tangent) / gap, p) / (s - tangent)


@kernel
def _unpaid(p: float, w: float, gap: float, s: float) -> float:
    """The share of (1 - w)^p that is left to pay once w is revealed."""
    tangent = _tangent(p, s)
    if w >= s and s < 1:
        return 1.0
    if tangent == 0:  # (f - 1 + w / s) / f, in a form that keeps the digits of a small w
        log_f = p * (math.log1p(-w) if w < 0.5 else math.log(gap))
        fall = math.expm1(log_f) + w / s if w < 0.5 else math.exp(log_f) - (gap - (1 - s)) / s
        return max(0.0, fall / math.exp(log_f))
    if w <= tangent or s == 1:
        return 0.0
    return max(0.0, 1 - _line_rate(p, s, gap) * (gap - (1 - s)))


@kernel
def _factors(p: float, values: Array, thresholds: Array, seeds: Array) -> Array:
    factors = np.zeros(len(seeds))
    for key in range(len(seeds)):
        w, gap, s, speed, revealed = standard_form(values, thresholds, key, 1.0)
        z = speed * seeds[key]
        if not gap > 0:
            continue
        if revealed > 0:
            factors[key] = _unpaid(p, w, gap, s) / revealed
        elif z < 1:
            tangent = _tangent(p, s)
            on_line = z > tangent and tangent < s
            rate = _line_rate(p, s, 1 - z) if on_line else p / (1 - z)
            factors[key] = speed * rate
    return factors


@kernel
def _variances(p: float, values: Array, thresholds: Array) -> Array:
    variances = np.zeros(values.shape[1])
    for key in range(len(variances)):
        w, gap, s, speed, revealed = standard_form(values, thresholds, key, 1.0)
        if not gap > 0:
            continue
        unpaid = _unpaid(p, w, gap, s) if revealed > 0 else 0.0
        square = unpaid * unpaid / revealed if revealed > 0 else 0.0
        tangent = _tangent(p, s)
        if (w < s or s == 1) and speed > 0:
            if tangent < s:
                length = gap - (1 - s) if w > 0.5 else s - w
                length = min(length, s - tangent)
                rate = _line_rate(p, s, gap)
                square += speed * rate * rate * length
            if w < tangent or tangent == 1:
                part = (1 - tangent) / gap
                square += speed * p * p / (2 * p - 1) / gap * (1 - part ** (2 * p - 1))
        variances[key] = max(0.0, square - 1)
    return variances

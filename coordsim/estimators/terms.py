"""Per-key estimates in the data's own units, each with an unbiased estimate of its variance."""

from dataclasses import dataclass

import numpy as np

from coordsim.errors import CoordsimError
from coordsim.estimators.alpha_lstar import AlphaLStar
from coordsim.estimators.base import Estimator
from coordsim.estimators.lower_bound import proven_ranges
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.two_rows import lstar_l1
from coordsim.jit import Array
from coordsim.sampling.schemes import LINEAR

UNDERFLOW = 5e-324  # stands for an estimate too small for a float, so that sums can notice


@dataclass(frozen=True)
class Terms:
    estimates: Array
    # Square roots of the variance estimates, which could overflow, with their signs: only their
    # sum need be positive.
    spreads: Array
    # For calibration, rows by keys: an estimate that is unbiased given that the row kept the key.
    given: Array | None = None

    def only(self, mask: Array) -> "Terms":
        given = None if self.given is None else self.given * mask
        return Terms(self.estimates * mask, self.spreads * mask, given)


def check_representable(p: float, numbers: Array) -> None:
    """Refuse results that have left the range of floating point."""
    for fault, found in (
        ("overflows", not np.isfinite(numbers).all()),
        ("underflows", ((numbers > 0) & (numbers < np.finfo(float).tiny)).any()),
    ):
        if found:
            raise CoordsimError(
                f"with p = {p:g}, a power of these values {fault} in floating point; "
                "rescale the values or lower p"
            )


def _signed_root(variances: Array) -> Array:
    root: Array = np.copysign(np.sqrt(np.abs(variances)), variances)
    return root


def range_terms(estimator: Estimator, outcomes: Outcomes, calibrate: bool = False) -> Terms:
    """RG_p. The variance is the estimate squared, less L* of RG_2p."""
    p = estimator.p
    is_lstar = isinstance(estimator, AlphaLStar) and estimator.alpha == 1
    is_fast = is_lstar and p == 1 and outcomes.shape == LINEAR and len(outcomes.values) == 2
    if is_fast and not calibrate:
        return Terms(*lstar_l1(outcomes))
    outcomes = outcomes.packed()
    ranges = proven_ranges(outcomes)
    units, factors = ranges**p, estimator.factors(outcomes)
    estimates = units * factors
    estimates[(units < np.finfo(float).tiny) & (ranges > 0) & (factors > 0)] = UNDERFLOW
    variances = factors**2 - AlphaLStar("lstar", 2 * p).factors(outcomes)
    if not is_lstar:
        variances -= _variance_noise(p, outcomes, ranges, factors)
    spreads = units * _signed_root(variances)
    if not calibrate:
        return Terms(estimates, spreads)
    horizons = np.where(outcomes.values > 0, outcomes.inclusion(), 1.0)
    given = [AlphaLStar("lstar", p).factors(outcomes, horizon) for horizon in horizons]
    return Terms(estimates, spreads, units * np.array(given))


def _variance_noise(p: float, outcomes: Outcomes, ranges: Array, factors: Array) -> Array:
    """2 lb(1) (estimate - L*), in the units of `factors` squared.

    Its mean is 0. But for a key far above the threshold it dwarfs the variance, and would make
    nonsense of the standard error if it were left in.
    """
    certain = np.where(outcomes.inclusion() == 1, outcomes.values, 0.0)
    heavy = certain.any(axis=0) & (ranges > 0)
    at_one = Outcomes(outcomes.shape, certain, outcomes.thresholds, np.ones(len(ranges)))
    always = (proven_ranges(at_one.only(heavy)) / ranges[heavy]) ** p
    noise = np.zeros(len(ranges))
    noise[heavy] = (
        2 * always * (factors[heavy] - AlphaLStar("lstar", p).factors(outcomes.only(heavy)))
    )
    return noise


def min_terms(outcomes: Outcomes) -> Terms:
    """The least value, by inverse probability: it is known to be positive only if all keep it."""
    least, chances = outcomes.values.min(axis=0), outcomes.inclusion()
    chance = np.where(least > 0, chances.min(axis=0), 1.0)
    estimates = least / chance
    return Terms(estimates, estimates * np.sqrt(1 - chance), estimates * chances)


def max_terms(least: Terms, ranges: Terms, outcomes: Outcomes) -> Terms:
    """The largest value, as the least plus the range, so that it is never below the least."""
    estimates = least.estimates + ranges.estimates
    unit = np.maximum(estimates, np.abs(ranges.spreads))
    unit[unit == 0] = 1
    # Where the least value is estimated at all, the true range is known.
    excess = ranges.estimates - np.ptp(outcomes.values, axis=0)
    variances = 2 * (least.estimates / unit) * (excess / unit)
    for spreads in (least.spreads / unit, ranges.spreads / unit):
        variances += spreads * np.abs(spreads)
    given = None if ranges.given is None else least.given + ranges.given
    return Terms(estimates, unit * _signed_root(variances), given)

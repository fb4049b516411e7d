"""Per-key estimates of change in the data's own units, each with an estimate of its variance."""

from typing import NamedTuple

import numpy as np

from coordsim.errors import CoordsimError
from coordsim.estimators.alpha_lstar import AlphaLStar
from coordsim.estimators.base import ClosedForm, Estimator, has_closed_form
from coordsim.estimators.changes import UNDERFLOW, Change, Range
from coordsim.estimators.l1 import lstar_l1, lstar_l1_at_power
from coordsim.estimators.lower_bound import proven_ranges
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.rule import LowerBounds
from coordsim.jit import Array
from coordsim.sampling.schemes import FLAT, LINEAR


class Terms(NamedTuple):
    estimates: Array
    # Square roots of the unbiased variance estimates, which could overflow. They keep the signs of
    # those: only their sum need be positive.
    deviations: Array
    proven: Array  # the lower bounds
    # How far each estimate could rise if the key's hidden values were revealed. None where that is
    # no more than a key adds that was missed altogether.
    steps: Array | None = None
    # Rows by keys: an estimate that is unbiased given that the row kept the key. The covariance
    # with that row's inverse-probability estimate x is estimated by x (estimate - given).
    given_kept: Array | None = None

    def only(self, mask: Array) -> "Terms":
        return Terms(*(None if part is None else part * mask for part in self))  # type: ignore[arg-type]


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


def signed_root(variances: Array) -> Array:
    root: Array = np.copysign(np.sqrt(np.abs(variances)), variances)
    return root


@np.errstate(all="ignore")
def change_terms(
    estimator: Estimator, change: Change, outcomes: Outcomes, covariances: bool = False
) -> Terms:
    """By the general rule or a fast path. `covariances` asks for `given_kept` too."""
    is_pair = outcomes.is_plain and len(outcomes.values) == 2
    is_l1 = estimator.is_lstar and is_pair and change == Range(1) and outcomes.shape == LINEAR
    is_fast = has_closed_form(change, outcomes) and (is_pair or not covariances)
    if is_l1:
        terms = Terms(*(lstar_l1 if outcomes.power == 1 else lstar_l1_at_power)(outcomes))
    elif is_fast and isinstance(estimator, ClosedForm):
        terms = _in_closed_form(estimator, outcomes.packed)
    else:
        terms = _by_rule(estimator, LowerBounds(change, outcomes), covariances and not is_pair)
    if not is_l1 or outcomes.power > 1:
        terms = terms._replace(steps=_steps(change, outcomes, terms.proven))
    if covariances and is_pair:
        terms = terms._replace(given_kept=_given_one_of_two(terms, outcomes))
    return terms


def _by_rule(estimator: Estimator, bounds: LowerBounds, covariances: bool) -> Terms:
    estimates, units, variances = estimator.estimates(bounds), bounds.first, bounds.lstar_variance()
    if not estimator.is_lstar:
        units = np.maximum(np.maximum(bounds.first, estimates), UNDERFLOW)
        own, first = estimates / units, bounds.first / units
        lstar, always = first * bounds.lstar(), first * bounds.last
        variances = first * first * variances + (own - lstar) * (own + lstar - 2 * always)
    given = bounds.first * bounds.given_kept() if covariances else None
    return Terms(estimates, units * signed_root(variances), bounds.first, None, given)


def _in_closed_form(estimator: ClosedForm, outcomes: Outcomes) -> Terms:
    """The variance is the estimate squared, less L* of RG_2p."""
    p, ranges = estimator.p, outcomes.once(proven_ranges, "ranges")
    units, factors = ranges**p, outcomes.once(estimator.factors, estimator)
    estimates = units * factors
    estimates[(units < np.finfo(float).tiny) & (ranges > 0) & (factors > 0)] = UNDERFLOW
    of_squares = AlphaLStar("lstar", 2 * p)
    variances = factors**2 - outcomes.once(of_squares.factors, of_squares)
    if not estimator.is_lstar:
        variances -= _variance_noise(p, outcomes, ranges, factors)
    return Terms(estimates, units * signed_root(variances), units)


def _variance_noise(p: float, outcomes: Outcomes, ranges: Array, factors: Array) -> Array:
    """2 lb(1) (estimate - L*), in the units of `factors` squared.

    Its mean is 0. But for a key far above the threshold it dwarfs the variance, and would make
    nonsense of the standard error if it were left in.
    """
    at_one = outcomes.at(np.ones(len(ranges)))
    heavy = at_one.values.any(axis=0) & (ranges > 0)
    always = (proven_ranges(at_one.only(heavy)) / ranges[heavy]) ** p
    noise = np.zeros(len(ranges))
    noise[heavy] = (
        2 * always * (factors[heavy] - AlphaLStar("lstar", p).factors(outcomes.only(heavy)))
    )
    return noise


def _steps(change: Change, outcomes: Outcomes, proven: Array) -> Array | None:
    """(ub(u) - lb(u)) / u, with ub the change between the intervals' farthest ends.

    A heavy key's estimate has an exponential noise of this scale. The unbiased variance cannot warn
    of it, as that is small on just the seeds where the estimate is low.
    """
    if outcomes.shape == FLAT:  # a hidden value has no bound, and a missed key stands for it
        return None
    lows, highs = outcomes.intervals()
    tops = np.where(proven > 0, highs.max(axis=0), -np.inf)
    most = change.between(tops, lows.min(axis=0), lows[1] > lows[0])
    steps: Array = np.maximum(most - proven, 0.0) / outcomes.seeds
    return steps


def _given_one_of_two(terms: Terms, outcomes: Outcomes) -> Array:
    """Nothing is estimated unless the larger value is kept, and with the lesser all is known."""
    chances, is_larger = outcomes.inclusion(), outcomes.values > outcomes.values[::-1]
    both = terms.proven * np.maximum(1, chances / chances[::-1])
    return np.where(is_larger, chances * terms.estimates, np.where(terms.proven > 0, both, 0.0))

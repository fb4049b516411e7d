"""One key under PPS, with its true values known: the estimators as a statistician checks them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coordsim.errors import CoordsimError, check_number
from coordsim.estimators.base import Estimator
from coordsim.estimators.lower_bound import optimum_factors
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.estimators.terms import check_representable, range_terms
from coordsim.jit import Array
from coordsim.sampling.schemes import LINEAR


class Moments(NamedTuple):
    """An estimator's moments on one key, over a uniform seed."""

    mean: float
    second_moment: float
    optimum: float  # the least second moment of any unbiased nonnegative estimator
    ratio: float  # second_moment / optimum, and 1 for a key whose values agree


def key_estimate(
    values: Iterable[float],
    thresholds: Iterable[float] | float,
    seed: float,
    *,
    p: float = 1,
    estimator: str = "lstar",
) -> float:
    """Estimate (max - min)^p of `values`, of which row i sees its own if value >= threshold * seed.

    >>> round(key_estimate([0.6, 0.2], [1, 1], 0.11), 4)
    1.0986
    """
    found, true, limits = _checked(values, thresholds, p, estimator)
    seed = check_number("seed", seed, above=0, most=1)
    kept = np.where(true >= limits * seed, true, 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        estimates = range_terms(found, Outcomes(LINEAR, kept, limits, np.array([seed]))).estimates
    check_representable(found.p, estimates)
    return float(estimates[0])


def key_moments(
    values: Iterable[float],
    thresholds: Iterable[float] | float,
    *,
    p: float = 1,
    estimator: str = "lstar",
) -> Moments:
    """Integrate `key_estimate` over the seed, and compare it with the best for these values.

    >>> round(key_moments([1, 0], [1, 1]).ratio, 6)
    2.0
    """
    found, true, limits = _checked(values, thresholds, p, estimator)
    if np.ptp(true) == 0:
        return Moments(0.0, 0.0, 0.0, 1.0)
    mean, variance = found.moments(LINEAR, true, limits)
    least = optimum_factors(LINEAR, true, limits, found.p)
    with np.errstate(over="ignore", invalid="ignore"):
        target = max(np.ptp(true) ** found.p, math.ulp(0))
        moments = target * np.concatenate((mean, target * (1 + variance), target * least))
    check_representable(found.p, np.maximum(moments, math.ulp(0)))
    return Moments(*moments.tolist(), ratio=float((1 + variance[0]) / least[0]))  # type: ignore[misc]


def _checked(
    values: Iterable[float], thresholds: Iterable[float] | float, p: float, estimator: str
) -> tuple[Estimator, Array, Array]:
    found = find_estimator(estimator, p)
    true = _column("values", values)
    if not isinstance(thresholds, Iterable):
        thresholds = [thresholds] * len(true)
    limits = _column("thresholds", thresholds)
    if len(true) < 2 or len(limits) != len(true):
        raise CoordsimError(
            "give two or more values and a threshold for each, "
            f"not {len(true)} values and {len(limits)} thresholds"
        )
    found.check(LINEAR, len(true), bool(np.ptp(limits) == 0))
    return found, true, limits


def _column(name: str, numbers: Iterable[float]) -> Array:
    if not isinstance(numbers, Iterable):
        raise CoordsimError(f"{name} must be a list of numbers, not {numbers!r}")
    return np.array([check_number(name, number, least=0) for number in numbers]).reshape(-1, 1)

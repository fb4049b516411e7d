"""Terms that need no integral: amounts that a row reveals, each over the chance that it does.

This is the estimator of Horvitz and Thompson (1952), and L* for a lower bound that only jumps.
"""

from itertools import pairwise

import numpy as np

from coordsim.core import Array
from coordsim.estimators.outcomes import Outcomes, row_sum
from coordsim.estimators.terms import Terms, signed_root


def least_amounts(outcomes: Outcomes, chances: Array) -> Array:
    """Rows by keys: how far the least side's lower bound falls when that row loses the key."""
    values = outcomes.values
    if outcomes.side_starts is None:  # it all goes with the first row to lose it
        is_first = np.arange(len(values))[:, None] == chances.argmin(axis=0)
        return np.where(is_first, values.min(axis=0), 0.0)
    order = np.argsort(-chances, axis=0, kind="stable")
    ordered, least = np.take_along_axis(values, order, 0), np.full(values.shape, np.inf)
    for start, end in pairwise(outcomes.side_starts):
        own = np.where((start <= order) & (order < end), ordered, 0.0)
        least = np.minimum(least, own.cumsum(axis=0))
    amounts = np.empty(values.shape)
    np.put_along_axis(amounts, order, np.diff(least, axis=0, prepend=0.0), 0)
    return amounts


def presence_amounts(outcomes: Outcomes, chances: Array) -> Array:
    """Rows by keys: 1 for the row whose loss of the key leaves some side without it."""
    holds = least_amounts(outcomes, chances) > 0
    is_last = np.arange(len(chances))[:, None] == np.where(holds, chances, -1).argmax(axis=0)
    return np.where(is_last & holds, 1.0, 0.0)


@np.errstate(all="ignore")
def inverse_terms(amounts: Array, chances: Array, covariances: bool = False) -> Terms:
    """The sum over rows of amounts / chances. Rows share a seed, so they are not independent."""
    weighted = np.where(amounts != 0, amounts / chances, 0.0)
    estimates, proven = row_sum(weighted), row_sum(amounts)
    if (np.count_nonzero(amounts, axis=0) <= 1).all():
        chance = np.where(amounts != 0, chances, 1.0).min(axis=0)
        deviations = np.abs(estimates) * np.sqrt(1 - chance)
    else:
        units = np.maximum(np.abs(weighted).max(axis=0), np.finfo(float).tiny)
        variances = ((estimates - proven) / units) ** 2 + inverse_variances(
            amounts / units, chances
        )
        deviations = units * np.sqrt(variances)
    if not covariances:
        return Terms(estimates, deviations, proven)
    given = np.zeros(amounts.shape)
    for row, chance in enumerate(chances):
        kept = np.flatnonzero(chance > 0)
        own = amounts[:, kept]
        given[row, kept] = row_sum(
            np.where(chances[:, kept] < chance[kept], weighted[:, kept] * chance[kept], own)
        )
    return Terms(estimates, deviations, proven, None, given)


@np.errstate(all="ignore")
def inverse_variances(amounts: Array, chances: Array) -> Array:
    """The integral of D(x)^2 / x^2, where D(x) is what rows have lost by seed x.

    On the true amounts this is the exact variance.
    """
    chances = np.where(amounts != 0, chances, 1.0)
    order = np.argsort(chances, axis=0, kind="stable")
    lost = np.take_along_axis(amounts, order, 0).cumsum(axis=0)
    spans = -np.diff(1 / np.take_along_axis(chances, order, 0), axis=0, append=1.0)
    variances: Array = row_sum(lost * lost * spans)
    return variances


@np.errstate(all="ignore")
def max_terms(amounts: Array, chances: Array, ranges: Terms, outcomes: Outcomes) -> Terms:
    """The largest side, as the least (of these amounts) plus the range, so never below it."""
    least = inverse_terms(amounts, chances, ranges.given_kept is not None)
    estimates = least.estimates + ranges.estimates
    units = np.maximum(estimates, np.abs(ranges.deviations))
    units[units == 0] = 1
    # With a row a side, the true range is known wherever the least is estimated at all.
    given = ranges.proven if outcomes.is_plain else ranges.given_kept
    weighted = np.where(amounts != 0, amounts / chances / units, 0.0)
    variances = 2 * row_sum(weighted * ((ranges.estimates - given) / units))
    for deviations in (least.deviations / units, ranges.deviations / units):
        variances += deviations * np.abs(deviations)
    both = None
    if least.given_kept is not None:
        both = least.given_kept + ranges.given_kept
    proven = least.proven + ranges.proven
    return Terms(estimates, units * signed_root(variances), proven, ranges.steps, both)

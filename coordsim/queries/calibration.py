"""Regression on the rows' totals, which are both estimated from the sample and known exactly."""

import numpy as np

from coordsim.estimators.terms import Terms
from coordsim.jit import Array, kernel
from coordsim.queries.query import Evidence
from coordsim.queries.sums import Sums


@kernel
def _cross_sums(
    shares: Array, chances: Array, excesses: Array, starts: Array
) -> tuple[Array, Array, Array, Array]:
    groups, rows = len(starts) - 1, len(shares)
    totals, with_sum = np.zeros((groups, rows)), np.zeros((groups, rows))
    between, uncertain = np.zeros((groups, rows, rows)), np.zeros(groups)
    for group in range(groups):
        for key in range(starts[group], starts[group + 1]):
            doubt = 0.0
            for i in range(rows):
                if shares[i, key] == 0:
                    continue
                doubt = max(doubt, 1 - chances[i, key])
                totals[group, i] += shares[i, key]
                with_sum[group, i] += shares[i, key] * excesses[i, key]
                for j in range(rows):  # with one seed, both keep it as often as the rarer does
                    apart = 1 - max(chances[i, key], chances[j, key])
                    between[group, i, j] += shares[i, key] * shares[j, key] * apart
            uncertain[group] += doubt
    return totals, with_sum, between, uncertain


def calibrated(sums: Sums, terms: Terms, evidence: Evidence) -> Sums:
    """Take out the part of the error that the errors of the estimated totals explain."""
    outcomes = evidence.outcomes
    chances, kept = outcomes.inclusion(), outcomes.values > 0
    shares = np.where(kept, outcomes.values / evidence.per_key(evidence.totals.T) / chances, 0.0)
    unit = np.where(sums.values > 0, sums.values, 1.0)
    # E[share * (estimate - given)] is the covariance of a key's estimate with its share.
    excesses = (terms.estimates - terms.given) / evidence.per_key(unit)
    totals, with_sum, between, uncertain = _cross_sums(shares, chances, excesses, evidence.starts)

    slopes = (np.linalg.pinv(between, rtol=1e-9, hermitian=True) @ with_sum[..., None])[..., 0]
    errors = totals - (evidence.totals > 0)
    variance = (sums.stderrs / unit) ** 2
    # A fit to a handful of keys explains everything and means nothing, so it is faded out.
    trust = np.clip(1 - (len(shares) + 1) / np.maximum(uncertain, 1e-9), 0, 1)
    explained = np.minimum((slopes * with_sum).sum(axis=1), variance)
    values = sums.values - unit * trust * (slopes * errors).sum(axis=1)
    return Sums(np.maximum(values, 0.0), unit * np.sqrt(variance - trust**2 * explained))

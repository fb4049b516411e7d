"""Sums of per-key estimates over groups of keys."""

import math
from typing import NamedTuple

import numpy as np

from coordsim.jit import Array, kernel


class Sums(NamedTuple):
    values: Array
    stderrs: Array


def covariances(a: Sums, b: Sums, both: Sums, unit: Array) -> tuple[Array, Array, Array]:
    """The variances of a and b and their covariance, in `unit` squared. `both` is a + b."""
    of_a, of_b = (a.stderrs / unit) ** 2, (b.stderrs / unit) ** 2
    most = np.sqrt(of_a * of_b)
    return of_a, of_b, np.clip(((both.stderrs / unit) ** 2 - of_a - of_b) / 2, -most, most)


@kernel
def sum_groups(estimates: Array, starts: Array) -> Array:
    sums = np.zeros(len(starts) - 1)
    for group in range(len(sums)):
        own = estimates[starts[group] : starts[group + 1]]
        # Four running sums, so that each addition need not wait for the one before.
        a = b = c = d = 0.0
        whole = len(own) // 4
        for i in range(whole):
            a, b, c, d = a + own[4 * i], b + own[4 * i + 1], c + own[4 * i + 2], d + own[4 * i + 3]
        for i in range(4 * whole, len(own)):
            a += own[i]
        sums[group] = (a + b) + (c + d)
    return sums


@kernel
def stderr_groups(spreads: Array, starts: Array, values: Array) -> Array:
    """The root of each group's summed variance, taken in units of its value against overflow."""
    squares = np.empty(len(spreads))
    units = np.empty(len(values))
    for group in range(len(values)):
        own = spreads[starts[group] : starts[group + 1]]
        out = squares[starts[group] : starts[group + 1]]
        units[group] = values[group] if values[group] > 1e-300 else 1.0
        scale = 1 / units[group]
        for i in range(len(own)):
            out[i] = (own[i] * scale) * abs(own[i] * scale)
    variances = sum_groups(squares, starts)
    for group in range(len(values)):
        units[group] *= 0.0 if variances[group] < 0 else math.sqrt(variances[group])
    return units

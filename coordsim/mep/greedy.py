"""The optimally competitive estimator of a chain: a greedy pass inside a bisection on the ratio.

Seeds are uniform on (0, s], where s is the last point, and point w is revealed once the seed is
at most w. f must not increase. The pass goes down from s and spends as fast as the points still
hidden allow. Unlike the paper's, it looks ahead: the optimality conditions make the estimate
constant between points whose constraint is tight, and greater at each one, so a step that would
have to be followed by a slower one is taken back, as in a convex hull scan.
"""

import math

import numpy as np

from coordsim.errors import CoordsimError
from coordsim.jit import Array, kernel

_TOLERANCE = 1e-13
_HIGHEST_RATIO = 1e18
_UNDERFLOW = 1e-300  # second moments below this have lost their digits, and count as zero


@kernel
def tight_points(
    points: Array, f: Array, optimum: Array, ratio: float
) -> tuple[bool, Array, Array, Array]:
    """One pass: whether `ratio` is reached, and the tight points from the last one down.

    With each come the estimate held on the way down to it and the mass left to pay once it is
    revealed. A pass that fails ends with the point that it could not serve.
    """
    last = len(points) - 1
    tight = np.full(last + 1, last)
    held, left, squares = np.zeros(last + 1), np.zeros(last + 1), np.zeros(last + 1)
    left[0] = f[last]
    reached = f[last] * (f[last] / points[last]) <= ratio * optimum[last] + _UNDERFLOW
    top, new = 0, last - 1
    while reached and new >= 0:
        start = points[tight[top]]
        length, share = start - points[new], points[new] / start
        owed = (f[new] - f[tight[top]]) + left[top]
        even = owed / start
        # Holding even + extra costs extra^2 * length / share more than paying evenly.
        slack = ratio * optimum[new] + _UNDERFLOW - squares[top] - owed * even
        extra = math.sqrt(max(slack, 0.0) * share / length)
        rest = owed * share - extra * length
        estimate = even + extra if rest > 0 else owed / length
        if top and estimate < held[top]:
            top -= 1
            continue
        top += 1
        tight[top], held[top], left[top] = new, estimate, max(rest, 0.0)
        squares[top] = squares[top - 1] + estimate * (estimate * length)
        reached = slack >= 0
        new -= 1
    return reached, tight[: top + 1], held[: top + 1], left[: top + 1]


@kernel
def ratio_bracket(points: Array, f: Array, optimum: Array) -> tuple[float, float]:
    """A ratio at which the pass fails, and one just above it at which it succeeds."""
    low, high = 0.0, 2.0
    while not tight_points(points, f, optimum, high)[0]:
        if high > _HIGHEST_RATIO:
            raise CoordsimError("no estimator of this chain has a finite ratio")
        low, high = high, 2 * high
    while high - low > _TOLERANCE * max(high, 1.0):
        middle = (low + high) / 2
        if tight_points(points, f, optimum, middle)[0]:
            high = middle
        else:
            low = middle
    return low, high


@kernel
def best_spending(points: Array, f: Array, optimum: Array) -> tuple[Array, float]:
    """The mass spent while each point is hidden, and the ratio, which is the least possible.

    `points` ascend from 0, and `optimum` holds the second moment that each competes against.
    """
    ratio = ratio_bracket(points, f, optimum)[1]
    _, tight, held, _ = tight_points(points, f, optimum, ratio)
    spent = np.zeros(len(points))
    for step in range(1, len(tight)):
        start = tight[step - 1]
        for j in range(tight[step], start):
            spent[j] = min(f[j], spent[start] + held[step] * (points[start] - points[j]))
    spent[0] = f[0]
    for j in range(len(points) - 2, 0, -1):  # rounding must not undo the order
        spent[j] = max(spent[j], spent[j + 1])
    return spent, ratio


@kernel
def solve(points: Array, f: Array, optimum: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Estimates while hidden (by cell) and once revealed, weights, and the prices of both kinds."""
    low, high = ratio_bracket(points, f, optimum)
    _, tight, held, left = tight_points(points, f, optimum, high)
    hidden, revealed = np.zeros(len(points) - 1), np.zeros(len(points))
    revealed[-1] = f[-1] / points[-1]
    for step in range(1, len(tight)):
        end, start = tight[step], tight[step - 1]
        hidden[end:start] = held[step]
        for j in range(max(end, 1), start):
            # From the tight point above or below, whichever adds up smaller terms.
            below = left[step] + held[step] * (points[j] - points[end])
            above = f[j] - f[start] + left[step - 1]
            if below < above:
                rest = below - (f[end] - f[j])
            else:
                rest = above - held[step] * (points[start] - points[j])
            revealed[j] = max(rest, 0.0) / points[j]
    weights, hidden_prices, revealed_prices = _proof(points, f, optimum, low)
    return hidden, revealed, weights, hidden_prices, revealed_prices


@kernel
def _proof(points: Array, f: Array, optimum: Array, ratio: float) -> tuple[Array, Array, Array]:
    """Weights and prices under which a pass that fails has the least weighted mean of ratios.

    That is so when each estimate it held is the weighted mean of what the tight points below pay
    once revealed, which fixes the weights one by one, from the point that failed upward.
    """
    _, tight, held, left = tight_points(points, f, optimum, ratio)
    weights, revealed = np.zeros(len(points)), np.zeros(len(points))
    hidden = np.zeros(len(points) - 1)
    # A tight point that is paid evenly has no slack at all, and is a proof by itself.
    for step in range(1, len(tight) - 1):
        if left[step] > 0 and held[step] <= left[step] / points[tight[step]]:
            tight, held = tight[: step + 1], held[: step + 1]
            break
    failed = tight[-1]
    weights[failed], cost = 1.0, 1 / optimum[failed]
    revealed[failed] = cost * (held[-1] if len(tight) > 1 else f[failed] / points[failed])
    for step in range(len(tight) - 1, 0, -1):
        j = tight[step]
        if j != failed and left[step] > 0:  # with nothing left, it is f that holds j back
            estimate = left[step] / points[j]
            added = cost * (held[step + 1] - held[step]) / (held[step] - estimate)
            weights[j], revealed[j] = added * optimum[j], added * estimate
            cost += added
        hidden[j : tight[step - 1]] = cost * held[step]
    return weights, hidden, revealed

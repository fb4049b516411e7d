"""The lower hull of a lower-bound function, whose slopes are the v-optimal estimates."""

import numpy as np

from coordsim.jit import Array, kernel


@kernel
def hull_vertices(x: Array, y: Array) -> Array:
    """Indices of the lower convex hull of points sorted by x. Of equal x the lowest y counts."""
    hull = np.empty(len(x), np.int64)
    size = 0
    for new in range(len(x)):
        if size and x[new] == x[hull[size - 1]]:
            if y[new] >= y[hull[size - 1]]:
                continue
            size -= 1
        while size >= 2:
            first, middle = hull[size - 2], hull[size - 1]
            slope_in = (y[middle] - y[first]) / (x[middle] - x[first])
            slope_out = (y[new] - y[middle]) / (x[new] - x[middle])
            if slope_in < slope_out:
                break
            size -= 1
        hull[size] = new
        size += 1
    return hull[:size]


@kernel
def least_second_moment(x: Array, y: Array) -> float:
    """The integral of the squared slope of the lower hull of points sorted by x."""
    hull = hull_vertices(x, y)
    total = 0.0
    for i in range(1, len(hull)):
        fall = y[hull[i - 1]] - y[hull[i]]
        total += fall * (fall / (x[hull[i]] - x[hull[i - 1]]))
    return total

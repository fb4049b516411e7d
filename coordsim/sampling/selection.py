"""Kernels that raise each row's threshold and drop the entries under it.

A row's threshold on part of its keys is never above its threshold on all of them. So any part can
be thinned alone, and streaming, merging and downsampling are all one operation: `tighten`.
"""

import numpy as np

from coordsim.jit import Array, inlined, kernel

# The columns of a table of row statistics. The sum of the dropped values is held in two floats,
# about 106 bits, so that the order of the lines does not reach its rounded value.
THRESHOLD, DROPPED, DROPPED_LOW, COUNT, LARGEST = range(5)


def new_stats(rows: int, threshold: float = 0.0) -> Array:
    stats = np.zeros((rows, 5))
    stats[:, THRESHOLD] = threshold
    return stats


@inlined
def add_exactly(high: float, low: float, value: float) -> tuple[float, float]:
    """Knuth's two-sum: add to `high`, and keep what the rounding lost in `low`."""
    total = high + value
    part = total - high
    return total, low + ((high - (total - part)) + (value - part))


@inlined
def _drop(stats: Array, row: int, value: float) -> None:
    stats[row, DROPPED], stats[row, DROPPED_LOW] = add_exactly(
        stats[row, DROPPED], stats[row, DROPPED_LOW], value
    )


@kernel
def add_stats(stats: Array, rows: Array, part: Array) -> None:
    """Fold in the statistics of other keys; line i of `part` belongs to row rows[i]."""
    for i, row in enumerate(rows):
        _drop(stats, row, part[i, DROPPED])
        stats[row, DROPPED_LOW] += part[i, DROPPED_LOW]
        stats[row, COUNT] += part[i, COUNT]
        stats[row, THRESHOLD] = max(stats[row, THRESHOLD], part[i, THRESHOLD])
        stats[row, LARGEST] = max(stats[row, LARGEST], part[i, LARGEST])


@kernel
def round_dropped(stats: Array) -> None:
    """Make DROPPED the rounded sum, which unlike its two parts does not depend on the order."""
    for row in stats:
        row[DROPPED], row[DROPPED_LOW] = add_exactly(row[DROPPED], 0.0, row[DROPPED_LOW])


@kernel
def row_totals(stats: Array, starts: Array, values: Array) -> Array:
    totals = np.empty(len(stats))
    for row in range(len(stats)):
        high, low = stats[row, DROPPED], stats[row, DROPPED_LOW]
        for i in range(starts[row], starts[row + 1]):
            high, low = add_exactly(high, low, values[i])
        totals[row] = high + low
    return totals


@kernel
def group_by_row(rows: Array, count: int) -> tuple[Array, Array]:
    """A stable order that groups entries by row, and where each row starts in it."""
    starts = np.zeros(count + 1, np.int64)
    for row in rows:
        starts[row + 1] += 1
    for row in range(count):
        starts[row + 1] += starts[row]
    free = starts.copy()
    order = np.empty(len(rows), np.int64)
    for i in range(len(rows)):
        order[free[rows[i]]] = i
        free[rows[i]] += 1
    return order, starts


@kernel
def highest(values: Array, position: int) -> float:
    """The value at this position in descending order. Higher ones are moved before it."""
    start, end = 0, len(values)
    while True:
        a, b, c = values[start], values[(start + end) // 2], values[end - 1]
        pivot: float = max(min(a, b), min(max(a, b), c))
        above = _move_forward(values, start, end, pivot, False)
        if position < above:
            end = above
        elif above > start:
            start = above
        else:  # nothing is higher than the pivot, so set its equals aside
            start = _move_forward(values, start, end, pivot, True)
            if position < start:
                return pivot


@inlined
def _move_forward(values: Array, start: int, end: int, pivot: float, equals: bool) -> int:
    # Swapping every time costs less than a branch that cannot be predicted.
    free = np.uint64(start)
    for i in range(np.uint64(start), np.uint64(end)):
        value = values[i]
        values[i] = values[free]
        values[free] = value
        free += np.uint64(not value < pivot if equals else value > pivot)
    return int(np.int64(free))


@kernel
def pps_threshold(values: Array, k: float, dropped: float, dropped_low: float) -> float:
    """The t at which sum(min(1, v / t)) = k, given the sum of further values, all below t."""
    threshold, certain = np.inf, -1
    while True:
        high, low, above = dropped, dropped_low, 0
        for value in values:
            if value > threshold:
                above += 1
            else:
                high, low = add_exactly(high, low, value)
        if above <= certain or above >= k:
            return threshold
        threshold, certain = (high + low) / (k - above), above


@kernel
def tighten(
    reservoir: bool, sizes: Array, stats: Array, rows: Array, values: Array, priorities: Array
) -> Array:
    """Raise thresholds as far as these entries prove, and return the indices of those that stay.

    `sizes` is each row's k, or 0 where its threshold is fixed.
    """
    order, starts = group_by_row(rows, len(stats))
    grouped = (priorities if reservoir else values)[order]
    for row in range(len(stats)):
        k, held = sizes[row], starts[row + 1] - starts[row]
        if k == 0 or stats[row, COUNT] <= k or (reservoir and held <= k):
            continue
        own = grouped[starts[row] : starts[row + 1]]
        if reservoir:
            threshold = highest(own, k)
        else:
            threshold = pps_threshold(own, float(k), stats[row, DROPPED], stats[row, DROPPED_LOW])
        stats[row, THRESHOLD] = max(stats[row, THRESHOLD], threshold)
    kept = 0
    for i in range(len(rows)):
        if priorities[i] > stats[rows[i], THRESHOLD]:
            order[kept] = i
            kept += 1
        else:
            _drop(stats, rows[i], values[i])
    return order[:kept]

"""Kernels that raise each row's threshold and drop the entries under it.

A row's threshold on part of its keys is never above its threshold on all of them. So any part can
be thinned alone, and streaming, merging and downsampling are all one operation: `tighten`.
"""

import inspect
import math
from typing import NamedTuple

import numpy as np

from coordsim.jit import Array, inlined, kernel, stands_in_for

# The columns of a table of row statistics. SIGNED is 1 once a negative value has been seen.
THRESHOLD, COUNT, LARGEST, SIGNED = range(4)
# Sums over the dropped keys. Each takes two columns, about 106 bits, so that the order of the lines
# does not reach its rounded value. Only pps needs the weights; a reservoir leaves their sum at 0.
DROPPED, DROPPED_SQUARES, DROPPED_WEIGHTS = SUMS = 4, 6, 8
LOW = 1  # from a sum's column to that of the part which rounding lost


class Candidates(NamedTuple):
    """Entries that may yet be dropped."""

    rows: Array
    values: Array
    weights: Array
    priorities: Array


def new_stats(rows: int, threshold: float = 0.0) -> Array:
    stats = np.zeros((rows, 10))
    stats[:, THRESHOLD] = threshold
    return stats


@inlined
def add_exactly(high: float, low: float, value: float) -> tuple[float, float]:
    """Knuth's two-sum: add to `high`, and keep what the rounding lost in `low`."""
    total = high + value
    part = total - high
    return total, low + ((high - (total - part)) + (value - part))


add_arrays = inspect.unwrap(add_exactly)  # the same steps, by numpy


@inlined
def drop(reservoir: bool, stats: Array, row: np.uint32, value: float, weight: float) -> None:
    """Add an entry to its row's sums over dropped keys."""
    stats[row, DROPPED], stats[row, DROPPED + LOW] = add_exactly(
        stats[row, DROPPED], stats[row, DROPPED + LOW], value
    )
    stats[row, DROPPED_SQUARES], stats[row, DROPPED_SQUARES + LOW] = add_exactly(
        stats[row, DROPPED_SQUARES], stats[row, DROPPED_SQUARES + LOW], value * value
    )
    if not reservoir:
        stats[row, DROPPED_WEIGHTS], stats[row, DROPPED_WEIGHTS + LOW] = add_exactly(
            stats[row, DROPPED_WEIGHTS], stats[row, DROPPED_WEIGHTS + LOW], weight
        )


def add_stats(stats: Array, rows: Array, part: Array) -> None:
    """Fold in the statistics of other keys; line i of `part` belongs to row rows[i]."""
    own = stats[rows]
    own[:, COUNT] += part[:, COUNT]
    for column in (THRESHOLD, LARGEST, SIGNED):
        own[:, column] = np.maximum(own[:, column], part[:, column])
    for column in SUMS:
        with np.errstate(over="ignore", invalid="ignore"):
            high, low = add_arrays(own[:, column], own[:, column + LOW], part[:, column])
        own[:, column], own[:, column + LOW] = high, low + part[:, column + LOW]
    stats[rows] = own


def round_dropped(stats: Array) -> None:
    """Put each rounded sum first, which unlike any other split does not depend on the order."""
    for column in SUMS:
        with np.errstate(over="ignore", invalid="ignore"):
            parts = add_arrays(stats[:, column], 0.0, stats[:, column + LOW])
        stats[:, column], stats[:, column + LOW] = parts


@kernel
def _add_all(terms: Array, high: float, low: float) -> tuple[float, float]:
    for i in range(len(terms)):
        high, low = add_exactly(high, low, terms[i])
    return high, low


@stands_in_for(_add_all, steps=1)
def _add_all_by_numpy(terms: Array, high: float, low: float) -> tuple[float, float]:
    running = np.concatenate((np.array([high]), terms)).cumsum()
    lost = add_arrays(running[:-1], 0.0, terms)[1]
    return running[-1], np.concatenate((np.array([low]), lost)).cumsum()[-1]


@kernel
def row_sums(terms: Array, starts: Array, highs: Array, lows: Array) -> Array:
    """For each row, the rounded sum of its two floats and its own terms."""
    sums = np.empty(len(highs))
    for row in range(len(highs)):
        high, low = _add_all(terms[starts[row] : starts[row + 1]], highs[row], lows[row])
        sums[row] = high + low
    return sums


@kernel
def flagged(flags: Array, count: int, positions: Array) -> int:
    """List which of the first `count` bytes are 1, and count them. It is quick if few are."""
    words, found = flags.view(np.uint64), np.uint64(0)
    for word in range((count + 7) // 8):
        if words[word]:
            for i in range(np.uint64(8 * word), np.uint64(min(8 * word + 8, count))):
                positions[found] = i
                found += np.uint64(flags[i])
    return int(np.int64(found))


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


@stands_in_for(group_by_row, steps=3)
def _group_by_numpy(rows: Array, count: int) -> tuple[Array, Array]:
    narrow = rows.astype(np.uint16) if count <= 2**16 else rows  # which numpy sorts by radix
    return np.argsort(narrow, kind="stable"), np.append(0, np.bincount(rows, None, count).cumsum())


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


@stands_in_for(highest, steps=1)
def _highest_by_numpy(values: Array, position: int) -> float:
    values[::-1].partition(len(values) - 1 - position)
    return float(values[position])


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
def _add_up_to(values: Array, most: float, high: float, low: float) -> tuple[float, float, int]:
    """Add the values up to `most`, and count the others."""
    above = 0
    for value in values:
        if value > most:
            above += 1
        else:
            high, low = add_exactly(high, low, value)
    return high, low, above


@stands_in_for(_add_up_to, steps=1)
def _add_up_to_by_numpy(
    values: Array, most: float, high: float, low: float
) -> tuple[float, float, int]:
    rest = values[~(values > most)]
    return *_add_all(rest, high, low), len(values) - len(rest)


@kernel
def pps_threshold(values: Array, k: float, dropped: float, dropped_low: float) -> float:
    """The t at which sum(min(1, v / t)) = k, given the sum of further values, all below t."""
    threshold, certain = np.inf, -1
    while True:
        high, low, above = _add_up_to(values, threshold, dropped, dropped_low)
        if above <= certain or above >= k:
            return threshold
        threshold, certain = (high + low) / (k - above), above


@kernel
def tighten(reservoir: bool, sizes: Array, stats: Array, entries: Candidates) -> Array:
    """Raise thresholds as far as these entries prove, and return the indices of those that stay.

    `sizes` is each row's k, or 0 where its threshold is fixed.
    """
    order, starts = group_by_row(entries.rows, len(stats))
    grouped = (entries.priorities if reservoir else entries.weights)[order]
    for row in range(len(stats)):
        k, held = sizes[row], starts[row + 1] - starts[row]
        if k == 0 or stats[row, COUNT] <= k or (reservoir and held <= k):
            continue
        own = grouped[starts[row] : starts[row + 1]]
        if reservoir:
            threshold = highest(own, k)
        else:
            high, low = stats[row, DROPPED_WEIGHTS], stats[row, DROPPED_WEIGHTS + LOW]
            threshold = pps_threshold(own, float(k), high, low)
            if math.isnan(threshold):  # the weights' sum overflowed, which is refused later
                threshold = math.inf
        stats[row, THRESHOLD] = max(stats[row, THRESHOLD], threshold)
    return order[: _drop_below_threshold(reservoir, stats, entries, order)]


@kernel
def _drop_below_threshold(reservoir: bool, stats: Array, entries: Candidates, kept: Array) -> int:
    """List the entries that stay in `kept`, and count them. No branch depends on the data."""
    rows, values, weights, priorities = entries
    count = np.uint64(0)
    for i in range(len(rows)):
        row, value, weight = np.uint32(rows[i]), values[i], weights[i]
        stays = priorities[i] > stats[row, THRESHOLD]
        kept[count] = i
        count += np.uint64(stays)
        drop(reservoir, stats, row, 0.0 if stays else value, 0.0 if stays else weight)
    return int(np.int64(count))


@stands_in_for(_drop_below_threshold, steps=0)  # its calls are charged
def _drop_by_numpy(reservoir: bool, stats: Array, entries: Candidates, kept: Array) -> int:
    stays = entries.priorities > stats[entries.rows, THRESHOLD]
    order, starts = group_by_row(entries.rows[~stays], len(stats))
    values, weights = entries.values[~stays][order], entries.weights[~stays][order]
    sums = {DROPPED: values, DROPPED_SQUARES: values * values, DROPPED_WEIGHTS: weights}
    for row in np.flatnonzero(np.diff(starts)):
        for column in SUMS[:2] if reservoir else SUMS:
            terms, pair = sums[column][starts[row] : starts[row + 1]], stats[row, column:][:2]
            pair[:] = _add_all(terms, *pair)
    count = np.count_nonzero(stays)
    kept[:count] = np.flatnonzero(stays)
    return int(count)

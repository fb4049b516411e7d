"""The loop that every line goes through: is its priority above its row's threshold so far?"""

from typing import NamedTuple

import numpy as np

from coordsim.jit import Array, inlined, kernel, stands_in_for
from coordsim.reading.arrays import read_only
from coordsim.sampling.hashing import seed_of, seeds_of
from coordsim.sampling.schemes import EXPONENTIAL, FLAT, LINEAR, priority
from coordsim.sampling.selection import (
    COUNT,
    DROPPED,
    DROPPED_SQUARES,
    DROPPED_WEIGHTS,
    LARGEST,
    LOW,
    SIGNED,
    THRESHOLD,
    Candidates,
    add_exactly,
    drop,
    flagged,
    tighten,
)

BLOCK = 1024  # a power of two
LEAST_ROOM = 4096  # entries to take in before thinning again


class Lines(NamedTuple):
    codes: Array  # each line's index into a list of rows
    hashes: Array
    values: Array
    weights: Array  # their signs are ignored, so that at power 1 the values serve as they are


class Order(NamedTuple):
    """A ranking, as kernels take it."""

    shape: int
    reservoir: bool
    salt: int


@kernel
def _fill_priorities(shape: int, salt: int, hashes: Array, weights: Array, out: Array) -> None:
    # A loop for each shape, so that those without a logarithm vectorise.
    if shape == LINEAR:
        for i in range(len(weights)):
            out[i] = priority(LINEAR, abs(weights[i]), seed_of(hashes[i], salt))
    elif shape == FLAT:
        for i in range(len(weights)):
            out[i] = priority(FLAT, weights[i], seed_of(hashes[i], salt))
    else:
        for i in range(len(weights)):
            out[i] = priority(EXPONENTIAL, abs(weights[i]), seed_of(hashes[i], salt))


@stands_in_for(_fill_priorities, steps=5)
def _fill_by_numpy(shape: int, salt: int, hashes: Array, weights: Array, out: Array) -> None:
    seeds = seeds_of(hashes, salt)
    levels = -np.log1p(-seeds) if shape == EXPONENTIAL else seeds
    out[: len(weights)] = (1.0 if shape == FLAT else np.abs(weights)) / levels


def priorities_of(shape: int, salt: int, hashes: Array, weights: Array) -> Array:
    priorities = np.empty(len(weights))
    _fill_priorities(shape, salt, read_only(hashes), read_only(weights), priorities)
    return priorities


@kernel
def sieve(order: Order, sizes: Array, stats: Array, row_of_code: Array, lines: Lines) -> Array:
    """Count lines into `stats`, thin them, and return the positions of those that stay."""
    count, held, room = len(lines.values), 0, LEAST_ROOM
    # The lines that have passed so far. Their `numbers` are values, weights and priorities.
    positions, rows = np.empty(room + BLOCK, np.int64), np.empty(room + BLOCK, np.int32)
    numbers = np.empty((3, room + BLOCK))
    priorities, parts = np.empty(BLOCK), np.empty((4, BLOCK // 2))
    passes, passed = np.empty(BLOCK, np.uint8), np.empty(BLOCK + 1, np.uint32)
    for start in range(0, count, BLOCK):
        end = min(start + BLOCK, count)
        codes, values = lines.codes[start:end], lines.values[start:end]
        weights = lines.weights[start:end]
        _fill_priorities(order.shape, order.salt, lines.hashes[start:end], weights, priorities)
        if end - start == BLOCK and _all_equal(codes):
            row = stats[row_of_code[codes[0]]]
            _count_one_row(row, values, priorities, passes)
            _drop_values(row, values, passes, parts)
            if not order.reservoir:
                _drop_weights(row, weights, passes, parts[0], parts[1])
        else:
            _count_mixed_rows(order, stats, row_of_code, codes, values, weights, priorities, passes)
        for i in passed[: flagged(passes, end - start, passed)]:
            at = np.uint64(held)
            positions[at], rows[at] = start + i, row_of_code[np.uint32(codes[i])]
            numbers[0, at], numbers[1, at] = values[i], abs(weights[i])
            numbers[2, at] = priorities[i]
            held += 1
        if held >= room or end == count:
            entries = Candidates(
                rows[:held], numbers[0, :held], numbers[1, :held], numbers[2, :held]
            )
            kept = tighten(order.reservoir, sizes, stats, entries)
            held = len(kept)
            room = held + min(max(LEAST_ROOM, 2 * held), count - end)
            old_positions, old_rows, old_numbers = positions, rows, numbers
            positions, rows = np.empty(room + BLOCK, np.int64), np.empty(room + BLOCK, np.int32)
            numbers = np.empty((3, room + BLOCK))
            for j in range(held):
                own = np.uint64(kept[j])
                positions[j], rows[j] = old_positions[own], old_rows[own]
                for column in range(3):
                    numbers[column, j] = old_numbers[column, own]
    return positions[:held]


@stands_in_for(sieve, steps=0)  # its calls are charged
def _sieve_by_numpy(
    order: Order, sizes: Array, stats: Array, row_of_code: Array, lines: Lines
) -> Array:
    """Admits every line that counts, and leaves all dropping to `tighten`."""
    counted = np.flatnonzero(lines.values)
    rows, values = row_of_code[lines.codes[counted]], lines.values[counted]
    weights, priorities = np.abs(lines.weights[counted]), np.empty(len(counted))
    _fill_priorities(order.shape, order.salt, lines.hashes[counted], weights, priorities)
    stats[:, COUNT] += np.bincount(rows, minlength=len(stats))
    np.maximum.at(stats[:, LARGEST], rows, np.abs(values))
    stats[rows[values < 0], SIGNED] = 1
    entries = Candidates(rows, values, weights, priorities)
    return counted[tighten(order.reservoir, sizes, stats, entries)]


@kernel
def _all_equal(codes: Array) -> bool:
    differences = 0
    for i in range(len(codes)):
        differences |= codes[i] ^ codes[0]
    return differences == 0


@kernel
def _count_mixed_rows(
    order: Order,
    stats: Array,
    row_of_code: Array,
    codes: Array,
    values: Array,
    weights: Array,
    priorities: Array,
    passes: Array,
) -> None:
    for i in range(len(values)):
        value, row = values[i], np.uint32(row_of_code[np.uint32(codes[i])])
        passed = (priorities[i] > stats[row, THRESHOLD]) & (value != 0)
        passes[i] = passed
        stats[row, COUNT] += value != 0
        if (value > stats[row, LARGEST]) | (value < 0):
            stats[row, LARGEST] = max(stats[row, LARGEST], abs(value))
            if value < 0:
                stats[row, SIGNED] = 1
        weight = abs(weights[i])
        drop(order.reservoir, stats, row, 0.0 if passed else value, 0.0 if passed else weight)


@kernel
def _count_one_row(row: Array, values: Array, priorities: Array, passes: Array) -> None:
    """With the two below, the same for a whole block of one row, in loops that vectorise."""
    threshold, largest, count, record = row[THRESHOLD], row[LARGEST], 0, False
    signed = False
    for i in range(BLOCK):
        signed |= values[i] < 0
        passes[i] = (priorities[i] > threshold) & (values[i] != 0)
        count += values[i] != 0
        record |= abs(values[i]) > largest
    row[COUNT] += count
    if signed:
        row[SIGNED] = 1
    if record:
        for value in values:
            largest = max(largest, abs(value))
        row[LARGEST] = largest


@kernel
def _drop_values(row: Array, values: Array, passes: Array, parts: Array) -> None:
    high, low, square_high, square_low = parts[0], parts[1], parts[2], parts[3]
    for i in range(BLOCK // 2):
        first, second = values[i], values[i + BLOCK // 2]
        first, second = 0.0 if passes[i] else first, 0.0 if passes[i + BLOCK // 2] else second
        high[i], low[i] = add_exactly(first, 0.0, second)
        square_high[i], square_low[i] = add_exactly(first * first, 0.0, second * second)
    _fold(row, DROPPED, high, low)
    _fold(row, DROPPED_SQUARES, square_high, square_low)


@kernel
def _drop_weights(row: Array, weights: Array, passes: Array, high: Array, low: Array) -> None:
    for i in range(BLOCK // 2):
        first, second = abs(weights[i]), abs(weights[i + BLOCK // 2])
        first, second = 0.0 if passes[i] else first, 0.0 if passes[i + BLOCK // 2] else second
        high[i], low[i] = add_exactly(first, 0.0, second)
    _fold(row, DROPPED_WEIGHTS, high, low)


@inlined
def _fold(row: Array, column: int, high: Array, low: Array) -> None:
    """Add up sums of two floats into one of the row's, by folding the upper half onto the lower."""
    width = len(high)
    while width > 16:
        width //= 2
        upper_high, upper_low = high[width:], low[width:]
        for i in range(width):
            high[i], low[i] = add_exactly(high[i], low[i] + upper_low[i], upper_high[i])
    total, lost = row[column], row[column + LOW]
    for i in range(width):
        total, lost = add_exactly(total, lost + low[i], high[i])
    row[column], row[column + LOW] = total, lost

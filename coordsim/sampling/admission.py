"""The loop that every line goes through: is its priority above its row's threshold so far?"""

import numpy as np

from coordsim.jit import Array, kernel
from coordsim.sampling.hashing import seed_of
from coordsim.sampling.schemes import EXPONENTIAL, FLAT, LINEAR, priority
from coordsim.sampling.selection import (
    COUNT,
    DROPPED,
    DROPPED_LOW,
    LARGEST,
    THRESHOLD,
    add_exactly,
    tighten,
)

BLOCK = 1024  # a power of two
LEAST_ROOM = 4096  # entries to take in before thinning again


@kernel
def _fill_priorities(shape: int, salt: int, hashes: Array, values: Array, out: Array) -> None:
    # A loop for each shape, so that those without a logarithm vectorise.
    if shape == LINEAR:
        for i in range(len(values)):
            out[i] = priority(LINEAR, values[i], seed_of(hashes[i], salt))
    elif shape == FLAT:
        for i in range(len(values)):
            out[i] = priority(FLAT, values[i], seed_of(hashes[i], salt))
    else:
        for i in range(len(values)):
            out[i] = priority(EXPONENTIAL, values[i], seed_of(hashes[i], salt))


def priorities_of(shape: int, salt: int, hashes: Array, values: Array) -> Array:
    priorities = np.empty(len(values))
    _fill_priorities(shape, salt, hashes, values, priorities)
    return priorities


@kernel
def sieve(
    rule: tuple[int, bool, int],
    sizes: Array,
    stats: Array,
    row_of_code: Array,
    lines: tuple[Array, Array, Array],
) -> tuple[Array, Array, Array, Array]:
    """Count lines (row codes, key hashes, values), and thin them under (shape, reservoir, salt).

    Returns the positions of those that stay, and their rows, hashes and values.
    """
    (shape, reservoir, salt), (codes, hashes, values) = rule, lines
    held, priorities = np.empty(0, np.int64), np.empty(0)
    start = len(held)  # for a literal 0, numba would compile `_admit` a second time
    rows, own = np.empty(0, np.int32), np.empty(0)
    while start < len(values):
        room = max(LEAST_ROOM, 3 * len(held))
        more, higher, start = _admit(shape, salt, stats, row_of_code, lines, start, room)
        held, priorities = np.concatenate((held, more)), np.concatenate((priorities, higher))
        rows, own = row_of_code[codes[held]], values[held]
        kept = tighten(reservoir, sizes, stats, rows, own, priorities)
        held, priorities, rows, own = held[kept], priorities[kept], rows[kept], own[kept]
    return held, rows, hashes[held], own


@kernel
def _admit(
    shape: int,
    salt: int,
    stats: Array,
    row_of_code: Array,
    lines: tuple[Array, Array, Array],
    start: int,
    room: int,
) -> tuple[Array, Array, int]:
    """Count lines from `start` on, until about `room` have passed their row's threshold.

    Returns those lines, their priorities, and the line to go on from.
    """
    codes, hashes, values = lines
    admitted = np.empty(min(room + BLOCK, len(values) - start) + 1, np.int64)
    priorities = np.empty(len(admitted))
    block, high, low = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    passes = np.empty(BLOCK, np.uint8)
    words, held = passes.view(np.uint64), 0
    while start < len(values) and held < room:
        end = min(start + BLOCK, len(values))
        own_codes, own_values = codes[start:end], values[start:end]
        _fill_priorities(shape, salt, hashes[start:end], own_values, block)
        if end - start == BLOCK and _all_equal(own_codes):
            _count_one_row(stats[row_of_code[own_codes[0]]], own_values, block, passes, high, low)
        else:
            _count_mixed_rows(stats, row_of_code, own_codes, own_values, block, passes)
        for word in range(len(words)):
            if words[word]:
                for i in range(8 * word, min(8 * word + 8, end - start)):
                    admitted[held], priorities[held] = start + i, block[i]
                    held += passes[i]
        start = end
    return admitted[:held], priorities[:held], start


@kernel
def _all_equal(codes: Array) -> bool:
    differences = 0
    for i in range(len(codes)):
        differences |= codes[i] ^ codes[0]
    return differences == 0


@kernel
def _count_mixed_rows(
    stats: Array, row_of_code: Array, codes: Array, values: Array, priorities: Array, passes: Array
) -> None:
    for i in range(len(values)):
        value, row = values[i], np.uint32(row_of_code[np.uint32(codes[i])])
        passed = (priorities[i] > stats[row, THRESHOLD]) & (value > 0)
        passes[i] = passed
        stats[row, COUNT] += value > 0
        if value > stats[row, LARGEST]:
            stats[row, LARGEST] = value
        stats[row, DROPPED], stats[row, DROPPED_LOW] = add_exactly(
            stats[row, DROPPED], stats[row, DROPPED_LOW], 0.0 if passed else value
        )


@kernel
def _count_one_row(
    row: Array, values: Array, priorities: Array, passes: Array, high: Array, low: Array
) -> None:
    """The same for a whole block of one row, the usual case, in loops that vectorise."""
    threshold, largest, count, record = row[THRESHOLD], row[LARGEST], 0, False
    for i in range(BLOCK):
        passed = (priorities[i] > threshold) & (values[i] > 0)
        passes[i], high[i], low[i] = passed, 0.0 if passed else values[i], 0.0
        count += values[i] > 0
        record |= values[i] > largest
    row[COUNT] += count
    if record:
        row[LARGEST] = values.max()
    width = BLOCK
    while width > 16:  # fold the upper half onto the lower
        width //= 2
        upper_high, upper_low = high[width:], low[width:]
        for i in range(width):
            high[i], low[i] = add_exactly(high[i], low[i] + upper_low[i], upper_high[i])
    for i in range(width):
        row[DROPPED], row[DROPPED_LOW] = add_exactly(
            row[DROPPED], row[DROPPED_LOW] + low[i], high[i]
        )

"""Raises each row's threshold, drops the entries under it, and keeps exact sums of those.

A row's threshold on part of its keys is never above its threshold on all of them. So any part can
be thinned alone, and streaming, merging and downsampling are all one operation.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from coordsim.core.common cimport add_exactly, highest, list_flagged, require, vectorised
from coordsim.core.ranks cimport LINEAR, priority
from coordsim.core.xxh64 cimport seed_of

# The columns of a table of row statistics.
cpdef enum:
    THRESHOLD, COUNT, LARGEST
    SIGNED  # 1 once a negative value has been seen
    # Sums over the dropped keys. Each takes two columns, about 106 bits, so that the order of the
    # lines does not reach its rounded value.
    DROPPED = 4
    DROPPED_SQUARES = 6
    DROPPED_WEIGHTS = 8  # only pps needs it, and a reservoir leaves it at 0
    LOW = 1  # from a sum's column to that of the part which rounding lost
    LEAST_ROOM = 4096  # entries to take in before thinning again

cdef enum:
    BLOCK = 512  # lines that stay in the processor's first cache
    LANES = 32  # sums that run side by side

cdef struct Candidate:
    int64_t line
    int64_t row
    double value
    double weight
    double priority

CANDIDATE = np.dtype(
    [("line", "i8"), ("row", "i8"), ("value", "f8"), ("weight", "f8"), ("priority", "f8")]
)


def sieve(
    int distribution,
    bint reservoir,
    int64_t salt,
    const int64_t[::1] sizes,
    double[:, ::1] stats,
    const int32_t[::1] row_of_code,
    const int32_t[::1] codes,
    const uint64_t[::1] hashes,
    const double[::1] values,
    const double[::1] weights,
    bint is_new,
    bint are_seeds=False,
):
    """Thin some lines, bring `stats` up to date, and return the positions of those that stay.

    Line i is in row row_of_code[codes[i]]. `sizes` is each row's k, or 0 for a fixed threshold.
    Lines that are not new have been counted before. The signs of `weights` are ignored. With
    `are_seeds`, each hash is the bits of its key's seed, and the salt is not used.
    """
    require(
        len(codes) == len(hashes) == len(values) == len(weights),
        "codes, hashes, values and weights differ in length",
    )
    require(len(sizes) == len(stats), "sizes and stats differ in length")
    require(stats.shape[1] > DROPPED_WEIGHTS + LOW, "stats has too few columns")
    cdef Py_ssize_t lines = len(values), start = 0, line, row, room = LEAST_ROOM
    cdef Candidates held = Candidates(reservoir, sizes, stats, lines)
    cdef double[BLOCK] priorities
    cdef uint8_t[BLOCK] passes
    cdef int32_t[BLOCK + 1] passed
    cdef int count, at
    with nogil:
        while start < lines:
            count = min(<Py_ssize_t>BLOCK, lines - start)
            if are_seeds:
                memcpy(priorities, &hashes[start], count * sizeof(double))
            else:
                fill_seeds(salt, &hashes[start], count, priorities)
            seeds_to_priorities(distribution, &weights[start], count, priorities)
            if count == BLOCK and is_constant(&codes[start]):
                row = row_of_code[codes[start]]
                admit_block(
                    &stats[row, 0], &values[start], &weights[start], priorities, passes,
                    reservoir, is_new,
                )
            else:
                for at in range(count):
                    line = start + at
                    passes[at] = admit_line(
                        &stats[row_of_code[codes[line]], 0], values[line], fabs(weights[line]),
                        priorities[at], reservoir, is_new,
                    )
            for at in range(list_flagged(passes, count, passed)):
                line = start + passed[at]
                held.entries[held.count] = Candidate(
                    line, row_of_code[codes[line]], values[line], fabs(weights[line]),
                    priorities[passed[at]],
                )
                held.count += 1
            start += count
            if (is_new and held.count >= room) or start == lines:
                held.thin()
                room = held.count + max(<Py_ssize_t>LEAST_ROOM, 2 * held.count, stats.shape[0])
    return held.entries.base["line"][: held.count].copy()


def priorities_of(int distribution, const double[::1] seeds, const double[::1] weights):
    require(len(seeds) == len(weights), "seeds and weights differ in length")
    cdef double[::1] priorities = np.array(seeds)
    cdef Py_ssize_t count = len(weights)
    if count:
        with nogil:
            seeds_to_priorities(distribution, &weights[0], count, &priorities[0])
    return priorities.base


cdef vectorised fill_seeds(
    int64_t salt, const uint64_t* hashes, Py_ssize_t count, double* seeds
) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        seeds[at] = seed_of(hashes[at], salt)


cdef vectorised seeds_to_priorities(
    int distribution, const double* weights, Py_ssize_t count, double* priorities
) noexcept nogil:
    """In place."""
    cdef Py_ssize_t at
    if distribution == LINEAR:  # a loop of its own, which vectorises
        for at in range(count):
            priorities[at] = priority(LINEAR, fabs(weights[at]), priorities[at])
    else:
        for at in range(count):
            priorities[at] = priority(distribution, fabs(weights[at]), priorities[at])


cdef inline bint is_constant(const int32_t* codes) noexcept nogil:
    cdef int32_t at, differences = 0
    for at in range(BLOCK):
        differences |= codes[at] ^ codes[0]
    return differences == 0


cdef inline bint admit_line(
    double* row, double value, double weight, double its_priority, bint reservoir, bint is_new
) noexcept nogil:
    cdef bint passes = (its_priority > row[THRESHOLD]) & (value != 0)
    row[COUNT] += is_new & (value != 0)
    if (value > row[LARGEST]) | (value < 0):
        note_extreme(row, value)
    if not passes:
        drop(row, value, weight, reservoir)
    return passes


cdef inline void note_extreme(double* row, double value) noexcept nogil:
    row[LARGEST] = max(row[LARGEST], fabs(value))
    if value < 0:
        row[SIGNED] = 1


cdef inline void drop(double* row, double value, double weight, bint reservoir) noexcept nogil:
    add_exactly(row + DROPPED, row + DROPPED + LOW, value)
    add_exactly(row + DROPPED_SQUARES, row + DROPPED_SQUARES + LOW, value * value)
    if not reservoir:
        add_exactly(row + DROPPED_WEIGHTS, row + DROPPED_WEIGHTS + LOW, weight)


cdef vectorised admit_block(
    double* row, const double* values, const double* weights, const double* priorities,
    uint8_t* passes, bint reservoir, bint is_new,
) noexcept nogil:
    """`admit_line` for a whole block of one row, which is usual, in loops that vectorise."""
    cdef double threshold = row[THRESHOLD], largest = row[LARGEST]
    cdef double[BLOCK] dropped
    cdef int64_t count = 0, extremes = 0
    cdef int at
    for at in range(BLOCK):
        count += values[at] != 0
        extremes += (values[at] > largest) | (values[at] < 0)
        dropped[at] = values[at] * (not priorities[at] > threshold)
    for at in range(BLOCK):
        passes[at] = (priorities[at] > threshold) & (values[at] != 0)
    if is_new:
        row[COUNT] += count
    if extremes:
        for at in range(BLOCK):
            note_extreme(row, values[at])
    add_block(row + DROPPED, dropped)
    for at in range(BLOCK):
        dropped[at] *= dropped[at]
    add_block(row + DROPPED_SQUARES, dropped)
    if not reservoir:
        for at in range(BLOCK):
            dropped[at] = fabs(weights[at]) * (not priorities[at] > threshold)
        add_block(row + DROPPED_WEIGHTS, dropped)


cdef inline void add_block(double* total, const double* terms) noexcept nogil:
    cdef double[LANES] high, low
    cdef int turn, lane, width = LANES
    for lane in range(LANES):
        high[lane], low[lane] = terms[lane], 0
    for turn in range(1, BLOCK // LANES):
        for lane in range(LANES):
            add_exactly(high + lane, low + lane, terms[turn * LANES + lane])
    while width > 4:
        width //= 2
        for lane in range(width):
            low[lane] += low[width + lane]
            add_exactly(high + lane, low + lane, high[width + lane])
    for lane in range(width):
        total[LOW] += low[lane]
        add_exactly(total, total + LOW, high[lane])


@cython.final
cdef class Candidates:
    """Entries that have passed their row's threshold so far."""

    cdef bint reservoir
    cdef const int64_t[::1] sizes
    cdef double[:, ::1] stats
    cdef Candidate[::1] entries
    cdef Py_ssize_t count
    cdef double[::1] by_row  # what sets the thresholds: their priorities, or for pps their weights
    cdef int64_t[::1] ends  # of each row there

    def __init__(self, reservoir, sizes, stats, room):
        self.reservoir = reservoir
        self.sizes = sizes
        self.stats = stats
        self.entries = np.empty(room, CANDIDATE)
        self.by_row = np.empty(room + 1)
        self.ends = np.empty(len(stats) + 1, np.int64)

    cdef void thin(self) noexcept nogil:
        cdef Py_ssize_t row, at, start = 0, staying = 0
        cdef Candidate entry
        self.group_by_row()
        for row in range(self.stats.shape[0]):
            self.raise_threshold(row, &self.by_row[start], self.ends[row] - start)
            start = self.ends[row]
        for at in range(self.count):
            entry = self.entries[at]
            if entry.priority > self.stats[entry.row, THRESHOLD]:
                self.entries[staying] = entry
                staying += 1
            else:
                drop(&self.stats[entry.row, 0], entry.value, entry.weight, self.reservoir)
        self.count = staying

    cdef void group_by_row(self) noexcept nogil:
        cdef Py_ssize_t row, at
        cdef Candidate* entry
        for row in range(self.ends.shape[0]):
            self.ends[row] = 0
        for at in range(self.count):
            self.ends[self.entries[at].row + 1] += 1
        for row in range(1, self.ends.shape[0]):
            self.ends[row] += self.ends[row - 1]
        for at in range(self.count):
            entry = &self.entries[at]
            self.by_row[self.ends[entry.row]] = entry.priority if self.reservoir else entry.weight
            self.ends[entry.row] += 1

    cdef void raise_threshold(self, Py_ssize_t row, double* held, Py_ssize_t count) noexcept nogil:
        cdef int64_t k = self.sizes[row]
        cdef double* stats = &self.stats[row, 0]
        cdef double threshold
        if k == 0 or stats[COUNT] <= k or (self.reservoir and count <= k):
            return
        if self.reservoir:
            threshold = highest(held, count, k)
        else:
            threshold = solve_pps(
                held, count, k, stats[DROPPED_WEIGHTS], stats[DROPPED_WEIGHTS + LOW]
            )
            if isnan(threshold):  # the weights' sum overflowed, which is refused later
                threshold = INFINITY
        stats[THRESHOLD] = max(stats[THRESHOLD], threshold)


def pps_threshold(const double[::1] weights, double k, double dropped, double dropped_low):
    """The t at which sum(min(1, weight / t)) = k, given the sum of more weights, all below t."""
    cdef const double* first = &weights[0] if len(weights) else NULL
    with nogil:
        threshold = solve_pps(first, weights.shape[0], k, dropped, dropped_low)
    return threshold


cdef double solve_pps(
    const double* weights, Py_ssize_t count, double k, double dropped, double dropped_low
) noexcept nogil:
    cdef double high, low, threshold = INFINITY
    cdef Py_ssize_t at, above, certain = -1
    while True:
        high, low = dropped, dropped_low
        above = 0
        for at in range(count):
            if weights[at] > threshold:
                above += 1
            else:
                add_exactly(&high, &low, weights[at])
        if above <= certain or above >= k:
            return threshold
        threshold = (high + low) / (k - above)
        certain = above


def add_to_sums(double[:] highs, double[:] lows, const double[:] terms, const int64_t[::1] starts):
    """Add exactly, in place. Sum i takes the terms from starts[i] to starts[i + 1]."""
    require(len(highs) == len(lows), "highs and lows differ in length")
    require(len(starts) == len(highs) + 1, "starts must be one longer than highs")
    require(starts[len(highs)] <= len(terms), "starts must end within terms")
    cdef Py_ssize_t i, at
    with nogil:
        for i in range(highs.shape[0]):
            for at in range(starts[i], starts[i + 1]):
                add_exactly(&highs[i], &lows[i], terms[at])

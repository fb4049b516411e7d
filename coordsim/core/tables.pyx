"""Hash tables: for summing repeated keys, numbering rows, and finding keys by their hashes."""

import numpy as np

cimport cython
from libc.math cimport NAN, isinf
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from coordsim.core.common cimport add_exactly

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio

cpdef enum:
    PARTS = 256  # by the first byte of a key's hash

cdef enum:
    BLOCK = 512

cdef packed struct Line:
    uint64_t hash
    double value
    int32_t row

cdef struct Total:
    uint64_t hash
    int64_t row
    double high
    double low

LINE = np.dtype([("hash", "u8"), ("value", "f8"), ("row", "i4")])
TOTAL = np.dtype([("hash", "u8"), ("row", "i8"), ("high", "f8"), ("low", "f8")])

ctypedef fused integer:
    int32_t
    int64_t


def split(
    const int32_t[::1] row_of_code,
    const int32_t[::1] codes,
    const uint64_t[::1] hashes,
    const double[::1] values,
    Line[::1] out,
):
    """Write the lines that are not 0 to `out`, part by part. Returns where each part starts."""
    cdef int64_t[::1] starts = np.zeros(PARTS + 1, np.int64)
    cdef int64_t[PARTS] free
    cdef Py_ssize_t at, part
    with nogil:
        for at in range(values.shape[0]):
            starts[(hashes[at] >> 56) + 1] += values[at] != 0
        for part in range(PARTS):
            free[part] = starts[part]
            starts[part + 1] += starts[part]
        for at in range(values.shape[0]):
            if values[at] != 0:
                part = hashes[at] >> 56
                out[free[part]] = Line(hashes[at], values[at], row_of_code[codes[at]])
                free[part] += 1
    return starts.base


@cython.final
cdef class Totals:
    """The exact sum of each distinct (row, key hash).

    A row under 0 is not summed. Its lines must agree, and its total is NaN if they do not.
    """

    cdef int32_t[::1] slots  # open addressing: 0, or one more than the index of a total
    cdef Total[::1] totals
    cdef Py_ssize_t count

    def __init__(self):
        self.slots, self.totals = np.zeros(1, np.int32), np.empty(0, TOTAL)

    def listed(self):
        """The rows, the hashes and the rounded sums."""
        cdef int32_t[::1] rows = np.empty(self.count, np.int32)
        cdef uint64_t[::1] hashes = np.empty(self.count, np.uint64)
        cdef double[::1] sums = np.empty(self.count)
        cdef Py_ssize_t at
        cdef Total total
        with nogil:
            for at in range(self.count):
                total = self.totals[at]
                rows[at], hashes[at] = total.row, total.hash
                sums[at] = total.high if isinf(total.high) else total.high + total.low
        return rows.base, hashes.base, sums.base

    def add(self, const Line[::1] lines):
        cdef Py_ssize_t at, slot
        cdef Line line
        cdef Total* total
        if self.count + len(lines) > len(self.totals):
            self.grow(2 * self.count + len(lines))
        with nogil:
            for at in range(lines.shape[0]):
                line = lines[at]
                slot = self.find(line.row, line.hash)
                if not self.slots[slot]:
                    self.totals[self.count] = Total(line.hash, line.row, line.value, 0)
                    self.count += 1
                    self.slots[slot] = self.count
                    continue
                total = &self.totals[self.slots[slot] - 1]
                if line.row >= 0:
                    add_exactly(&total.high, &total.low, line.value)
                elif total.high != line.value:
                    total.high = NAN

    cdef grow(self, room):
        cdef Py_ssize_t at
        if room >= 2**31:
            raise MemoryError
        totals = np.empty(room, TOTAL)
        totals[: self.count] = self.totals.base[: self.count]
        # Sparse slots make the first probe nearly always the last.
        self.slots, self.totals = np.zeros(2 << room.bit_length(), np.int32), totals
        with nogil:
            for at in range(self.count):
                self.slots[self.find(self.totals[at].row, self.totals[at].hash)] = at + 1

    cdef inline Py_ssize_t find(self, int64_t row, uint64_t key) noexcept nogil:
        """The slot that has this total, or the free one for it."""
        cdef Py_ssize_t mask = self.slots.shape[0] - 1
        cdef Py_ssize_t slot = ((key + <uint64_t>row * GOLDEN) >> 20) & mask
        cdef Total* total
        while self.slots[slot]:
            total = &self.totals[self.slots[slot] - 1]
            if total.hash == key and total.row == row:
                break
            slot = (slot + 1) & mask
        return slot


def number_cells(const integer[::1] cells, int32_t[::1] codes):
    """Fill in each cell's index among the distinct ones. Returns those, as they first appear."""
    cdef int64_t[::1] distinct = np.empty(len(cells), np.int64)
    cdef int32_t[::1] slots
    cdef Py_ssize_t at, slot, end, start = 0, count = 0
    cdef int code, bits = 9
    cdef integer differences
    while start < len(cells):
        bits += 3 if bits < 18 else 1
        slots = np.full(1 << bits, -1, np.int32)
        with nogil:
            for at in range(count):
                slots[find_cell(distinct[at], slots, distinct, bits)] = at
            while start < cells.shape[0] and 2 * (count + BLOCK) <= slots.shape[0]:
                end = min(start + BLOCK, cells.shape[0])
                differences = cells[start] ^ cells[end - 1]
                for at in range(start, start if differences else end):
                    differences |= cells[at] ^ cells[start]
                # Rows tend to come in runs, and one look then serves a whole block.
                for at in range(start, end if differences else start + 1):
                    slot = find_cell(cells[at], slots, distinct, bits)
                    if slots[slot] < 0:
                        slots[slot], distinct[count] = count, cells[at]
                        count += 1
                    codes[at] = slots[slot]
                if not differences:
                    code = slots[slot]
                    for at in range(start, end):
                        codes[at] = code
                start = end
    return distinct.base[:count]


cdef inline Py_ssize_t find_cell(
    int64_t cell, int32_t[::1] slots, int64_t[::1] distinct, int bits
) noexcept nogil:
    cdef Py_ssize_t slot = (<uint64_t>cell * GOLDEN) >> (64 - bits)
    while slots[slot] >= 0 and distinct[slots[slot]] != cell:
        slot = (slot + 1) & (slots.shape[0] - 1)
    return slot


def first_matches(
    const uint64_t[::1] hashes,
    const uint64_t[::1] wanted,
    const int32_t[::1] starts,
    int shift,
    uint8_t[::1] seen,
):
    """The first line of each wanted hash that is not yet `seen`.

    Those whose leading bits are b = hash >> shift lie from starts[b] to starts[b + 1].
    """
    cdef int64_t[::1] lines = np.empty(min(len(hashes), len(wanted)), np.int64)
    cdef Py_ssize_t line, at, bucket, count = 0
    with nogil:
        for line in range(hashes.shape[0]):
            bucket = hashes[line] >> shift
            for at in range(starts[bucket], starts[bucket + 1]):
                if wanted[at] == hashes[line] and not seen[at]:
                    seen[at], lines[count] = True, line
                    count += 1
    return lines.base[:count]

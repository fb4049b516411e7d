"""The sweep that cuts each key's lower bound into segments. See estimators/segments.py."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint8_t

from coordsim.core.common cimport answer_signals

cdef struct Side:  # at reach r, its sum lies from known - fall * r to known + rise * r
    double known
    double fall
    double rise

SIDE = np.dtype([("known", "f8"), ("fall", "f8"), ("rise", "f8")])


def sweep(
    const double[:, :] values,
    const double[:, :] rates,
    const double[:, :] hidden_from,
    const uint8_t[:, :] signed,
    const int64_t[::1] side_starts,
    const double[:] starts,
    double last,
    double[:, ::1] table,
):
    """Write as many segments as `table` has room for, and return how many there are."""
    cdef Side[::1] sides = np.empty(len(side_starts) - 1, SIDE)
    cdef Py_ssize_t key, side, row, top, bottom, next_top, next_bottom, count = 0, steps = 0
    cdef double now, until, end, gap, speed, meet, low, high, highest, lowest
    cdef Side line
    cdef bint is_open
    with nogil:
        for key in range(starts.shape[0]):
            now = starts[key]
            while now < last:
                # Each side's lines just after `now`, which last until another row loses the key.
                until, top, bottom, highest, lowest = last, 0, 0, -INFINITY, INFINITY
                for side in range(sides.shape[0]):
                    line = Side(0, 0, 0)
                    for row in range(side_starts[side], side_starts[side + 1]):
                        if hidden_from[row, key] > now:
                            line.known += values[row, key]
                            until = min(until, hidden_from[row, key])
                        else:
                            line.rise += rates[row, key]
                            line.fall += rates[row, key] if signed[row, key] else 0.0
                    sides[side] = line
                    low = line.known - line.fall * now if line.fall < INFINITY else -INFINITY
                    high = line.known + line.rise * now if line.rise < INFINITY else INFINITY
                    if low > highest:
                        top, highest = side, low
                    if high < lowest:
                        bottom, lowest = side, high
                while now < until:
                    end, next_top, next_bottom = until, top, bottom
                    gap = sides[top].known - sides[bottom].known
                    speed = sides[top].fall + sides[bottom].rise
                    is_open = gap > 0 and speed < INFINITY and (speed == 0 or gap / speed > now)
                    if is_open and speed > 0:
                        end = min(end, gap / speed)
                        for side in range(sides.shape[0]):  # a slower side may take over
                            line = sides[side]
                            if line.fall < sides[top].fall:
                                meet = sides[top].known - line.known
                                meet /= sides[top].fall - line.fall
                                if meet < end:
                                    end, next_top, next_bottom = meet, side, bottom
                            if line.rise < sides[bottom].rise:
                                meet = line.known - sides[bottom].known
                                meet /= sides[bottom].rise - line.rise
                                if meet < end:
                                    end, next_top, next_bottom = meet, top, side
                    if end > now:
                        if count < table.shape[1]:
                            table[0, count], table[1, count], table[2, count] = key, now, end
                            # Once the intervals overlap, nothing is proved.
                            table[3, count] = sides[top].known if is_open else 0.0
                            table[4, count] = sides[top].fall if is_open else 0.0
                            table[5, count] = sides[bottom].known if is_open else 0.0
                            table[6, count] = sides[bottom].rise if is_open else 0.0
                            table[7, count] = is_open and top == 1
                        now, count = end, count + 1
                    top, bottom = next_top, next_bottom
                steps += values.shape[0]
                if steps > 2**24:
                    steps = answer_signals()
    return count

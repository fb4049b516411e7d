"""Sums a log's repeats as they are read, for as long as that pays.

A log often has many lines for each (row, key), close together. A small table then absorbs nearly
all of them, and only its totals go on to the `Summer`.
"""

import numpy as np

from coordsim.core import Array
from coordsim.core.tables import Totals
from coordsim.sampling.drawing.summing import Summer

MOST_TOTALS = 2**18  # which still fit the processor's cache
LEAST_REPEATS = 4  # lines for each total. With fewer, the table does not pay, and is
PAUSE = 32  # bypassed by so many times the lines that filled it


class EarlySums:
    """Of one thread."""

    def __init__(self, summer: Summer) -> None:
        self._summer = summer
        self._totals = Totals()
        self._absorbed = 0  # lines
        self._to_bypass = 0

    def add(self, row_of_code: Array, codes: Array, hashes: Array, values: Array) -> Array | None:
        """Returns lines among which is the first of each (row, key), or None for all lines."""
        start = 0
        firsts = [np.empty(0, np.int64)]
        while start < len(values):
            rest = codes[start:], hashes[start:], values[start:]
            if self._to_bypass > 0:
                self._summer.add(row_of_code, *rest)
                self._to_bypass -= len(values) - start
                return None
            read, began = self._totals.add_until(MOST_TOTALS, row_of_code, *rest)
            firsts.append(start + began)
            start += read
            self._absorbed += read
            if self._totals.count >= MOST_TOTALS:
                if self._absorbed < LEAST_REPEATS * MOST_TOTALS:
                    self._to_bypass = PAUSE * self._absorbed
                self.flush()
        return np.concatenate(firsts)

    def flush(self) -> None:
        self._summer.add_totals(self._totals)
        self._totals.clear()
        self._absorbed = 0

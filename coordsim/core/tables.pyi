from typing import Any

import numpy as np

from coordsim.core import Array

PARTS: int
LINE: np.dtype[Any]

def split(row_of_code: Array, codes: Array, hashes: Array, values: Array, out: Array) -> Array: ...

class Totals:
    def add(self, lines: Array) -> None: ...
    def listed(self) -> tuple[Array, Array, Array]: ...

def number_cells(cells: Array, codes: Array) -> Array: ...
def first_matches(
    hashes: Array, wanted: Array, starts: Array, shift: int, seen: Array
) -> Array: ...

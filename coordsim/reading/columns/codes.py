"""A row column as its distinct cells and each line's index among them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import plain, scratch
from coordsim.core import Array
from coordsim.core.tables import number_cells


def encode(rows: pa.Array) -> tuple[pa.Array, Array]:
    """Distinct cells in order of appearance, and int32 codes. `rows` holds no nulls."""
    kind = rows.type
    if pa.types.is_dictionary(kind):  # encoded again, since a dictionary may have unused entries
        used, codes = encode(rows.indices)
        return plain(rows.dictionary).take(used), codes
    if pa.types.is_primitive(kind) and kind not in (pa.null(), pa.bool_()) and len(rows):
        width = kind.byte_width
        bits = np.frombuffer(rows.buffers()[1], f"i{width}", len(rows), width * rows.offset)
        codes = scratch(len(rows), np.int32)
        distinct = number_cells(bits if width >= 4 else bits.astype(np.int32), codes)
        distinct = distinct.astype(bits.dtype)
        return pa.Array.from_buffers(kind, len(distinct), [None, pa.py_buffer(distinct)]), codes
    rows = plain(rows)
    encoded = pc.dictionary_encode(rows)
    return encoded.dictionary, encoded.indices.to_numpy()

"""Value columns as checked float64."""

import numpy as np
import pyarrow as pa

from coordsim.arrays import BadCell, aligned, plain, plain_type
from coordsim.core import Array
from coordsim.errors import setting
from coordsim.reading.columns.numerals import parse_numbers
from coordsim.reading.options import ReadOptions

_INFINITY_BITS = np.float64(np.inf).view(np.uint64)


def holds_values(kind: pa.DataType) -> bool:
    kind = plain_type(kind)
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return bool(numeric or kind in (pa.bool_(), pa.string(), pa.null()))


def checked_values(array: pa.Array, options: ReadOptions) -> tuple[Array, bool]:
    """The values, with NaN where one is missing, and whether any is."""
    if not pa.types.is_floating(array.type):
        array = plain(array)
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string()).cast("f8")  # the direct cast is not correctly rounded
        elif array.type == pa.string():
            array = parse_numbers(array, options.decimal)
    floats = array if array.type == pa.float64() else array.cast(pa.float64(), safe=False)
    values = aligned(floats.to_numpy(zero_copy_only=False))
    # As unsigned bits, whatever is negative, infinite or NaN sorts after every good value.
    if not len(values) or values.view(np.uint64).max() < _INFINITY_BITS:
        return values, False
    bad = np.isinf(values) | ((values < 0) & (options.negative == "error"))
    if bad.any():
        index = int(bad.argmax())
        reason = (
            "which is infinite; values must be finite"
            if np.isinf(values[index])
            else f"which is negative; set {setting('negative', 'keep')} to sum lines with their "
            f"signs, or {setting('negative', 'drop')} to leave such lines out"
        )
        raise BadCell(index, array[index].as_py(), reason)
    return values + 0.0, bool(np.isnan(values).any())  # the sum clears the sign of -0.0

"""Value columns as checked float64."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.io.arrays import cast_exactly, plain, plain_type
from coordsim.io.table import BadCell
from coordsim.jit import Array

_INFINITY_BITS = np.float64(np.inf).view(np.uint64)
_MISSING_WORDS = pa.array(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n"])
NOT_A_NUMBER = "which is not a number"


def holds_values(kind: pa.DataType) -> bool:
    kind = plain_type(kind)
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return bool(numeric or kind in (pa.bool_(), pa.string(), pa.null()))


def checked_values(array: pa.Array) -> tuple[Array, Array | None]:
    """The values, and a mask of the missing ones if there are any."""
    if not pa.types.is_floating(array.type):
        array = plain(array)
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.string())  # the direct cast is not correctly rounded
        if array.type == pa.string():
            array = parse_plain(array)
    values = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    # As unsigned bits, whatever is negative, infinite or NaN sorts after every good value.
    if not len(values) or values.view(np.uint64).max() < _INFINITY_BITS:
        return values, None
    bad = (values < 0) | (values == np.inf)
    if bad.any():
        index = int(bad.argmax())
        fault = "infinite" if np.isinf(values[index]) else "negative"
        reason = f"which is {fault}; values must be finite and at least 0"
        raise BadCell(index, array[index].as_py(), reason)
    absent = np.isnan(values)
    return np.abs(values), absent if absent.any() else None  # abs clears the sign of -0.0


def without_missing_words(texts: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(pc.ascii_lower(texts), _MISSING_WORDS), None, texts)


def parse_plain(texts: pa.Array) -> pa.Array:
    """Numbers written with a decimal point and no grouping."""
    try:
        return texts.cast(pa.float64())
    except pa.ArrowInvalid:
        texts = without_missing_words(pc.utf8_trim_whitespace(texts))
        return cast_exactly(texts, pa.float64(), NOT_A_NUMBER)

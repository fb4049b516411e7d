"""Small steps on Arrow arrays that labels, reading and sampling share."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike

from coordsim.core import Array

PANDAS_TEXTS = ("pandas.period", "pandas.interval")  # extension types that are read as text
_PLAINEST = (pa.string(), pa.int64())
_NARROW = {
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
}


class BadCell(Exception):
    """Raised by code that sees an array but not where it came from. `located` adds that."""

    def __init__(self, index: int, cell: object, reason: str) -> None:
        shown = repr(cell) if isinstance(cell, str | bytes) else str(cell)
        self.index = index
        self.shown = shown if len(shown) <= 80 else f"{shown[:77]}..."
        self.reason = reason

    def among(self, codes: Array) -> "BadCell":
        """The same fault at the first cell with its code, if it was found among distinct cells."""
        self.index = int((codes == self.index).argmax())
        return self


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type without its encoding: no dictionaries, runs, views or wide offsets."""
    if pa.types.is_primitive(kind) or kind == pa.string():  # types are slow to hash
        return kind
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.bool8":
            return pa.bool_()
        if kind.extension_name in PANDAS_TEXTS:
            return pa.string()
        return plain_type(kind.storage_type)
    if pa.types.is_decimal(kind) and kind.byte_width < 16:  # few of Arrow's kernels take these
        return pa.decimal128(kind.precision, kind.scale)
    return pa.binary() if pa.types.is_fixed_size_binary(kind) else _NARROW.get(kind, kind)


def plain(array: pa.Array) -> pa.Array:
    """`array` as its `plain_type`, with NaN as null."""
    kind = array.type
    if kind in _PLAINEST:
        return array
    if pa.types.is_dictionary(kind):
        words = array.dictionary
        if len(words) > len(array) and words.type == pa.large_string():  # convert only those used
            return plain(words.take(array.indices))
        return plain(words).take(array.indices)
    if pa.types.is_run_end_encoded(kind):
        return plain(pc.run_end_decode(array))
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name in PANDAS_TEXTS:
            texts = array.to_pandas().astype(str).to_numpy(object)
            return pa.array(texts, pa.string(), mask=flags(array.is_null()))
        return plain(array.storage).cast(plain_type(kind))
    if pa.types.is_floating(kind):
        numbers = array.to_numpy(zero_copy_only=False)
        absent = np.isnan(numbers)
        return pa.array(numbers, mask=absent) if absent.any() else array
    if kind in (pa.large_string(), pa.large_binary()) and len(array):
        return _narrow_offsets(array)
    return array if kind == plain_type(kind) else array.cast(plain_type(kind))


def _narrow_offsets(array: pa.Array) -> pa.Array:
    # Arrow's cast measures a slice by its parent, and fails if that holds over 2 GB.
    wide = slots(array, np.int64, len(array) + 1)
    data = array.buffers()[2]
    start = int(wide[0])
    size = int(wide[-1] - wide[0])
    if size >= 2**31:
        raise pa.ArrowInvalid(f"{len(array):,} lines hold over 2 GB of text")
    narrow = np.subtract(wide, start, out=np.empty(len(wide), np.int32), casting="unsafe")
    valid = array.is_valid().buffers()[1] if array.null_count else None
    buffers = [valid, pa.py_buffer(narrow), data.slice(start, size) if size else pa.py_buffer(b"")]
    return pa.Array.from_buffers(_NARROW[array.type], len(array), buffers)


def scratch(length: int, dtype: DTypeLike) -> Array:
    """np.empty for an array that each batch needs anew.

    Arrow's pool hands back the last batch's memory. numpy would map fresh pages every time, and
    faulting those in costs more than hashing a key.
    """
    return np.frombuffer(pa.allocate_buffer(length * np.dtype(dtype).itemsize), dtype)


def aligned(numbers: Array) -> Array:
    """What the core may read. Buffers that came over a wire, as Dask's do, start at any byte."""
    return numbers if numbers.flags.aligned else numbers.copy()


def slots(array: pa.Array, dtype: DTypeLike, count: int) -> Array:
    """`count` of the values, offsets or views that an array starts with."""
    start = array.offset * np.dtype(dtype).itemsize
    return aligned(np.frombuffer(array.buffers()[1], dtype, count, start))


def text_bytes(texts: pa.Array) -> Array:
    """The letters of a string array, end to end."""
    letters = texts.buffers()[2]
    if not len(texts) or letters is None:
        return np.empty(0, np.uint8)
    width = np.int64 if texts.type == pa.large_string() else np.int32
    ends = slots(texts, width, len(texts) + 1)
    return np.frombuffer(letters, np.uint8)[ends[0] : ends[-1]]


def spanned(firsts: Array, sizes: Array) -> tuple[Array, Array]:
    """Some runs of positions end to end: for each position its run's number, and itself."""
    runs = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    return runs, np.arange(len(runs)) + np.repeat(firsts - (sizes.cumsum() - sizes), sizes)


def flags(mask: pa.Array) -> Array:
    """A boolean array for numpy, with null as false."""
    result: Array = mask.fill_null(False).to_numpy(zero_copy_only=False)
    return result


def matches(texts: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(texts, f"^(?:{pattern})$")


def first_true(mask: pa.Array) -> int | None:
    return pc.index(mask, True).as_py() if mask.true_count else None


def refuse_where(mask: pa.Array, array: pa.Array, reason: str) -> None:
    index = first_true(mask)
    if index is not None:
        raise BadCell(index, cell(array, index), reason)


def cell(array: pa.Array, index: int) -> object:
    if pa.types.is_temporal(array.type):  # Python's dates have a narrower range
        return str(array[index : index + 1].cast(pa.string())[0])
    return array[index].as_py()


def cast_exactly(array: pa.Array, kind: pa.DataType, reason: str) -> pa.Array:
    """Cast without loss, or name the first cell that cannot be."""
    try:
        return array.cast(kind)
    except pa.ArrowInvalid:
        low = 0
        high = len(array)
    while high - low > 1:  # Arrow does not say where it failed
        middle = (low + high) // 2
        try:
            array[low:middle].cast(kind)
            low = middle
        except pa.ArrowInvalid:
            high = middle
    raise BadCell(low, cell(array, low), reason)


def places_in(ascending: Array, wanted: Array) -> Array:
    """Where each wanted number first is, or -1."""
    if not len(ascending):
        return np.full(len(wanted), -1)
    places = np.searchsorted(ascending, wanted).clip(max=len(ascending) - 1)
    return np.where(ascending[places] == wanted, places, -1)


def ascending_distinct(numbers: Array) -> Array:
    """`np.unique` hashes integers, which is slower."""
    ascending = np.sort(numbers)
    is_new = np.ones(len(ascending), bool)
    is_new[1:] = ascending[1:] != ascending[:-1]
    return np.asarray(ascending[is_new])

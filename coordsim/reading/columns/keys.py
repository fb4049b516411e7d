"""Keys and attributes in their canonical types, so that one key always has the same bytes."""

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import cast_exactly, matches, plain, plain_type, refuse_where
from coordsim.errors import setting
from coordsim.labels.times import TIMESTAMP, as_dates, as_timestamps, in_utc, parse_times
from coordsim.reading.columns.spelling import ZERO_FRACTION

ARROW_TYPES = {
    "integer": pa.int64(),
    "text": pa.string(),
    "bytes": pa.binary(),
    "date": pa.date32(),
    "timestamp": TIMESTAMP,
    "boolean": pa.bool_(),
    "unknown": pa.int64(),  # there are no keys, so any type serves
}
# What `key_type` can make of each type, besides itself.
CONVERSIONS = {
    "integer": ("text", "boolean"),
    "text": ("integer", "bytes", "date", "timestamp", "boolean"),
    "bytes": ("text",),
    "date": ("timestamp", "text"),
    "timestamp": ("date",),
    "boolean": ("integer",),
    "unknown": tuple(ARROW_TYPES),
}
_WHOLE = pa.decimal256(76, 0)
_NOT_WHOLE = "which is not a whole number; round such keys, or store them as text"


def key_type_of(kind: pa.DataType) -> str | None:
    """The key type that a column of `kind` has by itself, or None if it cannot be a key."""
    kind = plain_type(kind)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "integer"
    if pa.types.is_date(kind):
        return "date"
    if pa.types.is_timestamp(kind):
        return "timestamp"
    rest = {pa.string(): "text", pa.binary(): "bytes", pa.bool_(): "boolean", pa.null(): "unknown"}
    return rest.get(kind)


def canonical_keys(array: pa.Array, key_type: str, date_format: str | None = None) -> pa.Array:
    """`array` as `key_type`, with missing cells as nulls."""
    target = ARROW_TYPES[key_type]
    if array.type == target:
        return array
    array = plain(array)
    if array.null_count == len(array):
        return pa.nulls(len(array), target)
    stored = key_type_of(array.type)
    if stored == "text":
        return _from_text(array, key_type, date_format)
    if key_type == "text" and pa.types.is_decimal(array.type):  # of any length, as in a CSV file
        return cast_exactly(array, _WHOLE, _NOT_WHOLE).cast(target)
    if stored == "integer":
        array = _integers(array)
        if key_type == "integer":
            return array
        if key_type == "boolean":
            other = pc.invert(matches(array.cast(pa.string()), "0|1"))
            refuse_where(other, array, "which is neither 0 nor 1")
    elif stored == "timestamp":
        return as_dates(array) if key_type == "date" else as_timestamps(array)
    elif stored == "date":
        array = cast_exactly(array, pa.date32(), "which is not a whole day")
    return cast_exactly(array, target, f"which cannot be read as {key_type}")


def _integers(array: pa.Array) -> pa.Array:
    if pa.types.is_floating(array.type):
        exact = 2.0 ** {16: 11, 32: 24, 64: 53}[array.type.bit_width]
        array = array.cast(pa.float64())
        ends = pc.min_max(array).as_py()
        if max(-ends["min"], ends["max"]) >= exact:
            refuse_where(
                pc.greater_equal(pc.abs(array), exact),
                array,
                "which is too large for a float to hold exactly, so distinct keys may have run "
                "together; store the column as integers or text",
            )
        return cast_exactly(array, pa.int64(), _NOT_WHOLE)
    if pa.types.is_decimal(array.type):
        array = cast_exactly(array, _WHOLE, _NOT_WHOLE)
        kind = pa.int64() if pc.max(array).as_py() < 2**63 else pa.uint64()
        as_text = setting("key_type", "text")
        reason = f"which does not fit in 64 bits with the other keys; for text, set {as_text}"
        return cast_exactly(array, kind, reason)
    if array.type == pa.uint64():
        return array.view(pa.int64()) if pc.max(array).as_py() < 2**63 else array
    return array.cast(pa.int64())


def _from_text(texts: pa.Array, key_type: str, date_format: str | None) -> pa.Array:
    if key_type == "integer":
        if pc.ascii_is_decimal(texts).false_count:
            whole = matches(texts, f"[-+]?[0-9]+(?:{ZERO_FRACTION})?")
            refuse_where(pc.invert(whole), texts, "which is not an integer")
            texts = pc.replace_substring_regex(texts, r"^\+|[.,]0+$", "")
        try:
            return texts.cast(pa.int64())
        except pa.ArrowInvalid:
            long = pc.greater(pc.binary_length(pc.ascii_ltrim(texts, "-0")), 20)
            refuse_where(long, texts, "which does not fit in 64 bits")
            return _integers(texts.cast(pa.decimal128(38, 0)))
    if key_type in ("date", "timestamp"):
        return canonical_keys(parse_times(texts, date_format), key_type)
    return cast_exactly(texts, ARROW_TYPES[key_type], f"which cannot be read as {key_type}")


def attribute_type_of(kind: pa.DataType) -> pa.DataType | None:
    """The canonical type of an attribute, or None if a sample file cannot hold it."""
    kind = plain_type(kind)
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        return None
    if pa.types.is_floating(kind) or (pa.types.is_decimal(kind) and kind.scale > 0):
        return pa.float64()
    if kind == pa.uint64() or pa.types.is_decimal(kind):
        return kind
    name = key_type_of(kind)
    return kind if name in (None, "unknown") else ARROW_TYPES[str(name)]


def canonical_attributes(array: pa.Array, kind: pa.DataType) -> pa.Array:
    array = plain(array)
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    if pa.types.is_timestamp(array.type):
        return in_utc(array).cast(kind, safe=False)
    if pa.types.is_decimal(array.type) and kind == pa.float64():
        array = array.cast(pa.string())  # the direct cast is not correctly rounded
    return cast_exactly(array, kind, f"which cannot be read as {kind}")

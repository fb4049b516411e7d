"""Row labels in their canonical types."""

from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import BadCell, cast_exactly, matches, plain
from coordsim.labels.times import ISO_TIME, TIMESTAMP, in_utc, parse_times, within_calendar
from coordsim.labels.unifying import LABEL_TYPES
from coordsim.reading.columns.keys import ARROW_TYPES, canonical_keys, key_type_of
from coordsim.reading.columns.spelling import FRACTION, INTEGER, ZERO_FRACTION
from coordsim.reading.options import ReadOptions


def as_labels(cells: pa.Array, kind: pa.DataType, date_format: str | None = None) -> pa.Array:
    """`cells` as labels of the canonical type `kind`."""
    cells = in_utc(plain(cells))
    if kind == pa.float64():
        cells = cells.cast(pa.string()) if pa.types.is_decimal(cells.type) else cells
        return pc.add(cast_exactly(cells, kind, "which is not a number"), 0.0)  # no -0.0
    labels = canonical_keys(cells, LABEL_TYPES[kind], date_format)
    if pa.types.is_temporal(kind):
        return within_calendar(labels)
    return cast_exactly(labels, kind, "which does not fit in 64 bits with the other rows")


def narrowest_type(cells: pa.Array) -> pa.DataType:
    """The type for typed cells: integer if numbers are all whole, date if times are midnight."""
    name, cells = str(key_type_of(cells.type)), in_utc(cells)
    with suppress(BadCell):
        return canonical_keys(cells, "date" if name == "timestamp" else name).type
    fractional = pa.types.is_floating(cells.type) or getattr(cells.type, "scale", 0) > 0
    return pa.float64() if fractional else ARROW_TYPES[name]


def spelled_type(texts: pa.Array, date_format: str | None = None) -> pa.DataType:
    """The type for bare text: a number or a time if every cell is one, and otherwise text."""
    with suppress(BadCell):
        if date_format is not None or not matches(texts, ISO_TIME).false_count:
            return narrowest_type(parse_times(texts, date_format))
        if not matches(texts, f"{INTEGER}(?:{ZERO_FRACTION})?").false_count:
            return canonical_keys(texts, "integer").type
        # 1.10 and 1.1 may be two versions, so only a float's own spelling counts as one.
        if not matches(texts, FRACTION).false_count and all(
            text in (repr(float(text)), repr(float(text)).removesuffix(".0"))
            for text in texts.drop_null().to_pylist()
        ):
            return pa.float64()
    # With date_format, the cell that does not fit is refused when its line is read.
    return pa.string() if date_format is None else TIMESTAMP


def label_format(texts: pa.Array, options: ReadOptions) -> str | None:
    """The date format for rows. One that keys use, and the rows do not fit, is not meant here."""
    if {"date", "timestamp"} & {*options.key_types().values()}:
        try:
            parse_times(texts[:1], options.date_format)
        except BadCell:
            return None
    return options.date_format

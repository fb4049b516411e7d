"""How a sample file holds what Parquet or JSON has no word for: column types and row labels."""

import math
import re
from typing import Any

import pyarrow as pa

from coordsim.errors import CoordsimError


def type_named(name: str) -> pa.DataType:
    """The inverse of `str` on the types that columns of samples have."""
    if zoned := re.fullmatch(r"timestamp\[(\w+), tz=(.+)\]", name):
        return pa.timestamp(*zoned.groups())
    if decimal := re.fullmatch(r"(decimal128|decimal256)\((\d+), (-?\d+)\)", name):
        return getattr(pa, decimal[1])(int(decimal[2]), int(decimal[3]))
    return pa.type_for_alias(name)


def parquet_type(kind: pa.DataType) -> pa.DataType:
    """The type that holds a column of `kind` without loss, and that Parquet gives back."""
    if pa.types.is_duration(kind):
        return pa.int64()
    if kind == pa.time32("s"):
        return pa.time32("ms")
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_decimal(kind):
        digits = kind.precision - kind.scale
        return pa.decimal128(digits, 0) if digits <= 38 else pa.decimal256(digits, 0)
    return kind


def for_parquet(table: pa.Table) -> pa.Table:
    for field in table.schema:
        if pa.types.is_interval(field.type):
            raise CoordsimError(
                f"Parquet cannot hold the intervals of column {field.name!r}; "
                "make them durations or text, and sample again"
            )
    return table.cast(pa.schema([f.with_type(parquet_type(f.type)) for f in table.schema]))


def as_declared(column: pa.ChunkedArray, name: str, kind: pa.DataType) -> pa.Array:
    """A stored column in the type that the header gives. No checksum covers Parquet's own."""
    if column.type not in (kind, parquet_type(kind)):
        raise CoordsimError(f"its column {name!r} is {column.type}, not {kind}")
    return column.cast(kind).combine_chunks()


def labels_as_json(labels: pa.Array) -> list[Any]:
    if pa.types.is_struct(labels.type):
        return [list(label) for label in zip(*map(labels_as_json, labels.flatten()), strict=True)]
    if pa.types.is_temporal(labels.type):
        return list(labels.view(_without_zone(labels.type)).cast(pa.string()).to_pylist())
    listed: list[Any] = labels.to_pylist()
    if labels.type == pa.binary():
        return [label.hex() for label in listed]
    if labels.type == pa.float64():
        return [label if math.isfinite(label) else str(label) for label in listed]
    return listed


def labels_from_json(written: list[Any], kind: pa.DataType) -> pa.Array:
    if pa.types.is_struct(kind):
        parts = [
            labels_from_json([label[at] for label in written], field.type)
            for at, field in enumerate(kind)
        ]
        return pa.StructArray.from_arrays(parts, fields=list(kind))
    if pa.types.is_temporal(kind):
        return pa.array(written, pa.string()).cast(_without_zone(kind)).view(kind)
    if kind == pa.binary():
        return pa.array([bytes.fromhex(label) for label in written], kind)
    return pa.array([float(x) for x in written] if kind == pa.float64() else written, kind)


def _without_zone(kind: pa.DataType) -> pa.DataType:
    return pa.timestamp(kind.unit) if pa.types.is_timestamp(kind) else kind

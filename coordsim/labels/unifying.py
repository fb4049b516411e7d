"""The types of labels, and one type for the labels of parts that were read apart."""

from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.labels.finding import readings_of
from coordsim.labels.times import TIMESTAMP

LABEL_TYPES = {
    pa.int64(): "integer",
    pa.uint64(): "integer",
    pa.float64(): "float",
    pa.string(): "text",
    pa.binary(): "bytes",
    pa.date32(): "date",
    TIMESTAMP: "timestamp",
    pa.bool_(): "boolean",
}


def label_name(kind: pa.DataType) -> str:
    if pa.types.is_struct(kind):
        return f"({', '.join(label_name(field.type) for field in kind)})"
    zone = getattr(kind, "tz", None)
    return f"time in {zone}" if zone else LABEL_TYPES.get(kind, str(kind))


def common_type(kinds: set[pa.DataType]) -> pa.DataType | None:
    """The one type among numbers, or among times, that holds the others."""
    if len(kinds) == 1:
        return next(iter(kinds))
    if kinds <= {pa.int64(), pa.uint64(), pa.float64()}:
        return pa.float64() if pa.float64() in kinds else pa.uint64()
    return TIMESTAMP if kinds == {pa.date32(), TIMESTAMP} else None


def unify_labels(arrays: Sequence[pa.Array]) -> list[pa.Array]:
    """The labels of samples made apart, in one type. No label is lost or mistaken for another."""
    kinds = {array.type for array in arrays if len(array)} or {a.type for a in arrays[:1]}
    if any(map(pa.types.is_struct, kinds)):
        return _unify_tuples(arrays, kinds)
    kind = common_type(kinds) if kinds else None
    if kind is not None:
        with suppress(pa.ArrowInvalid):
            return [array.cast(kind) if len(array) else pa.array([], kind) for array in arrays]
    texts = [_as_text(array) for array in arrays]
    # Text is ambiguous if it would make two rows of one, as with 7 and "07".
    typed = {
        label: text
        for array, written in zip(arrays, texts, strict=True)
        if array.type != pa.string() and written is not None
        for label, text in zip(array.to_pylist(), written.to_pylist(), strict=True)
    }
    clash = next(
        (
            f": {text!r} and {typed[reading]} may be one row"
            for written in texts
            if written is not None
            for text in written.to_pylist()
            for reading in readings_of(text)
            if typed.get(reading, text) != text
        ),
        "",
    )
    if clash or any(written is None for written in texts):
        raise _differing(kinds, clash)
    return texts


def _unify_tuples(arrays: Sequence[pa.Array], kinds: set[pa.DataType]) -> list[pa.Array]:
    if len({kind.num_fields for kind in kinds}) > 1:
        raise _differing(kinds)
    model = next(array for array in arrays if array.type in kinds)
    fields = [(array if len(array) else model[:0]).flatten() for array in arrays]
    unified = [unify_labels(column) for column in zip(*fields, strict=True)]
    names = [field.name for field in model.type]
    return [pa.StructArray.from_arrays(parts, names) for parts in zip(*unified, strict=True)]


def _differing(kinds: set[pa.DataType], clash: str = "") -> CoordsimError:
    names = " and ".join(sorted(label_name(kind) for kind in kinds))
    return CoordsimError(
        f"row labels differ in type, {names}{clash}; store the row column in one type and "
        "sample again"
    )


def _as_text(labels: pa.Array) -> pa.Array | None:
    if labels.type == pa.string() or not len(labels):
        return labels if len(labels) else pa.array([], pa.string())
    if labels.type == pa.binary() or getattr(labels.type, "tz", None):
        return None
    return pa.array([str(label) for label in labels.to_pylist()], pa.string())

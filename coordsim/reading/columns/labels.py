"""Arrays of row labels. Rows from several columns are a struct array, and tuples to users."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.core import Array
from coordsim.errors import CoordsimError, unknown
from coordsim.reading.columns.label_types import common_type, label_name
from coordsim.reading.columns.meanings import Finder, readings_of

if TYPE_CHECKING:
    import pandas as pd


def label_list(labels: pa.Array) -> list[Any]:
    """The labels as Python values, all hashable, and distinct if the labels are."""
    if pa.types.is_struct(labels.type):
        return list(zip(*map(label_list, labels.flatten()), strict=True))
    found: list[Any] = labels.to_pylist()
    if getattr(labels.type, "tz", None):
        # Within one zone Python compares clock readings, so autumn's two 02:00 would be equal.
        return [time.replace(tzinfo=datetime.timezone(time.utcoffset()), fold=0) for time in found]
    return found


def label_text(labels: pa.Array, index: int) -> str:
    """One label in words that `find_rows` takes, such as "paris, 2024-01-31"."""
    return _text(label_list(labels[index : index + 1 or None])[0])


def _text(label: object) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def label_series(labels: pa.Array) -> "pd.Series":
    """The labels as a column of a frame."""
    import pandas as pd

    if pa.types.is_struct(labels.type):
        return pd.Series(label_list(labels), dtype=object)
    return labels.to_pandas()


def sorted_distinct(labels: pa.Array) -> pa.Array:
    if isinstance(labels, pa.ChunkedArray):
        labels = labels.combine_chunks()
    if not len(labels):
        return labels
    if pa.types.is_struct(labels.type):
        firsts = np.unique(index_labels(labels, labels))
        return labels.take(firsts).sort()
    return labels.unique().sort()


def index_labels(labels: pa.Array, among: pa.Array) -> Array:
    """Where each label first is in `among`, as int32, or -1 if it is not there."""
    if not len(labels) or not len(among):
        return np.full(len(labels), -1, np.int32)
    if not pa.types.is_struct(labels.type):
        places = pc.index_in(labels, among)
        return np.asarray(places.fill_null(-1) if places.null_count else places)
    # Arrow cannot hash structs, so fold in one field at a time, as pairs of positions.
    found, own = np.zeros(len(labels), np.int64), np.zeros(len(among), np.int64)
    for field, known in zip(labels.flatten(), among.flatten(), strict=True):
        within = index_labels(field, known)
        pairs = np.where((found < 0) | (within < 0), -1, found * len(among) + within)
        own_pairs = pa.array(own * len(among) + index_labels(known, known))
        found = index_labels(pa.array(pairs), own_pairs).astype(np.int64)
        own = index_labels(own_pairs, own_pairs).astype(np.int64)
    return found.astype(np.int32)


def find_rows(labels: pa.Array, given: Sequence[object]) -> list[int]:
    """The index in `labels` of each given row, however it is typed or written."""
    if pa.types.is_struct(labels.type):
        return _find_tuples(labels, given)
    finder = Finder(label_list(labels))
    return [finder.find(row) for row in given]


def _find_tuples(labels: pa.StructArray, given: Sequence[object]) -> list[int]:
    known, names = label_list(labels), [field.name for field in labels.type]
    exact = {label: index for index, label in enumerate(known)}
    finders = [Finder(label_list(field.unique())) for field in labels.flatten()]
    written: dict[str, list[tuple[Any, ...]]] = {}
    for label in known if any(isinstance(row, str) for row in given) else ():
        for text in {_text(label), ",".join(map(str, label)), str(label)}:
            written.setdefault(text, []).append(label)

    def find(row: object) -> int:
        parts = row
        if isinstance(row, str):  # whole first, since a part may hold a comma
            parts, *others = written.get(row) or [tuple(part.strip() for part in row.split(","))]
            if others:
                raise CoordsimError(f"row {row!r} may mean {parts} or {others[0]}; give a tuple")
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            example = f", as in {_text(known[0])!r}" if known else ""
            raise CoordsimError(
                f"unknown row {row!r}: a row has a {' and a '.join(names)}{example}"
            )
        label = tuple(own.known[own.find(part)] for own, part in zip(finders, parts, strict=True))
        if label not in exact:
            alike = [_text(other) for other in known if other[0] == label[0]]
            raise unknown("row", _text(label), alike[:2000])
        return exact[label]

    return [find(row) for row in given]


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
    return [pa.StructArray.from_arrays(own, names) for own in zip(*unified, strict=True)]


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

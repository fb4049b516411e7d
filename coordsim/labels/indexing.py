"""Arrays of row labels. Rows from several columns are a struct array, and tuples to users."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.core import Array

if TYPE_CHECKING:
    import pandas as pd


def label_list(labels: pa.Array) -> list[Any]:
    """The labels as Python values, all hashable, and distinct if the labels are."""
    if pa.types.is_struct(labels.type):
        return list(zip(*map(label_list, labels.flatten()), strict=True))
    listed: list[Any] = labels.to_pylist()
    if getattr(labels.type, "tz", None):
        # Within one zone Python compares clock readings, so autumn's two 02:00 would be equal.
        return [time.replace(tzinfo=datetime.timezone(time.utcoffset()), fold=0) for time in listed]
    return listed


def label_text(labels: pa.Array, index: int) -> str:
    """One label in words that `find_rows` takes, such as "paris, 2024-01-31"."""
    return as_words(label_list(labels[index : index + 1 or None])[0])


def as_words(label: object) -> str:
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
        at = pc.index_in(labels, among)
        return np.asarray(at.fill_null(-1) if at.null_count else at)
    # Arrow cannot hash structs, so fold in one field at a time, as pairs of positions.
    places, firsts = np.zeros(len(labels), np.int64), np.zeros(len(among), np.int64)
    for field, known in zip(labels.flatten(), among.flatten(), strict=True):
        within = index_labels(field, known)
        pairs = np.where((places < 0) | (within < 0), -1, places * len(among) + within)
        known_pairs = pa.array(firsts * len(among) + index_labels(known, known))
        places = index_labels(pa.array(pairs), known_pairs).astype(np.int64)
        firsts = index_labels(known_pairs, known_pairs).astype(np.int64)
    return places.astype(np.int32)

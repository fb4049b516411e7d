"""From the cells of row columns, or the names of files and columns, to labels and codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from coordsim.arrays import BadCell, matches
from coordsim.core import Array
from coordsim.errors import CoordsimError, setting, warn
from coordsim.labels.periods import period_starts
from coordsim.reading.chunks import Place, located
from coordsim.reading.columns.codes import encode
from coordsim.reading.columns.label_types import as_labels, label_format, spelled_type
from coordsim.reading.columns.spelling import note_unicode_form
from coordsim.reading.options import ReadOptions

MANY_ROWS = 1000
FEW_KEYS = 100


@dataclass(frozen=True)
class RowColumn:
    kind: pa.DataType  # of its labels
    date_format: str | None = None  # of times written as text
    periodic: bool = False  # `every` applies to it


def label_type(columns: Mapping[str, RowColumn]) -> pa.DataType:
    kinds = {name: column.kind for name, column in columns.items()}
    return pa.struct(kinds) if len(kinds) > 1 else next(iter(kinds.values()))


def encode_rows(
    cells: Mapping[str, pa.Array],
    columns: Mapping[str, RowColumn],
    options: ReadOptions,
    place: Place,
    notes: dict[str, str],
) -> tuple[pa.Array, Array]:
    """The distinct labels of some complete lines, and each line's index among them."""
    fields: list[pa.Array] = []
    for name, column in columns.items():
        with located(name, place):
            labels, own = _encode_column(cells[name], column, options, notes)
        note_unicode_form(notes, labels, "row", lambda _: f"column {name!r}")  # noqa: B023
        if not fields:
            fields, codes = [labels], own
            continue
        pairs, codes = encode(pa.array(codes.astype(np.int64) * len(labels) + own))
        earlier, later = np.divmod(pairs.to_numpy(), len(labels))
        fields = [*(field.take(earlier) for field in fields), labels.take(later)]
    return pa.StructArray.from_arrays(fields, columns) if len(fields) > 1 else fields[0], codes


def _encode_column(
    cells: pa.Array, column: RowColumn, options: ReadOptions, notes: dict[str, str]
) -> tuple[pa.Array, Array]:
    distinct, codes = encode(cells)
    try:
        if column.periodic and options.every:
            labels = period_starts(
                distinct, options.every, options.timezone, column.date_format, notes
            )
        else:
            labels = as_labels(distinct, column.kind, column.date_format)
    except BadCell as bad:
        bad.index = int((codes == bad.index).argmax())
        raise
    may_merge = cells.type != labels.type and not pa.types.is_integer(cells.type)
    if len(labels) > 1 and (column.periodic or may_merge or labels.type == pa.float64()):
        merged, positions = encode(labels)
        if len(merged) < len(labels):  # such as "2017" and "2017.0"
            return merged, positions[codes]
    return labels, codes


def labels_of_names(names: Sequence[str], what: str, options: ReadOptions) -> pa.Array:
    """A label for each name of a file or a column. Only `every` gives two names one label."""
    texts = pa.array(names, pa.string())
    date_format = label_format(texts, options)
    try:
        if options.every is not None:
            return period_starts(texts, options.every, options.timezone, date_format, {})
        labels = as_labels(texts, spelled_type(texts, date_format), date_format)
    except BadCell as bad:
        raise CoordsimError(f"a {what} is named {bad.shown}, {bad.reason}") from None
    return labels if len(labels.unique()) == len(labels) else texts


def warn_of_tiny_rows(labels: pa.Array, counts: Array, options: ReadOptions) -> None:
    """Raw times make a row of each moment, which is seldom what was meant."""
    if options.every is not None or len(labels) < MANY_ROWS or np.median(counts) >= FEW_KEYS:
        return
    for field in labels.flatten() if pa.types.is_struct(labels.type) else [labels]:
        written = field.type == pa.string() and matches(field[:1], ".*[0-9]:[0-9]{2}.*").true_count
        if (written or pa.types.is_temporal(field.type)) and len(field.unique()) >= MANY_ROWS:
            warn(
                f"times make {len(labels):,} rows here, and half of them hold no more than "
                f"{np.median(counts):,.0f} of the keys; to group them by hour, day, week, month "
                f"or year, set {setting('every', 'month')} or the like"
            )
            return

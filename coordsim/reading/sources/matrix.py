"""numpy and scipy sparse matrices: rows by keys, both counted from 0."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.limits import MAX_MATRIX_ROWS
from coordsim.reading.batches import Batch, Layout, Missing, Piece, Source
from coordsim.reading.chunks import BATCH_LINES, located
from coordsim.reading.columns.codes import encode
from coordsim.reading.columns.keys import canonical_keys
from coordsim.reading.columns.values import checked_values
from coordsim.reading.missing import leave_out_negative
from coordsim.reading.options import ReadOptions


@dataclass(frozen=True)
class _Entries:
    """Some entries of a sparse matrix, and the rows that this piece vouches for."""

    layout: Layout
    options: ReadOptions
    rows: Array
    columns: Array
    values: Array
    all_rows: range = range(0)

    def batches(self) -> Iterator[Batch]:
        def place(index: int) -> str:
            return f"the matrix, entry [{self.rows[index]}, {self.columns[index]}]"

        with located(self.layout.value, place):
            values, absent = checked_values(
                pa.array(self.values.astype(np.float64, copy=False)), self.options
            )
        rows = np.concatenate([np.arange(self.all_rows.start, self.all_rows.stop), self.rows])
        labels, codes = encode(pa.array(rows, pa.int64()))
        codes, keys = codes[len(self.all_rows) :], next(self.keys())
        complete, missing = None, None
        if absent is not None:
            count = int(absent.sum())
            missing = Missing(count, {self.layout.value: count}, place(int(absent.argmax())))
            complete = ~absent
        if self.options.negative == "drop":
            complete, missing = leave_out_negative(values, complete, missing, place)
        if complete is not None:
            codes, keys, values = codes[complete], keys.filter(complete), values[complete]
        yield Batch(labels, codes, keys, values, missing)

    def keys(self) -> Iterator[pa.RecordBatch]:
        keys = canonical_keys(pa.array(self.columns), self.layout.key_types[0])
        yield pa.record_batch([keys], self.layout.key)


@dataclass(frozen=True)
class _Block:
    """A block of a dense matrix. Its zeros are left out."""

    layout: Layout
    options: ReadOptions
    block: Array
    top: int
    left: int

    def batches(self) -> Iterator[Batch]:
        rows, columns = np.nonzero(self.block != 0)
        all_rows = range(self.top, self.top + len(self.block))
        values = self.block[rows, columns]
        return _Entries(
            self.layout, self.options, rows + self.top, columns + self.left, values, all_rows
        ).batches()

    def keys(self) -> Iterator[pa.RecordBatch]:
        columns = np.arange(self.left, self.left + self.block.shape[1])
        return _Entries(self.layout, self.options, columns[:0], columns, columns[:0]).keys()


def is_matrix(source: object) -> bool:
    return isinstance(source, np.ndarray) or hasattr(source, "tocoo")


def open_matrix(matrix: Any, options: ReadOptions) -> Source:
    if matrix.ndim != 2:
        raise CoordsimError(f"a matrix must be rows by keys, but its shape is {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise CoordsimError(f"a matrix must hold real numbers, not {matrix.dtype}")
    height, width = matrix.shape
    if height > MAX_MATRIX_ROWS:
        raise CoordsimError(
            f"a matrix of {height:,} rows is past the limit of {MAX_MATRIX_ROWS:,}; "
            "transpose it if its rows are the keys"
        )
    layout = _layout(options)
    pieces: list[Piece]
    if isinstance(matrix, np.ndarray):
        if np.ma.isMaskedArray(matrix):
            matrix = np.ma.filled(matrix.astype(np.float64), np.nan)
        dense, tall = np.asarray(matrix), max(1, BATCH_LINES // max(1, width))
        pieces = [
            _Block(layout, options, dense[top : top + tall, left : left + BATCH_LINES], top, left)
            for top in range(0, height, tall)
            for left in range(0, max(1, width), BATCH_LINES)
        ]
        return Source(layout, pieces, int(np.count_nonzero(dense)), aggregated=True)
    # As floats first, so that repeated entries of a narrow type do not wrap when summed.
    entries = matrix.tocoo(copy=False)
    rows, columns, values = entries.row, entries.col, entries.data.astype(np.float64, copy=False)
    if not getattr(matrix, "has_canonical_format", True):
        entries = type(entries)((values, (rows, columns)), shape=matrix.shape).tocsr().tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    pieces = []
    for start in range(0, max(len(values), height), BATCH_LINES):
        span = slice(start, start + BATCH_LINES)
        pieces.append(
            _Entries(layout, options, rows[span], columns[span], values[span], range(height)[span])
        )
    return Source(layout, pieces, len(values))


def _layout(options: ReadOptions) -> Layout:
    several = options.lists_values or len(options.key_columns) > 1 or len(options.row_columns) > 1
    if several or options.keep or options.wide or options.every:
        raise CoordsimError(
            "a matrix has no named columns; leave out row, key, value, keep, wide and every"
        )
    named = ReadOptions(
        row=options.row or "row",
        key=options.key or "key",
        value=options.value or "value",
        key_type=options.key_type,
    )
    row, key, value = named.columns
    key_type = named.key_types().get(key, "integer")
    if key_type not in ("integer", "text"):
        raise CoordsimError(f"a matrix's keys are column numbers, which cannot be {key_type}")
    return Layout(row, (key,), value, (), (key_type,))

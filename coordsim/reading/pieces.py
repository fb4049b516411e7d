"""From chunks of raw columns to checked batches. Every kind of table passes through here."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from coordsim.arrays import flags, plain
from coordsim.core import Array
from coordsim.reading.batches import Batch, Missing
from coordsim.reading.chunks import Chunk, Part, located
from coordsim.reading.columns.codes import encode
from coordsim.reading.columns.keys import ARROW_TYPES, canonical_kept, canonical_keys
from coordsim.reading.columns.spelling import note_unicode_form
from coordsim.reading.columns.values import checked_values
from coordsim.reading.missing import leave_out_negative
from coordsim.reading.options import ReadOptions
from coordsim.reading.rows import RowColumn, encode_rows, label_type
from coordsim.reading.views import may_stay_views, take_lines


@dataclass(frozen=True)
class Plan:
    """What was decided for a whole source, so that all its pieces read alike."""

    options: ReadOptions
    key_types: dict[str, str]
    kept_types: dict[str, pa.DataType]
    rows: dict[str, RowColumn]


@dataclass(frozen=True)
class TablePiece:
    """An entry is one value. Several value columns go end to end, so a line may have many."""

    part: Part
    plan: Plan
    # A label for each value column, or for the file. Under wide="keys", a key for each.
    named: pa.Array | None = None

    def batches(self) -> Iterator[Batch]:
        empty = True
        # A survey of rows leaves sound keys out of its plan.
        unread = set(self.plan.options.key_columns) - self.plan.key_types.keys()
        for chunk in self.part.read([n for n in self.plan.options.columns if n not in unread]):
            empty = False
            yield self._batch(chunk)
        if empty and not self.plan.rows:
            yield without_lines(encode(self.named)[0], self.plan)

    def keys(self) -> Iterator[pa.RecordBatch]:
        if self.plan.options.wide == "keys":
            yield pa.record_batch([self.named], list(self.plan.key_types))
            return
        for chunk in self.part.read([*self.plan.key_types, *self.plan.kept_types]):
            keys = self._keys(chunk)
            for name in self.plan.key_types:
                if keys[name].null_count:
                    keys = take_lines(keys, np.flatnonzero(flags(keys[name].is_valid())))
            yield keys

    def _keys(self, chunk: Chunk) -> pa.RecordBatch:
        columns = {}
        for name, key_type in self.plan.key_types.items():
            with located(name, chunk.place):
                cells, date_format = chunk.columns[name], self.plan.options.date_format
                stays = key_type == "text" and may_stay_views(cells)
                columns[name] = cells if stays else canonical_keys(cells, key_type, date_format)
        for name, kind in self.plan.kept_types.items():
            with located(name, chunk.place):
                columns[name] = canonical_kept(chunk.columns[name], kind)
        return pa.record_batch(columns)

    def _batch(self, chunk: Chunk) -> Batch:
        options, notes = self.plan.options, dict[str, str]()
        by_column = options.wide == "keys"
        keys = next(self.keys()) if by_column else self._keys(chunk)
        rows = {name: _with_plain_nulls(chunk.columns[name]) for name in self.plan.rows}
        needed = rows | {name: keys[name] for name in self.plan.key_types if not by_column}
        values, absent = _values(chunk, options)
        complete, missing = _complete(chunk, needed, absent, options.value_columns)
        if options.negative == "drop":
            complete, missing = leave_out_negative(
                values, complete, missing, lambda entry: chunk.place(entry % chunk.lines)
            )

        if len(values) == chunk.lines and not by_column:
            lines = None if complete is None else np.flatnonzero(complete)
            if lines is not None:
                keys, values = take_lines(keys, lines), values[lines]
            labelled, columns = lines, None
        else:  # most of a count table is zeros, which need no keys
            entries = np.flatnonzero(values if complete is None else complete & (values != 0))
            columns, lines = np.divmod(entries, chunk.lines)
            keys, values = take_lines(keys, columns if by_column else lines), values[entries]
            filled = None if complete is None else complete.reshape(-1, chunk.lines).any(axis=0)
            labelled = None if filled is None else np.flatnonzero(filled)

        def place(entry: int) -> str:
            return chunk.place(entry if lines is None else int(lines[entry]))

        if not rows:
            labels, codes = encode(self.named)
            codes = np.zeros(len(values), np.int32) if columns is None else codes[columns]
        else:
            labels, codes = self._encode_rows(rows, labelled, chunk, notes)
            if by_column and lines is not None:
                codes = codes[lines if labelled is None else np.searchsorted(labelled, lines)]
        for name in self.plan.key_types:
            note_unicode_form(notes, keys[name], "key", place)
        if notes:
            missing = replace(missing or Missing(0, {}, ""), notes=notes)
        return Batch(labels, codes, keys, values, missing, place)

    def _encode_rows(
        self, rows: dict[str, pa.Array], lines: Array | None, chunk: Chunk, notes: dict[str, str]
    ) -> tuple[pa.Array, Array]:
        """The labels and codes of `lines`, or of all lines."""

        def place(index: int) -> str:
            return chunk.place(index if lines is None else int(lines[index]))

        if lines is not None:
            if not len(lines):
                return pa.array([], label_type(self.plan.rows)), np.empty(0, np.int32)
            rows = {name: cells.take(lines) for name, cells in rows.items()}
        return encode_rows(rows, self.plan.rows, self.plan.options, place, notes)


def without_lines(labels: pa.Array, plan: Plan) -> Batch:
    types = {name: ARROW_TYPES[kind] for name, kind in plan.key_types.items()}
    keys = pa.RecordBatch.from_pylist([], pa.schema(types | plan.kept_types))
    return Batch(labels, np.empty(0, np.int32), keys, np.empty(0))


def _values(chunk: Chunk, options: ReadOptions) -> tuple[Array, Array | None]:
    """Every entry's value, and a mask of the missing ones if there are any."""
    runs, gaps = [], False
    # Columns of one type are checked together, as there may be many thousands.
    for _, run in groupby(options.value_columns, lambda name: chunk.columns[name].type):
        names = list(run)
        with located(names, chunk.place, chunk.lines):
            values, absent = checked_values(chunk.stacked(names), options)
        runs.append(values)
        gaps |= absent is not None
    values = np.concatenate(runs) if len(runs) > 1 else runs[0] if runs else np.ones(chunk.lines)
    return values, np.isnan(values) if gaps else None


def _complete(
    chunk: Chunk, needed: dict[str, pa.Array], absent: Array | None, values: tuple[str, ...]
) -> tuple[Array | None, Missing | None]:
    """Which entries have a row, a key and a value, and a report of the lines of the rest."""
    counts = {name: cells.null_count for name, cells in needed.items() if cells.null_count}
    if not counts and absent is None:
        return None, None
    lacking = np.zeros((max(1, len(values)), chunk.lines), bool)
    for name in counts:
        lacking |= flags(needed[name].is_null())
    if absent is not None:
        absent = absent.reshape(lacking.shape)
        lacking |= absent
        counts |= {name: int(n) for name, n in zip(values, absent.sum(axis=1), strict=True) if n}
    lines = lacking.any(axis=0)
    return ~lacking.ravel(), Missing(int(lines.sum()), counts, chunk.place(int(lines.argmax())))


def _with_plain_nulls(rows: pa.Array) -> pa.Array:
    """`rows` in a form whose `null_count` tells of every missing cell. Dictionaries may stay."""
    if pa.types.is_dictionary(rows.type) and not plain(rows.dictionary).null_count:
        return rows
    return plain(rows)

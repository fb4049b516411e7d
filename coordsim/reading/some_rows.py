"""A source cut down to some of its rows. The others stay, but empty.

A first reading finds the labels and checks every line, but for columns that a file vouches for.
After that, only pieces that hold a wanted row are read.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.labels.indexing import index_labels, sorted_distinct
from coordsim.parallel import ordered_map
from coordsim.reading.batches import Batch, Missing, Piece, Source
from coordsim.reading.columns.keys import ARROW_TYPES
from coordsim.reading.options import ReadOptions
from coordsim.reading.pieces import TablePiece, without_lines
from coordsim.reading.sources.footers import finer_parts, has_sound_keys, has_sound_values
from coordsim.reading.views import take_lines

RowChoice = Callable[[pa.Array], Sequence[int]]  # from all labels to the positions wanted
MOST_LABELS = 4096  # remembered of one piece. With more, it is read whatever rows are wanted.


@dataclass(frozen=True)
class _Outline:
    """A piece as if it had its rows and its faults, but no lines."""

    empty: Batch
    reports: Sequence[Missing | None]

    def batches(self) -> Iterator[Batch]:
        return (replace(self.empty, missing=report) for report in self.reports)

    def keys(self) -> Iterator[pa.RecordBatch]:
        return iter(())


@dataclass(frozen=True)
class _Filtered:
    piece: Piece
    wanted: pa.Array

    def batches(self) -> Iterator[Batch]:
        return map(self._filter, self.piece.batches())

    def keys(self) -> Iterator[pa.RecordBatch]:
        return (batch.keys for batch in self.batches())

    def _filter(self, batch: Batch) -> Batch:
        wanted = index_labels(batch.labels, self.wanted) >= 0
        if wanted.all():
            return batch
        lines = np.flatnonzero(wanted[batch.codes]) if wanted.any() else np.empty(0, np.intp)
        place = batch.place
        return replace(
            batch,
            codes=batch.codes[lines],
            keys=take_lines(batch.keys, lines),
            values=batch.values[lines],
            place=place and (lambda index: place(int(lines[index]))),
        )


class Survey:
    """The first reading of a source."""

    def __init__(self, source: Source, threads: int) -> None:
        pieces = [fine for piece in source.pieces for fine in _finer(piece)]
        self.source = replace(source, pieces=pieces)
        self._outlines: list[_Outline | None] = []
        found: list[pa.Array] = []
        for labels, outline in ordered_map(_outline, pieces, threads):
            found = _united([*found, *labels])
            self._outlines.append(outline)
        self.labels: pa.Array = found[0] if found else pa.nulls(0)  # sorted

    def only(self, rows: RowChoice, options: ReadOptions) -> Source:
        try:
            wanted = self.labels.take(pa.array(rows(self.labels), pa.int64()))
        except CoordsimError as error:
            if self.source.files and not (options.row or options.wide or options.lists_values):
                raise CoordsimError(f"{error}. With no row column, each file is a row") from None
            raise
        skipped = [
            outline if outline and (index_labels(outline.empty.labels, wanted) < 0).all() else None
            for outline in self._outlines
        ]
        pieces: list[Piece] = [
            outline or _Filtered(piece, wanted)
            for piece, outline in zip(self.source.pieces, skipped, strict=True)
        ]
        return replace(self.source, pieces=pieces)


def is_quick_to_survey(source: Source) -> bool:
    """Whether no key need be read for it. Otherwise it may cost as much as it saves."""
    return not source.layout.keep and all(
        isinstance(piece, TablePiece) and not _doubted(piece).plan.key_types
        for piece in source.pieces
    )


def _finer(piece: Piece) -> Sequence[Piece]:
    if not isinstance(piece, TablePiece):
        return [piece]
    return [replace(piece, part=part) for part in finer_parts(piece.part)]


def _doubted(piece: TablePiece) -> TablePiece:
    """A piece with the same labels and faults, less the columns that can have none."""
    part, plan, options = piece.part, piece.plan, piece.plan.options
    if options.wide == "keys" or not (options.row_columns or options.value_columns):
        return piece
    if options.row and isinstance(options.value, str) and has_sound_values(part, options.value):
        options = replace(options, value=None)
    key_types = {
        name: kind
        for name, kind in plan.key_types.items()
        if not has_sound_keys(part, name, ARROW_TYPES[kind])
    }
    return replace(piece, plan=replace(plan, options=options, key_types=key_types))


def _outline(piece: Piece) -> tuple[list[pa.Array], _Outline | None]:
    labels: list[pa.Array] = []
    reports: list[Missing | None] = []
    for batch in (_doubted(piece) if isinstance(piece, TablePiece) else piece).batches():
        labels = _united([*labels, batch.labels])
        reports += [batch.missing] if batch.missing else []
    if not labels or len(labels[0]) > MOST_LABELS or not isinstance(piece, TablePiece):
        return labels, None
    return labels, _Outline(without_lines(labels[0], piece.plan), reports or [None])


def _united(labels: list[pa.Array]) -> list[pa.Array]:
    """One array of all these labels, if there are any."""
    labels = [own for own in labels if len(own)]
    return [sorted_distinct(pa.concat_arrays(labels))] if labels else []

"""Finds the keys behind hashes, and their kept columns, mostly by reading the source again."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.core.hashing import integers_of
from coordsim.core.tables import first_matches
from coordsim.errors import CoordsimError
from coordsim.parallel import ordered_map
from coordsim.reading.batches import Layout, Piece, Source
from coordsim.reading.holding import held_and_others, holding_keys
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import key_hashes, line_hashes
from coordsim.sampling.key_tables import concat_keys, distinct, one_line_a_key


def _has_reversible_hash(layout: Layout) -> bool:
    return layout.key_types == ("integer",)


def ready_to_find_keys(source: Source) -> Source:
    """The source to read before `find_keys`. It holds keys where they would be asked for again."""
    layout = source.layout
    return source if layout.keep or _has_reversible_hash(layout) else holding_keys(source)


def find_keys(source: Source, wanted: Array, threads: int) -> pa.Table:
    """The key and kept columns of ascending distinct hashes. Reading stops once all are seen."""
    layout = source.layout
    if _has_reversible_hash(layout) and not layout.keep:
        integers = integers_of(wanted)
        if integers.min() >= 0:  # otherwise only the data can tell whether they are signed
            return pa.table([integers], layout.key)
    shift = 64 - min(len(wanted).bit_length() + 3, 24)
    starts = np.zeros((1 << (64 - shift)) + 1, np.int32)  # where hashes of each prefix start
    np.add.at(starts, (wanted >> np.uint64(shift)).astype(np.intp) + 1, np.int32(1))
    np.cumsum(starts, out=starts)
    # Whether a line of each key was seen, and then one with a value in each kept column.
    seen = np.zeros((1 + len(layout.keep), len(wanted)), bool)

    def search(piece: Piece) -> list[pa.Table]:
        found = []
        for keys in () if seen.all() else _describing_lines(piece, layout):
            hashes = line_hashes(keys, layout)
            lines = first_matches(hashes, wanted, starts, shift, seen[0])
            for name, own in zip(layout.keep, seen[1:], strict=True):
                valid = np.flatnonzero(flags(keys[name].is_valid()))
                more = valid[first_matches(hashes[valid], wanted, starts, shift, own)]
                lines = np.union1d(lines, more)
            found.append(pa.Table.from_batches([take_lines(keys, lines)]))
        return found

    tables: list[pa.Table] = []
    for pieces in held_and_others(source):  # no thread starts to read while those held may do
        tables += [table for found in ordered_map(search, pieces, threads) for table in found]
    if not seen[0].all():
        raise CoordsimError("the data changed while it was being sampled; sample it again")
    return _sorted_by_hash(concat_keys(tables), layout)


def refuse_varying_key(source: Source, key_hash: int) -> None:
    """Raise the error for a key whose kept columns vary, with two of the values found."""
    layout = source.layout
    lines = [
        pa.table(take_lines(keys, np.flatnonzero(line_hashes(keys, layout) == np.uint64(key_hash))))
        for piece in source.pieces
        for keys in _describing_lines(piece, layout)
    ]
    _sorted_by_hash(concat_keys(lines), layout)


def _describing_lines(piece: Piece, layout: Layout) -> Iterator[pa.RecordBatch]:
    """Key and kept columns. A line that is zero or left out says nothing of its key."""
    if not layout.keep:
        return piece.keys()
    return (take_lines(batch.keys, np.flatnonzero(batch.values)) for batch in piece.batches())


def _sorted_by_hash(lines: pa.Table, layout: Layout) -> pa.Table:
    firsts, numbers = distinct(key_hashes([lines[name].combine_chunks() for name in layout.key]))[
        1:
    ]
    return one_line_a_key(lines, firsts, numbers, layout)

"""Finds the keys behind hashes, and their attributes, among those held or in the source."""

import threading
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.core.hashing import integers_of
from coordsim.core.tables import first_matches
from coordsim.errors import CoordsimError
from coordsim.layout import Layout
from coordsim.parallel import ordered_map
from coordsim.reading.normalize import Batch
from coordsim.reading.source import Partition, Source
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import key_hashes, line_hashes
from coordsim.sampling.key_tables import concat_keys, distinct, one_line_a_key

HELD_BYTES = 1 << 27


def _has_reversible_hash(layout: Layout) -> bool:
    return layout.key_types == ("integer",)


class HeldKeys:
    """Keys and attributes that were seen while summing, which saves reading them again."""

    def __init__(self, layout: Layout, are_wanted: bool) -> None:
        is_useless = not are_wanted or (_has_reversible_hash(layout) and not layout.attributes)
        self._layout = layout
        self._room = 0 if is_useless else HELD_BYTES
        self._lock = threading.Lock()
        self.batches: list[pa.RecordBatch] = []
        self.incomplete: set[int] = set()  # ids of the partitions for which there was no room

    def add(self, partition: Partition, batch: Batch, entries: Array | None) -> None:
        """Hold the keys of these entries, or of all."""
        if self._room > 0:
            keys = (
                _describing(batch, self._layout)
                if entries is None
                else take_lines(batch.keys, entries)
            )
            with self._lock:
                self._room -= keys.get_total_buffer_size()
            if self._room > 0:
                self.batches.append(keys)
                return
        self.incomplete.add(id(partition))


def find_keys(source: Source, wanted: Array, held: HeldKeys, threads: int) -> pa.Table:
    """The keys and attributes of ascending distinct hashes. Reading stops once all are seen."""
    layout = source.layout
    if _has_reversible_hash(layout) and not layout.attributes:
        integers = integers_of(wanted)
        # Only the data can tell whether an integer is signed, or stands for the missing key.
        if integers.min() >= 0 and key_hashes([pa.nulls(1, pa.int64())])[0] not in wanted:
            return pa.table([integers], layout.key)
    shift = 64 - min(len(wanted).bit_length() + 3, 24)
    starts = np.zeros((1 << (64 - shift)) + 1, np.int32)  # where hashes of each prefix start
    np.add.at(starts, (wanted >> np.uint64(shift)).astype(np.intp) + 1, np.int32(1))
    np.cumsum(starts, out=starts)
    # Whether a line of each key was seen, and then one with a value in each attribute. A thread
    # marks its own copy, and shares it after each piece.
    seen = np.zeros((1 + len(layout.attributes), len(wanted)), bool)
    lock = threading.Lock()

    def search(batches: Iterable[pa.RecordBatch]) -> list[pa.Table]:
        with lock:
            if seen.all():
                return []
            own = seen.copy()
        matching = []
        for keys in batches:
            hashes = line_hashes(keys, layout)
            lines = first_matches(hashes, wanted, starts, shift, own[0])
            for name, is_seen in zip(layout.attributes, own[1:], strict=True):
                valid = np.flatnonzero(flags(keys[name].is_valid()))
                more = valid[first_matches(hashes[valid], wanted, starts, shift, is_seen)]
                lines = np.union1d(lines, more)
            matching.append(pa.Table.from_batches([take_lines(keys, lines)]))
        with lock:
            np.logical_or(seen, own, out=seen)
        return matching

    others = [each for each in source.partitions if id(each) in held.incomplete]
    tables: list[pa.Table] = []
    # No thread starts to read while the keys that are held may do.
    for group in ([keys] for keys in held.batches), (_keys_of(each, layout) for each in others):
        tables += [table for more in ordered_map(search, group, threads) for table in more]
    if not seen[0].all():
        raise CoordsimError("the data changed while it was being sampled; sample it again")
    return _sorted_by_hash(concat_keys(tables), layout)


def refuse_varying_key(source: Source, key_hash: int) -> None:
    """Raise the error for a key whose attributes vary, with two of the values."""
    layout = source.layout
    lines = [
        pa.table(take_lines(keys, np.flatnonzero(line_hashes(keys, layout) == np.uint64(key_hash))))
        for partition in source.partitions
        for keys in _keys_of(partition, layout)
    ]
    _sorted_by_hash(concat_keys(lines), layout)


def _keys_of(partition: Partition, layout: Layout) -> Iterator[pa.RecordBatch]:
    if not layout.attributes:
        return partition.keys()
    return (_describing(batch, layout) for batch in partition.batches())


def _describing(batch: Batch, layout: Layout) -> pa.RecordBatch:
    """Keys and attributes. A line that is zero or left out says nothing of its key's attributes."""
    if not layout.attributes or batch.values.all():
        return batch.keys
    return take_lines(batch.keys, np.flatnonzero(batch.values))


def _sorted_by_hash(lines: pa.Table, layout: Layout) -> pa.Table:
    firsts, numbers = distinct(key_hashes([lines[name].combine_chunks() for name in layout.key]))[
        1:
    ]
    return one_line_a_key(lines, firsts, numbers, layout)

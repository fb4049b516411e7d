"""Finds the keys behind hashes, and their attributes, mostly by reading the source again."""

import threading
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.core.hashing import integers_of
from coordsim.core.tables import first_matches
from coordsim.errors import CoordsimError
from coordsim.parallel import ordered_map
from coordsim.reading.inference import Layout
from coordsim.reading.normalize import Batch
from coordsim.reading.source import Partition, Source
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import key_hashes, line_hashes
from coordsim.sampling.key_tables import concat_keys, distinct, one_line_a_key

HELD_BYTES = 1 << 27


def _has_reversible_hash(layout: Layout) -> bool:
    return layout.key_types == ("integer",)


class HeldKeys:
    """The keys of the first partitions, which saves reading those again in `find_keys`."""

    def __init__(self, layout: Layout, aggregated: bool) -> None:
        is_useless = aggregated or layout.attributes or _has_reversible_hash(layout)
        self._room, self._lock = 0 if is_useless else HELD_BYTES, threading.Lock()
        self.by_partition: dict[int, list[pa.RecordBatch]] = {}  # by its id

    def batches(self, partition: Partition) -> Iterator[Batch]:
        """Those of `partition`, whose keys are held if there is room for them all."""
        held = list[pa.RecordBatch]()
        for batch in partition.batches():
            with self._lock:
                self._room -= batch.keys.get_total_buffer_size()
            held = [*held, batch.keys] if self._room > 0 else []
            yield batch
        if held:
            self.by_partition[id(partition)] = held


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
    # Whether a line of each key was seen, and then one with a value in each attribute.
    seen = np.zeros((1 + len(layout.attributes), len(wanted)), bool)

    def search(batches: Iterable[pa.RecordBatch]) -> list[pa.Table]:
        matching = []
        for keys in () if seen.all() else batches:
            hashes = line_hashes(keys, layout)
            lines = first_matches(hashes, wanted, starts, shift, seen[0])
            for name, is_seen in zip(layout.attributes, seen[1:], strict=True):
                valid = np.flatnonzero(flags(keys[name].is_valid()))
                more = valid[first_matches(hashes[valid], wanted, starts, shift, is_seen)]
                lines = np.union1d(lines, more)
            matching.append(pa.Table.from_batches([take_lines(keys, lines)]))
        return matching

    others = [each for each in source.partitions if id(each) not in held.by_partition]
    tables: list[pa.Table] = []
    # No thread starts to read while the keys that are held may do.
    for group in held.by_partition.values(), (_describing_lines(each, layout) for each in others):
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
        for keys in _describing_lines(partition, layout)
    ]
    _sorted_by_hash(concat_keys(lines), layout)


def _describing_lines(partition: Partition, layout: Layout) -> Iterator[pa.RecordBatch]:
    """Keys and attributes. A line that is zero or left out says nothing of its key."""
    if not layout.attributes:
        return partition.keys()
    return (take_lines(batch.keys, np.flatnonzero(batch.values)) for batch in partition.batches())


def _sorted_by_hash(lines: pa.Table, layout: Layout) -> pa.Table:
    firsts, numbers = distinct(key_hashes([lines[name].combine_chunks() for name in layout.key]))[
        1:
    ]
    return one_line_a_key(lines, firsts, numbers, layout)

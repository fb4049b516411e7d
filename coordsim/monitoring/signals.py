"""What is measured of each row of a series. No signal of a row depends on a later row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.core import Array
from coordsim.queries.row_facts import key_counts
from coordsim.sampling.schemes import FLAT, inclusions, levels_at, weights
from coordsim.sampling.sketch import Sketch

LEAST_GROUP = 0.01  # of the value
LEAST_REGULARS = 10
_UNIT = 2**40  # shares are summed as integers, so a sum does not depend on where it was begun


class Signal(NamedTuple):
    name: str
    side: int = 0  # 1 if only a rise is a fault, and -1 if only a fall is
    column: str | None = None  # of a group
    group: object = None
    counts_keys: bool = False  # a group's share of the sampled keys, and not of the value

    @property
    def of_group(self) -> tuple[str | None, object]:
        return self.column, self.group


TOTAL, KEYS, LARGEST = Signal("total"), Signal("keys"), Signal("largest key")
NEW_VALUE, NEW_KEYS = Signal("new value", 1), Signal("new keys", 1)
LOST_KEYS, OVERLAP = Signal("lost keys", 1), Signal("overlap", -1)
SIZES = TOTAL, KEYS  # the other signals are shares
FIXED = *SIZES, LARGEST, NEW_VALUE, NEW_KEYS, LOST_KEYS, OVERLAP


class _Row(NamedTuple):
    keys: Array  # ascending
    entries: Array  # one of each key
    shares: Array  # what each stands for, of the row's magnitudes
    largest: float  # the largest key's own share
    is_compared: Array  # the keys that a single sample of the row would have had


class Groups(NamedTuple):
    """The arrays are rows by groups."""

    names: list[tuple[str, object]]  # a column, and one of its values
    values: Array  # shares of the row's value
    keys: Array  # shares of its sampled keys
    squares: Array  # sums of the squares of its keys' shares


class Series:
    """Some rows of a sketch, in order of time."""

    def __init__(self, sketch: Sketch, rows: Sequence[int]) -> None:
        self.sketch, self.rows = sketch, list(rows)
        self._rows = [_measured(sketch, row) for row in rows]
        self.sampled = np.array([row.is_compared.sum() for row in self._rows])
        self.is_whole = sketch.by_row(sketch.thresholds[:, 1])[self.rows] == 0
        counts, self.count_errors = key_counts(sketch, rows)
        largest = [row.largest for row in self._rows]
        self._exact = np.column_stack((sketch.by_row(sketch.totals)[self.rows], counts, largest))
        self.groups = self._groups()
        self._against: dict[int, Array] = {}

    def measured(self, rows: slice, memory: int, groups: Array) -> tuple[list[Signal], Array]:
        """Those that are `FIXED`, and two for each of these groups. Values are rows by signals."""
        if memory not in self._against:
            self._against[memory] = self._against_recent(memory)
        signals = [*FIXED]
        for start, side in (("", 0), ("keys of ", -1)):
            for column, group in map(self.groups.names.__getitem__, groups):
                name = f"{start}{column}={'(missing)' if group is None else group}"
                signals.append(Signal(name, side, column, group, bool(start)))
        of_groups = (shares[rows][:, groups] for shares in (self.groups.values, self.groups.keys))
        return signals, np.hstack((self._exact[rows], self._against[memory][rows], *of_groups))

    def _against_recent(self, memory: int) -> Array:
        """Each row against the samples of so many rows before it.

        Coordination makes this sharp: a key that was as heavy before would have been sampled then.
        """
        seen, sums = np.zeros((2, len(self.sketch.hashes)), np.int64)
        values, regulars = np.full((len(self._rows), 4), np.nan), 0
        compared = [
            (keys[kept], np.rint(_UNIT * shares[kept] / shares[kept].sum()).astype(np.int64))
            for keys, _, shares, _, kept in self._rows
        ]
        often = (memory + 1) // 2
        for at, (keys, shares) in enumerate(compared):
            if at >= memory and len(keys):
                is_new, present = seen[keys] == 0, np.count_nonzero(seen[keys] >= often)
                lost = 1 - present / regulars if regulars >= LEAST_REGULARS else np.nan
                overlap = np.minimum(shares, sums[keys] / memory).sum() / _UNIT
                values[at] = shares[is_new].sum() / _UNIT, is_new.mean(), lost, overlap
            leaving = [(-1, compared[at - memory])] if at >= memory else []
            for sign, (keys, shares) in [(1, compared[at]), *leaving]:
                regulars += sign * int(np.sum(seen[keys] == often - (sign > 0)))
                seen[keys] += sign
                sums[keys] += sign * shares
        return values.clip(0, 1)

    def _groups(self) -> Groups:
        """Those that ever hold much, by each kept column and each column of a key of several."""
        layout, names, blocks = self.sketch.layout, [], [np.empty((3, len(self._rows), 0))]
        for column in (*layout.attributes, *layout.key * (len(layout.key) > 1)):
            cells = self.sketch.recorded.get(column, self.sketch.keys[column]).combine_chunks()
            cells = cells.cast(pa.int8()) if cells.type == pa.null() else cells
            encoded = pc.dictionary_encode(cells, "encode")
            codes, count = encoded.indices.to_numpy(), len(encoded.dictionary)
            by_entry, is_large = column in self.sketch.recorded, np.zeros(count, bool)
            each_codes = [codes[row.entries if by_entry else row.keys] for row in self._rows]
            for row, row_codes in zip(self._rows, each_codes, strict=True):
                is_large |= np.bincount(row_codes, row.shares, count) >= LEAST_GROUP
            block = np.full((3, len(self._rows), is_large.sum()), np.nan)
            for at in np.flatnonzero(self.sampled):
                _, _, shares, _, is_compared = self._rows[at]
                each_terms = shares, is_compared / self.sampled[at], shares**2
                for sums, terms in zip(block, each_terms, strict=True):
                    sums[at] = np.bincount(each_codes[at], terms, count)[is_large]
            blocks.append(block.clip(0, 1))
            names += [(column, group) for group in encoded.dictionary.filter(is_large).to_pylist()]
        return Groups(names, *np.concatenate(blocks, axis=2))


def _measured(sketch: Sketch, row: int) -> _Row:
    parts = np.array(sketch.parts_of([row]))
    places, entries = sketch.entries_of(parts)
    keys, values = sketch.key_index[entries], sketch.values[entries]
    if not len(keys):
        return _Row(keys, entries, values, np.nan, keys > 0)
    thresholds, distribution = sketch.thresholds[parts, 1][places], sketch.scheme.distribution
    unit = sketch.largest[parts].max()  # against overflow
    inclusion = inclusions(distribution, weights(values, sketch.power), thresholds)
    sizes = np.abs(values) / unit / inclusion
    is_compared = np.ones(len(keys), bool)
    if len(parts) > 1:
        keys, firsts, at = np.unique(keys, return_index=True, return_inverse=True)
        entries = entries[firsts]
        values, sizes = np.bincount(at, values), np.bincount(at, sizes)
        # Late lines are kept whole, and their light keys must not pass for new ones.
        key_weights = weights(values, sketch.power * (distribution != FLAT))
        priorities = key_weights / levels_at(distribution, sketch.seeds[keys])
        size = np.bincount(places).max() if thresholds.any() else len(keys)
        is_compared = priorities >= np.sort(priorities)[-size]
    whole = sizes.sum() if sketch.signed[parts].any() else sketch.totals[parts].sum() / unit
    largest = max(np.abs(values).max() / unit, 1.0) / whole
    return _Row(keys, entries, sizes / sizes.sum(), min(largest, 1.0), is_compared)

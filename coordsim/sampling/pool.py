"""A sample in the making: candidate entries, and statistics of the keys already dropped."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from coordsim.core import Array
from coordsim.core.sieve import COUNT, LEAST_ROOM, THRESHOLD, sieve
from coordsim.errors import CoordsimError
from coordsim.labels.indexing import index_labels, sorted_distinct
from coordsim.labels.unifying import unify_labels
from coordsim.reading.views import take_lines
from coordsim.sampling.key_tables import concat_keys
from coordsim.sampling.options import Rule
from coordsim.sampling.origins import UNKNOWN, Origin
from coordsim.sampling.row_stats import add_stats, new_stats
from coordsim.sampling.schemes import Ranking
from coordsim.sampling.weights import weights


@dataclass(frozen=True)
class Entries:
    """Values in no order, each with its row's index and its key."""

    rows: Array
    hashes: Array
    values: Array
    keys: pa.Table | None  # None while only the hashes are known

    def take(self, indices: Array) -> "Entries":
        keys = None if self.keys is None else self.keys.take(indices)
        return Entries(self.rows[indices], self.hashes[indices], self.values[indices], keys)

    @classmethod
    def concat(cls, parts: Sequence["Entries"]) -> "Entries":
        if len(parts) == 1:
            return parts[0]
        tables = [part.keys for part in parts if part.keys is not None]
        return cls(
            np.concatenate([np.empty(0, np.int32), *(part.rows for part in parts)]),
            np.concatenate([np.empty(0, np.uint64), *(part.hashes for part in parts)]),
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
            concat_keys(tables) if tables else None,
        )

    def thinned(self, ranking: Ranking, sizes: Array, stats: Array) -> "Entries":
        """The entries that a sample of these sizes keeps. `stats` is brought up to date."""
        if not stats[:, THRESHOLD].any() and ((stats[:, COUNT] <= sizes) | (sizes == 0)).all():
            return self
        scheme = ranking.scheme
        each_row = np.arange(len(stats), dtype=np.int32)
        lines = self.rows, self.hashes, self.values, weights(self.values, ranking.power)
        order = scheme.distribution, scheme.reservoir, ranking.salt
        are_seeds = not ranking.has_keys
        sampled = sieve(*order, sizes, stats, each_row, *lines, is_new=False, are_seeds=are_seeds)
        return self if len(sampled) == len(self.rows) else self.take(sampled)


@dataclass(frozen=True)
class Pool:
    labels: pa.Array
    sizes: Array  # each row's k, or 0 for a fixed threshold
    stats: Array
    entries: Entries
    origins: tuple[Origin, ...] = ()  # of each row, or none at all

    def thinned(self, ranking: Ranking) -> "Pool":
        return replace(self, entries=self.entries.thinned(ranking, self.sizes, self.stats))

    def take(self, rows: Array) -> "Pool":
        """These distinct rows, in this order."""
        places = np.full(len(self.labels), -1, np.int32)
        places[rows] = np.arange(len(rows))
        entries = replace(self.entries, rows=places[self.entries.rows])
        if len(rows) < len(self.labels):
            entries = entries.take(np.flatnonzero(entries.rows >= 0))
        origins = tuple(self.origins[row] for row in rows) if self.origins else ()
        return Pool(self.labels.take(rows), self.sizes[rows], self.stats[rows], entries, origins)


def stack(pools: Sequence[Pool]) -> Pool:
    """One pool after another. Labels get one type, and may repeat."""
    firsts = np.cumsum([0, *(len(pool.labels) for pool in pools)], dtype=np.int32)
    entries = [
        replace(p.entries, rows=p.entries.rows + n) for p, n in zip(pools, firsts[:-1], strict=True)
    ]
    origins = [origin for pool in pools for origin in pool.origins or [UNKNOWN] * len(pool.labels)]
    return Pool(
        pa.concat_arrays(unify_labels([pool.labels for pool in pools])),
        np.concatenate([pool.sizes for pool in pools]),
        np.concatenate([pool.stats for pool in pools]),
        Entries.concat(entries),
        tuple(origins) if any(pool.origins for pool in pools) else (),
    )


def join(pools: Sequence[Pool]) -> Pool:
    """Put pools of different keys or rows together, with rows sorted. Nothing is dropped yet."""
    unified = unify_labels([pool.labels for pool in pools])
    labels = sorted_distinct(pa.concat_arrays(unified))
    stats = new_stats(len(labels))
    sizes = np.full(len(labels), np.iinfo(np.int64).max)
    parts = []
    for pool, pool_labels in zip(pools, unified, strict=True):
        rows = index_labels(pool_labels, labels)
        add_stats(stats, rows, pool.stats)
        sizes[rows] = np.minimum(sizes[rows], pool.sizes)
        entries = pool.entries
        parts.append(Entries(rows[entries.rows], entries.hashes, entries.values, entries.keys))
    return Pool(labels, sizes, stats, Entries.concat(parts))


class RowIndex:
    """Numbers rows in the order that threads meet them."""

    def __init__(self) -> None:
        self.labels = pa.nulls(0)
        self._lock = threading.Lock()

    def rows_of(self, labels: pa.Array) -> Array:
        """`labels` are distinct."""
        if not len(labels):
            return np.empty(0, np.int32)
        with self._lock:
            if not len(self.labels):
                self.labels = labels
            rows = np.array(index_labels(labels, self.labels))
            new = np.flatnonzero(rows < 0)
            if len(new):
                rows[new] = len(self.labels) + np.arange(len(new))
                added = labels if len(new) == len(labels) else labels.take(new)
                self.labels = pa.concat_arrays([self.labels, added])
        return rows


def checked_weights(values: Array, power: float) -> Array:
    key_weights = weights(values, power)
    suspects = values[(key_weights < np.finfo(float).tiny) | (key_weights == np.inf)]
    # An infinite value is a sum that overflowed, which is reported with its line.
    faulty = suspects[(suspects != 0) & np.isfinite(suspects)]
    if len(faulty):
        value = faulty[0]
        raise CoordsimError(
            f"with power = {power:g}, the weight of the value {value:g} "
            f"{'overflows' if abs(value) > 1 else 'underflows'}; "
            "rescale the values, or choose a power nearer 1"
        )
    return key_weights


class Collector:
    """One thread's pool. It is fed lines whose (row, key) occurs nowhere else."""

    def __init__(self, rule: Rule, index: RowIndex) -> None:
        self._rule = rule
        self._index = index
        self._stats = new_stats(0)
        self._parts: list[Entries] = []
        self._room = LEAST_ROOM

    def feed(
        self,
        row_of_code: Array,
        codes: Array,
        hashes: Array,
        values: Array,
        keys: pa.RecordBatch | None,
    ) -> None:
        """Take in lines. Line i belongs to row row_of_code[codes[i]]."""
        rule = self._rule
        sizes = self._grow()
        key_weights = values if rule.power == 1 else checked_weights(values, rule.power)
        order = rule.scheme.distribution, rule.scheme.reservoir, rule.salt
        held = sieve(
            *order, sizes, self._stats, row_of_code, codes, hashes, values, key_weights, True
        )
        table = None if keys is None else pa.Table.from_batches([take_lines(keys, held)])
        self._parts.append(Entries(row_of_code[codes[held]], hashes[held], values[held], table))
        self._room -= len(held)
        if self._room < 0 and rule.k:  # thinning pays only if it drops half
            staying = np.minimum(self._stats[:, COUNT], rule.k).sum()
            self._room = 2 * int(staying) - sum(len(part.rows) for part in self._parts)
        if self._room < 0:
            entries = Entries.concat(self._parts).thinned(rule.ranking, sizes, self._stats)
            self._parts = [entries]
            self._room = max(LEAST_ROOM, len(entries.rows))

    def pool(self) -> Pool:
        sizes = self._grow()
        return Pool(self._index.labels, sizes, self._stats, Entries.concat(self._parts))

    def _grow(self) -> Array:
        """Make room for rows met since the last call, and return each row's k."""
        new = len(self._index.labels) - len(self._stats)
        if new:
            self._stats = np.concatenate((self._stats, new_stats(new, self._rule.threshold)))
        return np.full(len(self._stats), self._rule.k)

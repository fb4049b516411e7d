"""Finished samples of some rows, as arrays: a sparse matrix of parts by sampled keys.

A part is what was sampled at once. A row is one part, unless late lines or a roll-up made it the
sum of several. Estimators see only parts, and call them rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import flags, places_in, spanned
from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.core.hashing import seeds_of
from coordsim.core.sieve import (
    COUNT,
    DROPPED,
    DROPPED_SQUARES,
    DROPPED_WEIGHTS,
    LARGEST,
    SIGNED,
    THRESHOLD,
    priorities_of,
)
from coordsim.core.tables import counting_order
from coordsim.errors import CoordsimError, warn
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import label_places, label_text, run_starts
from coordsim.layout import ROUNDED_BITS, SEED, Layout
from coordsim.sampling.hashing import rounded_seeds, seed_text
from coordsim.sampling.key_tables import (
    describe_key,
    distinct,
    one_line_a_key,
    signed_where_possible,
)
from coordsim.sampling.origins import Origin
from coordsim.sampling.pool import Entries, Pool
from coordsim.sampling.row_stats import round_dropped, row_sums
from coordsim.sampling.schemes import Ranking, Scheme
from coordsim.sampling.weights import inclusions, weights

# The columns of `Sketch.thresholds`, as in core/ranks.pxd.
MISSED = 0  # the threshold of a key that was missed
KEPT = 1  # that of a key that was kept


class TotalOverflows(CoordsimError):
    def __init__(self, label: pa.Array, column: str, place: str = "") -> None:
        """`label` is an array of one."""
        row = label_text(label, 0)
        super().__init__(f"the total of row {row} overflows{place}; rescale column {column!r}")
        self.label = label

    def __reduce__(self) -> tuple[Any, ...]:
        return CoordsimError, self.args


@dataclass(frozen=True, eq=False)
class Sketch:
    layout: Layout
    scheme: Scheme
    salt: int
    part_labels: pa.Array  # each part's row. They are sorted, so a row's parts lie together.
    sizes: Array  # each part's k, or 0 for a fixed threshold
    stats: Array
    extents: Array  # what each part stands for in time; see `EXTENT`
    starts: Array  # part i has the entries from starts[i] to starts[i + 1]
    key_index: Array  # each entry's key; it ascends within a part
    values: Array  # never 0, and negative only in signed parts
    hashes: Array  # of the distinct keys, ascending. Without keys, the bits of their seeds.
    keys: pa.Table  # their key columns, and the latest known value of each attribute
    files: tuple[str, ...] = ()  # the data files, which saving must not replace
    power: float = 1.0  # a key's weight is |value| ** power
    # Each entry's attribute as its own part had it, for columns in which that is not its key's.
    recorded: dict[str, pa.ChunkedArray] = field(default_factory=dict)
    origins: tuple[Origin, ...] = ()  # of each part, if any came from a history

    @property
    def ranking(self) -> Ranking:
        return Ranking(self.scheme, self.salt, self.power, self.layout.has_keys)

    @cached_property
    def part_starts(self) -> Array:
        """Row i has the parts from part_starts[i] to part_starts[i + 1]."""
        return run_starts(self.part_labels)

    @cached_property
    def part_rows(self) -> Array:
        """Each part's row."""
        return np.repeat(np.arange(len(self.labels)), np.diff(self.part_starts))

    @property
    def has_sums(self) -> bool:
        """Whether any row has several parts."""
        return len(self.part_starts) <= len(self.part_labels)

    @cached_property
    def labels(self) -> pa.Array:
        return self.part_labels.take(self.part_starts[:-1]) if self.has_sums else self.part_labels

    def parts_of(self, rows: Iterable[int]) -> list[int]:
        if not self.has_sums:
            return list(rows)
        return [part for row in rows for part in range(*self.part_starts[row : row + 2])]

    def by_row(self, of_parts: Array, function: np.ufunc = np.add) -> Array:
        return function.reduceat(of_parts, self.part_starts[:-1]) if self.has_sums else of_parts

    @cached_property
    def calendar(self) -> Calendar:
        extents = self.extents[self.part_starts[:-1]]
        extents["begins"] = self.by_row(self.extents["begins"], np.minimum)
        extents["ends"] = self.by_row(self.extents["ends"], np.maximum)
        return replace(self.layout.calendar(self.labels), extents=extents)

    @cached_property
    def entry_rows(self) -> Array:
        """Each entry's part."""
        return np.repeat(np.arange(len(self.sizes), dtype=np.int32), np.diff(self.starts))

    @cached_property
    def stored_seeds(self) -> Array:
        if self.layout.has_keys:
            return seeds_of(self.hashes, self.salt)
        return self.hashes.view(np.float64)

    @cached_property
    def seeds(self) -> Array:
        """For estimates. Without keys they are rounded, so that a compact file changes none."""
        if self.layout.has_keys:
            return self.stored_seeds
        return rounded_seeds(self.stored_seeds, ROUNDED_BITS)

    def find(self, hashes: Array) -> Array:
        """For each hash of a key, that key, or -1. Without keys, it is the one with its seed."""
        if not self.layout.has_keys:
            seeds = rounded_seeds(seeds_of(hashes, self.salt), self.layout.seed_bits)
            hashes = seeds.view(np.uint64)
        return places_in(self.hashes, hashes)

    @cached_property
    def totals(self) -> Array:
        return row_sums(self.stats, DROPPED, self.values, self.starts)

    @cached_property
    def squares(self) -> Array:
        """Each row's sum of squares. It is NaN where unknown, or out of the range of floats."""
        with np.errstate(over="ignore", under="ignore"):
            sums = row_sums(self.stats, DROPPED_SQUARES, self.values * self.values, self.starts)
        held = np.isfinite(sums) & ((sums >= np.finfo(float).tiny) | (self.counts == 0))
        return np.where(held, sums, np.nan)

    @cached_property
    def signed(self) -> Array:
        """Whether each row has a negative value, kept or not."""
        return self.stats[:, SIGNED] > 0

    @cached_property
    def signed_rows(self) -> Array:
        return self.by_row(self.signed, np.logical_or)

    @cached_property
    def counts(self) -> Array:
        return self.stats[:, COUNT].astype(np.int64)

    @property
    def largest(self) -> Array:
        """Each row's largest magnitude."""
        return self.stats[:, LARGEST]

    @cached_property
    def thresholds(self) -> Array:
        """For each row, the threshold of a key that it did not keep and of one that it kept.

        They are in units of weight.

        With the other keys' seeds fixed, a key enters a reservoir by passing the k-th highest of
        their priorities. That is the row's (k+1)-th for a sampled key, and its k-th for any other.
        """
        thresholds = np.repeat(self.stats[:, THRESHOLD, None], 2, axis=1)
        if self.scheme.reservoir:
            seeds = self.seeds[self.key_index]
            entry_weights = weights(self.values, self.power)
            priorities = priorities_of(self.scheme.distribution, seeds, entry_weights)
            filled = np.flatnonzero(np.diff(self.starts))
            lowest = np.minimum.reduceat(priorities, self.starts[filled])
            thresholds[filled, MISSED] = np.where(thresholds[filled, KEPT] > 0, lowest, 0.0)
        return thresholds

    def matrix(self, rows: list[int]) -> tuple[Array, Array]:
        """The keys that any of these rows kept, and their values there: rows by keys."""
        spans = [slice(self.starts[row], self.starts[row + 1]) for row in rows]
        present = np.zeros(len(self.hashes), bool)
        for span in spans:
            present[self.key_index[span]] = True
        column = np.cumsum(present) - 1
        keys = np.flatnonzero(present)
        values = np.zeros((len(rows), len(keys)))
        for line, span in zip(values, spans, strict=True):
            line[column[self.key_index[span]]] = self.values[span]
        return keys, values

    def entries_of(self, parts: Array) -> tuple[Array, Array]:
        """For each entry of these parts: its part's place among them, and its own position."""
        return spanned(self.starts[parts], self.starts[parts + 1] - self.starts[parts])

    def inclusions_of(self, entries: Array, parts: Array) -> Array:
        """The chance that each of these entries had of being kept. `parts` has the part of each."""
        key_weights = weights(self.values[entries], self.power)
        return inclusions(self.scheme.distribution, key_weights, self.thresholds[parts, KEPT])

    def keys_of(self, entries: Array) -> pa.Table:
        """Their keys, with each attribute as the entry's own part had it."""
        keys = self.keys.take(self.key_index[entries])
        for name, recorded in self.recorded.items():
            cells = recorded.take(entries).cast(keys[name].type)
            keys = keys.set_column(keys.column_names.index(name), name, cells)
        return keys

    @cached_property
    def changed_attributes(self) -> dict[str, int]:
        """For each attribute of which some key has several values, an entry with an old one."""
        changed = {}
        for name, recorded in self.recorded.items():
            is_latest = pc.equal(recorded, self.keys[name].take(self.key_index))
            if (entry := pc.index(is_latest, False).as_py()) >= 0:
                changed[name] = entry
        return changed

    def warn_of_changed_attributes(self) -> None:
        for name, entry in self.changed_attributes.items():
            key = int(self.key_index[entry])
            warn(
                f"kept column {name!r} has changed for some keys, such as "
                f"{self.describe_key(key)} from {self.recorded[name][entry]} to "
                f"{self.keys[name][key]}; where and by see each key's latest value"
            )

    def pool(self, parts: Array | None = None) -> Pool:
        parts = np.arange(len(self.sizes)) if parts is None else parts
        places, chosen = self.entries_of(parts)
        keys = self.key_index[chosen]
        entries = Entries(places, self.hashes[keys], self.values[chosen], self.keys_of(chosen))
        labels = self.part_labels.take(parts)
        origins = tuple(self.origins[part] for part in parts) if self.origins else ()
        return Pool(labels, self.sizes[parts], self.stats[parts], entries, origins)

    def describe_key(self, key: int) -> str:
        layout = self.layout
        is_named = layout.has_keys
        if layout.is_partly_named:
            is_named = any(self.keys[name][key].is_valid for name in layout.key)
        if is_named:
            return describe_key(self.keys.select(layout.key), key)
        return f"{SEED}={seed_text(self.seeds[key])}"

    def repeated_entry(self) -> str | None:
        """Words for a (row, key) that occurs twice, if one does."""
        same = np.flatnonzero(self.key_index[1:] == self.key_index[:-1])
        same = same[self.entry_rows[same] == self.entry_rows[same + 1]]
        if not len(same):
            return None
        label = label_text(self.part_labels, int(self.entry_rows[same[0]]))
        return f"key {self.describe_key(int(self.key_index[same[0]]))} in row {label}"

    @np.errstate(over="ignore", invalid="ignore")
    def check_range(self) -> None:
        """Refuse rows whose total or threshold floating point cannot hold."""
        overflowing = np.flatnonzero(~np.isfinite(self.by_row(self.totals)))
        if len(overflowing):
            raise TotalOverflows(self.labels.take([overflowing[0]]), self.layout.value)
        small = (self.stats[:, THRESHOLD] < 1e-300) & (self.counts > np.diff(self.starts))
        large = ~np.isfinite(self.thresholds).all(axis=1)
        large |= ~np.isfinite(self.stats[:, DROPPED_WEIGHTS])
        faulty = np.flatnonzero(small | large)
        if len(faulty):
            row = faulty[0]
            power = "" if self.power == 1 else f" with power = {self.power:g}"
            raise CoordsimError(
                f"the values of row {label_text(self.part_labels, int(row))} are too "
                f"{'large' if large[row] else 'small'} to rank in floating point{power}; "
                f"rescale column {self.layout.value!r}"
            )


def assemble(
    pool: Pool,
    layout: Layout,
    ranking: Ranking,
    extents: Array,
    files: tuple[str, ...] = (),
    keys: pa.Table | None = None,
    *,
    attributes_may_change: bool = True,
) -> Sketch:
    """Sort a thinned pool, whose labels may repeat.

    If its entries lack keys, `keys` has them in order of hash.
    """
    round_dropped(pool.stats)
    # Parts of a row come in an order of their own, so that the order of merging changes nothing.
    ties = pool.stats[:, [THRESHOLD, DROPPED, LARGEST, COUNT]].T
    arranged = np.lexsort((*-ties, label_places(pool.labels, layout.orders)))
    if (np.diff(arranged) != 1).any():
        pool = pool.take(arranged)
        extents = extents[arranged]
    entries = pool.entries
    order, firsts, key_index = distinct(entries.hashes)
    if keys is None and attributes_may_change:
        keys = _latest_keys(pool, firsts, key_index, layout)
    elif keys is None:
        keys = one_line_a_key(entries.keys, firsts, key_index, layout)
    by_row, starts = counting_order(entries.rows[order], len(pool.labels))
    order = order[by_row]
    del by_row
    recorded = {
        name: entries.keys[name].take(order)
        for name in layout.attributes
        if entries.keys is not None and not entries.keys[name].equals(keys[name].take(key_index))
    }
    sketch = Sketch(
        layout,
        ranking.scheme,
        ranking.salt,
        pool.labels,
        pool.sizes,
        pool.stats,
        extents,
        starts,
        key_index[order],
        entries.values[order],
        entries.hashes[firsts],
        signed_where_possible(keys).combine_chunks(),
        files,
        ranking.power,
        recorded,
        pool.origins,
    )
    sketch.check_range()
    return sketch


def _latest_keys(pool: Pool, firsts: Array, key_index: Array, layout: Layout) -> pa.Table:
    """A line for each key. A product may move to another aisle, and then its latest one counts."""
    lines = pool.entries.keys
    assert lines is not None
    keys = one_line_a_key(lines, firsts, key_index, replace(layout, attributes=()))
    for name in layout.attributes:
        cells = lines[name]
        chosen = firsts.copy()
        if not cells.equals(cells.take(firsts).take(key_index)):
            steps = layout.calendar(pool.labels).steps
            in_time = np.lexsort((pool.entries.rows, steps[pool.entries.rows]))
            known = in_time[flags(cells.combine_chunks().is_valid())[in_time]]
            chosen[key_index[known]] = known
        keys = keys.append_column(name, cells.take(chosen))
    return keys

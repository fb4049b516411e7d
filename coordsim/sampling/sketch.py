"""Finished samples of some rows, as arrays: a sparse matrix of rows by sampled keys."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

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
from coordsim.errors import CoordsimError
from coordsim.labels.indexing import label_text
from coordsim.reading.inference import Layout
from coordsim.sampling.key_tables import (
    describe_key,
    distinct,
    one_line_a_key,
    signed_where_possible,
)
from coordsim.sampling.pool import Entries, Pool
from coordsim.sampling.row_stats import group_by_row, round_dropped, row_sums
from coordsim.sampling.schemes import Ranking, Scheme, weights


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
    labels: pa.Array  # the rows, sorted
    sizes: Array  # each row's k, or 0 for a fixed threshold
    stats: Array
    starts: Array  # row i has the entries from starts[i] to starts[i + 1]
    key_index: Array  # each entry's key; it ascends within a row
    values: Array  # never 0, and negative only in signed rows
    hashes: Array  # of the distinct keys, ascending
    keys: pa.Table  # their key columns and attributes
    files: tuple[str, ...] = ()  # the data files, which saving must not replace
    power: float = 1.0  # a key's weight is |value| ** power

    @property
    def ranking(self) -> Ranking:
        return Ranking(self.scheme, self.salt, self.power)

    @cached_property
    def entry_rows(self) -> Array:
        return np.repeat(np.arange(len(self.labels), dtype=np.int32), np.diff(self.starts))

    @cached_property
    def seeds(self) -> Array:
        return seeds_of(self.hashes, self.salt)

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
            hashes, entry_weights = self.hashes[self.key_index], weights(self.values, self.power)
            priorities = priorities_of(self.scheme.distribution, self.salt, hashes, entry_weights)
            filled = np.flatnonzero(np.diff(self.starts))
            lowest = np.minimum.reduceat(priorities, self.starts[filled])
            thresholds[filled, 0] = np.where(thresholds[filled, 1] > 0, lowest, 0.0)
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

    def pool(self) -> Pool:
        keys = self.keys.take(self.key_index)
        entries = Entries(self.entry_rows, self.hashes[self.key_index], self.values, keys)
        return Pool(self.labels, self.sizes.copy(), self.stats.copy(), entries)

    def describe_key(self, key: int) -> str:
        return describe_key(self.keys.select(self.layout.key), key)

    def repeated_entry(self) -> str | None:
        """Words for a (row, key) that occurs twice, if one does."""
        same = np.flatnonzero(self.key_index[1:] == self.key_index[:-1])
        same = same[self.entry_rows[same] == self.entry_rows[same + 1]]
        if not len(same):
            return None
        label = label_text(self.labels, int(self.entry_rows[same[0]]))
        return f"key {self.describe_key(int(self.key_index[same[0]]))} in row {label}"

    def check_range(self) -> None:
        """Refuse rows whose total or threshold floating point cannot hold."""
        for row in np.flatnonzero(~np.isfinite(self.totals)):
            raise TotalOverflows(self.labels.take([row]), self.layout.value)
        small = (self.stats[:, THRESHOLD] < 1e-300) & (self.counts > np.diff(self.starts))
        large = ~np.isfinite(self.thresholds).all(axis=1)
        large |= ~np.isfinite(self.stats[:, DROPPED_WEIGHTS])
        for row in np.flatnonzero(small | large):
            power = "" if self.power == 1 else f" with power = {self.power:g}"
            raise CoordsimError(
                f"the values of row {label_text(self.labels, int(row))} are too "
                f"{'large' if large[row] else 'small'} to rank in floating point{power}; "
                f"rescale column {self.layout.value!r}"
            )


def assemble(
    pool: Pool,
    layout: Layout,
    ranking: Ranking,
    files: tuple[str, ...] = (),
    keys: pa.Table | None = None,
) -> Sketch:
    """Sort a thinned pool. If its entries lack keys, `keys` has them in order of hash."""
    entries = pool.entries
    round_dropped(pool.stats)
    order, firsts, key_index = distinct(entries.hashes)
    if keys is None:
        keys = one_line_a_key(entries.keys, firsts, key_index, layout)
    by_row, starts = group_by_row(entries.rows[order], len(pool.labels))
    order = order[by_row]
    del by_row
    sketch = Sketch(
        layout,
        ranking.scheme,
        ranking.salt,
        pool.labels,
        pool.sizes,
        pool.stats,
        starts,
        key_index[order],
        entries.values[order],
        entries.hashes[firsts],
        signed_where_possible(keys).combine_chunks(),
        files,
        ranking.power,
    )
    sketch.check_range()
    return sketch

"""What a question is asked of: outcomes in groups, and what is known exactly about their rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.estimators.outcomes import Outcomes, rounds, threshold_scales
from coordsim.queries.outcomes.sparse import SparseOutcomes
from coordsim.sampling.sketch import Sketch

BLOCK_VALUES = 2**21  # rows times keys: past this, keys are estimated a block at a time
Result = TypeVar("Result")


class RowFacts(NamedTuple):
    """What samples know of each whole row, whatever they kept."""

    totals: Array
    counts: Array
    largest: Array  # magnitudes
    squares: Array  # NaN where unknown
    signed: Array

    @classmethod
    def of(cls, sketch: Sketch) -> "RowFacts":
        return cls(sketch.totals, sketch.counts, sketch.largest, sketch.squares, sketch.signed)

    def take(self, rows: Array) -> "RowFacts":
        return RowFacts(*(fact[rows] for fact in self))

    def scaled(self, factors: Array) -> "RowFacts":
        is_left = factors != 0
        return RowFacts(
            self.totals * factors,
            self.counts * is_left,
            self.largest * factors,
            np.where(is_left, self.squares * factors * factors, 0.0),
            self.signed & is_left,
        )


@dataclass(frozen=True)
class GroupedOutcomes:
    """Outcomes in groups that are answered apart: subsets of keys, pairs of rows, or trials."""

    outcomes_in: Callable[[slice], Outcomes]  # of a stretch of the keys, made when asked for
    starts: Array  # group g has the keys from starts[g] to starts[g + 1]
    # These are groups by rows.
    thresholds: Array  # of keys that a row did not keep
    facts: RowFacts
    unaccounted: Callable[[], Array]  # see `unaccounted_keys`; few questions need it
    is_subset: bool = False
    sparse: SparseOutcomes | None = None  # the same outcomes, where that form is far smaller

    @cached_property
    def prototype(self) -> Outcomes:
        """Of no key: it tells what kind of outcomes these are."""
        return self.outcomes_in(slice(0, 0))

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.outcomes_in(slice(0, self.starts[-1]))

    @cached_property
    def batches(self) -> list[tuple[Array, Outcomes]]:
        """Every key once, in its most compact form: some keys in order, and their outcomes."""
        if self.sparse and len(self.sparse.rows):
            return list(self.sparse.folded(BLOCK_VALUES))
        return [(np.arange(self.starts[-1]), self.outcomes)]

    def joined(self, of_batches: list[Result]) -> Result:
        """From a result for each of `batches` to one by keys. Results are arrays, or tuples."""
        if len(of_batches) == 1:
            return of_batches[0]
        return cast(Result, _joined(of_batches, self._places_in_batches))

    @cached_property
    def _places_in_batches(self) -> Array:
        places = np.empty(self.starts[-1], np.int64)
        places[np.concatenate([keys for keys, _ in self.batches])] = np.arange(len(places))
        return places

    def each_key(self, function: Callable[[Outcomes], Result]) -> Result:
        """`function` of `outcomes`, in memory that follows the entries.

        It must not tell one row of a side from another, since rows may come folded.
        """
        if self.sparse:
            return self.joined([function(outcomes) for _, outcomes in self.batches])
        count = self.starts[-1]
        step = max(1, BLOCK_VALUES // self.thresholds.shape[1])
        if count <= step:
            return function(self.outcomes)
        blocks = (slice(start, min(start + step, count)) for start in range(0, count, step))
        return cast(Result, _joined([function(self.outcomes_in(block)) for block in blocks]))

    def intervals(self) -> tuple[Array, Array]:
        """The least and the most that each side can be, as sides by keys. There is one group."""
        if self.sparse:
            return self.sparse.intervals(self.facts.largest[0])
        return self.each_key(lambda seen: seen.intervals(self.facts.largest.T))

    @property
    def is_whole(self) -> Array:
        """For each group, whether all of its rows were kept whole."""
        return np.asarray(self.thresholds.max(axis=1) == 0)

    @property
    def is_signed(self) -> Array:
        """For each group, whether any of its rows is."""
        return np.asarray(self.facts.signed.any(axis=1))

    def per_key(self, of_groups: Array) -> Array:
        return np.repeat(of_groups, np.diff(self.starts), axis=-1)

    def side_sums(self, of_rows: Array) -> Array:
        """From groups by rows to sides by groups."""
        return self.prototype.side_sums(of_rows.T)

    def only(self, mask: Array) -> "GroupedOutcomes":
        starts = np.append(0, np.cumsum(mask))[self.starts]
        chosen = self.outcomes.only(mask)
        return replace(self, outcomes_in=chosen.take, starts=starts, is_subset=True, sparse=None)

    def of_rows(self, rows: Array, side_starts: tuple[int, ...] | None) -> "GroupedOutcomes":
        return replace(
            self,
            outcomes_in=lambda keys: self.outcomes_in(keys).of_rows(rows, side_starts),
            thresholds=self.thresholds[:, rows],
            facts=RowFacts(*(fact[:, rows] for fact in self.facts)),
            unaccounted=lambda: self.unaccounted()[:, rows],
            sparse=self.sparse.of_rows(rows, side_starts) if self.sparse and side_starts else None,
        )

    def parts(self) -> list[Array]:
        """The rows of each side's own, and then those that all sides share."""
        return np.split(np.arange(self.thresholds.shape[1]), self.prototype.side_bounds[1:])

    def without_common(self) -> "GroupedOutcomes":
        bounds = self.prototype.side_bounds
        if not self.prototype.has_common:
            return self
        return self.of_rows(np.arange(bounds[-1]), bounds if bounds[-1] >= len(bounds) else None)

    def scaled(self, factors: Array) -> "GroupedOutcomes":
        """With each row multiplied by its factor, given as groups by rows, or for all groups."""
        if (factors == 1).all():
            return self
        prototype = self.prototype
        is_rounded = rounds(factors)
        scales = threshold_scales(prototype.distribution, prototype.power, factors)

        def outcomes_in(keys: slice) -> Outcomes:
            sizes = np.diff(np.clip(self.starts, keys.start, keys.stop))
            by_key = (
                x[:, None] if x.ndim == 1 else x.T.repeat(sizes, 1) for x in (factors, scales)
            )
            return self.outcomes_in(keys).scaled(next(by_key), next(by_key), is_rounded)

        facts = self.facts.scaled(factors)
        return replace(
            self,
            outcomes_in=outcomes_in,
            thresholds=self.thresholds * scales,
            facts=facts,
            unaccounted=lambda: self.unaccounted() * (factors != 0),
            sparse=self.sparse and self.sparse.scaled(factors, scales, is_rounded),
        )


def _joined(blocks: list[Any], order: Array | slice = slice(None)) -> Any:
    if isinstance(blocks[0], tuple):
        parts = [_joined(list(part), order) for part in zip(*blocks, strict=True)]
        return getattr(blocks[0], "_make", tuple)(parts)
    return None if blocks[0] is None else np.concatenate(blocks, axis=-1)[..., order]


def unaccounted_keys(inclusion: Array, starts: Array, counts: Array) -> Array:
    """How many of each row's keys may be smaller than any that its sample speaks for.

    A kept key stands for 1 / inclusion keys. This is what the exact count leaves over, with one
    standard error added. `inclusion` has those of each row's kept keys together, from `starts`.
    """
    rows = np.repeat(np.arange(len(counts)), np.diff(starts))
    estimated = np.bincount(rows, 1 / inclusion, len(counts))
    variances = np.bincount(rows, (1 - inclusion) / inclusion**2, len(counts))
    left = np.rint(counts - estimated + np.sqrt(variances))
    return np.asarray(np.clip(left, 0, counts - np.diff(starts)))


def unaccounted_in(sketch: Sketch, parts: Array) -> Array:
    places, entries = sketch.entries_of(parts)
    inclusion = sketch.inclusions_of(entries, parts[places])
    starts = np.searchsorted(places, np.arange(len(parts) + 1))
    return unaccounted_keys(inclusion, starts, sketch.counts[parts])

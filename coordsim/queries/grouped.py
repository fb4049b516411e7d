"""What a question is asked of: outcomes in groups, and what is known exactly about their rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.estimators.outcomes import Outcomes, threshold_scales
from coordsim.sampling.schemes import inclusions, weights
from coordsim.sampling.sketch import Sketch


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
        squares = self.squares * factors * factors
        return self._replace(
            totals=self.totals * factors, largest=self.largest * factors, squares=squares
        )


@dataclass(frozen=True)
class GroupedOutcomes:
    """Outcomes in groups that are answered apart: subsets of keys, pairs of rows, or trials."""

    outcomes: Outcomes
    starts: Array  # group g has the keys from starts[g] to starts[g + 1]
    # These are groups by rows.
    thresholds: Array  # of keys that a row did not keep
    facts: RowFacts
    unaccounted: Callable[[], Array]  # see `unaccounted_keys`; few questions need it
    is_subset: bool = False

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
        return self.outcomes.side_sums(of_rows.T)

    def only(self, mask: Array) -> "GroupedOutcomes":
        starts = np.append(0, np.cumsum(mask))[self.starts]
        return replace(self, outcomes=self.outcomes.only(mask), starts=starts, is_subset=True)

    def of_side(self, side: int) -> "GroupedOutcomes":
        outcomes, rows = self.outcomes, slice(*self.outcomes.side_bounds[side : side + 2])
        own = replace(
            outcomes,
            values=outcomes.values[rows],
            thresholds=outcomes.thresholds[rows],
            signed=None if outcomes.signed is None else outcomes.signed[rows],
            side_starts=(0, rows.stop - rows.start),
        )
        return replace(
            self,
            outcomes=own,
            thresholds=self.thresholds[:, rows],
            facts=RowFacts(*(fact[:, rows] for fact in self.facts)),
            unaccounted=lambda: self.unaccounted()[:, rows],
        )

    def divided(self, divisors: Array) -> "GroupedOutcomes":
        """With each side divided by its own number, given as sides by groups."""
        outcomes = self.outcomes
        factors = np.repeat(1 / divisors, np.diff(outcomes.side_bounds), axis=0)
        scales = threshold_scales(outcomes.distribution, outcomes.power, factors)
        return replace(
            self,
            outcomes=outcomes.scaled(self.per_key(factors), self.per_key(scales)),
            thresholds=self.thresholds * scales.T,
            facts=self.facts.scaled(factors.T),
        )


def unaccounted_keys(inclusion: Array, starts: Array, counts: Array) -> Array:
    """How many of each row's keys may be smaller than any that its sample speaks for.

    A kept key stands for 1 / chance keys. This is what the exact count leaves over, with one
    standard error added. `inclusion` has those of each row's kept keys together, from `starts`.
    """
    rows = np.repeat(np.arange(len(counts)), np.diff(starts))
    estimated = np.bincount(rows, 1 / inclusion, len(counts))
    variances = np.bincount(rows, (1 - inclusion) / inclusion**2, len(counts))
    left = np.rint(counts - estimated + np.sqrt(variances))
    found: Array = np.clip(left, 0, counts - np.diff(starts))
    return found


def unaccounted_in(sketch: Sketch) -> Array:
    thresholds = sketch.thresholds[sketch.entry_rows, 1]
    kept = weights(sketch.values, sketch.power)
    inclusion = inclusions(sketch.scheme.distribution, kept[None], thresholds[None])[0]
    return unaccounted_keys(inclusion, sketch.starts, sketch.counts)

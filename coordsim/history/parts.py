"""One part of a row, as the ledger sees it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coordsim.arrays import places_in
from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.core.sieve import THRESHOLD, priorities_of
from coordsim.layout import WHOLE_BITS
from coordsim.sampling.origins import UNKNOWN, Origin
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.weights import weights


class Span(NamedTuple):
    """The shares of a row's period at which some lines began and ended."""

    begins: float = 0.0
    ends: float = 1.0

    @property
    def length(self) -> float:
        return self.ends - self.begins

    def overlap(self, other: "Span") -> float:
        """Negative if there is time between the two."""
        return min(self.ends, other.ends) - max(self.begins, other.begins)

    def meets(self, other: "Span") -> bool:
        # In a year, shares are too coarse for one second to have a length.
        return self.overlap(other) > 0 or (self.overlap(other) == 0 == self.length * other.length)

    @staticmethod
    def around(spans: list["Span"]) -> "Span":
        return Span(min(span.begins for span in spans), max(span.ends for span in spans))


@dataclass(frozen=True, eq=False)
class Part:
    sketch: Sketch
    index: int

    @property
    def origin(self) -> Origin:
        return self.sketch.origins[self.index] if self.sketch.origins else UNKNOWN

    @property
    def total(self) -> float:
        return float(self.sketch.totals[self.index])

    @property
    def key_count(self) -> int:
        return int(self.sketch.counts[self.index])

    @property
    def lines(self) -> int | None:
        tallies = self.origin.tallies
        return sum(tally.lines for tally in tallies) if tallies else None

    @property
    def digest(self) -> int:
        """Of all its lines, if it has tallies."""
        return sum(tally.digest for tally in self.origin.tallies) % (1 << 64)

    @property
    def is_signed(self) -> bool:
        return bool(self.sketch.signed[self.index])

    @cached_property
    def span(self) -> Span:
        """All of the period, if the lines' times are not known."""
        spans = [
            Span(tally.begins, tally.ends)
            for tally in self.origin.tallies
            if tally.begins is not None and tally.ends is not None
        ]
        if spans:
            return Span.around(spans)
        extent = self.sketch.extents[self.index]  # of all sites at that time, so it may be wider
        if math.isnan(extent["begins"]):
            return Span()
        return Span(float(extent["begins"]), float(extent["ends"]))

    @cached_property
    def hashes(self) -> Array:
        """Of the kept keys, ascending."""
        return np.asarray(self.sketch.hashes[self.sketch.key_index[self._entries]])

    @property
    def values(self) -> Array:
        return self.sketch.values[self._entries]

    @property
    def _entries(self) -> slice:
        return slice(*self.sketch.starts[self.index : self.index + 2])

    def values_of(self, other: "Part") -> Array:
        """This part's value for each key that the other kept, or 0 if this did not keep it."""
        bits = min(part.sketch.layout.seed_bits for part in (self, other))
        own, wanted = (part.hashes >> np.uint64(WHOLE_BITS - bits) for part in (self, other))
        return np.append(self.values, 0.0)[places_in(own, wanted)]

    def would_keep(self, other: "Part") -> Array:
        """Whether this part would have kept each entry of the other."""
        sketch = self.sketch
        seeds = other.sketch.seeds[other.sketch.key_index[other._entries]]
        key_weights = weights(other.values, sketch.power)
        priorities = priorities_of(sketch.scheme.distribution, seeds, key_weights)
        return np.asarray(priorities > sketch.stats[self.index, THRESHOLD])

    def is_same_sample(self, other: "Part") -> bool:
        """Whether the two agree in all that both know. Their k may differ."""
        if (self.total, self.key_count) != (other.total, other.key_count):
            return False
        smaller, larger = sorted((self, other), key=lambda part: len(part.hashes))
        return np.array_equal(larger.values_of(smaller), smaller.values)

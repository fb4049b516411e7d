"""A lower-bound function as straight pieces with jumps between them."""

from dataclasses import dataclass

import numpy as np

from coordsim.caching import cached_property
from coordsim.core import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """On piece i, the seeds in (knots[i], knots[i + 1]], it falls from starts[i] to ends[i].

    Heights are measured from `offset`. Measuring down from f keeps their digits near seed 0.
    """

    knots: Array
    starts: Array
    ends: Array
    offset: float = 0.0
    # Where the curve is still rising as a power of the seed at its lowest knots: the second
    # moment below the second piece, as a multiple of that piece's.
    tail: float | None = None

    @cached_property
    def slopes(self) -> Array:
        """How fast each piece falls."""
        return np.asarray((self.starts - self.ends) / np.diff(self.knots))

    def height(self, seeds: Array | float) -> Array:
        piece = piece_of(self.knots, seeds)
        return np.asarray(self.ends[piece] + self.slopes[piece] * (self.knots[piece + 1] - seeds))

    def corners(self, seed: float) -> tuple[Array, Array]:
        """The seeds below `seed` that a lower hull can touch, and the heights there."""
        count = piece_of(self.knots, seed) + 1
        return self.knots[:count], self.starts[:count]

    def optimal_estimate(self, seed: float, owed: float) -> float:
        """Equation (5), lambda, where `owed` is the lower bound at the seed less the mass spent."""
        seeds, heights = self.corners(seed)
        return float(((heights - self.height(seed) + owed) / (seed - seeds)).min())

    def with_knots(self, seeds: Array) -> "Curve":
        """The same function, with pieces that also end at these seeds."""
        knots = np.union1d(self.knots, seeds)
        old = piece_of(self.knots, knots[1:])
        starts = np.where(knots[:-1] == self.knots[old], self.starts[old], self.height(knots[:-1]))
        return Curve(knots, starts, self.height(knots[1:]), self.offset, self.tail)


def piece_of(knots: Array, seeds: Array | float) -> Array:
    return np.asarray(np.maximum(np.searchsorted(knots, seeds) - 1, 0))

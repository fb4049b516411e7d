"""What the samples of some rows show of each key."""

from dataclasses import dataclass

import numpy as np

from coordsim.jit import Array, kernel
from coordsim.sampling.schemes import FLAT, inclusion


@dataclass(frozen=True)
class Outcomes:
    shape: int  # the scheme's
    values: Array  # rows by keys; 0 where the row did not keep the key
    thresholds: Array  # rows by keys
    seeds: Array

    def known(self) -> Array:
        """Where the value is known, be it kept or known to be 0."""
        reach = self.thresholds * self.seeds < 1 if self.shape == FLAT else self.thresholds == 0
        known: Array = reach | (self.values > 0)
        return known

    def inclusion(self) -> Array:
        """The probability that each known value is known."""
        packed = self.packed()
        return inclusions(self.shape, packed.values, packed.thresholds)

    def packed(self) -> "Outcomes":
        """With contiguous arrays, the one layout that kernels are compiled for."""
        arrays = map(np.ascontiguousarray, (self.values, self.thresholds, self.seeds))
        return Outcomes(self.shape, *arrays)

    def only(self, mask: Array) -> "Outcomes":
        arrays = (x.compress(mask, axis=-1) for x in (self.values, self.thresholds, self.seeds))
        return Outcomes(self.shape, *arrays)


def for_each_key(thresholds: Array, keys: int) -> Array:
    """One threshold for each row, as the array of rows by keys that kernels take."""
    return np.repeat(thresholds[:, None], keys, axis=1)


@kernel
def inclusions(shape: int, values: Array, thresholds: Array) -> Array:
    chances = np.empty(values.shape)
    for row in range(values.shape[0]):
        for key in range(values.shape[1]):
            chances[row, key] = inclusion(shape, values[row, key], thresholds[row, key])
    return chances

"""Data for experiments that need no files."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError, check_integer, check_number
from coordsim.limits import MAX_GENERATED_VALUES

# The column that each field gets as an axis. A cell already has `rows`, those that it compares.
COLUMNS = {
    "keys": "keys",
    "rows": "row_count",
    **{name: name for name in ("skew", "similarity", "absent", "seed")},
}


@dataclass(frozen=True)
class Generated:
    keys: int = 10_000
    rows: int = 2
    skew: float = 2.0  # the standard deviation of the logarithm of a value
    similarity: float = 0.9  # the correlation between two rows of those logarithms
    absent: float = 0.1  # the share of keys that a row lacks
    seed: int = 0

    @classmethod
    def checked(cls, **fields: Any) -> "Generated":
        given = cls(**fields)
        return cls(
            check_integer("keys", given.keys, 1, MAX_GENERATED_VALUES),
            check_integer("rows", given.rows, 2, MAX_GENERATED_VALUES),
            check_number("skew", given.skew, least=0, most=20),
            check_number("similarity", given.similarity, least=0, most=1),
            check_number("absent", given.absent, least=0, below=1),
            check_integer("seed", given.seed, 0, 2**63 - 1),
        )

    def matrix(self) -> Array:
        """Rows by keys. Values and absences each follow a normal score that rows partly share."""
        from scipy.special import ndtri  # slow to import

        random = np.random.default_rng(self.seed)

        def scores() -> Array:
            logs = random.standard_normal((self.rows, self.keys))
            logs *= math.sqrt(1 - self.similarity)
            logs += math.sqrt(self.similarity) * random.standard_normal(self.keys)
            return logs

        values: Array = np.exp(self.skew * scores())
        values[scores() < ndtri(self.absent)] = 0
        return values


def check_generated_size(data_sets: list[Generated]) -> None:
    """A study holds them all at once."""
    values = sum(one.keys * one.rows for one in data_sets)
    if values > MAX_GENERATED_VALUES:
        raise CoordsimError(
            f"keys times rows is {values:,} in all, past the limit of {MAX_GENERATED_VALUES:,}"
        )

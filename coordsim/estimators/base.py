"""What every estimator of RG_p provides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from coordsim.estimators.outcomes import Outcomes
from coordsim.jit import Array


@dataclass(frozen=True)
class Estimator(ABC):
    """Results are relative, so that no estimator has to think about overflow."""

    name: str
    p: float

    @abstractmethod
    def factors(self, outcomes: Outcomes) -> Array:
        """Each key's estimate over the p-th power of its proven range; 0 where that is 0."""

    @abstractmethod
    def moments(self, shape: int, values: Array, thresholds: Array) -> tuple[Array, Array]:
        """For true values (rows by keys): the mean over RG_p, and the variance over its square."""

    def check(self, shape: int, rows: int, equal_thresholds: bool) -> None:  # noqa: B027
        """Refuse samples that this estimator cannot serve."""

    def ratio_bound(self) -> float:
        """A proved bound on the second moment over the least possible, or NaN."""
        return math.nan

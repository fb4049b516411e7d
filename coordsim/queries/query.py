"""A question to ask of samples, and the evidence that it is asked of."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coordsim.errors import CoordsimError, CoordsimWarning, check_choice, check_flag, check_number
from coordsim.estimators.base import Estimator
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.jit import Array
from coordsim.sampling.schemes import FLAT

POWER_SUMS = ("range_sum", "growth", "decline")  # sums over keys of a p-th power
WITH_P = (*POWER_SUMS, "distance")
RATIOS = ("jaccard", "bray_curtis")
QUERIES = (*WITH_P, "min_sum", "max_sum", "total", *RATIOS)
TWO_ROWS_ONLY = ("distance", "growth", "decline", *RATIOS)


class Estimate(NamedTuple):
    """An estimate, its standard error, and the ends of its confidence interval."""

    value: float
    stderr: float
    low: float
    high: float


def listed_rows(rows: object) -> list[Any]:
    if isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
        raise CoordsimError(f"rows must be a list, such as [2016, 2017], not {rows!r}")
    return list(rows)


@dataclass(frozen=True)
class Query:
    name: str
    estimator: Estimator
    calibrate: bool = False
    confidence: float = 0.95

    @classmethod
    def checked(
        cls, name: object, p: object, estimator: object, calibrate: object, confidence: object
    ) -> "Query":
        query = cls(
            check_choice("query", name, QUERIES),
            find_estimator(estimator, p),
            check_flag("calibrate", calibrate),
            check_number("confidence", confidence, above=0, below=1),
        )
        if query.p != 1 and name not in WITH_P:
            raise CoordsimError(f"query {name!r} takes no p, but p = {p} was given")
        return query

    @property
    def p(self) -> float:
        return self.estimator.p

    def check_rows(self, rows: int) -> None:
        if self.name in TWO_ROWS_ONLY and rows != 2:
            raise CoordsimError(
                f"{self.name} compares two rows, not {rows}; for more, use the query range_sum"
            )
        if rows == 0 or (rows == 1) != (self.name == "total"):
            wanted = "one row" if self.name == "total" else "two or more rows"
            raise CoordsimError(f"{self.name} takes {wanted}, not {rows}")

    def check(self, shape: int, rows: int, equal_thresholds: bool, subset: bool) -> None:
        """Refuse what cannot be answered from samples of this kind."""
        self.check_rows(rows)
        if self.calibrate and subset:
            raise CoordsimError(
                "calibrate needs exact totals, and samples know those of whole rows alone; "
                "leave out calibrate, or where and by, or sample the subset by itself"
            )
        if self.calibrate and shape == FLAT and self.name != "total":
            note = "under the uniform scheme, calibrate can be badly biased on skewed values"
            warnings.warn(note, CoordsimWarning, stacklevel=2)
        if self.name not in ("total", "min_sum"):
            self.estimator.check(shape, rows, equal_thresholds)


@dataclass(frozen=True)
class Evidence:
    """Outcomes in groups that are answered apart: subsets of keys, pairs of rows, or trials.

    The facts about rows are arrays of groups by rows.
    """

    outcomes: Outcomes
    starts: Array  # group g has the keys from starts[g] to starts[g + 1]
    thresholds: Array  # of keys that a row did not keep
    totals: Array
    counts: Array
    largest: Array

    def per_key(self, of_groups: Array) -> Array:
        return np.repeat(of_groups, np.diff(self.starts), axis=-1)

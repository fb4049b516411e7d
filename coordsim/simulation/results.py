"""What an experiment gives: tables for pandas, and the record of how they were made."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from coordsim.caching import cached_property
from coordsim.errors import CoordsimError
from coordsim.simulation.comparisons import compare
from coordsim.simulation.verdicts import Finding, find
from coordsim.storage.atomic import PathLike
from coordsim.storage.results_folder import Folder

# Columns that the results of earlier releases lack, as they were there.
ADDED_TO_CELLS: dict[str, object] = {"power": 1.0, "normalize": False}
ADDED_TO_SUMMARY = dict.fromkeys(("exact_bias", "width", "least_key_estimate"), math.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """An experiment's tables, as DataFrames. docs/experiments.md lists their columns.

    `coordsim.run` and `coordsim.load_results` make one.
    """

    tables: dict[str, pd.DataFrame]
    record: dict[str, Any]  # the config, the data's fingerprint, and versions

    @property
    def summary(self) -> pd.DataFrame:
        """A line for each cell of the grid."""
        return self._table("summary")

    @property
    def trials(self) -> pd.DataFrame:
        """A line for each cell and trial."""
        return self._table("trials")

    @property
    def keys(self) -> pd.DataFrame:
        """A line for each cell and key, with the key's exact variance and ratio."""
        return self._table("keys")

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """A line for each two estimators that saw the same seeds."""
        return compare(self.summary, self.trials)

    @cached_property
    def findings(self) -> pd.DataFrame:
        """The report's verdicts: question, verdict, detail, and the cells at fault."""
        return pd.DataFrame(find(self.summary, self.comparisons), columns=Finding._fields)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise CoordsimError(f"these results have no {name}; they have {', '.join(self.tables)}")
        table = self.tables[name]
        added = ADDED_TO_CELLS | (ADDED_TO_SUMMARY if name == "summary" else {})
        lacking = {column: value for column, value in added.items() if column not in table}
        return table.assign(**lacking) if lacking and "cell" in table else table

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(table):,} lines)" for name, table in self.tables.items())
        return f"<Results: {sizes}>"

    def _repr_html_(self) -> str:
        from coordsim.display.experiment_tables import results_html

        return results_html(self)


def load_results(folder: PathLike) -> Results:
    """Open the folder of a finished run."""
    return Results(*Folder(folder).read())

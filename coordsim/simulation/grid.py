"""The grid of an experiment. Cells with the same rows and sampling form a unit and share seeds."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import label_text
from coordsim.labels.lags import lagged_pairs
from coordsim.limits import MAX_TRIAL_LINES
from coordsim.queries.combination import Combination
from coordsim.queries.options import AnswerOptions
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison, find_comparison
from coordsim.queries.single import checked
from coordsim.queries.subsets import select
from coordsim.sampling.options import Rule, SamplingOptions
from coordsim.sampling.sketch import Sketch
from coordsim.simulation.config import Conditions, Config, check_grid_size
from coordsim.simulation.population import load_population

# The columns that tell cells apart: what is estimated, from which samples, and how.
QUESTION = ["rows", "query", "p", *AnswerOptions.along("question"), "where"]
SAMPLING = list(dict.fromkeys(["scheme", *SamplingOptions.along("sampling")]))
METHOD = ["estimator", *AnswerOptions.along("method")]
# Results have had these in this order since their first format. Other options follow them.
FIRST_COLUMNS = [
    "rows",
    "scheme",
    "k",
    "threshold",
    "query",
    "p",
    "estimator",
    "calibrate",
    "where",
]
DEFAULTS = {
    name: declared.default
    for kind in (SamplingOptions, AnswerOptions)
    for name, declared in kind.declared().items()
}


def is_default(name: str, value: Any) -> bool:
    """Of a declared option. In a table, None may have become NaN."""
    return bool(pd.isna(value) if DEFAULTS[name] is None else value == DEFAULTS[name])


@dataclass(frozen=True)
class Cell:
    question: Question
    subset: Conditions
    combination: Combination
    number: int = 0  # its line in the summary


@dataclass(frozen=True)
class Unit:
    named: Comparison
    rule: Rule
    cells: list[Cell]  # whose combinations have one layout

    @property
    def rows(self) -> list[int]:
        return list(self.cells[0].combination.rows)


@dataclass(frozen=True)
class Grid:
    population: Sketch
    units: list[Unit]
    masks: dict[Conditions, Array]  # over the population's keys, for each subset but the whole

    def table(self) -> pa.Table:
        """A line for each cell, with the columns that identify it."""
        labels = self.population.labels
        cells = [(unit, cell) for unit in self.units for cell in unit.cells]
        seconds = [unit.named.rows[-1] if len(unit.named.sides) > 1 else None for unit, _ in cells]
        positions: dict[str, list[Any]] = {
            "row_a": [unit.named.rows[0] for unit, _ in cells],
            "row_b": seconds,
        }
        settings = [
            unit.rule.settings()
            | cell.question.settings()
            | {"rows": ", ".join(unit.named.names(self.population.calendar))}
            | {"where": " & ".join(cell.subset)}
            | {"estimator": cell.question.estimator.label or cell.question.estimator.name}
            for unit, cell in cells
        ]
        columns: dict[str, Any] = {"cell": [cell.number for _, cell in cells]}
        columns |= {name: _labels_at(labels, position) for name, position in positions.items()}
        for name in (*FIRST_COLUMNS, *SAMPLING, *QUESTION, *METHOD):
            columns[name] = [line[name] for line in settings]
        columns["k"] = pa.array(columns["k"], pa.int64())
        columns["threshold"] = [threshold or np.nan for threshold in columns["threshold"]]
        return pa.table(columns)


def _labels_at(labels: pa.Array, positions: list[int | None]) -> pa.Array:
    if pa.types.is_struct(labels.type):
        return pa.array([None if at is None else label_text(labels, at) for at in positions])
    return labels.take(pa.array(positions, pa.int64()))


def load_grid(config: Config, threads: int, cells_before: int = 0) -> Grid:
    """Reads the data. The limits count the cells of earlier data sets too."""
    listed = None if config.pairs else partial(_rows_named, config)
    population = load_population(config.source, config.options, listed, threads)
    cells = [(question, subset) for subset in config.subsets for question in config.questions]
    groups = _groups(config, population.calendar, len(cells) * len(config.rules))
    of_one_side = [cell for cell in cells if cell[0].query.sides == 1]
    of_groups = [cell for cell in cells if cell[0].query.sides != 1]
    sides = [Comparison((side,)) for side in sorted({s for group in groups for s in group.sides})]
    count = len(config.rules) * (len(of_groups) * len(groups) + len(of_one_side) * len(sides))
    count += cells_before
    check_grid_size(count)
    if count * config.trials > MAX_TRIAL_LINES:
        raise CoordsimError(
            f"{count:,} cells of {config.trials:,} trials are past the limit of "
            f"{MAX_TRIAL_LINES:,} estimates; lower trials, or split the grid"
        )
    units = [
        unit
        for asked, comparisons in ((of_groups, groups), (of_one_side, sides))
        for named in comparisons
        for unit in build_units(population, named, config.rules, asked)
    ]
    numbers = itertools.count(cells_before)
    for unit in units:
        unit.cells[:] = [replace(cell, number=next(numbers)) for cell in unit.cells]
    masks = {
        subset: select(population.keys, subset, population.layout)
        for subset in config.subsets
        if subset
    }
    return Grid(population, units, masks)


def build_units(
    population: Sketch,
    named: Comparison,
    rules: list[Rule],
    asked: list[tuple[Question, Conditions]],
) -> list[Unit]:
    """Refuses any cell that cannot be served."""
    units = []
    for rule in rules:
        by_layout = defaultdict(list)
        for question, subset in asked:
            combination = checked(population, question, named, bool(subset), rule)
            by_layout[combination.layout].append(Cell(question, subset, combination))
        units += [Unit(named, rule, cells) for cells in by_layout.values()]
    return units


def _rows_named(config: Config, calendar: Calendar) -> list[int]:
    return sorted({row for group in _listed(config, calendar) for row in group.rows})


def _listed(config: Config, calendar: Calendar) -> list[Comparison]:
    sides = iter(
        find_comparison(calendar, [side for group in config.groups for side in group]).sides
    )
    return [Comparison(tuple(itertools.islice(sides, len(group)))) for group in config.groups]


def _groups(config: Config, calendar: Calendar, cells_each: int) -> list[Comparison]:
    groups = _listed(config, calendar)
    if config.pairs:
        count = len(calendar)
        if count < 2:
            raise CoordsimError(f"pairs = {config.pairs!r} needs two rows; the data has {count}")
        every = config.pairs == "all"
        check_grid_size(cells_each * (count * (count - 1) // 2 if every else count - 1))
        pairs = itertools.combinations(range(count), 2) if every else lagged_pairs(calendar, 1)
        groups = [*map(Comparison.of_rows, pairs), *groups]
    if not groups:
        raise CoordsimError("no row has one before it with the same other labels; list the pairs")
    return list(dict.fromkeys(groups))

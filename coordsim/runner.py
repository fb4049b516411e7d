"""Runs an experiment from its config."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd
import xxhash

from coordsim.errors import CoordsimError, check_flag, warn
from coordsim.estimators.changes import function_name
from coordsim.parallel import check_client, ordered_map, progress_bar, thread_count
from coordsim.queries.single import naming_keys
from coordsim.simulation.config import parse, read_document
from coordsim.simulation.grid import build_grid, rows_named
from coordsim.simulation.population import fingerprint, load_population
from coordsim.simulation.result_tables import (
    CellTheory,
    keys_table,
    summary_table,
    trials_table,
    unit_theory,
)
from coordsim.simulation.results import Results
from coordsim.simulation.scheduling import run_trials
from coordsim.simulation.trials import Trials
from coordsim.storage.atomic import PathLike
from coordsim.storage.results_folder import Folder, Journal, new_record

Tables = dict[str, pd.DataFrame]


class Experiment(Protocol):
    """Making one checks its config, and reads the data. The long work waits for `compute`."""

    record: dict[str, Any]
    table_names: Sequence[str]
    input_files: Sequence[str]

    def prepare(self) -> None:
        """Work out whatever can still be refused, before anything is written."""

    def compute(self, journal: Journal | None) -> Tables: ...


def run(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    threads: int | None = None,
    client: Any = None,
    allow_network: bool = False,
) -> Results:
    """Run the experiment in `config`: a TOML file, or the same as a dict.

    With `out`, that folder gets the tables and report.html. An unfinished run of the same config
    and data there is resumed, and a finished one is returned as it is. Anything else is refused
    unless `overwrite` is true. Trials run on `threads`, all cores by default, or a Dask `client`.
    A config that names a URL needs `allow_network`.
    """
    overwrite, threads = check_flag("overwrite", overwrite), thread_count(threads)
    check_client(client)
    folder = None if out is None else Folder(out)
    document, base = read_document(config, allow_network)
    experiment: Experiment = (
        _Paper(document) if "paper" in document else _MonteCarlo(document, base, threads, client)
    )
    record, names = experiment.record, experiment.table_names
    if folder and not overwrite and folder.holds(record, names):
        note = f"{folder.path} already holds this run, finished; overwrite (--overwrite) repeats it"
        warn(note)
        return Results(*folder.read())
    experiment.prepare()
    if folder is None:
        return Results(experiment.compute(None), record)
    from coordsim.display.experiment_page import render  # matplotlib is slow to import

    with folder.running(record, names, experiment.input_files, overwrite) as journal:
        results = Results(experiment.compute(journal), record)
        folder.finish(results.tables, record, render(results))
    return results


class _MonteCarlo:
    table_names: Sequence[str] = ("summary", "trials", "keys")

    def __init__(self, document: Mapping[str, Any], base: Path, threads: int, client: Any) -> None:
        self.config = config = parse(document, base)
        self.threads, self.client = threads, client
        listed = None if config.pairs else partial(rows_named, config)
        population = load_population(config.source, config.options, listed, threads)
        self.grid = build_grid(config, population)
        self.cells = self.grid.table()
        self.theory: list[CellTheory] = []
        self.input_files: Sequence[str] = population.files
        rows = sorted({row for unit in self.grid.units for row in unit.named.rows})
        self.record = new_record(self._described(document), fingerprint(population, rows))

    def _described(self, document: Mapping[str, Any]) -> Mapping[str, Any]:
        """The config with users' functions as their names and a digest of what they answer.

        A folder that holds the results of an edited function is then not taken for this run's.
        """
        estimate, has_functions = dict(document.get("estimate", {})), False
        for field in estimate.keys() & {"query", "estimator"}:
            given = [estimate[field]] if callable(estimate[field]) else estimate[field]
            if any(map(callable, given)):
                has_functions = True
                estimate[field] = [function_name(x) if callable(x) else x for x in given]
        if not has_functions:
            return document
        digest = xxhash.xxh64()
        with naming_keys(self.grid.population):
            for unit in self.grid.units:
                digest.update(Trials.prepare(self.grid, unit, False).run(0, 2).tobytes())
        return {**document, "estimate": estimate | {"digest_of_answers": digest.hexdigest()}}

    def prepare(self) -> None:
        theory_of = partial(unit_theory, self.grid, cells_in_all=len(self.cells))
        with (
            naming_keys(self.grid.population),
            progress_bar("theory", len(self.cells), "cells") as bar,
        ):
            for of_unit in ordered_map(theory_of, self.grid.units, self.threads):
                self.theory += of_unit
                bar.update(len(of_unit))

    def compute(self, journal: Journal | None) -> Tables:
        with naming_keys(self.grid.population):
            answers = run_trials(self.grid, self.config, journal, self.threads, self.client)
        return {
            "summary": summary_table(self.cells, self.theory, answers),
            "trials": trials_table(self.cells, answers),
            "keys": keys_table(self.cells, self.theory, self.grid.population.keys),
        }


class _Paper:
    table_names: Sequence[str] = ("summary",)
    input_files: Sequence[str] = ()

    def __init__(self, document: Mapping[str, Any]) -> None:
        from coordsim.paper import experiment  # the solvers are slow to import

        if len(document) > 1 or not isinstance(document["paper"], Mapping):
            raise CoordsimError(
                "[paper] is an experiment of its own; it must be the config's one table"
            )
        self.figures = partial(experiment.compute, experiment.parse(document["paper"]))
        self.record = new_record(document, None)

    def prepare(self) -> None:
        """Parsing has refused all that is refused."""

    def compute(self, journal: Journal | None) -> Tables:
        return self.figures()

"""Runs an experiment from its config."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xxhash

from coordsim.errors import CoordsimError, check_flag, warn
from coordsim.estimators.changes import function_name
from coordsim.parallel import check_client, ordered_map, progress_bar, thread_count
from coordsim.results import Results
from coordsim.simulation.analysis.result_tables import (
    CellTheory,
    keys_table,
    summary_table,
    trials_table,
    unit_theory,
)
from coordsim.simulation.config import parse, read_document, with_fields
from coordsim.simulation.extending import trials_to_reuse
from coordsim.simulation.generate import shown
from coordsim.simulation.naming import data_columns
from coordsim.simulation.running.precision import warn_of_imprecision
from coordsim.simulation.running.scheduling import run_trials
from coordsim.simulation.study import Study
from coordsim.storage.atomic import PathLike
from coordsim.storage.results_folder import FUNCTIONS, Block, Folder, Journal, new_record

Tables = dict[str, pd.DataFrame]
KEPT = ". The finished trials are kept: mend the function, and run it again"


def run(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    extend: bool = False,
    precision: float | None = None,
    threads: int | None = None,
    client: Any = None,
    allow_network: bool = False,
) -> Results:
    """Run an experiment: sample the data many times, and measure the error of the estimates.

    Parameters
    ----------
    config : a TOML file, or the same as a dict. docs/experiments.md lists the fields.
    out : a folder for the tables and report.html. An unfinished run of the same config and data
        there is resumed, and a finished one is returned as it is. Any other is refused.
    overwrite : replace what is in `out`.
    extend : reuse the trials in `out`, for a config with more trials or cells.
    precision : such as 0.02, to stop a cell once its error is known to 2% of itself.
    threads : all cores unless given.
    client : a Dask cluster to run the trials on.
    allow_network : lets the config read the URLs that it names.

    Returns
    -------
    The `Results`.
    """
    overwrite = check_flag("overwrite", overwrite)
    extend = check_flag("extend", extend)
    threads = thread_count(threads)
    check_client(client)
    if extend and out is None:
        raise CoordsimError("extend needs the folder of the run to extend; give out (-o)")
    folder = None if out is None else Folder(out)
    document, base = read_document(config, allow_network)
    if precision is not None:
        document = with_fields(document, "run", {"precision": precision})
    experiment = (
        _Paper(document) if "paper" in document else _MonteCarlo(document, base, threads, client)
    )
    if folder is None:
        experiment.prepare()
        return Results(experiment.compute(None), experiment.record)
    record = experiment.record
    names = experiment.table_names
    if isinstance(experiment, _MonteCarlo):
        record = record | {"cells": experiment.study.digests}
    if not overwrite and folder.holds(record, names, extend):
        note = f"{folder.path} already holds this run, finished; overwrite (--overwrite) repeats it"
        warn(note)
        return Results(*folder.read())
    reused: list[Block] = []
    if extend and isinstance(experiment, _MonteCarlo):
        reused = trials_to_reuse(folder, experiment.study, record, overwrite)
    experiment.prepare()
    from coordsim.display.experiment_page import render  # matplotlib is slow to import

    afresh = overwrite and not extend
    with folder.running(record, names, experiment.input_files, afresh) as journal:
        journal.append(reused)
        results = Results(experiment.compute(journal), experiment.record)
        folder.finish(results.tables, record, render(results))
    return results


class _MonteCarlo:
    """Making one checks its config, and reads the data. The long work waits for `compute`."""

    table_names: Sequence[str] = ("summary", "trials", "keys")

    def __init__(self, document: Mapping[str, Any], base: Path, threads: int, client: Any) -> None:
        self.threads = threads
        self.client = client
        self.study = study = Study(parse(document, base), threads)
        self.precision = study.configs[0].precision
        self.theory: list[CellTheory] = []
        self.input_files = [file for grid in study.grids for file in grid.population.files]
        version = 2 if data_columns(study.cells) or self.precision else 1
        self.record = new_record(self._described(document), study.fingerprint(), version)
        if base != Path():
            self.record["config_folder"] = str(base)

    def _described(self, document: Mapping[str, Any]) -> Mapping[str, Any]:
        """The config with users' functions as their names, and a digest that an edit changes."""
        fields: dict[str, Any] = {}
        for field in ("query", "estimator"):
            given = document.get("estimate", {}).get(field, "")
            if isinstance(given, Mapping):
                fields[field] = {label: shown(x) for label, x in given.items()}
                continue
            listed = [given] if callable(given) else given
            if any(map(callable, listed)):
                fields[field] = [function_name(x) if callable(x) else x for x in listed]
        if self.study.probes:
            fields[FUNCTIONS] = xxhash.xxh64_hexdigest(repr(self.study.probes).encode())
        data = document["data"]
        if isinstance(data, Mapping):
            document = {**document, "data": _with_generator_named(data)}
        else:
            document = {**document, "data": [_with_generator_named(table) for table in data]}
        return with_fields(document, "estimate", fields)

    def prepare(self) -> None:
        """Work out whatever can still be refused, before anything is written."""
        study = self.study
        count = len(self.study.cells)
        with study.naming_faults(), progress_bar("theory", count, "cells") as bar:
            for of_unit in ordered_map(lambda x: unit_theory(*x, count), study.units, self.threads):
                self.theory += of_unit
                bar.update(len(of_unit))
        for number, probe in study.probes.items():
            self.theory[number].columns["least_key_estimate"] = probe.least_key_estimate

    def compute(self, journal: Journal | None) -> Tables:
        study = self.study
        with study.naming_faults(KEPT if journal else ""):
            answers = run_trials(study, self.theory, journal, self.threads, self.client)
            for cell in self.theory:
                if cell.fault:
                    raise cell.fault
        summary = summary_table(study.cells, self.theory, answers)
        if self.precision:
            warn_of_imprecision(summary, self.precision)
        return {
            "summary": summary,
            "trials": trials_table(study.cells, answers),
            "keys": keys_table(study.cells, self.theory, study.keys([x.keys for x in self.theory])),
        }


def _with_generator_named(data: Mapping[str, Any]) -> Mapping[str, Any]:
    """The data's fingerprint, and not the function's code, tells whether it has changed."""
    if "function" not in data.get("generate", ()):
        return data
    fields = {
        name: [shown(x) for x in given] if isinstance(given, list | tuple) else shown(given)
        for name, given in data["generate"].items()
    }
    return {**data, "generate": fields}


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
        self.record = new_record(document, None, 1)

    def prepare(self) -> None:
        """Parsing has refused all that is refused."""

    def compute(self, journal: Journal | None) -> Tables:
        return self.figures()

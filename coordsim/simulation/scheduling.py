"""Cuts trials into tasks and runs them on threads or on Dask. Neither changes a result."""

import itertools
import math
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.parallel import Sealed, in_order, ordered_map, progress_bar
from coordsim.simulation.config import Config
from coordsim.simulation.grid import Grid
from coordsim.simulation.trials import Trials
from coordsim.storage.results_folder import Journal

TASK_WORK = 2**22  # in sampled values: a fraction of a second, which is all that a kill loses
LEAST_TASKS = 8  # for each unit, so that even one unit fills the cores


class Task(NamedTuple):
    unit: int
    salt: int
    answers: Array  # the part of all answers that it fills


def run_trials(
    grid: Grid, config: Config, journal: Journal | None, threads: int, client: Any
) -> Array:
    """Cells by trials by (value, stderr, low, high)."""
    answers = np.empty((sum(len(unit.cells) for unit in grid.units), config.trials, 4))
    tasks = list(_tasks(grid, config, answers))
    done = journal.replay([task.answers for task in tasks]) if journal else 0
    jobs = _jobs(grid, config, tasks[done:])
    blocks = _on_dask(jobs, client) if client else ordered_map(_run, jobs, threads)
    with closing(blocks), progress_bar("trials", answers.size // 4, "estimates") as bar:
        bar.update(sum(task.answers.size for task in tasks[:done]) // 4)
        for number, block in enumerate(blocks, done):
            tasks[number].answers[:] = block
            if journal:
                journal.append(number, block)
            bar.update(block.size // 4)
    return answers


def _tasks(grid: Grid, config: Config, answers: Array) -> Iterator[Task]:
    first = 0
    for number, unit in enumerate(grid.units):
        counts = grid.population.counts[unit.rows]
        sampled = np.minimum(counts, unit.rule.k).sum() if unit.rule.k else counts.sum()
        work = 1 + sampled * len(unit.cells) + (0 if config.ideal else counts.sum() / 64)
        step = max(1, min(int(TASK_WORK / work), max(64, math.ceil(config.trials / LEAST_TASKS))))
        of_unit, first = answers[first : first + len(unit.cells)], first + len(unit.cells)
        for start in range(0, config.trials, step):
            yield Task(number, config.salt + start, of_unit[:, start : start + step])


Job = tuple[Trials, int, int]


def _jobs(grid: Grid, config: Config, tasks: Sequence[Task]) -> Iterator[Job]:
    for number, of_unit in itertools.groupby(tasks, lambda task: task.unit):
        trials = Trials.prepare(grid, grid.units[number], config.ideal)
        yield from ((trials, task.salt, task.answers.shape[1]) for task in of_unit)


def _run(job: Job) -> Array:
    trials, salt, count = job
    return trials.run(salt, count)


def _on_dask(jobs: Iterator[Job], client: Any) -> Generator[Array, None, None]:
    def futures() -> Iterator[Any]:
        sent = remote = None
        for trials, salt, count in jobs:
            if trials is not sent:
                # As a task, not scattered, so that the scheduler can replace a lost copy.
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    sent, remote = trials, client.submit(Sealed.open, Sealed(trials), pure=False)
            yield client.submit(Trials.run, remote, salt, count, pure=False)

    return in_order(futures(), max(1, sum(client.nthreads().values())))

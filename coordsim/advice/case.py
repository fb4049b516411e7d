"""One question on some rows, and the error and the size that a setting gives it."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coordsim.advice.settings import commands
from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.estimators.changes import function_name
from coordsim.estimators.registry import find_estimator
from coordsim.layout import SEED
from coordsim.parallel import ordered_map
from coordsim.queries.kinds.sums import Sum
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison
from coordsim.queries.single import checked, combined, naming_keys
from coordsim.queries.subsets import Where, select
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source
from coordsim.sampling.drawing.sampler import draw
from coordsim.sampling.merging import downsample
from coordsim.sampling.options import Rule, SamplingOptions
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import entries_table, file_form
from coordsim.sampling.weights import weights
from coordsim.simulation.analysis.result_tables import ROUNDING
from coordsim.simulation.analysis.theory import Theory
from coordsim.simulation.grid import Cell, Grid, Unit
from coordsim.simulation.running.trials import Trials
from coordsim.storage.sample_file import sample_bytes

TRIALS = 1000
TASK_TRIALS = 125
# A rough error takes about this many sampled keys of a row in all, within these numbers of trials.
ROUGH_KEYS = 8000
LEAST_ROUGH_TRIALS = 4
MOST_ROUGH_TRIALS = 250
SUBSET: tuple[str, ...] = ("chosen",)


class Setting(NamedTuple):
    rule: Rule
    estimator: object  # a name or a function
    calibrate: bool

    def at(self, k: int) -> "Setting":
        return self._replace(rule=replace(self.rule, k=k))


@dataclass(eq=False)
class Case:
    data: Mapping[str, Any]  # as a config has it
    folder: str  # that its paths are relative to
    population: Sketch
    comparison: Comparison
    question: Question  # whose estimator and calibration a setting replaces
    where: Where | None

    @cached_property
    def mask(self) -> Array | None:
        if self.where is None:
            return None
        keys, _ = self.population.matrix(self.comparison.rows)
        mask = np.zeros(len(self.population.hashes), bool)
        mask[keys] = select(self.population.keys.take(keys), self.where, self.population.layout)
        return mask

    @cached_property
    def whole(self) -> int:
        """The k that keeps every key."""
        return max(1, int(self.population.counts[self.comparison.rows].max()))

    @cached_property
    def truth(self) -> float:
        theory, mask = self._theory(SamplingOptions(k=self.whole).rule)
        return theory.truth(self.question, mask)

    def asked(self, setting: Setting) -> Question:
        estimator = find_estimator(setting.estimator, self.question.p)
        return replace(self.question, estimator=estimator, calibrate=setting.calibrate)

    def check(self, setting: Setting) -> None:
        is_subset = self.where is not None
        checked(self.population, self.asked(setting), self.comparison, is_subset, setting.rule)

    def commands(self, setting: Setting, compact: bool) -> tuple[str, str]:
        where = function_name(self.where) if callable(self.where) else self.where
        cell = setting.rule.settings() | self.asked(setting).settings()
        cell |= {"compact": compact, "where": where}
        sides = self.comparison.names(self.population.calendar)
        return commands(self.data, self.folder, cell, sides)

    def takes_power(self, power: float) -> bool:
        """Whether the weights stay well inside the range of floats."""
        key_weights = weights(self.population.values, power)
        return bool(((key_weights > 1e-290) & (key_weights < 1e290)).all())

    def has_theory(self, setting: Setting) -> bool:
        return isinstance(self.question.query, Sum) and self.asked(setting).has_theory

    def error(self, setting: Setting, threads: int, is_rough: bool) -> float:
        rule = setting.rule
        question = self.asked(setting)
        with naming_keys(self.population):
            if self.has_theory(setting):
                return self._exact(rule, question)
            trials = self._trials(rule, question)
            if rule.k >= self.whole:  # all trials are alike, and only a user's estimator errs
                error = abs(float(trials.run(0, 1)[0, 0, 0]) / self.truth - 1)
                return error if error > ROUNDING else 0.0
            return self._rough(trials, rule.k) if is_rough else self._measured(trials, threads)

    def _theory(self, rule: Rule) -> tuple[Theory, Array | None]:
        combination = combined(self.population, self.question, self.comparison)
        theory = Theory(self.population, combination, rule)
        return theory, None if self.mask is None else self.mask[theory.keys]

    def _exact(self, rule: Rule, question: Question) -> float:
        assert isinstance(question.query, Sum)
        if rule.scheme.reservoir and 1 < rule.k < self.whole:  # about one key goes on the threshold
            rule = replace(rule, k=rule.k - 1)
        theory, mask = self._theory(rule)
        key_theory = theory.of_keys(question, mask, False)
        shares = key_theory.units / (key_theory.weights * key_theory.truths).sum()
        variance = np.sum(key_theory.weights * shares * shares * key_theory.variances)
        bias = np.sum(key_theory.weights * shares * key_theory.biases)
        return math.sqrt(variance + bias * bias) / question.query.root(question.p)

    def _trials(self, rule: Rule, question: Question) -> Trials:
        masks = {} if self.mask is None else {SUBSET: self.mask}
        combination = combined(self.population, question, self.comparison)
        unit = Unit(self.comparison, rule, [Cell(question, SUBSET if masks else (), combination)])
        return Trials.prepare(Grid(self.population, [unit], masks), unit, ideal=False)

    def _measured(self, trials: Trials, threads: int) -> float:
        run = partial(trials.run, count=TASK_TRIALS)
        salts = range(0, TRIALS, TASK_TRIALS)
        estimates = np.concatenate([task[0, :, 0] for task in ordered_map(run, salts, threads)])
        return _root_mean_square(estimates / self.truth - 1)

    def _rough(self, trials: Trials, k: int) -> float:
        """Standard errors vary far less between trials than errors do, so a few trials serve."""
        count = min(max(ROUGH_KEYS // k, LEAST_ROUGH_TRIALS), MOST_ROUGH_TRIALS)
        estimates, stderrs, _, _ = trials.run(0, count)[0].T / self.truth
        # They overlook bias, and changes that no trial has sampled. The errors show those, once
        # they are discounted by three times their own noise.
        at_least = _root_mean_square(estimates - 1) / (1 + 3 / math.sqrt(2 * count))
        return max(_root_mean_square(stderrs), at_least)

    def largest_k(self, rule: Rule, budget: int) -> int:
        most = min(self.whole, 4 * budget)
        sketch = self._sampled(replace(rule, k=most))
        return bisect.bisect_right(
            range(1, most + 1), budget, key=lambda k: _bytes_a_row(downsample(sketch, k))
        )

    def bytes_a_row(self, rule: Rule) -> int:
        return _bytes_a_row(self._sampled(rule))

    def _sampled(self, rule: Rule) -> Sketch:
        """Only the compared rows have entries."""
        layout = self.population.layout
        options = ReadOptions(
            row=layout.row,
            key=layout.key,
            value=layout.value,
            keep=layout.attributes,
            negative="keep",
            missing="keep",
        )
        source = open_source(entries_table(self.population).drop_columns(SEED), options)
        return draw(source, rule, aggregated=True, missing=options.missing, threads=1)


def _root_mean_square(numbers: Array) -> float:
    return float(np.sqrt(np.mean(numbers**2)))


def _bytes_a_row(sketch: Sketch) -> int:
    """Of a compact file."""
    content = sample_bytes(*file_form(sketch, compact=True), compact=True)
    return math.ceil(len(content) / len(sketch.labels))

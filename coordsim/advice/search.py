"""The search behind `plan`: the error and the size of a setting, and the best among several."""

import bisect
import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coordsim.api import sample
from coordsim.errors import CoordsimError
from coordsim.parallel import ordered_map
from coordsim.queries.combination import Combination
from coordsim.queries.query import Question
from coordsim.queries.sides import Comparison
from coordsim.queries.single import checked, combined
from coordsim.queries.subsets import Where, select
from coordsim.queries.sum_query import Sum
from coordsim.reading.names import SEED
from coordsim.samples import Samples
from coordsim.sampling.schemes import Rule
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import entries_table
from coordsim.simulation.grid import Cell, Grid, Unit
from coordsim.simulation.theory import Theory
from coordsim.simulation.trials import Trials

LEAST_RESERVOIR = 8  # with fewer keys, the spread of the threshold itself decides the error
TRIALS, TASK_TRIALS = 1000, 125
SUBSET: tuple[str, ...] = ("chosen",)


class Setting(NamedTuple):
    rule: Rule
    question: Question

    def at(self, k: int) -> "Setting":
        return Setting(replace(self.rule, k=k), self.question)


class Planner:
    def __init__(
        self, population: Sketch, comparison: Comparison, where: Where | None, threads: int
    ) -> None:
        self.population, self.comparison, self.threads = population, comparison, threads
        self.keys, _ = population.matrix(comparison.rows)
        self.mask = None if where is None else np.zeros(len(population.hashes), bool)
        if where is not None and self.mask is not None:
            self.mask[self.keys] = select(population.keys.take(self.keys), where)
        self.whole = max(1, int(population.counts[comparison.rows].max()))  # the k that keeps all
        self._errors: dict[Setting, float] = {}

    def servable(self, questions: list[Question], rule: Rule, strictly: bool) -> list[Question]:
        """Unless `strictly`, estimators after the first are left out where they are refused."""
        servable = []
        for question in questions if questions[0].query.takes_estimator else questions[:1]:
            try:
                checked(self.population, question, self.comparison, self.mask is not None, rule)
                servable.append(question)
            except CoordsimError:
                if strictly or not servable:
                    raise
        if self.truth(servable[0]) == 0:
            raise CoordsimError(
                f"{servable[0].query.name} is exactly 0 here, so it has no relative error"
            )
        return servable

    def truth(self, question: Question) -> float:
        keeps_all = Rule.checked(None, self.whole, None, 0)
        theory = Theory(self.population, self._combined(question), keeps_all)
        return theory.truth(question, None if self.mask is None else self.mask[theory.keys])

    def smallest(self, rules: list[Rule], questions: list[Question], error: float) -> Setting:
        """Settings are compared at the k that the first needs, and then the best gets its own."""
        first = self._reaching(Setting(rules[0], questions[0]), error)
        best = self._best([replace(rule, k=first.rule.k) for rule in rules], questions)
        return (
            first
            if best == first
            else min(first, self._reaching(best, error), key=lambda x: x.rule.k)
        )

    def best_within(self, rules: list[Rule], questions: list[Question], budget: int) -> Setting:
        sized = [replace(rule, k=k) for rule in rules if (k := self.largest_k(rule, budget))]
        if not sized:
            least = self.bytes_a_row(replace(rules[0], k=1))
            raise CoordsimError(f"{budget:,} bytes a row are too few; even k = 1 takes {least:,}")
        return self._best(sized, questions)

    def largest_k(self, rule: Rule, budget: int) -> int:
        most = min(self.whole, 4 * budget)
        samples = self._sampled(replace(rule, k=most))
        return bisect.bisect_right(
            range(1, most + 1), budget, key=lambda k: _bytes_a_row(samples.downsample(k))
        )

    def bytes_a_row(self, rule: Rule) -> int:
        return _bytes_a_row(self._sampled(rule))

    def _sampled(self, rule: Rule) -> Samples:
        whole = Samples(self.population)  # only the compared rows have entries
        how: dict[str, Any] = {"k": rule.k, "scheme": rule.scheme.name, "power": rule.power}
        lines = entries_table(self.population).drop_columns(SEED)
        return sample(
            lines, **whole.columns, **how, negative="keep", missing="keep", aggregated=True
        )

    def error(self, setting: Setting) -> float:
        if setting not in self._errors:
            self._errors[setting] = (self._exact if _has_theory(setting) else self._measured)(
                setting
            )
        return self._errors[setting]

    def _combined(self, question: Question) -> Combination:
        return combined(self.population, question, self.comparison)

    def _best(self, rules: list[Rule], questions: list[Question]) -> Setting:
        """The power first, as it matters most, and then the estimator at that power."""
        rule = min(rules, key=lambda rule: self.error(Setting(rule, questions[0])))
        return min((Setting(rule, question) for question in questions), key=self.error)

    def _reaching(self, setting: Setting, error: float) -> Setting:
        least = min(LEAST_RESERVOIR if setting.rule.scheme.reservoir else 1, self.whole)
        if _has_theory(setting):
            sizes = range(least, self.whole + 1)
            at = bisect.bisect_left(sizes, True, key=lambda k: self.error(setting.at(k)) <= error)
            return setting.at(sizes[at])
        # Trials are dear and noisy. So follow error ~ 1 / sqrt(k), and stop within their noise.
        short, enough, k = least - 1, self.whole, min(max(setting.rule.k, 64), self.whole)
        while enough - short > max(1, 0.05 * enough):
            error_at_k = self.error(setting.at(k))
            short, enough = (short, k) if error_at_k <= error else (k, enough)
            if 0.975 * error < error_at_k <= error:
                break
            k = math.ceil(1.02 * k * min((error_at_k / error) ** 2, 8))
            k = k if short < k < enough else math.ceil(math.sqrt(max(short, 1) * enough))
        return setting.at(enough)

    def _exact(self, setting: Setting) -> float:
        rule, question = setting
        assert isinstance(question.query, Sum)
        if rule.scheme.reservoir and 1 < rule.k < self.whole:  # about one key goes on the threshold
            rule = replace(rule, k=rule.k - 1)
        theory = Theory(self.population, self._combined(question), rule)
        key_theory = theory.of_keys(
            question, self.mask if self.mask is None else self.mask[theory.keys], False
        )
        shares = key_theory.units / (key_theory.weights * key_theory.truths).sum()
        variance = np.sum(key_theory.weights * shares * shares * key_theory.variances)
        bias = np.sum(key_theory.weights * shares * key_theory.biases)
        return math.sqrt(variance + bias * bias) / question.query.root(question.p)

    def _measured(self, setting: Setting) -> float:
        rule, question = setting
        masks = {} if self.mask is None else {SUBSET: self.mask}
        cells = [Cell(question, SUBSET if masks else (), self._combined(question))]
        unit = Unit(self.comparison, rule, cells)
        trials = Trials.prepare(Grid(self.population, [unit], masks), unit, ideal=False)
        tasks = ordered_map(
            partial(trials.run, count=TASK_TRIALS), range(0, TRIALS, TASK_TRIALS), self.threads
        )
        errors = np.concatenate([task[0, :, 0] for task in tasks]) / self.truth(question) - 1
        return float(np.sqrt(np.mean(errors**2))) if rule.k < self.whole else 0.0


def _has_theory(setting: Setting) -> bool:
    return isinstance(setting.question.query, Sum) and not setting.question.calibrate


def _bytes_a_row(samples: Samples) -> int:
    """From a real compact file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples.parquet"
        samples.save(path, compact=True)
        return math.ceil(path.stat().st_size / len(samples.rows))

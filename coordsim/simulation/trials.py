"""Runs trials: compiled code samples the rows, and the product's own queries answer."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from coordsim.estimators.custom import BadEstimate
from coordsim.estimators.outcomes import Outcomes, for_each_key, inclusions
from coordsim.jit import Array, kernel
from coordsim.queries.evidence import Evidence, RowFacts, unaccounted_keys
from coordsim.sampling.schemes import LINEAR, priority, weights
from coordsim.sampling.selection import highest
from coordsim.simulation.config import Conditions
from coordsim.simulation.grid import Cell, Grid, Unit
from coordsim.simulation.moments import Rows
from coordsim.simulation.seeding import Seeder, candidates, every_key, hashed_seeder, ideal_seeder
from coordsim.simulation.thresholds import expected_thresholds, threshold_for

# Reservoirs look among k + MARGIN * (sqrt(k) + 2) candidates, too few in about 1 trial of 30,000.
MARGIN = 4.0
BLOCK_VALUES = 2**18


class Sampling(NamedTuple):
    shape: int
    sizes: Array  # each row's k, or 0 where its threshold is known beforehand
    floors: Array  # that threshold, or one that is nearly always below the reservoir's
    weights: Array  # keys by rows


class Candidates(NamedTuple):
    """Room for one trial. It can be as large as the population, but unused pages cost nothing."""

    keys: Array
    seeds: Array
    table: Array  # their weights row by row, then their priorities, then a line to work in
    places: Array  # of those that a row keeps


class Block(NamedTuple):
    """Room for the kept keys of many trials."""

    keys: Array
    table: Array  # their weights row by row, then their thresholds, then their seeds
    room: int  # no trial starts beyond this


@dataclass(frozen=True)
class Trials:
    """All that a worker needs to run trials of one unit."""

    cells: list[Cell]
    keys: Array  # their positions in the population
    sampling: Sampling
    rows: Rows  # with no values where they are the weights
    seeder: Seeder
    masks: dict[Conditions, Array]
    facts: RowFacts

    @classmethod
    def prepare(cls, grid: Grid, unit: Unit, ideal: bool) -> "Trials":
        population, rows, rule = grid.population, unit.comparison.rows, unit.rule
        keys, values = population.matrix(rows)
        key_weights = weights(values, rule.power)
        are_weights = key_weights is values
        shape, sizes = rule.scheme.shape, np.zeros(len(rows), np.int64)
        if rule.scheme.reservoir:
            sizes[population.counts[rows] > rule.k] = rule.k
            wide = rule.k + MARGIN * (math.sqrt(rule.k) + 2)
            floors = np.array([threshold_for(shape, row, wide) for row in key_weights])
            floors[sizes == 0] = 0
        else:
            floors = expected_thresholds(rule, key_weights)
        chances = inclusions(shape, key_weights, for_each_key(floors, len(keys)))
        # A little over, since inclusion is decided by a division that rounds differently.
        reach = np.where(key_weights > 0, chances, 0.0).max(axis=0) * (1 + 1e-12)
        if ideal:
            seeder, order = ideal_seeder(reach)
        else:
            seeder, order = hashed_seeder(population.hashes[keys], reach), np.arange(len(keys))
        values = values[:0] if are_weights else values.take(order, axis=1)
        side_starts, signed = unit.comparison.side_starts, population.signed[rows]
        return cls(
            unit.cells,
            keys[order],
            Sampling(shape, sizes, floors, key_weights.T.take(order, axis=0)),
            Rows(values, floors, signed, side_starts, shape, rule.power),
            seeder,
            {subset: mask[keys[order]] for subset, mask in grid.masks.items()},
            RowFacts.of(population).take(np.array(rows)),
        )

    def run(self, first_salt: int, count: int) -> Array:
        """Cells by trials by (value, stderr, low, high). Trial t takes salt `first_salt` + t."""
        keys, rows = self.sampling.weights.shape
        room, lines = BLOCK_VALUES // rows, 2 * rows + 1
        block = Block(np.empty(room + keys + 1, np.int32), np.empty((lines, room + keys + 1)), room)
        table, places = np.empty((lines, keys + 1)), np.empty(keys, np.uint32)
        work = Candidates(np.empty(keys + 1, np.int32), np.empty(keys), table, places)
        answers, done = np.empty((len(self.cells), count, 4)), 0
        while done < count:
            starts, missed = _sample(
                self.sampling, self.seeder, first_salt + done, count - done, work, block
            )
            whole, kept = self._evidence(block, starts, missed), block.keys[: starts[-1]]
            subsets = {subset: whole.only(mask[kept]) for subset, mask in self.masks.items()}
            for cell, own in zip(self.cells, answers, strict=True):
                evidence = subsets[cell.subset] if cell.subset else whole
                try:
                    own[done : done + len(missed)] = cell.question.answer(evidence)
                except BadEstimate as error:
                    error.key = int(self.keys[kept[(whole.outcomes.seeds == error.seed).argmax()]])
                    raise
            done += len(missed)
        return answers

    def _evidence(self, block: Block, starts: Array, missed: Array) -> Evidence:
        rows, (trials, count), filled = self.rows, missed.shape, block.table[:, : starts[-1]]
        values, thresholds, seeds = filled[:count], filled[count:-1], filled[-1]
        if len(rows.values):
            values = np.where(values > 0, rows.values.take(block.keys[: starts[-1]], axis=1), 0.0)
        signed = for_each_key(rows.signed, len(seeds)) if rows.signed.any() else None
        outcomes = Outcomes(
            rows.shape, values, thresholds, seeds, rows.power, signed, rows.side_starts
        )
        facts = self.facts.take(np.tile(np.arange(count), (trials, 1)))

        @cache
        def unaccounted() -> Array:
            by_row = zip(outcomes.inclusion(), values != 0, facts.counts.T, strict=True)
            return np.column_stack(
                [
                    unaccounted_keys(chances[kept], np.append(0, kept.cumsum())[starts], counts)
                    for chances, kept, counts in by_row
                ]
            )

        return Evidence(outcomes, starts, missed, facts, unaccounted)


@kernel
def _find_thresholds(sampling: Sampling, work: Candidates, count: int, found: Array) -> bool:
    """Fill `found` with each row's thresholds for keys missed and kept; False if unproved."""
    (shape, sizes, floors, values), (keys, seeds, table, _) = sampling, work
    rows = len(sizes)
    for row in range(rows):
        own, priorities, above = table[row], table[rows + row], table[2 * rows]
        for at in range(count):  # so short a loop waits for many of its cache misses at once
            own[at] = values[np.uint32(keys[at]), row]
        if shape == LINEAR:  # a loop of its own, which vectorises
            for at in range(count):
                priorities[at] = priority(LINEAR, own[at], seeds[at])
        else:
            for at in range(count):
                priorities[at] = priority(shape, own[at], seeds[at]) if own[at] > 0 else 0.0
        k, floor = sizes[row], floors[row]
        found[row] = floor
        if k == 0:
            continue
        held = np.uint64(0)
        for at in range(count):
            above[held] = priorities[at]
            held += np.uint64(priorities[at] > floor)
        if np.int64(held) <= k:
            if count < len(values):
                return False
            held = np.uint64(count)
            for at in range(count):
                above[at] = priorities[at]
        found[row, 1] = highest(above[:held], k)
        found[row, 0] = above[0]
        for at in range(k):
            found[row, 0] = min(found[row, 0], above[at])
    return True


@kernel
def _hide_missed(table: Array, found: Array, count: int, places: Array) -> Array:
    """Zero the weights that were missed, put thresholds for priorities, and list the kept keys."""
    rows = len(found)
    places[:count] = 0
    for row in range(rows):
        own, levels = table[row], table[rows + row]
        of_missed, of_kept = found[row, 0], found[row, 1]
        for at in range(count):
            is_kept = levels[at] > of_kept
            places[at] |= is_kept
            own[at] *= is_kept
        for at in range(count):
            levels[at] = of_kept if levels[at] > of_kept else of_missed
    kept = np.uint64(0)
    for at in range(count):
        is_kept, places[kept] = places[at], at
        kept += is_kept
    return places[:kept]


@kernel
def _take(items: Array, places: Array, out: Array) -> None:
    for at in range(len(places)):
        out[at] = items[places[at]]


@kernel
def _sample(
    sampling: Sampling, seeder: Seeder, first_salt: int, trials: int, work: Candidates, block: Block
) -> tuple[Array, Array]:
    """Write trials' outcomes to `block` until it is full. Returns their starts and thresholds."""
    (keys, seeds, table, places), (out_keys, out, room) = work, block
    rows = len(sampling.sizes)
    starts, missed = np.zeros(trials + 1, np.int64), np.empty((trials, rows))
    found = np.empty((rows, 2))
    trial, end = 0, 0
    while trial < trials and end <= room:
        count = candidates(seeder, first_salt + trial, keys, seeds)
        while not _find_thresholds(sampling, work, count, found):
            count = every_key(seeder, first_salt + trial, keys, seeds, count)
        kept = _hide_missed(table, found, count, places)
        _take(keys, kept, out_keys[end:])
        _take(seeds, kept, out[2 * rows, end:])
        for line in range(2 * rows):
            _take(table[line], kept, out[line, end:])
        for row in range(rows):
            missed[trial, row] = found[row, 0]
        end += len(kept)
        trial += 1
        starts[trial] = end
    return starts[: trial + 1], missed[:trial]

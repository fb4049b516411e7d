"""All pairs of rows, a block of pairs at a time, so that memory grows with the output alone."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.labels.indexing import label_series
from coordsim.limits import MAX_COMPARED_PAIRS, MAX_PAIRS
from coordsim.parallel import ordered_map, progress_bar, thread_count
from coordsim.queries.combination import Combination
from coordsim.queries.outcomes.gathering import PlainPairs, align
from coordsim.queries.outcomes.grouped import GroupedOutcomes
from coordsim.queries.query import Estimate, Question
from coordsim.queries.registry import QUERIES
from coordsim.queries.sides import Comparison, Side
from coordsim.queries.single import check_outcomes, check_rows, combined, naming_keys, outcomes_for
from coordsim.queries.subsets import Where, select
from coordsim.sampling.sketch import Sketch

BLOCK_ENTRIES = 2**18


class Pairs:
    """One question, put to pairs among some rows."""

    def __init__(
        self,
        sketch: Sketch,
        question: Question,
        rows: list[int],
        where: Where | None,
        threads: int | None,
    ) -> None:
        question.query.check_sides(2)
        check_rows(sketch, question, Comparison.of_rows(rows))
        if rows:  # a signed row, if there is one, asks the most of an estimator
            parts = sketch.parts_of(rows)
            hardest = parts[int(sketch.signed[parts].argmax())]
            check_outcomes(sketch, question, Combination.of_rows([hardest] * 2), where is not None)
        self.sketch = sketch
        self.question = question
        self.threads = thread_count(threads)
        self.rows = np.array(rows, np.int64)
        self.sides: dict[Side, int] = {}  # those that are no row, numbered on from the rows
        self.is_chosen = None if where is None else select(sketch.keys, where, sketch.layout)
        self.plain_pairs = PlainPairs(sketch, self.is_chosen)
        sizes = self.plain_pairs.sizes if where is None or not sketch.has_sums else sketch.sizes
        ends = np.append(0, np.cumsum(sizes + 8))[sketch.part_starts]
        self.most_entries = int(np.diff(ends).max(initial=1))  # of a side

    @property
    def block(self) -> int:
        """How many pairs are worked out at once."""
        return max(1, BLOCK_ENTRIES // (2 * self.most_entries))

    def number(self, side: Side) -> int:
        """What stands for a side in a pair."""
        if len(side.rows) == 1:
            return side.rows[0]
        if side not in self.sides:
            check_rows(self.sketch, self.question, Comparison((side,)))
            entries = self.sketch.sizes[self.sketch.parts_of(side.rows)].sum()
            self.most_entries = max(self.most_entries, int(entries))
            self.sides[side] = len(self.sketch.labels) + len(self.sides)
        return self.sides[side]

    def condensed(self) -> Array:
        if not self.question.query.symmetric:
            served = [name for name, query in QUERIES.items() if query.symmetric]
            raise CoordsimError(
                f"a condensed matrix serves {', '.join(served)}; {self.question.query.name} "
                "depends on the order of its rows, so ask for square=True"
            )
        return self._compute(self.question.values, self._every_pair(), np.empty(self._count()))

    def square(self) -> pd.DataFrame:
        size = len(self.rows)
        check_pair_count(size * size, "use nearest, or choose rows")
        if self.question.query.symmetric:
            matrix = np.zeros((size, size))
            matrix[np.triu_indices(size, 1)] = self.condensed()
            matrix += matrix.T
            matrix[np.diag_indices(size)] = self._values(np.column_stack((self.rows, self.rows)))
        else:
            pairs = self.rows[np.indices((size, size)).reshape(2, -1).T]
            matrix = self._values(pairs).reshape(size, size)
        labels = pd.Index(label_series(self.sketch.labels.take(self.rows)))
        return pd.DataFrame(matrix, labels.rename("row_a"), labels.rename("row_b"))

    def long(self) -> pd.DataFrame:
        """Each pair once, or in both orders if the order matters."""
        self._count()
        size = len(self.rows)
        is_listed = (
            np.tri(size, dtype=bool) if self.question.query.symmetric else np.eye(size, dtype=bool)
        )
        return self.frame(self.rows[np.argwhere(~is_listed)])

    def nearest(self, rows: Array, among: Array, count: int) -> pd.DataFrame:
        """For each of some rows, the nearest others. They are all among those, or none is."""
        others = len(among) - 1 if np.isin(rows, among).any() else len(among)
        count = min(count, others)
        check_pair_count(count * len(rows), "ask for fewer neighbours")
        compared = len(rows) * len(among)
        if compared > MAX_COMPARED_PAIRS:
            raise CoordsimError(
                f"the nearest of each of {len(rows):,} rows takes {compared:,} comparisons, past "
                f"the limit of {MAX_COMPARED_PAIRS:,}; give a shortlist (--shortlist), choose "
                "rows, or ask Samples.nearest (coordsim nearest) for one row at a time"
            )

        def closest(row: int) -> Array:
            others = among[among != row]
            pairs = np.column_stack((np.full_like(others, row), others))
            values = [self._ask(self.question.values, part) for part in self._blocks(pairs)]
            return np.asarray(pairs[self._best(np.concatenate([[], *values]), count)])

        chosen = np.empty((len(rows), count, 2), np.int64)
        with naming_keys(self.sketch), progress_bar("comparing", len(rows), "rows") as bar:
            for at, closest_pairs in enumerate(ordered_map(closest, rows, self.threads)):
                chosen[at] = closest_pairs
                bar.update()
        return self.frame(chosen.reshape(-1, 2))

    def nearest_listed(self, rows: Array, candidates: Array, count: int) -> pd.DataFrame:
        """For each of some rows, or numbers of sides, the nearest in its line of `candidates`."""
        pairs = np.stack(np.broadcast_arrays(rows[:, None], candidates), axis=-1)
        values = self._values(pairs.reshape(-1, 2)).reshape(candidates.shape)
        best = np.take_along_axis(pairs, self._best(values, count)[..., None], axis=1)
        return self.frame(best.reshape(-1, 2))

    def frame(self, pairs: Array) -> pd.DataFrame:
        def answer(grouped: GroupedOutcomes) -> Array:
            self.question.warn_if_vacuous(grouped)
            return self.question.answer(grouped)

        answers = self._compute(answer, self._blocks(pairs), np.empty((len(pairs), 4)))
        frame = pd.DataFrame(answers, columns=Estimate._fields)
        labels = label_series(self.sketch.labels)
        names = pd.Series([side.name(self.sketch.calendar) for side in self.sides], dtype=object)
        firsts = pd.concat([labels.astype(object), names]) if self.sides else labels
        for position, (name, known) in enumerate((("row_a", firsts), ("row_b", labels))):
            frame.insert(position, name, known.take(pairs[:, position]).reset_index(drop=True))
        return frame

    def _best(self, values: Array, count: int) -> Array:
        """Their places along the last axis."""
        return np.argsort(self.question.query.apartness(values), kind="stable")[..., :count]

    def _values(self, pairs: Array) -> Array:
        return self._compute(self.question.values, self._blocks(pairs), np.empty(len(pairs)))

    def _count(self) -> int:
        count = len(self.rows) * (len(self.rows) - 1) // 2
        check_pair_count(count, "use nearest, or choose rows")
        return count

    def _every_pair(self) -> Iterator[Array]:
        """Blocks of pairs in the order of scipy's condensed matrices."""
        size = len(self.rows)
        firsts = np.append(0, np.cumsum(np.arange(size - 1, 0, -1)))
        for start in range(0, firsts[-1], self.block):
            at = np.arange(start, min(start + self.block, firsts[-1]))
            a = np.searchsorted(firsts, at, side="right") - 1
            yield self.rows[np.column_stack((a, at - firsts[a] + a + 1))]

    def _blocks(self, pairs: Array) -> Iterator[Array]:
        return (pairs[at : at + self.block] for at in range(0, len(pairs), self.block))

    def _ask(self, method: Callable[[GroupedOutcomes], Array], pairs: Array) -> Array:
        places, answers = zip(
            *((alike, method(grouped)) for alike, grouped in self._outcomes(pairs)), strict=True
        )
        return np.concatenate(answers)[np.argsort(np.concatenate(places))]

    def _outcomes(self, pairs: Array) -> Iterator[tuple[Array, GroupedOutcomes]]:
        """The places of some pairs whose outcomes are of one kind, and those outcomes."""
        sketch = self.sketch
        parts = sketch.part_starts.take(pairs, mode="clip")
        part_counts = sketch.part_starts.take(pairs + 1, mode="clip") - parts
        is_plain = (part_counts == 1).all(axis=1) & (pairs[:, 0] != pairs[:, 1])
        plain = np.flatnonzero(is_plain)
        is_signed = sketch.signed[parts[plain]].any(axis=1)  # queries choose their method by that
        for alike in filter(len, (plain[is_signed], plain[~is_signed])):
            grouped = self.plain_pairs.gather(parts[alike])
            if self.question.normalize:
                grouped = grouped.scaled(1 / grouped.facts.totals)
            yield alike, grouped

        kinds: dict[object, dict[int, Combination]] = defaultdict(dict)
        for place in np.flatnonzero(~is_plain).tolist():
            sides = tuple(map(self._side, pairs[place].tolist()))
            combination = combined(sketch, self.question, Comparison(sides))
            signs = sketch.signed[list(combination.rows)].tobytes()
            kinds[combination.side_starts, combination.is_reflexive, signs][place] = combination
        for by_place in kinds.values():
            combinations = list(by_place.values())
            check_outcomes(sketch, self.question, combinations[0], self.is_chosen is not None)
            aligned = align(sketch, np.array([each.rows for each in combinations]))
            if self.is_chosen is not None:
                aligned = aligned.only(self.is_chosen[aligned.keys])
            yield (
                np.array(list(by_place)),
                outcomes_for(sketch, self.question, aligned, combinations),
            )

    def _side(self, number: int) -> Side:
        rows = len(self.sketch.labels)
        return Side((number,)) if number < rows else list(self.sides)[number - rows]

    def _compute(
        self, method: Callable[[GroupedOutcomes], Array], blocks: Iterator[Array], out: Array
    ) -> Array:
        at = 0
        with naming_keys(self.sketch), progress_bar("comparing", len(out), "pairs") as bar:
            for part in ordered_map(partial(self._ask, method), blocks, self.threads):
                out[at : at + len(part)] = part
                at += len(part)
                bar.update(len(part))
        return out


def check_pair_count(pairs: int, remedy: str) -> None:
    if pairs > MAX_PAIRS:
        raise CoordsimError(f"{pairs:,} pairs are past the limit of {MAX_PAIRS:,}; {remedy}")

"""The numbers behind the page of some samples: their changes, their matrix, and what moved."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.display.ordination import average_linkage
from coordsim.display.sample_facts import group_names, key_names, label_names
from coordsim.errors import CoordsimError, check_flag
from coordsim.labels.indexing import label_list
from coordsim.labels.lags import lagged_pairs
from coordsim.queries import by_key
from coordsim.queries.options import AnswerOptions, PairOptions
from coordsim.queries.pairwise import Pairs
from coordsim.queries.query import Estimate, Question
from coordsim.queries.registry import find_query, make_question, question_of
from coordsim.queries.sides import Comparison, find_each_row
from coordsim.queries.single import ask
from coordsim.queries.subsets import Where
from coordsim.sampling.sketch import Sketch
from coordsim.wording import counted, shortened

MOST_MATRIX_ROWS = 400
LEAST_MATRIX_ROWS = 24
MATRIX_ENTRIES = 100_000_000  # pairs times the keys that a row kept
SLOWER = 8  # about how much more an entry costs for any question but a plain L1 sum
SUM_ENTRIES = 200_000  # about what it costs to ask for one pair of sums alone
SLIGHT = 0.05  # of the median row, in keys or in total
END_PAIRS = 8  # of rows without an order: the most different pairs, and as many most alike


class Matrix(NamedTuple):
    rows: Array  # positions among the samples' rows
    values: Array


class RowComparisons:
    """One question put to the rows of some samples. Each part is worked out when first used."""

    def __init__(
        self,
        sketch: Sketch,
        lag: int | str = 1,
        ordered: bool | None = None,
        along: str | Sequence[str] | None = None,
        **options: Unpack[PairOptions],
    ) -> None:
        self.sketch = sketch
        self.lag = lag
        self.where = options.get("where")
        self.question = asked = question_of(options)
        query = asked.query
        if query.sides == 1:
            raise CoordsimError(f"a report compares rows, and {query.name} takes only one")
        self.calendar = calendar = sketch.calendar.running_along(along)
        self.noun = calendar.every or "row"
        self.chosen = chosen = np.sort(np.array(find_each_row(calendar, options.get("rows")), int))
        counts = sketch.by_row(sketch.counts)
        self.empty = [row for row in chosen if not counts[row] and _refuses(sketch, asked, row)]
        rows = np.setdiff1d(chosen, self.empty).astype(np.int64)
        if len(rows) < 2:
            raise CoordsimError(f"a report needs two rows to compare; there are {len(rows)}")
        among = calendar.take(rows)
        self.is_ordered = among.is_ordered if ordered is None else check_flag("ordered", ordered)
        self.rows = rows[among.order] if self.is_ordered else rows
        self._lagged = rows[lagged_pairs(among, lag)] if self.is_ordered else rows[:0]
        if not len(self._lagged) and lag != 1:
            why = "no row has one so far back" if self.is_ordered else "these rows have no order"
            raise CoordsimError(f"lag = {lag} compares nothing, since {why}")
        self.is_ordered = bool(len(self._lagged))
        self._pairs = partial(
            Pairs, sketch, asked, where=self.where, threads=options.get("threads")
        )
        self._all = self._pairs(self.rows.tolist())
        self.labels = label_list(sketch.labels)
        self.names = list(map(calendar.briefly, label_names(self.labels)))
        self.measure = measure_name(self.question, self.where)
        self.dissimilarity = f"shortfall in {self.measure}" if query.similarity else self.measure
        # A period that is cut short, or a nearly empty row, differs from all by that alone.
        self.mark = "partial"
        self.is_marked = calendar.is_partial
        if not self.is_ordered:
            sizes = sketch.by_row(np.where(sketch.signed, np.nan, sketch.totals))
            is_slight = [each < SLIGHT * np.median(each[rows]) for each in (counts, sizes)]
            self.mark = "nearly empty"
            self.is_marked = np.logical_or(*is_slight)

    @cached_property
    def matrix(self) -> Matrix:
        """Every pair among evenly spaced rows, in their order or else with like rows together."""
        kept = max(self.sketch.by_row(np.diff(self.sketch.starts))[self.rows].mean(), 1)
        if self.sketch.has_sums:
            kept = SUM_ENTRIES + kept * SLOWER * np.diff(self.sketch.part_starts)[self.rows].mean()
        kept *= 1 if _is_plain(self.question) else SLOWER
        most = np.clip(math.sqrt(2 * MATRIX_ENTRIES / kept), LEAST_MATRIX_ROWS, MOST_MATRIX_ROWS)
        count = min(len(self.rows), int(most))
        rows = self.rows[np.linspace(0, len(self.rows) - 1, count).round().astype(int)]
        values = self._pairs(rows.tolist()).square().to_numpy()
        order = np.arange(count)
        if not self.is_ordered:
            from scipy.cluster.hierarchy import leaves_list

            order = leaves_list(average_linkage(self.dissimilarities(values)))
        return Matrix(rows[order], values[np.ix_(order, order)])

    def dissimilarities(self, values: Array | None = None) -> Array:
        """Of the matrix. A similarity is taken from 1, or from its highest if that is more."""
        values = self.matrix.values if values is None else values
        apart = self.question.query.apartness(values)
        if self.question.query.similarity:
            apart += max(values.max(), 1)
        return np.asarray((apart / 2 + apart.T / 2).clip(0) * (1 - np.eye(len(apart))))

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The positions a and b of each pair's rows, and its estimate."""
        pairs = self._lagged if self.is_ordered else self._extreme_pairs()
        frame = self._all.frame(pairs)[list(Estimate._fields)]
        return frame.assign(a=pairs[:, 0], b=pairs[:, 1], marked=self.is_marked[pairs].any(axis=1))

    def largest(self, count: int) -> pd.DataFrame:
        """Pairs with a marked row come last."""
        order = np.lexsort(
            (
                -self.question.query.apartness(self.changes["value"].to_numpy()),
                self.changes["marked"],
            )
        )
        return self.changes.iloc[order[:count]]

    def leading(self, count: int) -> pd.DataFrame:
        """The largest changes, without marked rows unless there are no others."""
        largest = self.largest(count)
        return largest if largest["marked"].all() else largest[~largest["marked"]]

    def pair_name(self, a: int, b: int, letters: int = 200) -> str:
        is_directed = self.is_ordered or not self.question.query.symmetric
        form = "({})" if isinstance(self.labels[a], tuple) else "{}"
        names = []
        for row in (a, b):
            name = form.format(shortened(self.names[row], letters))
            names.append(f"{name} ({self.mark})" if self.is_marked[row] else name)
        return (" → " if is_directed else " vs ").join(names)

    def thinning(self) -> str:
        shown = len(self.matrix.rows)
        total = counted(len(self.rows), self.noun)
        if shown < len(self.rows):
            return f"This covers {shown:,} of the {total}, evenly spaced."
        return ""

    def _extreme_pairs(self) -> Array:
        rows, values = self.matrix
        is_pair = ~np.eye(len(rows), dtype=bool)
        if np.count_nonzero(is_full := ~self.is_marked[rows]) > 1:
            is_pair &= is_full & is_full[:, None]
        if self.question.query.symmetric:
            is_pair &= rows[:, None] < rows
        pairs = np.argwhere(is_pair)[
            np.argsort(-self.question.query.apartness(values[is_pair]), kind="stable")
        ]
        extremes: Array = rows[np.delete(pairs, np.s_[END_PAIRS:-END_PAIRS], axis=0)]
        return extremes


def measure_name(question: Question, where: Where | None) -> str:
    name = question.query.describe(question.p, 2)
    if question.normalize and not question.query.normalizes:
        name += " of shares"
    if callable(where):
        return f"{name} on a subset of keys"
    conditions = where if isinstance(where, str) else " & ".join(where or ())
    return f"{name} where {conditions}" if conditions else name


def moved_keys(
    sketch: Sketch, pair: Comparison, count: int, where: Where | None, normalize: bool
) -> pd.DataFrame:
    """The movers, each under one `name`."""
    movers = by_key.movers(
        sketch, make_question("distance", normalize=normalize), pair, where, count
    )
    named = movers.iloc[:, -3:].assign(name=key_names(movers, sketch.layout))
    return named[["name", "direction", "least", "most"]]


def additive(question: Question) -> Question:
    """The question's own sum over keys if it measures change, and otherwise the L1 distance."""
    query = find_query(question.query.listed_as or question.query)
    if query.is_unbiased(question.p) and query.measures_change and not query.may_be_negative:
        return replace(question, query=query, calibrate=False)
    return _asked_alike(question, "distance")


def _asked_alike(question: Question, query: str) -> Question:
    """Another query of the same values, at the same confidence, by the default method."""
    names = ("confidence", *AnswerOptions.along("question"))
    return make_question(query, **{name: getattr(question, name) for name in names})


def changed_groups(
    sketch: Sketch, question: Question, pair: Comparison, where: Where | None, by: Sequence[str]
) -> pd.DataFrame:
    """Each group's part of a sum, largest first, under one `name`."""
    groups: pd.DataFrame = ask(sketch, question, pair, where, by)
    names = group_names(groups, groups.shape[1] - len(Estimate._fields))
    named = groups[list(Estimate._fields)].assign(name=names)
    named.attrs = groups.attrs
    return named.sort_values("value", ascending=False, kind="stable")


def shifted_groups(
    sketch: Sketch, question: Question, pair: Comparison, where: Where | None, by: Sequence[str]
) -> pd.DataFrame:
    """`changed_groups`, with each one's net change over the larger of its two totals.

    The surest shifts come first, and groups of under a hundredth last.
    """

    def by_group(query: str, sides: Comparison) -> pd.DataFrame:
        frame = changed_groups(sketch, _asked_alike(question, query), sides, where, by)
        return frame.drop_duplicates("name").set_index("name")

    groups = changed_groups(sketch, question, pair, where, by)
    net = by_group("net_change", pair).reindex(groups["name"])
    before, after = (
        by_group("total", Comparison((side,)))["value"].reindex(groups["name"], fill_value=0.0)
        for side in pair.sides
    )
    # Where no key is proved to have changed, the group's two totals still show a direction.
    change = net["value"].where(net["value"] != 0, after - before)
    sizes = np.max(np.abs([before, after, change]), axis=0)
    ends = np.minimum(net["low"], change), np.maximum(net["high"], change)
    shifts = np.divide([change, *ends], np.where(sizes > 0, sizes, 1)).clip(-1, 1)
    groups[["shift", "shift_low", "shift_high"]] = shifts.T
    sure = np.maximum(shifts[1], -shifts[2])
    return groups.iloc[np.lexsort((-sure, sizes < sizes.sum() / 100))]


def _is_plain(question: Question) -> bool:
    is_default = (
        question.estimator == make_question("distance").estimator and not question.calibrate
    )
    return is_default and question.query.takes_p


def _refuses(sketch: Sketch, question: Question, row: int) -> bool:
    try:
        question.query.check_rows(sketch, Comparison.of_rows([row]), question.normalize)
    except CoordsimError:
        return True
    return False

"""The change between two sides, taken apart into figures that add up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.layout import Layout
from coordsim.queries import by_key
from coordsim.queries.kinds.arrivals import ARRIVALS
from coordsim.queries.query import Estimate, Question
from coordsim.queries.registry import QUERIES
from coordsim.queries.sides import Comparison
from coordsim.queries.single import ask
from coordsim.queries.subsets import with_columns
from coordsim.queries.uncertainty.answers import Answers
from coordsim.sampling.schemes import FLAT
from coordsim.sampling.sketch import Sketch

MOVERS = 10


@dataclass(frozen=True, eq=False)
class Explanation:
    names: tuple[str, str]  # of the sides
    partial: tuple[str, ...]  # the names of any of their rows that are cut short
    layout: Layout
    by: tuple[str, ...]  # the first columns of `groups`
    normalize: bool
    confidence: float
    measures: dict[str, Estimate]
    groups: pd.DataFrame
    movers: pd.DataFrame

    @property
    def value(self) -> str:
        return self.layout.value


def calibration_helps(sketch: Sketch) -> bool:
    """docs/intervals.md has the cases in which it does not."""
    return sketch.scheme.distribution != FLAT and sketch.power < 2


def explain(sketch: Sketch, question: Question, pair: Comparison, by: Sequence[str]) -> Explanation:
    """`question` is that of the L1 distance."""
    calendar = sketch.calendar
    measures = _measures(sketch, question, pair)
    first, second = map(calendar.briefly, pair.names(calendar))
    partial = [calendar.text(row) for row in sorted(set(pair.rows)) if calendar.is_partial[row]]
    columns, groups = _groups(sketch, question, pair, by, measures)
    return Explanation(
        names=(first, second),
        partial=tuple(map(calendar.briefly, partial)),
        layout=sketch.layout,
        by=columns,
        normalize=question.normalize,
        confidence=question.confidence,
        measures=measures,
        groups=groups,
        movers=by_key.movers(sketch, question, pair, None, MOVERS),
    )


def _measures(sketch: Sketch, question: Question, pair: Comparison) -> dict[str, Estimate]:
    def answer(query: str, sides: Comparison, calibrate: bool) -> Estimate:
        asked = replace(question, query=QUERIES[query], calibrate=calibrate)
        estimate: Estimate = ask(sketch, asked, sides, None, None)
        return estimate

    before, after = (answer("total", Comparison((side,)), True) for side in pair.sides)
    net = answer("net_change", pair, False)
    # The totals tie the larger of growth and decline to the smaller, which has the lesser error.
    minor = answer("decline" if net.value > 0 else "growth", pair, calibration_helps(sketch))
    growth = _linear(minor, max(net.value, 0), 1)
    decline = _linear(minor, max(-net.value, 0), 1)
    arrivals = replace(question, query=ARRIVALS)
    new = ask(sketch, arrivals, pair, None, None)
    lost = ask(sketch, arrivals, Comparison(pair.sides[::-1]), None, None)
    if not sketch.signed_rows[pair.rows].any():
        new = _part_of(new, growth)
        lost = _part_of(lost, decline)
    return {
        "before": before,
        "after": after,
        "net": net,
        "growth": growth,
        "decline": decline,
        "distance": _linear(minor, abs(net.value), 2),
        "new": new,
        "lost": lost,
    }


def _linear(estimate: Estimate, intercept: float, slope: float) -> Estimate:
    return Estimate(*map(float, Answers(*np.array(estimate)).linear(intercept, slope)))


def _part_of(part: Estimate, whole: Estimate) -> Estimate:
    """Within 0 and the whole. An estimate that lay far outside is not made to look exact."""
    value = min(max(part.value, 0.0), whole.value)
    low = max(min(part.low, value - part.stderr), 0.0)
    high = min(max(part.high, value + part.stderr), whole.high)
    return Estimate(value, part.stderr, low, high)


def _groups(
    sketch: Sketch,
    question: Question,
    pair: Comparison,
    by: Sequence[str],
    measures: dict[str, Estimate],
) -> tuple[tuple[str, ...], pd.DataFrame]:
    """The columns that name the groups, and the groups, largest change first.

    Each column of figures adds up to the exact figure for all keys.
    """
    columns = ["before", "after", *Estimate._fields]
    if not by:
        return (), pd.DataFrame(columns=columns, dtype=float)

    def by_group(query: str, sides: Comparison) -> pd.DataFrame:
        frame: pd.DataFrame = ask(sketch, replace(question, query=QUERIES[query]), sides, None, by)
        return frame.set_index(list(frame.columns[: -len(Estimate._fields)]))

    # A group need not have a sampled key on both sides, or outside the rows that they share.
    first, second = (by_group("total", Comparison((side,))) for side in pair.sides)
    first, second = first.align(second, fill_value=0.0)
    changes = by_group("net_change", pair).reindex(first.index, fill_value=0.0)
    net = _with_known_sum(Answers(*changes.to_numpy().T), measures["net"].value)
    # A group's lesser total is estimated, and its greater one follows from its net change.
    lesser = first.where(pd.Series(net.values > 0, first.index), second, axis=0)
    falls = (-net.values).clip(0)
    before = falls + _shifted_to(
        lesser["value"].to_numpy(),
        lesser["stderr"].to_numpy() ** 2,
        measures["before"].value - falls.sum(),
        is_signed=bool(sketch.signed_rows[pair.rows].any()),
    )
    figures = dict(zip(columns, (before, before + net.values, *net), strict=True))
    frame = with_columns(first.index.to_frame(index=False), figures)
    order = np.argsort(-np.abs(net.values), kind="stable")
    return tuple(frame.columns[: first.index.nlevels]), frame.iloc[order].reset_index(drop=True)


def _shares_of(variances: Array) -> Array:
    """Of a discrepancy, by least squares. Where no error is known, all take alike."""
    if not variances.any():
        return np.ones(len(variances)) / max(len(variances), 1)
    return np.asarray(variances / variances.sum())


def _with_known_sum(groups: Answers, total: float) -> Answers:
    """Each group has two estimates: its own, and the total less all the others. This mixes them."""
    below = groups.values - groups.lows
    above = groups.highs - groups.values
    shares = _shares_of(groups.stderrs**2 if groups.stderrs.any() else (below + above) ** 2)
    values = groups.values + shares * (total - groups.values.sum())

    def mixed(own: Array, of_each: Array) -> Array:
        others = np.sqrt(((of_each**2).sum() - of_each**2).clip(0))
        return np.asarray(np.hypot((1 - shares) * own, shares * others))

    stderrs = mixed(groups.stderrs, groups.stderrs)
    return Answers(values, stderrs, values - mixed(below, above), values + mixed(above, below))


def _shifted_to(values: Array, variances: Array, total: float, is_signed: bool) -> Array:
    """The least sure move most. Unless they are signed, none goes below 0."""
    is_free = np.ones(len(values), bool)
    while is_free.any():
        values = values.copy()
        values[is_free] += _shares_of(variances[is_free]) * (total - values.sum())
        if is_signed or (values >= 0).all():
            break
        is_free &= values > 0
        values = values.clip(0)
    return values

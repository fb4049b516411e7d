"""The shares of groups: the values of each kept column, and of each column of a key of several."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import spanned
from coordsim.core import Array
from coordsim.layout import Layout
from coordsim.monitoring.measuring.entries import RowKeys
from coordsim.monitoring.measuring.facts import Facts
from coordsim.monitoring.schedule.timeline import Timeline
from coordsim.sampling.sketch import Sketch

LEAST_SHARE = 0.01  # of the value. A group is judged if it held this in half of the earlier rows,
BURST_SHARE = 0.05  # or if it holds this much now,
BURST_KEYS = 10  # in so many keys or in all of them
IDENTIFIER = 0.9  # a column with so many values for each key names keys, and not groups
FIRST_ROWS = 14  # of a lane, which show that


class GroupShares(NamedTuple):
    """Of one column along one lane. The arrays are points by groups."""

    column: str
    groups: list[object]
    values: Array  # shares of the value
    keys: Array  # shares of the sampled keys
    squares: Array  # sums of the squares of its keys' shares
    is_judged: Array


def group_columns(layout: Layout) -> list[str]:
    return [*layout.kept, *(layout.key if len(layout.stored_key) > 1 else ())]


class Groups:
    """Of one column, as a sparse matrix of points by groups."""

    def __init__(
        self,
        column: str,
        timeline: Timeline,
        sketch: Sketch,
        sampled: RowKeys,
        points: Array,
        facts: Facts,
    ) -> None:
        """`points` has the point of each of the sampled keys."""
        self.column = column
        self._facts = facts
        cells = sketch.recorded.get(column, sketch.keys[column]).combine_chunks()
        encoded = pc.dictionary_encode(
            cells.cast(pa.int8()) if cells.type == pa.null() else cells, "encode"
        )
        self._names = encoded.dictionary
        count = max(len(self._names), 1)
        codes = encoded.indices.to_numpy()
        codes = codes[sampled.entries if column in sketch.recorded else sampled.keys]
        terms = [sampled.amounts, sampled.is_compared, sampled.amounts**2]
        cells, sums = _summed(points * count + codes, terms)
        if timeline.series_count > 1:
            of_sums = timeline.sum_at(timeline.steps[cells // count]) * count + cells % count
            of_sums, more = _summed(of_sums, list(sums))
            cells = np.append(cells, of_sums)
            sums = np.hstack((sums, more))
        points, codes = np.divmod(cells, count)
        self._distinct = np.bincount(points, minlength=len(timeline.steps))
        magnitudes = facts.magnitude[points]
        amounts, keys, squares = sums
        shares = amounts / magnitudes
        is_burst = (shares >= BURST_SHARE) & (keys >= np.minimum(BURST_KEYS, facts.sampled[points]))
        is_burst &= keys >= 3
        # Most groups of a column with many are never judged, and need no further work.
        pairs = np.unique(timeline.run_of[points] * count + codes, return_inverse=True)[1]
        is_kept = np.bincount(pairs, shares >= LEAST_SHARE) >= FIRST_ROWS // 2
        is_kept = (is_kept | (np.bincount(pairs, is_burst) > 0))[pairs]
        figures = shares, keys / facts.sampled[points], squares / magnitudes**2, is_burst
        self._figures = np.array(figures)[:, is_kept].clip(0, 1)
        self._codes = codes[is_kept]
        self._starts = np.searchsorted(points[is_kept], np.arange(len(timeline.steps) + 1))

    def along(self, points: Array) -> GroupShares:
        firsts = self._starts[points]
        steps, cells = spanned(firsts, self._starts[points + 1] - firsts)
        codes, places = np.unique(self._codes[cells], return_inverse=True)
        figures = np.zeros((4, len(points), len(codes)))
        figures[:, steps, places] = self._figures[:, cells]
        values, keys, squares, is_burst = figures
        is_judged = is_burst > 0
        first = points[:FIRST_ROWS]
        if self._distinct[first].sum() < IDENTIFIER * self._facts.sampled[first].sum():
            is_large = values >= LEAST_SHARE
            earlier = np.arange(len(points))[:, None].clip(FIRST_ROWS)
            is_judged |= 2 * (is_large.cumsum(axis=0) - is_large) >= earlier
        figures[:, self._facts.sampled[points] == 0] = np.nan
        chosen = np.flatnonzero(is_judged.any(axis=0))
        groups = self._names.take(codes[chosen]).to_pylist()
        order = sorted(range(len(groups)), key=lambda at: str(groups[at]))
        arrays = (each[:, chosen[order]] for each in (values, keys, squares, is_judged))
        return GroupShares(self.column, [groups[at] for at in order], *arrays)


def _summed(cells: Array, terms: list[Array]) -> tuple[Array, Array]:
    distinct, places = np.unique(cells, return_inverse=True)
    return distinct, np.array([np.bincount(places, each, len(distinct)) for each in terms])

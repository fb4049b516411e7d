"""What is counted of each point. No fact of a point depends on a later one."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.monitoring.measuring.entries import RowKeys, are_whole, unit_of
from coordsim.monitoring.measuring.recent import beside_recent
from coordsim.monitoring.schedule.timeline import Timeline
from coordsim.queries.row_facts import key_counts
from coordsim.sampling.hashing import key_hashes
from coordsim.sampling.sketch import Sketch


@dataclass(frozen=True)
class Facts:
    """Each adds up over series. But for `total`, values are in a unit that is only for ratios."""

    series: Array  # 1 for a row
    total: Array
    keys: Array
    key_variance: Array  # where parts may share keys, their number is an estimate
    sampled: Array  # keys
    magnitude: Array  # the total without signs
    largest: Array  # of the keys that have a name
    missing: Array  # the value of those that lack one
    # Beside the recent samples; see `Recent`.
    compared_keys: Array
    compared_value: Array
    new_keys: Array
    new_value: Array
    overlap: Array
    regulars: Array
    lost: Array
    known: Array
    distance: Array
    both: Array

    def take(self, points: Array) -> "Facts":
        return Facts(**{name: of_points[points] for name, of_points in vars(self).items()})


def facts_of(
    timeline: Timeline, points: Array, sketch: Sketch, held: Array, sampled: RowKeys
) -> Facts:
    """`points` are rows, which the sketch has at `held`. The facts of other rows are NaN."""
    size = len(sketch.labels)
    point_of = np.zeros(size, np.int64)
    point_of[held] = np.arange(len(points))
    owners = point_of[sampled.rows]

    def summed(terms: Array | None) -> Array:
        return np.bincount(owners, terms, len(points)).astype(float)

    is_nameless = nameless_keys(sketch)[sampled.keys]
    magnitude = summed(sampled.amounts)
    largest = np.zeros(len(points))
    np.maximum.at(largest, owners, np.abs(sampled.values) * ~is_nameless)
    # A sample that ignores values may lack the largest key, but its size is on record.
    on_record = sketch.by_row(sketch.largest, np.maximum)[held] / unit_of(sketch)
    largest = np.where(summed(is_nameless) > 0, largest, np.maximum(largest, on_record))
    keys = summed(None)
    errors = np.zeros(len(points))
    is_sampled = ~are_whole(sketch)[held]
    keys[is_sampled], errors[is_sampled] = key_counts(sketch, held[is_sampled].tolist())
    compared = sampled.is_compared
    recent = beside_recent(
        owners[compared],
        sampled.keys[compared],
        np.copysign(sampled.amounts, sampled.values)[compared],
        timeline.run_of[points],
        timeline.positions[points],
        timeline.teaches[points],
    )
    of_rows = Facts(
        series=np.ones(len(points)),
        total=sketch.by_row(sketch.totals)[held],
        keys=keys,
        key_variance=errors**2,
        sampled=summed(compared),
        magnitude=magnitude,
        largest=largest,
        missing=summed(sampled.amounts * is_nameless),
        compared_keys=recent.compared,
        compared_value=magnitude * (recent.compared > 0),
        new_keys=recent.new,
        new_value=magnitude * recent.new_share,
        overlap=magnitude * recent.overlap,
        regulars=recent.regulars,
        lost=recent.lost,
        known=recent.known,
        distance=recent.distance.clip(0),
        both=recent.both,
    )
    return Facts(**{name: _of_all(timeline, points, each) for name, each in vars(of_rows).items()})


def _of_all(timeline: Timeline, points: Array, of_points: Array) -> Array:
    of_rows = np.full(timeline.rows, np.nan)
    of_rows[points] = of_points
    if timeline.series_count == 1:
        return of_rows
    return np.append(of_rows, np.bincount(timeline.calendar.steps, of_rows))


def nameless_keys(sketch: Sketch) -> Array:
    """Whether each key lacks a value in any key column. A seed shows only that it lacks all."""
    layout = sketch.layout
    if not layout.has_keys:
        nothing = key_hashes([pa.nulls(1, pa.int64())] * len(layout.key))
        return np.asarray(np.arange(len(sketch.hashes)) == sketch.find(nothing))
    nulls = [flags(sketch.keys[name].combine_chunks().is_null()) for name in layout.key]
    return np.asarray(np.logical_or.reduce(nulls))

"""Samples with fewer rows, or with other labels. No part changes, so no estimate is biased."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from coordsim.arrays import BadCell
from coordsim.core import Array
from coordsim.errors import CoordsimError, check_choice, warn
from coordsim.labels.calendar import Calendar
from coordsim.labels.finding import find_rows
from coordsim.labels.indexing import as_words, columns_of, from_columns, index_labels, label_list
from coordsim.labels.periods import Period, floored, new_extents, period_starts, shifted
from coordsim.labels.unifying import unify_labels
from coordsim.labels.words import PERIODS
from coordsim.layout import Layout
from coordsim.reading.columns.rows import as_labels, spelled_type
from coordsim.reading.options import check_week_start
from coordsim.sampling.sketch import Sketch, assemble


def select(sketch: Sketch, rows: Sequence[int]) -> Sketch:
    return select_parts(sketch, np.array(sketch.parts_of(sorted(rows)), np.int64))


def select_parts(sketch: Sketch, parts: Array) -> Sketch:
    pool = sketch.pool(parts)
    return assemble(pool, sketch.layout, sketch.ranking, sketch.extents[parts], sketch.files)


def rename(sketch: Sketch, names: Mapping[Any, Any]) -> Sketch:
    if not isinstance(names, Mapping):
        raise CoordsimError(f"rename takes a mapping from old labels to new ones, not {names!r}")
    layout = sketch.layout
    width = len(sketch.layout.row_columns)
    rows = np.array(find_rows(sketch.labels, list(names)), np.int64)
    if len(np.unique(rows)) < len(rows):
        raise CoordsimError("rename names one row twice")
    given = [_parts_of_label(new, width) for new in names.values()]
    others = np.setdiff1d(np.arange(len(sketch.labels)), rows)
    order = np.argsort(np.append(others, rows))
    columns = [
        pa.concat_arrays(
            unify_labels([cells.take(others), _typed([n[at] for n in given], cells.type)])
        )
        for at, cells in enumerate(columns_of(sketch.labels))
    ]
    labels = from_columns(columns, layout.row_columns).take(order)
    repeats = np.flatnonzero(index_labels(labels, labels) != np.arange(len(labels)))
    if len(repeats):
        row = repeats[0]
        raise CoordsimError(
            f"two rows would be named {as_words(label_list(labels)[row])}; drop one first, or sum "
            'them by merge with existing="add"'
        )
    was = sketch.calendar
    now = layout.calendar(labels)
    extents = sketch.extents
    if not _keeps_periods(was, now):
        layout = replace(layout, period=Period())
        extents = new_extents(len(extents))
    orders = tuple(map(_renamed_categories, layout.orders, was.columns, now.columns))
    return _relabelled(sketch, labels, replace(layout, orders=orders), extents)


def _renamed_categories(categories: Sequence[str], old: pa.Array, new: pa.Array) -> tuple[str, ...]:
    renamed = dict(zip(map(str, old.to_pylist()), map(str, new.to_pylist()), strict=True))
    return tuple(dict.fromkeys(renamed.get(category, category) for category in categories))


def _parts_of_label(label: Any, width: int) -> list[Any]:
    parts = label.split(",") if isinstance(label, str) and width > 1 else label
    parts = list(parts) if isinstance(parts, tuple | list) else [parts]
    if len(parts) != width or any(part is None or part != part for part in parts):
        raise CoordsimError(f"{label!r} is no label for these rows, which have {width} columns")
    return [part.strip() if isinstance(label, str) and width > 1 else part for part in parts]


def _typed(labels: list[Any], like: pa.DataType) -> pa.Array:
    """Text that spells a date or a number becomes one, unless the other labels are text."""
    if like == pa.binary():
        with suppress(pa.ArrowException):
            return pa.array(labels, like)
    texts = pa.array([str(label) for label in labels], pa.string())
    if like == pa.string() and all(isinstance(label, str) for label in labels):
        return texts
    with suppress(BadCell):
        if zone := getattr(like, "tz", None):
            return period_starts(texts, Period("hour", zone), None, {}).labels
        return as_labels(texts, spelled_type(texts))
    return texts


def _keeps_periods(was: Calendar, now: Calendar) -> bool:
    """Whether each row still starts a period of its own kind."""
    if was.times is None or now.times is None or was.labels.type != now.labels.type:
        return False
    return all(
        floored(now.times[row : row + 1], every, was.period.week_start) == now.times[row]
        for row in np.flatnonzero(now.times != was.times)
        if (every := was.extents["every"][row])
    )


def rollup(
    sketch: Sketch, every: str | None, over: str | Sequence[str] | None, week_start: str | None
) -> Sketch:
    if every is None and over is None:
        raise CoordsimError('say what to sum, such as every="month" or over="site"')
    if week_start is not None and every != "week":
        raise CoordsimError('week_start is for every="week"')
    calendar = sketch.calendar
    layout = sketch.layout
    extents = sketch.extents
    columns = dict(enumerate(calendar.columns))
    names = dict(enumerate(calendar.names))
    orders = dict(enumerate(layout.orders))
    gone = set() if over is None else set(calendar.positions(over, "over"))
    if gone & set(calendar.time_columns):
        if every is not None:
            raise CoordsimError("over sums the time away, which every needs; give one of them")
        layout = replace(layout, period=Period())
        extents = new_extents(len(extents))
    if every is not None:
        first = check_week_start(week_start or layout.period.week_start)
        check_choice("period for every", every, PERIODS)
        period = Period(every, layout.period.timezone, first)
        at, *finer = calendar.time_columns
        columns[at], extents = _periods(sketch, period)
        is_taken = "date" in (*calendar.names, *layout.key, *layout.attributes, layout.value)
        if finer and not is_taken and not pa.types.is_temporal(calendar.columns[at].type):
            names[at] = "date"
        layout = replace(layout, period=period)
        gone = gone | set(finer)
        orders = orders | {at: ()}
    kept = [at for at in columns if at not in gone]
    if not kept:
        raise CoordsimError('over must leave a row column; for the sum of all rows, ask for ".."')
    row = tuple(names[at] for at in kept)
    categories = tuple(orders.get(at, ()) for at in kept)
    layout = replace(layout, row=row if row[1:] else row[0], orders=categories * any(categories))
    labels = from_columns([columns[at] for at in kept], row)
    calendar.refuse_overlap(range(len(calendar)))
    return _relabelled(sketch, labels, layout, extents)


def _periods(sketch: Sketch, period: Period) -> tuple[pa.Array, Array]:
    """Each row's longer period, and each part's extent in that."""
    calendar = sketch.calendar
    every = str(period.every)
    if not len(calendar):
        return pa.array([], period.label_type), sketch.extents
    if calendar.times is None:
        raise CoordsimError(
            f"rows such as {calendar.text(0)!r} are no times, so they have no {every}; "
            "sample with date_format, or rename them"
        )
    starts = floored(calendar.times, every, period.week_start)
    ends = shifted(starts, 1, every)
    straddling = np.flatnonzero(calendar.ends > ends)
    if len(straddling):
        row = straddling[0]
        fault = f"the {calendar.everys[row]} of {calendar.text(row)} lies in more than one {every}"
        if calendar.is_certain(row):
            raise CoordsimError(f"{fault}; sample the data by day, and roll that up")
        warn(f"if rows are {calendar.everys[row]}s, {fault}; each row counts where it starts")
    after_gaps = np.flatnonzero(calendar.absent_before)
    if len(after_gaps):
        row = after_gaps[0]
        warn(
            f"some {calendar.every}s are absent, such as the one before {calendar.text(row)}; "
            f"each {every} is the sum of the rows that there are"
        )
    parts = sketch.part_rows
    offset, length = (
        (x / (ends - starts))[parts]
        for x in (calendar.times - starts, calendar.ends - calendar.times)
    )
    extents = new_extents(len(parts), every)
    for name, unknown in (("begins", 0.0), ("ends", 1.0)):
        within = np.nan_to_num(sketch.extents[name], nan=unknown)
        extents[name] = np.minimum(offset + length * within, 1).round(6)
    if every != "hour":
        return pa.array(starts.astype("M8[D]")), extents
    cells = calendar.columns[calendar.time_columns[0]]
    return cells if getattr(cells.type, "tz", None) else pa.array(starts), extents


def _relabelled(sketch: Sketch, labels: pa.Array, layout: Layout, extents: Array) -> Sketch:
    of_parts = labels.take(sketch.part_rows)
    pool = replace(sketch.pool(), labels=of_parts, origins=())  # those were of the old rows
    return assemble(pool, layout, sketch.ranking, extents, sketch.files)

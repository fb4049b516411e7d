"""A first config for a user's own file."""

import json
import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coordsim.advice.columns import guess_columns
from coordsim.advice.settings import FIRST_GRID
from coordsim.errors import CoordsimError, CoordsimWarning, warn
from coordsim.labels.indexing import label_list
from coordsim.labels.periods import is_time, period_starts
from coordsim.labels.words import PERIODS
from coordsim.reading.adapters.paths import files_of, is_pipe
from coordsim.reading.adapters.sql.adapter import Sql
from coordsim.reading.columns.rows import period_of
from coordsim.reading.head import Head
from coordsim.reading.options import READ_FIELDS, ReadOptions
from coordsim.reading.reader import open_source, peek
from coordsim.reading.some_rows import RowSurvey
from coordsim.reading.wide import completed, is_incomplete
from coordsim.sampling.drawing.sampler import draw_share, finish
from coordsim.sampling.options import SamplingOptions
from coordsim.storage.places import Place

TEMPLATE = """\
# Which k, power and estimator does {name} need, and does calibration help?

[data]
{data}

[sampling]
scheme = "priority"
k = {sizes}
power = {power}

[estimate]
p = 1
estimator = {estimator}
calibrate = {calibrate}

[run]
# Each error is then good to about 5% of itself. For more, raise this and run with --extend.
trials = 200
"""


MOST_PERIODS = 50


def starter_config(
    source: str | Sql, options: ReadOptions, folder: Path, count: bool = False
) -> tuple[str, ReadOptions]:
    """The text of a config to be saved in `folder`, and the options that it settled on."""
    if isinstance(source, Sql):
        path = "the query"
        files = 1
        fields = {"sql": source.text}
        source = replace(source, folder=folder)  # as the config will read it
    elif is_pipe(source):
        raise CoordsimError("a config cannot name a pipe; save the data to a file first")
    else:
        files = len(files_of(source))
        place = Place.of(source)
        path = str(place)
        fields = {
            "path": Path(os.path.relpath(path, folder)).as_posix() if place.is_local else path
        }
    head = peek(source, options)
    options = guess_columns(head, options, files, count)
    if options.every is None:
        options = replace(options, every=_period(source, head, options))
    lenient = replace(options, negative="drop") if options.negative == "error" else options
    if files == 1 and is_incomplete(options):
        lenient = completed(lenient, head)  # which saves a second look at many columns
    opened = open_source(source, lenient)
    rule = SamplingOptions(k=1).rule
    share = draw_share(opened, rule, False)
    sketch = finish(share.pool, opened.layout, rule, (), share.reports)
    if any(report.lines for report in share.reports):
        options = replace(options, missing="drop")
    if any(report.negative for report in share.reports):
        options = replace(options, negative="drop")
    filled = np.array([row for row in sketch.calendar.order if sketch.counts[row]], int)
    if len(filled) < 2:
        raise CoordsimError(
            f"{path} has fewer than two rows with values, and an experiment needs two; "
            "name the column that tells rows apart with --row"
        )
    if np.median(sketch.counts[filled]) < 2:
        note = f"most rows hold one key; {options.row!r} may be too fine to tell rows apart"
        warn(note)
    if options.every and len(options.row_columns) < 2 and len(filled) > 3:
        filled = filled[1:-1]  # the data seldom covers all of its first and last periods
    ends = [filled[-2:], filled[[0, -1]]] if len(filled) > 2 else [filled]
    labels = [label_list(sketch.labels.take(pair)) for pair in ends]
    defaults = ReadOptions()
    for name in READ_FIELDS:
        if getattr(options, name) != getattr(defaults, name):
            fields[name] = getattr(options, name)
    if options.wide == "keys" and options.key == ("key",):
        del fields["key"]
    data = "\n".join(
        f"{name} = {_toml(value)}" for name, value in {**fields, "pairs": labels}.items()
    )
    most = sketch.counts[filled[-2:]].max()
    sizes = [k for k in (4, 16, 64, 256, 1024) if k < most][-3:] or [max(1, int(most) - 1)]
    grid = {field: _toml(choices) for field, choices in FIRST_GRID.items()}
    return TEMPLATE.format(name=_toml(Path(path).name), data=data, sizes=sizes, **grid), options


def _period(source: str | Sql, head: Head, options: ReadOptions) -> str | None:
    """The shortest period that makes few rows of the times, unless they are few already."""
    rows = head.names_of(options.row_columns)
    cells = head.column(rows[0]).drop_null() if len(rows) == 1 else None
    if cells is None or not len(cells) or not is_time(cells, options.date_format):
        return None
    if options.wide or (cells.type == pa.string() and len(cells[0].as_py()) <= len("2024-01")):
        return None
    with warnings.catch_warnings(action="ignore", category=CoordsimWarning):  # they come again
        hourly = replace(options, every="hour", negative="keep")
        hours = RowSurvey(open_source(source, hourly), 1).labels
    counts = {
        every: len(
            period_starts(hours, period_of(replace(options, every=every)), None, {}).united()[0]
        )
        for every in PERIODS
    }
    dates = counts["hour"] == counts["day"]
    if dates and (counts["day"] <= MOST_PERIODS or counts["day"] == counts["week"]):
        return None
    few = [every for every in PERIODS if 1 < counts[every] <= MOST_PERIODS]
    if few:
        return few[0]
    return "year" if counts["year"] > 1 else None


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    plain = value if isinstance(value, int | float) else str(value)
    text = json.dumps(plain, ensure_ascii=False)
    return re.sub("[\x7f-\x9f]", lambda control: f"\\u{ord(control[0]):04x}", text)

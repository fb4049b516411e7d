"""Words for samples and their rows, and their form in a notebook."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from coordsim.display.markup import Heading, Line, facts, fragment, table
from coordsim.labels.indexing import label_list
from coordsim.layout import SEED, Layout
from coordsim.queries.row_facts import key_counts
from coordsim.sampling.hashing import seed_text
from coordsim.sampling.sketch import Sketch
from coordsim.wording import counted, number_text

END_LINES = 5


def label_names(labels: Sequence[Any]) -> list[str]:
    """As a query takes them. Times lose the zeros at their end that all of them have."""
    if labels and isinstance(labels[0], tuple):
        parts = map(label_names, zip(*labels, strict=True))
        return [", ".join(label) for label in zip(*parts, strict=True)]
    names = [label.hex() if isinstance(label, bytes) else str(label) for label in labels]
    if labels and isinstance(labels[0], datetime.datetime):
        for zeros in (" 00:00:00", ":00"):
            if labels[0].tzinfo is None and all(name.endswith(zeros) for name in names):
                return [name.removesuffix(zeros) for name in names]
    return names


def group_names(frame: pd.DataFrame, columns: int) -> list[str]:
    """For each line, from the first so many columns."""
    parts = []
    for at in range(columns):
        cells = frame.iloc[:, at]
        names = iter(label_names(cells.dropna().tolist()))
        parts.append(["(missing)" if is_missing else next(names) for is_missing in cells.isna()])
    return [", ".join(name_parts) for name_parts in zip(*parts, strict=True)]


def key_names(frame: pd.DataFrame, layout: Layout) -> list[str]:
    """For each line of a frame that begins with the columns of a sketch's keys."""
    if layout.has_keys:
        return group_names(frame, len(layout.key))
    seeds = [f"seed {seed_text(seed)}" for seed in frame[SEED]]
    if not layout.is_partly_named:
        return seeds
    named = frame.iloc[:, 1 : 1 + len(layout.key)]
    return list(np.where(named.notna().any(axis=1), group_names(named, len(layout.key)), seeds))


def column_names(columns: str | Sequence[str]) -> str:
    return columns if isinstance(columns, str) else ", ".join(columns)


def sample_facts(sketch: Sketch) -> dict[str, str]:
    layout = sketch.layout
    sizes = sketch.sizes[sketch.sizes > 0]
    ends = dict.fromkeys(f"{k:,}" for k in (sizes.min(), sizes.max())) if len(sizes) else {}
    sampling = [sketch.scheme.name, f"k = {' to '.join(ends)}" if ends else ""]
    sampling += [f"power {sketch.power:g}" if sketch.power != 1 else "", f"salt {sketch.salt}"]
    return {
        "rows": f"{len(sketch.labels):,}, by {column_names(layout.row)}",
        "period": " in ".join(filter(None, layout.period[:2])),
        "key": column_names(layout.key) + ("" if layout.has_keys else " (not stored)"),
        "value": layout.value,
        "kept columns": column_names(layout.kept),
        "sampling": ", ".join(filter(None, sampling)),
        "entries kept": f"{len(sketch.values):,} of {sketch.counts.sum():,}",
    }


def samples_html(sketch: Sketch) -> str:
    names = label_names(label_list(sketch.labels))
    kept = sketch.by_row(np.diff(sketch.starts))
    totals = sketch.by_row(sketch.totals)
    parts = np.diff(sketch.part_starts)

    def line(row: int) -> Line:
        keys = f"{key_counts(sketch, [row])[0][0]:,}"
        if parts[row] > 1:
            keys = f"about {keys}"
        counts = {"keys": keys, "kept": f"{kept[row]:,}"}
        return Line({"row": names[row], **counts, "total": number_text(totals[row])})

    rows = range(len(names))
    hidden = len(names) - 2 * END_LINES
    gap = Heading(f"… {counted(hidden, 'more row')}: see info()")
    if hidden <= END_LINES:
        return fragment(facts(sample_facts(sketch)), table([*map(line, rows)]))
    ends: list[Line | Heading] = [*map(line, rows[:END_LINES]), gap, *map(line, rows[-END_LINES:])]
    return fragment(facts(sample_facts(sketch)), table(ends))

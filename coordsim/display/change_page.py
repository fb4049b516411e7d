"""The page of one change: a waterfall from one total to the other, and what lies behind it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from coordsim.display import change_words as words
from coordsim.display.drawing import BLUE, GREY, NARROW, ORANGE, SMALL, number_ticks, picture
from coordsim.display.markup import Section, folded, page, paragraph, tag
from coordsim.display.sample_facts import group_names, key_names
from coordsim.display.sample_plots import labelled_lines, mover_panels
from coordsim.queries.explaining import Explanation
from coordsim.wording import counted, percent

MOST_STEPS = 8
MOST_TABLE_LINES = 200


class Step(NamedTuple):
    name: str
    size: float
    reach: tuple[float, float] = (0.0, 0.0)  # how much less, and how much more, it may be


def change_page(
    change: Explanation,
    title: str | None = None,
    opening: Sequence[str] = (),
    more: Sequence[Section] = (),
) -> str:
    """A report puts more under the opening, and adds sections."""
    if title is None:
        title = f"What changed from {change.names[0]} to {change.names[1]}"
    level = percent(change.confidence, 6)
    how = [
        picture(partial(draw_waterfall, change, _kinds(change)), "A waterfall by kind of change"),
        words.measures_table(change),
        paragraph(f"Intervals are at {level}.", kind="note"),
    ]
    sections = [Section("How", "From one total to the other", how)]
    if len(change.groups):
        sections.append(_group_section(change))
    keys = change.movers.iloc[:, -3:].assign(name=key_names(change.movers, change.layout))
    panels = tag("div", *mover_panels(keys, change.value, change.normalize), kind="panels")
    note = paragraph("These changes are proved by the samples, not estimated.", kind="note")
    sections.append(Section("Keys", f"By {' and '.join(change.layout.key)}", [note, panels]))
    return page(title, [words.opening(change), *opening], [*sections, *more])


def _kinds(change: Explanation) -> list[Step]:
    growth, decline, new, lost = map(
        change.measures.__getitem__, ("growth", "decline", "new", "lost")
    )
    return [
        Step("new", new.value),
        Step("others that grew", growth.value - new.value),
        Step("others that fell", lost.value - decline.value),
        Step("gone", -lost.value),
    ]


def _group_section(change: Explanation) -> Section:
    groups = change.groups
    shown = groups.head(MOST_STEPS)
    names = group_names(shown, len(change.by))
    steps = [
        Step(name, value, (value - low, high - value))
        for name, (value, _, low, high) in zip(names, words.estimates_of(shown), strict=True)
    ]
    steps.sort(key=lambda step: -step.size)
    if len(groups) > len(shown):
        rest = change.measures["net"].value - sum(step.size for step in steps)
        steps.append(Step(counted(len(groups) - len(shown), "other"), rest))
    parts = [
        picture(partial(draw_waterfall, change, steps), "A waterfall by group"),
        words.groups_table(change),
    ]
    if len(groups) > words.MOST_LINES:
        summary = f"All {len(groups):,}"
        if len(groups) > MOST_TABLE_LINES:
            summary = f"The {MOST_TABLE_LINES:,} largest of {len(groups):,}"
        parts.append(folded(summary, words.groups_table(change, MOST_TABLE_LINES)))
    if (shown["low"] < shown["high"]).any():
        notes = (
            "These figures are estimates, and black lines are their intervals.",
            "Any group with no sampled key is spread over those listed.",
        )
        parts.append(paragraph(*notes, kind="note"))
    return Section("Groups", f"By {' and '.join(change.by)}", parts)


def draw_waterfall(change: Explanation, steps: Sequence[Step], width: float) -> Figure:
    before = change.measures["before"].value
    after = change.measures["after"].value
    names = [change.names[0], *(step.name for step in steps), change.names[1]]
    measure = f"share of {change.value}" if change.normalize else change.value
    figure, axes = labelled_lines(names, width, measure, letters=16 if width == NARROW else 32)
    sizes = np.array([before, *(step.size for step in steps), after])
    ends = np.append(sizes[:-1].cumsum(), after)
    colours = [GREY, *(BLUE if step.size > 0 else ORANGE for step in steps), GREY]
    lines = np.arange(len(names))
    axes.barh(lines, sizes, 0.65, left=ends - sizes, color=colours)
    axes.vlines(ends[:-1], lines[:-1] - 0.325, lines[1:] + 0.325, color=GREY, linewidth=0.6)
    below, above = np.array([(0, 0), *(step.reach for step in steps), (0, 0)]).T
    axes.hlines(lines, ends - below, ends + above, color="black", linewidth=1)
    texts = [words.signed_amount(change, step.size) for step in steps]
    texts = [words.amount(change, before), *texts, words.amount(change, after)]
    figures = axes.secondary_yaxis("right")
    figures.set_ticks(lines, texts)
    figures.tick_params(length=0, labelsize=SMALL)
    figures.spines[:].set_visible(False)
    number_ticks(axes.xaxis, change.normalize, most=3 if width == NARROW else 8)
    return figure

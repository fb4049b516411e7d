"""The part of a page that says whether the latest row is unusual, and draws the signals."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from coordsim.display.drawing import (
    BLUE,
    NARROW,
    PALE,
    RED,
    SMALL,
    number_ticks,
    picture,
    plain,
    style_axes,
)
from coordsim.display.markup import Html, Line, Section, folded, paragraph, table, tag
from coordsim.display.row_comparisons import RowComparisons
from coordsim.display.sample_plots import time_positions, time_steps
from coordsim.display.text import counted
from coordsim.labels.indexing import as_words
from coordsim.monitoring.agenda import Agenda
from coordsim.monitoring.judging import Scores
from coordsim.monitoring.reasons import USUAL
from coordsim.monitoring.signals import FIXED, SIZES, Signal
from coordsim.monitoring.verdict import TOO_LITTLE, UNUSUAL, Checker, Finding

MOST_ROWS = 180
MOST_PANELS = 12
MOST_REASONS = 12


def check_parts(compared: RowComparisons) -> tuple[list[Html], list[Section]]:
    """The page's opening, and its section of signals if there is enough history."""
    if not compared.is_ordered:
        return [], []
    # The rows may have an order only by the user's word.
    calendar, rows = (
        replace(compared.calendar, along=compared.calendar.time_columns),
        compared.chosen,
    )
    latest = rows[calendar.steps[rows] == calendar.steps[rows].max()].tolist()
    is_newest = calendar.steps[latest[0]] == calendar.steps.max()
    verdict = Checker(
        compared.sketch, Agenda(calendar, None, None if is_newest else latest)
    ).verdict()
    leading = compared.labels.index(verdict.row) if verdict.row in compared.labels else latest[0]
    series = calendar.each_series[calendar.series[leading]]
    shown = series[np.isin(series, rows)][-MOST_ROWS:].tolist()
    checker = Checker(compared.sketch, Agenda(calendar, None, shown))
    if verdict.status == TOO_LITTLE:
        status = f"There is too little history to say whether {as_words(verdict.row)} is unusual."
        return [paragraph(status, verdict.reason, kind="note")], []
    status = tag("b", f"{as_words(verdict.row)} is {verdict.status}.")
    opening = tag("p", status, " ", verdict.reason, kind=f"status {verdict.status}")
    findings = [finding for finding in checker.findings() if isinstance(finding.scores, Scores)]
    findings.sort(key=lambda finding: calendar.steps[finding.row])
    if not findings:
        return [opening], []
    unusual = [finding for finding in findings if checker.status(finding) == UNUSUAL]
    lines = [
        Line({"row": compared.names[one.row or 0], "why": checker.reason(one)})
        for one in unusual[::-1]
    ]
    parts = [
        paragraph(
            "Each row is judged by earlier rows alone. The band holds about 19 usual rows in 20,",
            "and a row far outside it is marked.",
            f"Of the last {counted(len(findings), 'row')} judged, {len(unusual):,}",
            "is unusual." if len(unusual) == 1 else "are unusual.",
            "This is the series of the row above." * bool(calendar.series.any()),
            "Signals cover all keys, and not only the subset." * bool(compared.where),
        ),
        picture(
            partial(_draw, compared, findings, checker.max_score), "Each signal in its usual band"
        ),
        *([table(lines[:MOST_REASONS], text_columns=2)] if lines else []),
        *([folded("Earlier ones", table(lines[MOST_REASONS:], 2))] if lines[MOST_REASONS:] else []),
    ]
    return [opening], [Section("Signals", "What is usual, and what is not", parts)]


def _tracks(findings: list[Finding]) -> dict[Signal, pd.DataFrame]:
    """The signals of the whole row, and then those of the groups that strayed the most."""
    tracks: dict[Signal, dict[int, tuple[float, ...]]] = {signal: {} for signal in FIXED}
    for at, scores in enumerate(finding.scores for finding in findings):
        assert isinstance(scores, Scores)
        figures = zip(
            scores.values, scores.at(-USUAL), scores.at(USUAL), scores.scores, strict=True
        )
        for signal, line in zip(scores.signals, figures, strict=True):
            tracks.setdefault(signal, {})[at] = line
    frames = {
        signal: pd.DataFrame(lines.values(), list(lines), ["value", "low", "high", "score"])
        for signal, lines in tracks.items()
        if lines
    }
    order = sorted(
        frames, key=lambda one: 0 if one in FIXED else 1 / (1 + frames[one]["score"].max())
    )
    return {signal: frames[signal].reindex(range(len(findings))) for signal in order[:MOST_PANELS]}


def _draw(
    compared: RowComparisons, findings: list[Finding], max_score: float, width: float
) -> Figure:
    tracks, rows = _tracks(findings), np.array([finding.row for finding in findings])
    across = 1 if width == NARROW else 2
    down = math.ceil(len(tracks) / across)
    # Fixed margins, since fitting so many panels takes as long as drawing them.
    figure = Figure((width, height := 0.7 + 1.2 * down))
    margins = 0.8 / width, 0.75 / height, 1 - 0.2 / width, 1 - 0.3 / height
    figure.subplots_adjust(*margins, wspace=0.2, hspace=0.4)
    entries: dict[str, Artist] = {"usual": Patch(color=PALE, alpha=0.7)}
    panels = figure.subplots(down, across, sharex=True, squeeze=False).ravel()
    x = time_positions(
        panels[-1], time_steps(compared, rows), compared.calendar.steps[rows], NARROW
    )
    for axes, (signal, track) in zip(map(style_axes, panels), tracks.items(), strict=False):
        axes.fill_between(x, track["low"], track["high"], color=PALE, alpha=0.7, linewidth=0)
        axes.plot(x, track["value"], color=BLUE, linewidth=0.9, marker="." * (len(x) < 20) or None)
        if (is_out := (track["score"] > max_score).to_numpy()).any():
            (entries["unusual"],) = axes.plot(x[is_out], track["value"][is_out], "o", c=RED, ms=4)
        axes.set_title(plain(signal.name, 44), loc="left", y=1, fontsize=SMALL + 1)
        axes.margins(x=0.015, y=0.1)
        number_ticks(axes.yaxis, signal not in SIZES, most=3)
    for spare in panels[len(tracks) :]:
        spare.set_visible(False)
        panels[-1 - across].tick_params(labelbottom=True)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="lower center",
        ncols=2,
        frameon=False,
        fontsize=SMALL,
    )
    return figure

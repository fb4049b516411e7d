"""The page of some samples: what changed, when, and which keys and groups were behind it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

import pandas as pd

from coordsim.advice.hints import uneven_totals
from coordsim.display import sample_plots as plots
from coordsim.display.change_page import change_page
from coordsim.display.change_words import digits_of
from coordsim.display.check_section import check_parts
from coordsim.display.drawing import image, picture
from coordsim.display.markup import (
    Html,
    Line,
    Section,
    check_page_target,
    facts,
    folded,
    page,
    paragraph,
    table,
    tag,
    write_page,
)
from coordsim.display.row_comparisons import (
    RowComparisons,
    additive,
    measure_name,
    moved_keys,
    shifted_groups,
)
from coordsim.display.sample_facts import column_names, sample_facts
from coordsim.monitoring.options import CheckOptions
from coordsim.queries.explaining import explain
from coordsim.queries.options import PairOptions
from coordsim.queries.query import Estimate
from coordsim.queries.registry import QUERIES, make_question
from coordsim.queries.sides import Comparison
from coordsim.queries.subsets import group, grouping
from coordsim.sampling.sketch import Sketch
from coordsim.storage.atomic import PathLike
from coordsim.wording import capitalized, counted, listed_words, number_text, percent, rounded

MOST_KEYS = 10
MOST_GROUPS = 10
MOST_TABLE_LINES = 400


def write_report(
    sketch: Sketch,
    path: PathLike,
    check_options: CheckOptions,
    *,
    lag: int | str = 1,
    along: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    ordered: bool | None = None,
    title: str | None = None,
    **options: Unpack[PairOptions],
) -> None:
    """See `Samples.report`."""
    check_page_target(path)
    compared = RowComparisons(sketch, lag, ordered, along, **options)
    uneven = ""
    if "normalize" not in options and len(compared.rows) > 2 and not compared.is_ordered:
        uneven = uneven_totals(sketch, compared.question, compared.rows.tolist())
    if uneven:
        options["normalize"] = True
        compared = RowComparisons(sketch, lag, ordered, along, **options)
    columns = grouping(compared.sketch, by)
    if by is not None:
        # Refuses an unknown column before the long work.
        group(compared.sketch.keys[:0], columns, compared.sketch.layout)
    status, signals = check_parts(compared, check_options)
    if _is_one_change(compared):
        question = replace(compared.question, calibrate=False)
        change = explain(sketch, question, Comparison.of_rows(compared.rows), columns)
        write_page(path, change_page(change, title, [*status, facts(_facts(compared))], signals))
        return
    if title is None:
        title = _title(compared)
    opening = [*status, _headline(compared), facts(_facts(compared))]
    if uneven:
        note = f"This page compares shares, since {uneven}. For raw values, set normalize=False"
        opening.append(paragraph(note, "(--no-normalize).", kind="note"))
    if marked := [compared.names[row] for row in compared.rows if compared.is_marked[row]]:
        note = f"Marked as {compared.mark}, and not ranked among the largest differences:"
        opening.append(paragraph(note, f"{listed_words(marked)}.", kind="note"))
    if compared.empty:
        opening.append(
            paragraph(
                f"Left out, since an empty row has no {compared.measure}:",
                f"{counted(len(compared.empty), 'row')}",
                f"({listed_words([compared.names[row] for row in compared.empty])}).",
                kind="note",
            )
        )
    matrix = [_matrix(compared)] if len(compared.rows) > 2 else []
    matrix += [_clusters(compared)] if matrix and not compared.is_ordered else []
    sections = [*signals, _changes(compared), *matrix, _causes(compared, columns)]
    write_page(path, page(str(title), opening, sections))


def _is_one_change(compared: RowComparisons) -> bool:
    """Whether the page is to be that of `compare`, which measures two whole rows by L1."""
    question = compared.question
    is_l1 = question.query is QUERIES["distance"] and question.p == 1
    is_usual = question.estimator.is_lstar and replace(question, calibrate=False).has_theory
    return len(compared.chosen) == 2 and is_l1 and is_usual and compared.where is None


def _title(compared: RowComparisons) -> str:
    layout = compared.sketch.layout
    if not compared.is_ordered:
        return f"How {layout.value} differs by {column_names(layout.row)}"
    if every := compared.calendar.every:
        return f"What changed from {every} to {every}"
    return f"What changed in {layout.value}, by {column_names(layout.row)}"


def _facts(compared: RowComparisons) -> dict[str, str]:
    """What a reader needs who did not make the samples. Settings are told only if not the usual."""
    question = compared.question
    of_samples = sample_facts(compared.sketch)
    told = {f"{compared.noun}s": of_samples["rows"]}
    if compared.calendar.every and compared.calendar.series.any():
        told = {f"{compared.noun}s": f"{compared.calendar.steps.max() + 1:,}"}
        told["series"] = f"{compared.calendar.series.max() + 1:,}"
    elif len(compared.rows) < len(compared.names):
        told["compared"] = f"{len(compared.rows):,}"
    told |= {name: of_samples[name] for name in ("period", "key", "value", "kept columns")}
    told["sample"] = f"{of_samples['entries kept']} entries"
    settings = [
        "calibrated" if name == "calibrate" else f"{name}={value}"
        for name, value in question.changed_options().items()
        if name not in ("normalize", "confidence")  # which the page states anyway
    ]
    if question.query.takes_estimator and question.estimator != make_question("distance").estimator:
        settings.insert(0, question.estimator.name)
    return told | {"estimator": ", ".join(settings)}


def _estimate(line: pd.Series) -> Estimate:
    return Estimate(*(float(line[name]) for name in Estimate._fields))


def _in_words(compared: RowComparisons, line: pd.Series) -> str:
    value, _, low, high = estimate = _estimate(line)
    if low == high:
        return f"{rounded(value, 6)}, exactly"
    level = percent(compared.question.confidence, 6)
    digits = digits_of(estimate)
    ends = f"{rounded(low, digits)} to {rounded(high, digits)}"
    return f"{rounded(value, digits)} ({level} interval {ends})"


def _figures(line: pd.Series) -> dict[str, str]:
    estimate = _estimate(line)
    value, low, high = (rounded(line[end], digits_of(estimate)) for end in ("value", "low", "high"))
    return {"estimate": value, "low": low, "high": high}


def _headline(compared: RowComparisons) -> Html:
    line = compared.largest(1).iloc[0]
    if line["marked"]:
        return tag(
            "p", f"Each pair here has a {compared.noun} that is {compared.mark}.", kind="lead"
        )
    pair = compared.pair_name(int(line["a"]), int(line["b"]))
    start = "The largest change is " if compared.is_ordered else "The most different rows are "
    if not compared.is_ordered and compared.thinning():
        start = f"Of {len(compared.matrix.rows):,} evenly spaced rows, the most different are "
    figure = f": {compared.measure} {_in_words(compared, line)}."
    return tag("p", start if len(compared.changes) > 1 else "", tag("b", pair), figure, kind="lead")


def _changes(compared: RowComparisons) -> Section:
    count = len(compared.changes)
    level = percent(compared.question.confidence, 6)
    if compared.is_ordered:
        heading = f"From {compared.noun} to {compared.noun}"
        lag = compared.lag
        before = "before it"
        if lag != 1:
            before = f"{counted(lag, compared.noun) if isinstance(lag, int) else lag} before it"
        about = f"Each {compared.noun} against the one {before}, with its {level} interval."
        if count > plots.MOST_LISTED:
            about += " Numbers mark the largest changes."
    else:
        heading = "The most different pairs, and the most alike"
        size = len(compared.matrix.rows)
        pairs = size * (size - 1) // (2 if compared.question.query.symmetric else 1)
        shown = f"the {count // 2} at each end of {pairs:,} pairs" if count < pairs else "all pairs"
        about = f"These rows have no order, so here are {shown}, with {level} intervals."
    listed = compared.largest(MOST_TABLE_LINES).sort_index()
    lines = [
        Line(
            {f"{compared.noun}s": compared.pair_name(int(line["a"]), int(line["b"]))}
            | _figures(line)
        )
        for _, line in listed.iterrows()
    ]
    summary = f"The {len(listed):,} largest of {count:,}" if len(listed) < count else "The numbers"
    parts = [
        paragraph(about, plots.changes_note(compared)),
        picture(partial(plots.draw_changes, compared), f"{compared.measure}: {heading.lower()}"),
        folded(summary, table(lines)),
    ]
    return Section("Changes", heading, parts)


def _matrix(compared: RowComparisons) -> Section:
    rows = compared.matrix.rows
    about = "Darker pairs differ more."
    if not compared.is_ordered:
        about += " Rows are clustered, so that like ones lie together."
    parts = [
        paragraph(about, compared.thinning()),
        picture(partial(plots.draw_matrix, compared), f"{compared.measure} of every pair"),
    ]
    if not compared.is_ordered and len(rows) > 16:
        names = (tag("li", compared.names[row]) for row in rows)
        parts.append(folded("The rows, from top to bottom", tag("ol", *names)))
    return Section("All pairs", "All pairs", parts)


def _clusters(compared: RowComparisons) -> Section:
    parts = [
        paragraph(
            "In the dendrogram, like rows join first. The linkage is by averages (UPGMA).",
            compared.thinning(),
        ),
        picture(partial(plots.draw_tree, compared), "A dendrogram of the rows"),
        paragraph(
            "In the ordination, like rows lie close together.",
            "It shows the first two principal coordinates (PCoA).",
        ),
        picture(partial(plots.draw_ordination, compared), "An ordination of the rows"),
    ]
    return Section("Clusters", "Which rows belong together", parts)


def _causes(compared: RowComparisons, by: list[str]) -> Section:
    largest = compared.leading(plots.MARKED)
    notes = [
        "A key's change is proved by the samples, not estimated, and runs from the first "
        f"{compared.noun} to the second."
    ]
    if by:
        notes.append("Groups are estimated, with intervals.")
        if compared.question.calibrate:
            notes.append("They are not calibrated.")
    else:
        notes.append("To see groups too, keep a column when sampling.")
    if len(compared.changes) > len(largest):
        notes.append("The largest of many estimates tends to be a little too large.")
    parts: list[str] = [paragraph(*notes, kind="note")]
    for rank, (_, line) in enumerate(largest.iterrows(), 1):
        a = int(line["a"])
        b = int(line["b"])
        pair = Comparison.of_rows([a, b])
        totals = compared.sketch.by_row(compared.sketch.totals)[[a, b]]
        both = " and ".join(map(number_text, totals))
        panels = _keys(compared, pair)
        if by:
            numbers = (folded("The numbers", panel) for panel in panels[1:])
            panels = [tag("div", panels[0], *numbers), _groups(compared, pair, by)]
        parts += [
            tag("h3", f"{rank}. " if len(largest) > 1 else "", compared.pair_name(a, b)),
            paragraph(
                f"{capitalized(compared.measure)} {_in_words(compared, line)}.",
                f"In all, {compared.sketch.layout.value} is {both}.",
            ),
            tag("div", *panels, kind="panels"),
        ]
    heading = "Behind the largest changes" if len(largest) > 1 else "Behind the change"
    return Section("Keys and groups", heading, parts)


def _keys(compared: RowComparisons, pair: Comparison) -> list[Html]:
    shares = compared.question.normalize
    keys = moved_keys(compared.sketch, pair, MOST_KEYS, compared.where, shares)
    return plots.mover_panels(keys, compared.sketch.layout.value, shares)


def _groups(compared: RowComparisons, pair: Comparison, by: list[str]) -> Html:
    question = additive(compared.question)
    groups = shifted_groups(compared.sketch, question, pair, compared.where, by)
    if not groups["value"].any():
        return paragraph("No group shows a change.")
    shown = groups.head(MOST_GROUPS)
    listed = groups.attrs["share_listed"]
    share = percent(shown["value"].sum() / groups["value"].sum(), 2)
    notes = []
    if len(shown) < len(groups):
        notes.append(
            f"These {len(shown)} of {len(groups):,} groups make about {share} of the change."
        )
    if listed < 0.995:
        notes.append(
            f"Groups with no sampled key hold about {percent(1 - listed, 2)} of the total."
        )
    note = paragraph(*notes, kind="note")
    lines = [Line(_shift(line) | _figures(line)) for _, line in shown.iterrows()]
    drawn = image(plots.draw_shifts(shown, by), "The groups that changed most")
    about = paragraph(
        f"The estimate is the group's part of the {measure_name(question, compared.where)}."
    )
    return tag("div", drawn, note, folded("The numbers", about, table(lines, 2, is_wide=True)))


def _shift(line: pd.Series) -> dict[str, str]:
    if line["shift_low"] > 0:
        direction = "up"
    elif line["shift_high"] < 0:
        direction = "down"
    else:
        direction = "unsure"
    return {"group": line["name"], "moved": direction, "of its size": percent(line["shift"], 2)}

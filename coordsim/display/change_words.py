"""The change between two sides in sentences and tables, for a terminal, a notebook and a page."""

import math

import pandas as pd

from coordsim.display.markup import Html, Line, joined, paragraph, table, tag
from coordsim.display.sample_facts import group_names, key_names
from coordsim.queries.explaining import Explanation
from coordsim.queries.query import Estimate
from coordsim.wording import listed_words, number_text, percent, rounded

MOST_NAMED = 3  # groups or keys in a sentence
MOST_LINES = 10
MEASURES = {
    "net": "Net change",
    "growth": "Added by those that grew",
    "new": "Of that, by new ones",
    "decline": "Taken away by those that fell",
    "lost": "Of that, by those that are gone",
    "distance": "Both together (L1 distance)",
}


def amount(change: Explanation, number: float, digits: int = 3) -> str:
    return percent(number, digits) if change.normalize else rounded(number, digits)


def signed_amount(change: Explanation, number: float, digits: int = 3) -> str:
    return ("+" if number > 0 else "") + amount(change, number, digits)


def digits_of(estimate: Estimate) -> int:
    """Enough to tell the ends of the interval apart."""
    span = estimate.high - estimate.low
    if span <= 0 or not estimate.value:
        return 6
    return min(max(math.ceil(math.log10(abs(estimate.value) / span)) + 1, 3), 8)


def _figure(change: Explanation, estimate: Estimate, has_sign: bool = False) -> str:
    words = signed_amount if has_sign else amount
    if estimate.low == estimate.high:
        return words(change, estimate.value)
    digits = digits_of(estimate) if estimate.value else 3
    value, _, low, high = (words(change, number, digits) for number in estimate)
    return f"{value} ({low} to {high})"


def estimates_of(groups: pd.DataFrame) -> list[Estimate]:
    return [Estimate(*line) for line in groups.iloc[:, -len(Estimate._fields) :].to_numpy(float)]


def headline(change: Explanation) -> str:
    first, second = change.names
    if change.normalize:
        moved = _figure(change, change.measures["growth"])
        return f"From {first} to {second}, {moved} of all {change.value} moved to other keys."
    before, after, net = (change.measures[name].value for name in ("before", "after", "net"))
    if not net:
        return f"Total {change.value} is {amount(change, before)} in both {first} and {second}."
    digits = digits_of(Estimate(after, 0, 0, abs(net) / 10))  # so that the totals look different
    size = amount(change, abs(net))
    if before > 0 and after >= 0:
        size = f"{percent(abs(net) / before, 2)}, or {size}"
    verb = "rose" if net > 0 else "fell"
    start, end = (amount(change, total, digits) for total in (before, after))
    return f"Total {change.value} {verb} by {size}: from {start} in {first} to {end} in {second}."


def sentences(change: Explanation) -> list[str]:
    """Those after the headline."""
    first, second = change.names
    measures = change.measures
    growth, decline, new, lost = (
        _figure(change, measures[name]) for name in ("growth", "decline", "new", "lost")
    )
    told = []
    if change.partial:
        told.append(f"The data covers only a part of {listed_words(change.partial)}.")
    if not change.normalize:
        told.append(
            f"Counted for each {' and '.join(change.layout.key)}, those that grew added {growth}, "
            f"and those that fell took away {decline}."
        )
    told.append(f"Those that are new in {second} hold {new}. Those gone since {first} held {lost}.")
    told += filter(None, (_of_groups(change), _of_keys(change)))
    if all(each.low == each.high for each in measures.values()):
        return [*told, "All figures are exact."]
    level = percent(change.confidence, 6)
    return [*told, f"Brackets give {level} intervals. The totals are exact."]


def _of_groups(change: Explanation) -> str:
    if not len(change.groups):
        return ""
    names = group_names(change.groups, len(change.by))
    sure = [
        f"{name} {_figure(change, estimate, has_sign=True)}"
        for name, estimate in zip(names, estimates_of(change.groups), strict=True)
        if estimate.low > 0 or estimate.high < 0
    ]
    by = " and ".join(change.by)
    if not sure:
        return f"No one {by} is sure to have changed."
    return f"By {by}, the largest sure changes are {'; '.join(sure[:MOST_NAMED])}."


def _of_keys(change: Explanation) -> str:
    movers = change.movers.head(MOST_NAMED)
    if not len(movers):
        return ""
    told = []
    names = key_names(movers, change.layout)
    for name, (direction, least, most) in zip(names, movers.to_numpy()[:, -3:], strict=True):
        is_exact = amount(change, least) == amount(change, most)
        told.append(f"{name} {direction} {'' if is_exact else 'at least '}{amount(change, least)}")
    return f"By {' and '.join(change.layout.key)}, the largest are {'; '.join(told)}."


def opening(change: Explanation) -> Html:
    lead = tag("p", tag("b", headline(change)), kind="lead")
    return joined(lead, *map(paragraph, sentences(change)))


def _cells(change: Explanation, estimate: Estimate, has_sign: bool) -> dict[str, str]:
    words = signed_amount if has_sign else amount
    value, _, low, high = (words(change, number, digits_of(estimate)) for number in estimate)
    interval = f"{low} to {high}"
    if estimate.low == estimate.high:
        interval = "exact"
        if not change.normalize:
            value = ("+" if has_sign and estimate.value > 0 else "") + number_text(estimate.value)
    return {"change" if has_sign else change.value: value, "interval": interval}


def measures_table(change: Explanation) -> Html:
    first, second = change.names
    titles = {"before": f"Total in {first}", "after": f"Total in {second}", **MEASURES}
    return table(
        Line({"": title} | _cells(change, change.measures[name], False))
        for name, title in titles.items()
    )


def groups_table(change: Explanation, most: int = MOST_LINES) -> Html:
    groups = change.groups.head(most)
    lines = []
    for name, (before, after), estimate in zip(
        group_names(groups, len(change.by)),
        groups[["before", "after"]].to_numpy(),
        estimates_of(groups),
        strict=True,
    ):
        levels = {"before": amount(change, before), "after": amount(change, after)}
        lines.append(Line({"group": name} | levels | _cells(change, estimate, True)))
    return table(lines, is_wide=True) if lines else Html()

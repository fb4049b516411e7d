"""A check's findings in words."""

import datetime

import numpy as np

from coordsim.display.text import percent, rounded
from coordsim.labels.words import MONTHS, WEEKDAYS
from coordsim.monitoring.agenda import Absence
from coordsim.monitoring.judging import Lack, Scores
from coordsim.monitoring.signals import (
    KEYS,
    LARGEST,
    LOST_KEYS,
    NEW_KEYS,
    NEW_VALUE,
    OVERLAP,
    SIZES,
    TOTAL,
)

USUAL = 2  # scales on each side of what is expected: about 19 rows in 20
MOST_SENTENCES = 3
_SENTENCES = {
    TOTAL: "the total is {x}",
    KEYS: "the number of keys is {x}",
    LARGEST: "{largest} {x} of {value}",
    NEW_VALUE: "keys that no recent sample had make {x} of {value}",
    NEW_KEYS: "the share of keys that no recent sample had is {x}",
    LOST_KEYS: "the share of the regular keys that are missing is {x}",
    OVERLAP: "the overlap with recent rows is {x}",
}


def season_words(time: datetime.datetime | None, every: str | None) -> str:
    if time is None or every not in ("hour", "day", "month"):
        return ""
    if every == "month":
        return f"in {MONTHS[time.month - 1].title()} "
    return f"at {time:%H:%M} " * (every == "hour") + f"on a {WEEKDAYS[time.weekday()].title()} "


def signal_words(
    scores: Scores, max_score: float, season: str, value: str, largest: str
) -> list[str]:
    """The worst first. A group is told by its value where that shows the fault too."""
    lows, highs, told = scores.at(-USUAL), scores.at(USUAL), {}
    ranked = np.argsort(-scores.scores, kind="stable")
    for at in ranked[scores.scores[ranked] > max_score]:
        by_value = [other.of_group for other in scores.signals].index(scores.signals[at].of_group)
        if scores.signals[at].counts_keys and scores.signed[by_value] < -USUAL:
            at = by_value
        signal = scores.signals[at]
        x, low, high = _told_apart([scores.values[at], lows[at], highs[at]], signal in SIZES)
        whole = "the sampled keys" if signal.counts_keys else value
        group = f"{signal.column} {'(missing)' if signal.group is None else signal.group}"
        form = _SENTENCES.get(signal, "{group} is {x} of {value}")
        finding = form.format(x=x, value=whole, group=group, largest=largest)
        told[at] = f"{finding}; {season}it is usually {low} to {high}"
    sentences, more = list(told.values()), len(told) - MOST_SENTENCES
    if more > 1:
        sentences[MOST_SENTENCES:] = [f"{more:,} more signals are unusual"]
    return sentences


def _told_apart(figures: list[float], are_sizes: bool) -> list[str]:
    """In as few digits as keep them distinct."""

    def written(digits: int) -> list[str]:
        return [
            rounded(x, digits) if are_sizes else percent(round(x, digits + 1), digits)
            for x in figures
        ]

    tries = map(written, range(2 + are_sizes, 6))
    return next((words for words in tries if len(set(words)) == len(words)), written(3))


def absence_words(absence: Absence, every: str) -> str:
    starts = absence.starts
    first, last = (
        str(time.astype("M8[m]" if every == "hour" else "M8[D]")).replace("T", " ")
        for time in starts[[0, -1]]
    )
    if absence.spanned:
        return (
            f"the data for {first} stopped after {percent(absence.spanned, 2)} of a usual {every}"
        )
    if len(starts) == 1:
        return f"there is no data for {first}, though such {every}s usually have some"
    return (
        f"there is no data for {len(starts):,} {every}s that usually have some: {first} to {last}"
    )


def lack_words(lack: Lack, every: str | None, season: str) -> str:
    periods = "days" if every == "hour" else f"{every or 'row'}s"
    rows = f"rows {season.strip()}" if lack.is_of_season else periods
    return (
        f"a check needs {lack.needs:,} earlier {rows}, and has {lack.has:,}; "
        f"it needs {lack.needs - lack.has:,} more"
    )

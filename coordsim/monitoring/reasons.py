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
    TOTAL,
)

USUAL = 2  # scales on each side of what is expected: about 19 rows in 20
MOST_SENTENCES = 3
_SENTENCES = {
    TOTAL: "the total of {value} is {x}",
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
    places = {signal: at for at, signal in enumerate(scores.signals)}
    for at in np.argsort(-scores.scores, kind="stable")[
        : np.count_nonzero(scores.scores > max_score)
    ]:
        signal = scores.signals[at]
        if signal.counts_keys:
            by_value = next(n for s, n in places.items() if s[2:4] == signal[2:4])
            at = by_value if scores.signed[by_value] < -USUAL else at
            signal = scores.signals[at]
        words = rounded if scores.units[at] else percent
        figures = scores.values[at], lows[at], highs[at]
        digits = next(
            (
                n
                for n in range(2 + bool(scores.units[at]), 6)
                if len({words(x, n) for x in figures}) == 3
            ),
            3,
        )
        x, low, high = (
            words(x if scores.units[at] else round(x, digits + 1), digits) for x in figures
        )
        group = f"{signal.column} {'(missing)' if signal.group is None else signal.group}"
        form = _SENTENCES.get(
            signal, "{group} is {x} of " + ("the sampled keys" if signal.counts_keys else "{value}")
        )
        finding = form.format(x=x, value=value, group=group, largest=largest)
        told[at] = f"{finding}; {season}it is usually {low} to {high}"
    sentences, more = list(told.values()), len(told) - MOST_SENTENCES
    return (
        sentences
        if more < 2
        else [*sentences[:MOST_SENTENCES], f"{more:,} more signals are unusual"]
    )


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
    rows = (
        f"rows {season}"
        if lack.is_of_season
        else "days "
        if every == "hour"
        else f"{every or 'row'}s "
    )
    return (
        f"a check needs {lack.needs:,} earlier {rows.strip()}, and has {lack.has:,}; "
        f"it needs {lack.needs - lack.has:,} more"
    )

"""Which rows a check judges, which it needs for that, and which periods are absent.

All of this follows from the calendar alone, so a history need not be read for it.
"""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import label_list, label_parts
from coordsim.labels.periods import floored, periods_between, shifted
from coordsim.monitoring.judging import REACH, REFERENCE, Lack, least_rows
from coordsim.queries.sides import find_each_row

MOST_GAPS = 0.05  # for each period; with more, one more gap is no finding
CLOSED_AFTER = 7  # days, or longer periods: a series that is absent while others go on has ended


class Absence(NamedTuple):
    """Periods with no row."""

    starts: Array  # of those that usually have one
    lack: Lack | None = None
    spanned: float = 0.0  # of the one period, if it has a row whose data stopped early

    @property
    def is_finding(self) -> bool:
        return bool(len(self.starts)) and not self.lack


class Agenda:
    def __init__(self, calendar: Calendar, row: object, rows: list[int] | None = None) -> None:
        """`row` is as the user gave it, unless `rows` has the positions of those to judge."""
        if not len(calendar):
            raise CoordsimError("there is no row to check")
        if not calendar.is_ordered and not calendar.along:
            raise CoordsimError(
                f"rows such as {calendar.text(0)!r} have no order, so none is earlier than "
                "another; compare them with pairwise or a report, or name the time with along"
            )
        calendar.warn_if_in_doubt()
        self.calendar, self.absent = calendar, list[tuple[Any, Absence]]()
        self.rows = self._find(row) if rows is None else rows
        self.runs = []  # of comparable rows, in order of time
        for run in _comparable(calendar):
            if len(judged := np.flatnonzero(np.isin(run, self.rows))):
                self.runs.append(run[max(judged[0] - REACH, 0) : judged[-1] + 1])

    @property
    def needed(self) -> list[int]:
        return [row for run in self.runs for row in run.tolist()]

    def gap_before(self, row: int) -> Absence | None:
        calendar = self.calendar
        if not calendar.absent_before[row] or calendar.times is None:
            return None
        series = calendar.each_series[calendar.series[row]]
        earlier = series[calendar.steps[series] < calendar.steps[row]]
        gap = self._absence(earlier, calendar.times[row])
        return gap if gap.is_finding else None

    def _find(self, row: object) -> list[int]:
        """The rows that are there. Each series that has none at that time goes in `absent`."""
        calendar, times = self.calendar, self.calendar.times
        at, others = calendar.time_columns[-1], None
        if row is None:
            rows = np.flatnonzero(calendar.steps == calendar.steps.max()).tolist()
            moment = None if times is None else times[rows[0]]
        else:
            parts = label_parts(row)
            if len(parts) == len(calendar.names) > len(calendar.time_columns) == 1:
                others, parts = parts[:at] + parts[at + 1 :], parts[at : at + 1]
            moment, rows = _moment(parts[0]) if len(parts) == 1 else None, []
            with suppress(*[CoordsimError] * (moment is not None and bool(calendar.every))):
                rows = find_each_row(calendar, row)
        if moment is not None and times is not None and calendar.every:
            self._note_absences(moment, rows, others)
        return rows or ([] if self.absent else find_each_row(calendar, row))

    def _note_absences(self, moment: Any, rows: list[int], others: list[str] | None) -> None:
        calendar, every = self.calendar, str(self.calendar.every)
        assert calendar.times is not None
        since, until = (np.array(time, "M8[us]") for time in (moment, moment + 1))
        closed = shifted(since, -CLOSED_AFTER, "day" if every == "hour" else every)
        for series in calendar.each_series:
            earlier = series[calendar.times[series] < until]
            if not len(earlier) or calendar.ends[earlier[-1]] >= until:
                continue
            parts = [label_list(cells[earlier[-1] :][:1])[0] for cells in calendar.columns]
            name = [part for at, part in enumerate(parts) if at not in calendar.time_columns]
            has_closed = bool(rows) and calendar.times[earlier[-1]] < closed
            if has_closed or others not in (None, list(map(str, name))):
                continue
            absence = self._absence(earlier, until, since)
            start = absence.starts[0] if len(absence.starts) else moment
            time = start.astype("M8[us]" if every == "hour" else "M8[D]").item()
            name.insert(min(calendar.time_columns), time)
            if not rows or absence.is_finding:
                self.absent.append((tuple(name) if name[1:] else time, absence))

    def _absence(self, earlier: Array, until: Array, since: Array | None = None) -> Absence:
        """A shop that is shut on Sundays is not missed on one."""
        times, every = self.calendar.times, str(self.calendar.every)
        assert times is not None
        last, a_day = times[earlier[-1]], 24 if every == "hour" else 1
        cycle = 7 * a_day if every in ("hour", "day") else 1
        steps = np.arange(-REFERENCE * a_day, 1)
        steps = steps[shifted(last, steps, every) >= times[earlier[0]]]
        is_there = np.isin(shifted(last, steps, every), times[earlier])
        seen = np.bincount(steps % cycle, minlength=cycle)
        is_due = np.bincount(steps % cycle, is_there, cycle) > seen / 2
        was_there = is_there[is_due[steps % cycle]]
        is_due &= np.count_nonzero(was_there[:-1] & ~was_there[1:]) <= MOST_GAPS * len(was_there)
        first = 1 if since is None else max(periods_between(last, since, every), 1)
        later = np.arange(first, periods_between(last, until - np.timedelta64(1, "us"), every) + 1)
        has, needs = len(steps) // a_day, least_rows(every)
        lack = Lack(has, needs) if has < needs else None
        return Absence(shifted(last, later[is_due[later % cycle]], every), lack)


def _moment(text: str) -> Any:
    with suppress(ValueError):
        if time := re.fullmatch(r"(\d{4}(?:-\d\d){0,2}(?:[ T][\d:]+)?)(?:[-+]\d\d:\d\d)?", text):
            return np.datetime64(time[1])
    return None


def _comparable(calendar: Calendar) -> list[Array]:
    """Each series. An hour is compared only with the same hour of other days."""
    if calendar.every != "hour" or calendar.times is None:
        return calendar.each_series
    hours = floored(calendar.times, "hour") - floored(calendar.times, "day")
    return [
        run[hours[run] == hour] for run in calendar.each_series for hour in np.unique(hours[run])
    ]

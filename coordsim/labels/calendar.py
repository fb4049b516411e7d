"""The calendar of some rows: which columns are the time, and what each row stands for in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.errors import CoordsimError, unknown, warn
from coordsim.labels.indexing import columns_of, index_labels, label_text, numbered
from coordsim.labels.periods import (
    LENGTHS,
    Period,
    are_month_ends,
    floored,
    new_extents,
    periods_between,
    shifted,
)
from coordsim.labels.texts import has_order, name_numbers, natural_order, times_of_texts
from coordsim.labels.times import in_utc, wall_clock

Orders = tuple[tuple[str, ...], ...]  # for each row column, its categories in order, if it has any

# What columns of time are called, from the coarsest to the finest.
_UNITS = (
    *("year", "quarter", "month", "period", "week"),
    *("date", "day", "doy", "weekday", "time", "hour", "minute"),
)
_SHORT = {"yr": "year", "qtr": "quarter", "wk": "week", "dt": "date", "hr": "hour", "hh": "hour"}
_TIME_NAME = re.compile(rf"(.+ )?({'|'.join([*_UNITS, *_SHORT])})( (?:no|num|number|id|of .+))?")
_PLACE_NAME = re.compile(r".*\b(store|shop|site|branch|region|server|host|sensor|plot|id)\b.*")


@dataclass(frozen=True, eq=False)
class Calendar:
    """Sides, ranges, lags, merges, checks and pages all ask this."""

    labels: pa.Array
    names: tuple[str, ...]  # of the row columns
    period: Period
    extents: Array  # of each row; see `EXTENT`
    orders: Orders = ()
    along: tuple[int, ...] = ()  # the columns that the user says are the time

    @classmethod
    def of(
        cls,
        labels: pa.Array,
        row: str | Sequence[str] = "row",
        period: Period = Period(),  # noqa: B008
        orders: Orders = (),
    ) -> "Calendar":
        names = (row,) if isinstance(row, str) else tuple(row)
        return cls(labels, names, period, new_extents(len(labels), period.every), orders)

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Sequence[int] | Array) -> "Calendar":
        chosen = np.asarray(rows, np.int64)
        return replace(self, labels=self.labels.take(chosen), extents=self.extents[chosen])

    def running_along(self, along: str | Sequence[str] | None) -> "Calendar":
        return self if along is None else replace(self, along=self.positions(along, "along"))

    def positions(self, names: str | Sequence[str], option: str) -> tuple[int, ...]:
        listed = list(names) if isinstance(names, list | tuple) and names else [names]
        for name in listed:
            if name not in self.names:
                raise unknown("row column", name, self.names, option)
        return tuple(dict.fromkeys(self.names.index(str(name)) for name in listed))

    def text(self, row: int) -> str:
        return label_text(self.labels, int(row))

    def briefly(self, text: str) -> str:
        """With each month or year written as such, and not as its first day."""
        if self.period.every == "month":
            return re.sub(r"\b(\d{4}-\d\d)-01\b", r"\1", text)
        if self.period.every == "year":
            return re.sub(r"\b(\d{4})-01-01\b", r"\1", text)
        return text

    @cached_property
    def columns(self) -> list[pa.Array]:
        return columns_of(self.labels)

    @property
    def time_columns(self) -> tuple[int, ...]:
        """From the coarsest to the finest."""
        return self._time_columns[0]

    @cached_property
    def _time_columns(self) -> tuple[tuple[int, ...], bool]:
        """And whether the types and names of the columns leave no doubt of it."""
        columns = self.columns
        if self.along or len(columns) == 1:
            return self.along or (0,), True
        ordered = [at for at in range(len(columns)) if self._has_order(at)]
        dated = [at for at in ordered if pa.types.is_temporal(columns[at].type)] or [
            at for at in ordered if columns[at].type == pa.string() and self._clock(at)
        ]
        named = [at for at in ordered if at not in dated and self._named(at)[1]]
        # "cohort year" is not one time with "month", or with a column of dates.
        prefix = "" if dated or not named else self._named(named[-1])[0]
        named = [at for at in named if self._named(at)[0] == prefix]
        chosen = sorted([*dated[-1:], *named], key=lambda at: _UNITS.index(self.unit_of(at)))
        if not chosen:
            return (ordered[-1] if ordered else len(columns) - 1,), len(ordered) == 1
        # Beside a year or a week, a column of numbers may well be a finer time.
        numbers = [at for at in ordered if at not in chosen and columns[at].type != pa.string()]
        rivals = [at for at in numbers if not _PLACE_NAME.fullmatch(self._words(at))]
        is_plain = len(dated) == 1 if dated else not rivals
        return tuple(chosen), is_plain and len({*map(self.unit_of, chosen)}) == len(chosen)

    def _words(self, at: int) -> str:
        return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", self.names[at]).lower().split())

    def _named(self, at: int) -> tuple[str, str | None]:
        """The unit that a column's name says it counts, after the words before that."""
        named = _TIME_NAME.fullmatch(self._words(at).removeprefix("iso "))
        return (named[1] or "", _SHORT.get(named[2], named[2])) if named else ("", None)

    def unit_of(self, at: int) -> str:
        return (
            "date" if pa.types.is_temporal(self.columns[at].type) else self._named(at)[1] or "date"
        )

    def _has_order(self, at: int) -> bool:
        return bool(self.orders and self.orders[at]) or has_order(self.columns[at].unique())

    @cached_property
    def is_ordered(self) -> bool:
        return self._has_order(self.time_columns[-1])

    def warn_if_in_doubt(self) -> None:
        if not self._time_columns[1] and len(self):
            taken = " and ".join(repr(self.names[at]) for at in self.time_columns)
            warn(
                f"of the row columns {', '.join(self.names)}, the time is taken to be {taken}; "
                "name it with along (--along) to be sure"
            )

    def ranks(self, at: int) -> Array:
        """Each row's place among the distinct labels of a column, in their natural order."""
        distinct = self.columns[at].unique().sort()
        order = natural_order(distinct, self.orders[at] if self.orders else ())
        return index_labels(self.columns[at], distinct.take(pa.array(order, pa.int64())))

    @cached_property
    def order(self) -> list[int]:
        """The rows in natural order: by time alone, or else column by column."""
        columns = range(len(self.names)) if self.series.any() else self.time_columns
        return list(np.lexsort([self.ranks(at) for at in columns][::-1]).tolist())

    @cached_property
    def steps(self) -> Array:
        """Each row's place in time, which rows of several series may share."""
        return numbered([self.ranks(at) for at in self.time_columns], len(self))

    @cached_property
    def series(self) -> Array:
        """Each row's series, numbered: rows of one series differ only in their time."""
        others = [cells for at, cells in enumerate(self.columns) if at not in self.time_columns]
        return numbered([index_labels(cells, cells.unique()) for cells in others], len(self))

    @cached_property
    def each_series(self) -> list[Array]:
        """The rows of each series, in order of time."""
        order = np.lexsort((self.steps, self.series))
        return np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1) if len(self) else []

    @property
    def times(self) -> Array | None:
        """When each row starts on its own clock, if the labels tell."""
        return self._reading and self._reading[0]

    @cached_property
    def _reading(self) -> tuple[Array, str | None] | None:
        """`times`, and the period that the way of writing them names."""
        by_unit = {self.unit_of(at): at for at in self.time_columns}
        if not len(self) or len(by_unit) < len(self.time_columns):
            return None
        units = sorted(by_unit, key=_UNITS.index)
        # The finest column that holds whole dates makes the coarser ones redundant.
        for whole in reversed(units):
            if clock := self._clock(by_unit[whole]):
                break
        else:
            return None
        times, every = clock
        for unit in units[units.index(whole) + 1 :]:
            numbers = name_numbers(self.columns[by_unit[unit]])
            within = {"quarter": "year", "month": "year", "day": "month", "hour": "day"}.get(unit)
            if numbers is None or within is None or within != (every or "day"):
                return None
            later = shifted(times, numbers - (unit != "hour"), unit)
            if (floored(later, within) != times).any():
                return None
            times = later
            every = unit
        return times, every

    def _clock(self, at: int) -> tuple[Array, str | None] | None:
        cells = self.columns[at]
        if pa.types.is_temporal(cells.type):
            return wall_clock(cells), None
        if not (cells.type == pa.string() or pa.types.is_integer(cells.type)) or not len(cells):
            return None
        distinct = cells.unique()
        read = times_of_texts(distinct.cast(pa.string()).to_pylist(), self._named(at)[1] == "year")
        if read is None:
            return None
        times, every = read
        return np.array(times, "M8[us]")[index_labels(cells, distinct)], every

    @cached_property
    def everys(self) -> Array:
        """Each row's period: as recorded, or else what the labels suggest, or else ""."""
        recorded = self.extents["every"]
        times = self.times
        if times is None or not self._reading:
            return np.full(len(self), "")
        if self._reading[1] and len(self.time_columns) > 1:  # as for dates beside their hours
            return np.full(len(self), self._reading[1])
        guess = self._reading[1] or (not recorded.all() and _guessed(times[recorded == ""])) or ""
        if not guess and getattr(self.columns[self.time_columns[-1]].type, "tz", None):
            guess = "hour"
        return np.where(recorded == "", guess, recorded)

    @cached_property
    def every(self) -> str | None:
        """The period that all rows have, if there is one."""
        everys = self.everys
        return str(everys[0]) or None if len(self) and (everys == everys[0]).all() else None

    @cached_property
    def ends(self) -> Array:
        """When each row's period is over. Only where there are `times`."""
        assert self.times is not None
        ends: Array = self.times.copy()
        for every in LENGTHS:
            chosen = self.everys == every
            start = floored(ends[chosen], "hour") if every == "hour" else ends[chosen]
            ends[chosen] = shifted(start, 1, every)
        return ends

    @cached_property
    def instants(self) -> Array:
        """`times`, but in UTC for hours of a zone, whose clock may skip an hour or repeat it."""
        cells = self.columns[self.time_columns[-1]]
        return np.asarray(in_utc(cells) if getattr(cells.type, "tz", None) else self.times)

    def periods_apart(self, earlier: Array, later: Array) -> Array:
        ends = self.instants[earlier], self.instants[later]
        return np.asarray(periods_between(*ends, str(self.every)))

    @cached_property
    def absent_before(self) -> Array:
        """How many periods are absent between each row and the one before it in its series."""
        absent = np.zeros(len(self), np.int64)
        if not self.every:
            return absent
        for rows in self.each_series:
            absent[rows[1:]] = np.maximum(self.periods_apart(rows[:-1], rows[1:]) - 1, 0)
        return absent

    @cached_property
    def is_partial(self) -> Array:
        """Whether a series begins or ends well inside a row's period."""
        partial = np.zeros(len(self), bool)
        if not np.isfinite(self.extents["ends"]).any():
            return partial
        for rows in self.each_series:
            partial[rows[-1]] = self.reached(rows) < 1
            partial[rows[0]] |= _cuts(self.extents["begins"][None, rows[::-1]])[0] > 0
        return partial

    def reached(self, rows: Array) -> float:
        """How far the last row's data goes, as a share of a usual span; 1 unless cut short."""
        extents = self.extents[rows][None]
        return float(shares_reached(extents["begins"], extents["ends"])[0])

    def overlap(self, rows: Sequence[int] | Array) -> tuple[int, int] | None:
        """Two of these rows that cover some of the same time in one series."""
        if self.times is None or self.every not in (None, "week"):
            return None
        distinct = np.unique(np.asarray(rows, np.int64))
        ordered = distinct[np.lexsort((self.times[distinct], self.series[distinct]))]
        a = ordered[:-1]
        b = ordered[1:]
        clashes = np.flatnonzero(
            (self.series[a] == self.series[b]) & (self.times[b] < self.ends[a])
        )
        return (int(a[clashes[0]]), int(b[clashes[0]])) if len(clashes) else None

    def overlap_words(self, a: int, b: int) -> str:
        one, other = (f"the {self.everys[row] or 'time'} of {self.text(row)}" for row in (a, b))
        return f"{one} {'overlaps' if self.is_certain(a) else 'seems to overlap'} {other}"

    def is_certain(self, row: int) -> bool:
        """Whether its period was recorded, and not read off the labels."""
        return bool(self.extents["every"][row]) and not self.extents["is_guessed"][row]

    def refuse_overlap(self, rows: Sequence[int] | Array) -> None:
        if len(rows) > 1 and (clash := self.overlap(rows)):
            fault = f"{self.overlap_words(*clash)}, so their sum counts that time twice"
            if self.is_certain(clash[0]):
                raise CoordsimError(f"{fault}; leave one of them out")
            warn(fault)


def shares_reached(begins: Array, ends: Array) -> Array:
    """`Calendar.reached` for each line of these matrices, in which NaN is no row."""
    cuts = _cuts(1 - ends)
    reached = np.ones(len(ends))
    if (is_cut := cuts > 0).any():
        spanned = (ends[is_cut, -1] - np.nanmedian(begins[is_cut], axis=1)).clip(0)
        reached[is_cut] = spanned / (spanned + cuts[is_cut])
    return reached


def _cuts(lacked: Array) -> Array:
    """How much more of its period the last row of each line lacks, if that is clearly more.

    A shop's days all end early, and its Sundays earlier still.
    """
    others = np.sort(np.column_stack((lacked[:, :-1], np.full(len(lacked), np.nan))), axis=1)
    last = np.isfinite(others).sum(axis=1, keepdims=True).clip(1) - 1
    places = np.ceil(last * np.array([0.5, 0.75, 0.9])).astype(int)
    middle, upper, high = np.nan_to_num(np.take_along_axis(others, places, 1)).T
    return np.where(lacked[:, -1] > high + 2 * (upper - middle) + 0.02, lacked[:, -1] - middle, 0.0)


def _guessed(times: Array) -> str | None:
    """The longest period that these times all start, if there are enough of them to tell."""
    times = np.unique(times)
    if (floored(times, "day") != times).any():
        return "hour" if (floored(times, "hour") == times).all() else None
    if len(times) > 2 and are_month_ends(times):
        return None  # months, but named by their ends
    for every, least in (("year", 2), ("quarter", 3), ("month", 2)):
        if len(times) >= least and (floored(times, every) == times).all():
            return every
    is_weekly = len(times) > 2 and not (np.diff(times) % np.timedelta64(7, "D")).any()
    return "week" if is_weekly else "day"

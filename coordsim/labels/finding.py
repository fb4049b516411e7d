"""Which label a user means, however the row is typed or written."""

import datetime
import numbers
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.caching import cached_property
from coordsim.errors import CoordsimError, setting, unknown
from coordsim.labels.indexing import as_words, label_list
from coordsim.labels.texts import calendars_of
from coordsim.labels.times import ISO_TIME


def find_rows(labels: pa.Array, given: Sequence[object]) -> list[int]:
    """The index in `labels` of each given row, however it is typed or written."""
    if pa.types.is_struct(labels.type):
        return _find_tuples(labels, given)
    plain_type = {pa.int64(): int, pa.string(): str}.get(labels.type)
    if len(given) == 1 and type(given[0]) is plain_type:  # spares listing many labels for one
        with suppress(OverflowError, UnicodeError):
            if (place := pc.index(labels, given[0]).as_py()) >= 0:
                return [place]
    finder = Finder(label_list(labels))
    return [finder.find(row) for row in given]


def _find_tuples(labels: pa.StructArray, given: Sequence[object]) -> list[int]:
    known = label_list(labels)
    names = [field.name for field in labels.type]
    exact = {label: index for index, label in enumerate(known)}
    finders = [Finder(label_list(field.unique())) for field in labels.flatten()]
    written: dict[str, list[tuple[Any, ...]]] = {}
    if any(isinstance(row, str) for row in given):
        for label in known:
            for text in {as_words(label), ",".join(map(str, label)), str(label)}:
                written.setdefault(text, []).append(label)

    def find(row: object) -> int:
        parts = row
        if isinstance(row, str):  # whole first, since a part may hold a comma
            parts, *others = written.get(row) or [tuple(part.strip() for part in row.split(","))]
            if others:
                raise CoordsimError(f"row {row!r} may mean {parts} or {others[0]}; give a tuple")
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            example = f", as in {as_words(known[0])!r}" if known else ""
            raise CoordsimError(
                f"unknown row {row!r}: a row has a {' and a '.join(names)}{example}"
            )
        label = tuple(
            each.known[each.find(part)] for each, part in zip(finders, parts, strict=True)
        )
        if label not in exact:
            alike = [as_words(other) for other in known if other[0] == label[0]]
            raise unknown("row", as_words(label), alike[:2000])
        return exact[label]

    return [find(row) for row in given]


class Finder:
    """Finds a given row among the distinct labels of one column."""

    def __init__(self, known: list[Any]) -> None:
        self.known = known
        self.exact = {label: index for index, label in enumerate(known)}

    def find(self, row: object) -> int:
        boolean = bool(self.known) and isinstance(self.known[0], bool)
        readings = [one for one in readings_of(row) if isinstance(one, bool) == boolean]
        hits = [self.exact[one] for one in readings if one in self.exact][:1]
        hits = hits or next((self.loose[one] for one in readings if one in self.loose), [])
        if len(hits) > 1:
            choices = " or ".join(repr(str(self.known[index])) for index in hits[:4])
            raise CoordsimError(f"row {row!r} may mean {choices}; give it as it is written")
        if not hits:
            raise _unknown_row(row, readings, self.known)
        return hits[0]

    @cached_property
    def loose(self) -> dict[object, list[int]]:
        """What else the labels may be called."""
        first = self.known[0] if self.known else None
        if isinstance(first, str):
            return _text_meanings(self.known)
        meanings: dict[object, list[int]] = {}
        if isinstance(first, datetime.datetime):
            for index, time in enumerate(self.known):  # the local clock may show a time twice
                meanings.setdefault(time.replace(tzinfo=None), []).append(index)
        elif isinstance(first, datetime.date) and all(day.day == 1 for day in self.known):
            meanings = {day.isoformat()[:7]: [index] for index, day in enumerate(self.known)}
            if all(day.month == 1 for day in self.known):
                meanings |= {day.year: [index] for index, day in enumerate(self.known)}
        return meanings


def readings_of(row: object) -> Iterator[object]:
    """The Python values that a given row may stand for, the most literal first."""
    if isinstance(row, pa.Scalar):
        row = row.as_py()
    elif isinstance(row, np.datetime64):
        row = row.astype("M8[us]").item() if row == row.astype("M8[us]") else None
    elif isinstance(row, np.generic):
        row = row.item()
    if isinstance(row, str):
        yield row
        yield row.encode(errors="replace")
        yield from readings_of(parse_label(row.strip()))
    elif isinstance(row, datetime.datetime):
        if row != row:  # NaT
            return
        with suppress(OverflowError):
            if row.tzinfo:
                yield row.astimezone(datetime.UTC)  # Python finds no ambiguous local time equal
            yield row.astimezone(datetime.UTC).replace(tzinfo=None) if row.tzinfo else row
        if row.time() == datetime.time():
            yield row.date()
    elif isinstance(row, datetime.date):
        yield from (row, datetime.datetime.combine(row, datetime.time()))
    elif isinstance(row, Decimal):
        if row.is_finite():
            yield row if row == row.to_integral_value() else float(row)
    elif isinstance(row, numbers.Real | bytes):
        yield row
    elif type(row).__name__ in ("Period", "Interval"):  # pandas' are read as text
        yield str(row)


def parse_label(text: str) -> object:
    if re.fullmatch(r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]{1,3})?", text):
        return Decimal(text)
    if re.fullmatch(ISO_TIME, text):
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
    return {"true": True, "false": False}.get(text.lower())


def _text_meanings(texts: list[str]) -> dict[object, list[int]]:
    """What text labels may stand for. They are dates only if all have one reading as such."""
    meanings: dict[object, list[int]] = {}
    for index, text in enumerate(texts):
        for reading in {*readings_of(parse_label(text.strip()))}:
            meanings.setdefault(reading, []).append(index)
    calendars = list(calendars_of(texts).values())
    if calendars and all(dates == calendars[0] for dates in calendars):
        for index, date in enumerate(calendars[0]):
            if index not in meanings.setdefault(date, []):
                meanings[date].append(index)
    return meanings


def _unknown_row(row: object, readings: list[object], known: list[object]) -> CoordsimError:
    shown = row.item() if isinstance(row, np.number | np.str_) else row
    shown = str(row) if isinstance(row, datetime.date | np.datetime64) else shown
    texts = [label for label in known if isinstance(label, str)]
    if texts and any(isinstance(reading, datetime.date) for reading in readings):
        calendars = calendars_of(texts)
        if len({tuple(dates) for dates in calendars.values()}) > 1:
            settings = " or ".join(setting("date_format", pattern) for pattern in calendars)
            return CoordsimError(
                f"unknown row {shown!r}: rows such as {texts[0]!r} are ambiguous as dates; "
                f"give the row as it is written there, or read the data with {settings}"
            )
    for reading in readings:
        with suppress(TypeError, ValueError, ArithmeticError):  # unless both are numbers or times
            target = float(reading) if isinstance(reading, Decimal) else reading
            nearest = min(known, key=lambda label: abs(label - target))  # type: ignore[operator]
            ends = min(known), max(known)  # type: ignore[type-var]
            return CoordsimError(
                f"unknown row {shown!r}; did you mean {nearest}? "
                f"The rows run from {ends[0]} to {ends[1]}"
            )
    if len(known) > 2000:  # comparing with every label would take seconds
        ordered = sorted([*map(str, known), str(shown)])
        at = ordered.index(str(shown))
        known = [*ordered[max(0, at - 1000) : at], *ordered[at + 1 : at + 1000]]
    return unknown("row", shown, known)

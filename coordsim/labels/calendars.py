"""Row labels that stayed text, but may be dates."""

import datetime
import os
import re
import threading
from collections.abc import Sequence
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import matches
from coordsim.errors import CoordsimError, setting

_FORMATS = (
    *(
        mark.join(order)
        for mark in "/.-"
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d"))
    ),
    *("%Y%m%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y"),
)
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_WEB_LOG = ("%d/%b/%Y:%H:%M:%S %z", "[%d/%b/%Y:%H:%M:%S %z]", "%d/%b/%Y:%H:%M:%S")
_NUMERIC_DATE = r"[0-9]{4}(?:[-/.][0-9]{1,2}){2}|(?:[0-9]{1,2}[-/.]){2}[0-9]{4}"
# strptime holds a lock that a forked child would never see released, so a fork waits for it.
_PARSING = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_PARSING.acquire, after_in_parent=_PARSING.release, after_in_child=_PARSING.release
    )


def calendars_of(
    texts: list[str], formats: Sequence[str] = _FORMATS
) -> dict[str, list[datetime.datetime]]:
    """The dates that `texts` are under each common format that fits them all."""
    fits = {}
    for pattern in formats:
        with suppress(ValueError), _PARSING:
            fits[pattern] = [datetime.datetime.strptime(text, pattern) for text in texts]
    return fits


def time_formats(texts: list[str]) -> list[str]:
    """The common formats of a date or a time that fit all `texts`, one for each reading."""
    formats = [*(day + clock for day in _FORMATS for clock in _CLOCKS), *_WEB_LOG]
    fits = calendars_of(texts, formats)
    return list({tuple(times): pattern for pattern, times in [*fits.items()][::-1]}.values())[::-1]


def natural_order(labels: pa.Array) -> list[int]:
    """The order of sorted labels in time: dates by date, and "day 2" before "day 10"."""
    rows = list(range(len(labels)))
    if pa.types.is_struct(labels.type):
        ranks = []
        for field in labels.flatten():
            distinct = field.unique().sort()
            ranks.append(pc.index_in(field, distinct.take(natural_order(distinct))).to_pylist())
        return sorted(rows, key=list(zip(*ranks, strict=True)).__getitem__)
    if labels.type != pa.string():
        return rows
    texts = labels.to_pylist()
    fits = calendars_of(texts)
    orders = {tuple(sorted(rows, key=dates.__getitem__)) for dates in fits.values()}
    if len(orders) > 1:
        settings = " or ".join(setting("date_format", pattern) for pattern in fits)
        raise CoordsimError(
            f"the order of rows such as {texts[0]!r} depends on how they are read as dates; "
            f"set {settings}, or list the pairs"
        )
    if orders:
        return list(orders.pop())
    padded = [re.sub("[0-9]+", lambda digits: digits[0].zfill(20), text) for text in texts]
    return sorted(rows, key=padded.__getitem__)


def refuse_one_day_twice(labels: pa.Array) -> None:
    """A day written in two ways would be two rows, each with part of its lines."""
    for field in labels.flatten() if pa.types.is_struct(labels.type) else ():
        refuse_one_day_twice(field.unique())
    if labels.type != pa.string():
        return
    seen: dict[object, list[tuple[str, object, list[int]]]] = {}
    for text in labels.filter(matches(labels, _NUMERIC_DATE)).to_pylist():
        numbers = [int(digits) for digits in re.findall("[0-9]+", text)]
        style = re.sub("[0-9]", "", text), text[:4].isdigit()
        rivals = seen.setdefault(tuple(sorted(numbers)), [])
        for other, other_style, other_numbers in rivals:
            if style != other_style or numbers == other_numbers:
                raise CoordsimError(
                    f"rows {other!r} and {text!r} may be one day; write the dates in one way, or "
                    f"sample each file with its own {setting('date_format', '%d/%m/%Y')}"
                )
        rivals.append((text, style, numbers))

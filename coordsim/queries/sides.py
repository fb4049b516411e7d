"""What a query compares: sides, each of which is one row or the sum of several."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.labels.calendars import natural_order
from coordsim.labels.finding import find_rows
from coordsim.labels.indexing import label_list, label_text
from coordsim.limits import MAX_LISTED_ROWS

_ISO_PREFIX = re.compile(r"\d{4}(-\d\d(-\d\d([ T]\d\d(:\d\d){0,2})?)?)?", re.ASCII)
_INTEGER = re.compile(r"-?[0-9]{1,100}")
_MEAN = re.compile(r"\s*mean\((.+)\)\s*", re.DOTALL)
_MEAN_AMONG_ROWS = "a mean is a whole side; it cannot be listed among rows"


@dataclass(frozen=True)
class Mean:
    rows: Any


def mean_of(rows: Iterable[Any] | str) -> Mean:
    """A side that is the mean of some rows, where a list of them is their sum.

    Parameters
    ----------
    rows : a list of rows, or a range such as "2008..2012". In a command or a config, write
        "mean(2008..2012)".

    Examples
    --------
    >>> import coordsim, numpy as np
    >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 6], [2, 5, 3]]))
    >>> samples.distance(coordsim.mean_of([0, 1]), 2).value
    1.0
    """
    return Mean(listed_rows(rows) if _is_list(rows) and not isinstance(rows, range) else rows)


class Side(NamedTuple):
    rows: tuple[int, ...]  # their positions
    is_mean: bool = False

    def name(self, labels: pa.Array) -> str:
        return f"mean({_name(labels, self.rows)})" if self.is_mean else _name(labels, self.rows)


class Comparison(NamedTuple):
    """Sides as they were asked for."""

    sides: tuple[Side, ...]

    @classmethod
    def of_rows(cls, rows: Iterable[int]) -> "Comparison":
        return cls(tuple(Side((int(row),)) for row in rows))

    @property
    def rows(self) -> list[int]:
        return [row for side in self.sides for row in side.rows]

    def without_repeats(self) -> "Comparison":
        """A side that is named twice changes no range, least or largest."""
        distinct = tuple(dict.fromkeys(self.sides))
        return Comparison(max(distinct, self.sides[:2], key=len))

    def names(self, labels: pa.Array) -> list[str]:
        return [side.name(labels) for side in self.sides]


def _name(labels: pa.Array, rows: tuple[int, ...]) -> str:
    def text(row: int) -> str:
        return (
            f"({label_text(labels, row)})"
            if pa.types.is_struct(labels.type)
            else label_text(labels, row)
        )

    if len(rows) > 2 and not pa.types.is_struct(labels.type):
        with suppress(CoordsimError):
            span = f"{text(rows[0])}..{text(rows[-1])}"
            if _find_side(labels, span) == list(rows):
                return span
    return "+".join(map(text, rows)) or "nothing"


def listed_rows(rows: object) -> list[Any]:
    if not isinstance(rows, Iterable) or not (_is_list(rows) or isinstance(rows, tuple)):
        raise CoordsimError(f"rows must be a list, such as [2016, 2017], not {rows!r}")
    listed = list(islice(rows, MAX_LISTED_ROWS + 1))
    if len(listed) > MAX_LISTED_ROWS:
        raise CoordsimError(f"a list of rows is past the limit of {MAX_LISTED_ROWS:,}")
    return listed


def find_comparison(labels: pa.Array, given: Sequence[object]) -> Comparison:
    """Each of `given` is a row, a list of rows, or text such as "a+b" or "first..last"."""
    if rows := _plain_rows(labels, given):
        return Comparison.of_rows(rows)
    return Comparison(tuple(_as_side(labels, side) for side in given))


def _as_side(labels: pa.Array, given: object) -> Side:
    if isinstance(given, Mean):
        return Side(tuple(_find_side(labels, given.rows)), is_mean=True)
    if isinstance(given, str) and (mean := _MEAN.fullmatch(given)):
        try:
            return Side(tuple(find_rows(labels, [given])))  # a row's own label wins
        except CoordsimError:
            return _as_side(labels, Mean(mean[1]))
    return Side(tuple(_find_side(labels, given)))


def _is_list(side: object) -> bool:
    is_one = isinstance(side, str | bytes | tuple | pa.Scalar) or getattr(side, "ndim", 1) == 0
    return isinstance(side, Iterable) and not is_one


def _find_side(labels: pa.Array, side: Any) -> list[int]:
    if isinstance(side, Mean):
        raise CoordsimError(_MEAN_AMONG_ROWS)
    if isinstance(side, range) and pa.types.is_integer(labels.type):
        inside = {side.index(n): at for at, n in enumerate(label_list(labels)) if n in side}
        if not inside:
            raise CoordsimError(f"no row lies in {side}")
        return [inside[place] for place in sorted(inside)]
    if _is_list(side):
        members = listed_rows(side)
        if pa.types.is_struct(labels.type) and len(members) == labels.type.num_fields:
            with suppress(CoordsimError):  # TOML writes one label's parts as a list
                return find_rows(labels, [tuple(members)])
        if not members:
            raise CoordsimError("a side is an empty list; name at least one row")
        return _find_each(labels, members)
    try:
        return find_rows(labels, [side])
    except CoordsimError:
        if isinstance(side, str) and re.search(r"(^|\+)\s*mean\(", side):
            raise CoordsimError(_MEAN_AMONG_ROWS) from None
        if isinstance(side, str) and len(members := re.split(r"\+(?!\d\d:\d\d)", side)) > 1:
            return _find_side(labels, [member.strip() for member in members])
        if isinstance(side, str) and len(ends := side.split("..")) == 2:
            return _between(labels, *(end.strip() for end in ends))
        raise


def _find_each(labels: pa.Array, members: Sequence[object]) -> list[int]:
    plain = _plain_rows(labels, members)
    return plain or [row for member in members for row in _find_side(labels, member)]


def _plain_rows(labels: pa.Array, given: Sequence[object]) -> list[int]:
    """In one search, if each is a row's label, as it usually is. Otherwise there are none."""
    if not any(_is_list(side) or isinstance(side, Mean) for side in given):
        with suppress(CoordsimError):
            return find_rows(labels, given)
    return []


def _between(labels: pa.Array, first: str, last: str) -> list[int]:
    """The rows from `first` to `last`, both included. Numbers and times need not be rows."""
    if pa.types.is_temporal(labels.type) and all(map(_ISO_PREFIX.fullmatch, (first, last))):
        # A shorter time, such as a month, stands for all of it.
        start, end = first.replace("T", " "), last.replace("T", " ")
        texts = [f"{label:%Y-%m-%d %H:%M:%S}" for label in label_list(labels)]
        rows = [at for at, text in enumerate(texts) if start <= text and text[: len(end)] <= end]
    elif pa.types.is_integer(labels.type) and all(map(_INTEGER.fullmatch, (first, last))):
        rows = [at for at, n in enumerate(label_list(labels)) if int(first) <= n <= int(last)]
    else:
        order = natural_order(labels)
        low, high = map(order.index, find_rows(labels, [first, last]))
        rows = order[low : high + 1]
    if not rows:
        raise CoordsimError(f"no row lies from {first} to {last}; write the earlier one first")
    return rows


def find_each_row(labels: pa.Array, given: object) -> list[int]:
    """A list of rows, in which a range stands for each of its rows and not for their sum."""
    if given is None:
        return list(range(len(labels)))
    is_range = isinstance(given, range) or (isinstance(given, str) and ".." in given)
    return list(dict.fromkeys(_find_each(labels, [given] if is_range else listed_rows(given))))


def lagged_pairs(labels: pa.Array, lag: int) -> list[tuple[int, int]]:
    """Each row after the one `lag` before it. Labels of several parts form a series for each
    value of all but the last time among them, or else of all but the last part.
    """
    series: dict[object, list[int]] = defaultdict(list)
    others: list[Any] = [()] * len(labels)
    if pa.types.is_struct(labels.type):
        parts = range(labels.type.num_fields)
        moving = max(parts, key=lambda at: (pa.types.is_temporal(labels.type[at].type), at))
        others = [label[:moving] + label[moving + 1 :] for label in label_list(labels)]
    for row in natural_order(labels):
        series[others[row]].append(row)
    return [pair for rows in series.values() for pair in zip(rows, rows[lag:], strict=False)]

"""What a query compares: sides, each of which is one row or the sum of several."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import accumulate, chain
from typing import Any, NamedTuple

import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.labels.calendars import natural_order
from coordsim.labels.finding import find_rows
from coordsim.labels.indexing import label_list, label_text

_ISO_PREFIX = re.compile(r"\d{4}(-\d\d(-\d\d([ T]\d\d(:\d\d){0,2})?)?)?")


class Comparison(NamedTuple):
    sides: tuple[tuple[int, ...], ...]  # the positions of each side's rows

    @classmethod
    def of_rows(cls, rows: Iterable[int]) -> "Comparison":
        return cls(tuple((int(row),) for row in rows))

    @property
    def rows(self) -> list[int]:
        return list(chain(*self.sides))

    @property
    def side_starts(self) -> tuple[int, ...] | None:
        """As `Outcomes` has them."""
        lengths = list(map(len, self.sides))
        return None if set(lengths) == {1} else (0, *accumulate(lengths))

    def without_repeats(self) -> "Comparison":
        """A side that is named twice changes no range, least or largest."""
        distinct = tuple(dict.fromkeys(self.sides))
        return Comparison(max(distinct, self.sides[:2], key=len))

    def without_shared_rows(self) -> "Comparison":
        """Rows on both of two sides cancel in their difference, which tightens its bounds."""
        if len(self.sides) != 2:
            return self
        a, b = map(Counter, self.sides)
        if a == b:
            return Comparison.of_rows(self.rows[:1] * 2)
        return Comparison((tuple((a - b).elements()), tuple((b - a).elements())))

    def names(self, labels: pa.Array) -> list[str]:
        return [_name(labels, side) for side in self.sides]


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
    if isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
        raise CoordsimError(f"rows must be a list, such as [2016, 2017], not {rows!r}")
    return list(rows)


def find_comparison(labels: pa.Array, given: Sequence[object]) -> Comparison:
    """Each of `given` is a row, a list of rows, or text such as "a+b" or "first..last"."""
    if not any(map(_is_list, given)):
        with suppress(CoordsimError):  # one search serves all, as it usually can
            return Comparison.of_rows(find_rows(labels, given))
    return Comparison(tuple(tuple(_find_side(labels, side)) for side in given))


def _is_list(side: object) -> bool:
    return isinstance(side, Iterable) and not isinstance(side, str | bytes | tuple | pa.Scalar)


def _find_side(labels: pa.Array, side: Any) -> list[int]:
    if _is_list(side):
        members = list(side)
        if pa.types.is_struct(labels.type) and len(members) == labels.type.num_fields:
            with suppress(CoordsimError):  # TOML writes one label's parts as a list
                return find_rows(labels, [tuple(members)])
        if not members:
            raise CoordsimError("a side is an empty list; name at least one row")
        return find_comparison(labels, members).rows
    try:
        return find_rows(labels, [side])
    except CoordsimError:
        if isinstance(side, str) and len(members := re.split(r"\+(?!\d\d:\d\d)", side)) > 1:
            return _find_side(labels, [member.strip() for member in members])
        if isinstance(side, str) and len(ends := side.split("..")) == 2:
            return _between(labels, *(end.strip() for end in ends))
        raise


def _between(labels: pa.Array, first: str, last: str) -> list[int]:
    """The rows from `first` to `last`, both included. Numbers and times need not be rows."""
    if pa.types.is_temporal(labels.type) and all(map(_ISO_PREFIX.fullmatch, (first, last))):
        # A shorter time, such as a month, stands for all of it.
        start, end = first.replace("T", " "), last.replace("T", " ")
        texts = [f"{label:%Y-%m-%d %H:%M:%S}" for label in label_list(labels)]
        rows = [at for at, text in enumerate(texts) if start <= text and text[: len(end)] <= end]
    elif pa.types.is_integer(labels.type) and all(
        end.lstrip("-").isdigit() for end in (first, last)
    ):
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
    listed = [given] if isinstance(given, str) and ".." in given else listed_rows(given)
    return list(dict.fromkeys(find_comparison(labels, listed).rows))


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
    return [pair for own in series.values() for pair in zip(own, own[lag:], strict=False)]

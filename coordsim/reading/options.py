"""The options that say how to read a source. They come from users and from TOML, unchecked."""

import codecs
import datetime
import numbers
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.errors import CoordsimError, check_choice, check_integer, setting, unknown
from coordsim.limits import MAX_SKIP_LINES

KEY_TYPES = ("integer", "text", "bytes", "date", "timestamp", "boolean")
PERIODS = ("hour", "day", "week", "month", "year")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """See docs/input.md. Lists become tuples: `key` is always one, and `row` if several."""

    row: str | Sequence[str] | None = None
    key: str | Sequence[str] | None = None
    value: str | Sequence[str] | None = None
    keep: str | Sequence[str] = ()
    missing: str = "error"
    key_type: str | Sequence[str] | Mapping[str, str] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int | None = None
    date_format: str | None = None
    negative: str = "error"
    every: str | None = None
    timezone: str | None = None
    wide: str | None = None
    header: Sequence[str] | None = None
    quote: str | None = None

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if getattr(self, name) is not None or name in ("missing", "negative"):
                self._put(name, check(getattr(self, name)))
        self._put("keep", self.keep or ())
        if self.timezone is not None and self.every is None:
            raise CoordsimError("timezone says whose hours or days the rows are; set every too")
        self._settle_values()
        self._check_roles()
        if self.key is not None:
            self.key_types()

    def _put(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _settle_values(self) -> None:
        if self.wide == "rows" and self.row is not None:
            raise CoordsimError(
                'with wide="rows" the columns are the rows; leave out row, or set '
                f"{setting('wide', 'keys')} if each line is a row"
            )
        if self.wide == "keys":
            if self.keep:
                raise CoordsimError('with wide="keys" no column describes a key; leave out keep')
            if len(self.key_columns) > 1 and self.value is None:
                self._put("value", self.key)
            elif len(self.key_columns) > 1:
                raise CoordsimError('with wide="keys", list the columns in value alone')
            self._put("key", self.key if len(self.key_columns) == 1 else (self.unused("key"),))
        if self.wide is not None:
            self._put("value", self.value_columns or None)
        elif self.row is not None and self.lists_values:
            if len(self.value_columns) > 1:
                raise CoordsimError(
                    "value lists several columns, which makes a row of each; leave out row, give "
                    f"one value column, or set {setting('wide', 'keys')} to make each a key"
                )
            self._put("value", self.value_columns[0])

    @property
    def row_columns(self) -> tuple[str, ...]:
        return _as_tuple(self.row)

    @property
    def key_columns(self) -> tuple[str, ...]:
        return _as_tuple(self.key)

    @property
    def value_columns(self) -> tuple[str, ...]:
        return _as_tuple(self.value)

    @property
    def lists_values(self) -> bool:
        """Whether each value column is a row, or under wide="keys" a key."""
        return isinstance(self.value, tuple)

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read."""
        keys = () if self.wide == "keys" else self.key_columns
        return (*self.row_columns, *keys, *self.value_columns, *self.keep)

    def unused(self, name: str) -> str:
        """`name`, changed if need be to differ from every column's."""
        while name in (*self.columns, *self.key_columns):
            name += "_"
        return name

    def key_types(self) -> dict[str, str]:
        """The type asked for, by key column."""
        entries, keys = tuple(self.key_type or ()), self.key_columns
        named = [entry.rpartition("=") for entry in entries if "=" in entry]
        if len(named) == len(entries):
            for column, _, _ in named:
                if column not in keys:
                    raise unknown("key column", column, keys, "key_type")
            if len(set(named)) > len({column for column, _, _ in named}):
                raise CoordsimError(f"key_type gives one column two types: {list(entries)}")
            return {column: kind for column, _, kind in named}
        if named or len(entries) not in (1, len(keys)):
            raise CoordsimError(
                f"key_type {list(entries)} does not fit the key {list(keys)}; give one type, "
                'one for each key column, or entries like "column=text"'
            )
        return dict(zip(keys, entries * len(keys), strict=False))

    def _check_roles(self) -> None:
        roles: dict[str, str] = {}
        for role, names in (
            ("row", self.row_columns),
            ("key", self.key_columns),
            ("value", self.value_columns),
            ("keep", self.keep),
        ):
            for name in names:
                if name == "_seed":
                    raise CoordsimError("samples use the name '_seed'; rename that column")
                if name in roles:
                    raise CoordsimError(
                        f"column {name!r} is given twice, in {roles[name]} and in {role}; "
                        "a column has one role"
                    )
                roles[name] = role


def _as_tuple(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _is_list(found: object) -> bool:
    return isinstance(found, list | tuple | range) or getattr(found, "ndim", None) == 1


def _name(field: str, found: object) -> str:
    # Wide tables have years and dates for column names.
    if isinstance(found, bool) or not isinstance(found, str | numbers.Integral | datetime.date):
        raise CoordsimError(f"{field} must name a column, not {found!r}")
    return str(found)


def _names(field: str, found: Any) -> tuple[str, ...]:
    return tuple(_name(field, name) for name in (found if _is_list(found) else [found]))


def _row(found: Any) -> str | tuple[str, ...] | None:
    names = _names("row", found)
    return names[0] if len(names) == 1 else names or None


def _value(found: Any) -> str | tuple[str, ...]:
    names = _names("value", found)
    if not names:
        raise CoordsimError("value is an empty list; leave it out to count lines")
    return names if _is_list(found) else names[0]


def _header(found: Any) -> tuple[str, ...]:
    names = _names("header", found.split(",") if isinstance(found, str) else found)
    if not names or not all(name.strip() for name in names):
        raise CoordsimError(f"header must list the name of every column, not {found!r}")
    return tuple(name.strip() for name in names)


def _timezone(found: object) -> str:
    try:
        pc.local_timestamp(pa.array([0], pa.timestamp("s", found)))
        usable = isinstance(found, str) and bool(found)
    except (pa.ArrowException, TypeError, ValueError):
        usable = False
    if not usable:
        raise unknown("timezone", found, sorted(zoneinfo.available_timezones()))
    return str(found)


def _mark(name: str, marks: tuple[str, ...], found: object) -> str:
    if not isinstance(found, str) or found not in marks:
        raise CoordsimError(f"{name} must be {' or '.join(map(repr, marks))}, not {found!r}")
    return found


def _key_type_entries(found: Any) -> tuple[str, ...] | None:
    if isinstance(found, Mapping):
        found = [f"{column}={kind}" for column, kind in found.items()]
    entries = tuple(found) if _is_list(found) else (found,)
    for entry in entries:
        kind = entry.rpartition("=")[2] if isinstance(entry, str) else entry
        check_choice("key_type", kind, KEY_TYPES)
    return entries or None


def _encoding(found: Any) -> str:
    try:
        "a".encode(found)  # also refuses codecs that are not for text, such as "hex"
        return codecs.lookup(found).name
    except (LookupError, TypeError, ValueError):
        common = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gbk")
        raise unknown("encoding", found, common) from None


def _delimiter(found: object) -> str:
    mark = _DELIMITER_NAMES.get(found, found) if isinstance(found, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise CoordsimError(f'delimiter must be one mark, such as ";" or "tab", not {found!r}')
    return mark


def _date_format(found: Any) -> str:
    try:
        moment = datetime.datetime(2001, 2, 3, tzinfo=datetime.UTC)
        usable = datetime.datetime.strptime(moment.strftime(found), found).year == moment.year
    except Exception:  # strptime lets errors of the regular expression out too
        usable = False
    if not usable:
        raise CoordsimError(
            f'date_format must be a pattern with a year, such as "%d/%m/%Y", not {found!r}'
        )
    return str(found)


# Each takes what the user gave, and returns it in its one form.
_CHECKS: dict[str, Callable[[Any], object]] = {
    "row": _row,
    "key": lambda found: _names("key", found) or None,
    "value": _value,
    "keep": partial(_names, "keep"),
    "missing": lambda found: check_choice("missing policy", found, ("error", "drop")),
    "negative": lambda found: check_choice("negative policy", found, ("error", "keep", "drop")),
    "every": lambda found: check_choice("period for every", found, PERIODS),
    "timezone": _timezone,
    "wide": partial(_mark, "wide", ("rows", "keys")),
    "key_type": _key_type_entries,
    "encoding": _encoding,
    "delimiter": _delimiter,
    "decimal": partial(_mark, "decimal", (".", ",")),
    "quote": partial(_mark, "quote", ('"', "'", "none")),
    "header": _header,
    "skip_lines": lambda found: check_integer("skip_lines", found, 0, MAX_SKIP_LINES),
    "date_format": _date_format,
}

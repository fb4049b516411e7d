"""The options that say how to read a source, each declared once."""
# ruff: noqa: RUF009 (`option` gives a field, not a shared default)

import codecs
import datetime
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from coordsim.errors import CoordsimError, check_choice, check_integer, setting, unknown
from coordsim.labels.words import PERIODS, WEEKDAYS
from coordsim.limits import MAX_SKIP_LINES
from coordsim.options import Declared, option

KEY_TYPES = ("integer", "text", "bytes", "date", "timestamp", "boolean")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _is_list(given: object) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", None) == 1


def _name(option: str, given: object) -> str:
    # Wide tables have years and dates for column names.
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral | datetime.date):
        raise CoordsimError(f"{option} must name a column, not {given!r}")
    return str(given)


def _names(option: str, given: Any) -> tuple[str, ...]:
    return tuple(_name(option, name) for name in (given if _is_list(given) else [given]))


def _row(given: Any) -> str | tuple[str, ...] | None:
    names = _names("row", given)
    return names[0] if len(names) == 1 else names or None


def _value(given: Any) -> str | tuple[str, ...]:
    names = _names("value", given)
    if not names:
        raise CoordsimError("value is an empty list; leave it out to count lines")
    return names if _is_list(given) else names[0]


def _header(given: Any) -> tuple[str, ...]:
    names = _names("header", given.split(",") if isinstance(given, str) else given)
    if not names or not all(name.strip() for name in names):
        raise CoordsimError(f"header must list the name of every column, not {given!r}")
    return tuple(name.strip() for name in names)


def _timezone(given: object) -> str:
    from coordsim.labels.zones import zone_named

    zone_named(given)
    return str(given)


def check_week_start(given: object) -> str:
    return check_choice("week_start", given.lower() if isinstance(given, str) else given, WEEKDAYS)


def _label(given: object) -> str:
    is_label = isinstance(given, str | numbers.Integral | datetime.date) and not isinstance(
        given, bool
    )
    if not (is_label or type(given).__name__ in ("datetime64", "Period")) or not str(given).strip():
        raise CoordsimError(f"label must be a date, a whole number or text, not {given!r}")
    return str(given)


def _mark(name: str, marks: tuple[str, ...], given: object) -> str:
    if not isinstance(given, str) or given not in marks:
        raise CoordsimError(f"{name} must be {' or '.join(map(repr, marks))}, not {given!r}")
    return given


def _key_type_entries(given: Any) -> tuple[str, ...] | None:
    if isinstance(given, Mapping):
        given = [f"{column}={kind}" for column, kind in given.items()]
    entries = tuple(given) if _is_list(given) else (given,)
    for entry in entries:
        kind = entry.rpartition("=")[2] if isinstance(entry, str) else entry
        check_choice("key_type", kind, KEY_TYPES)
    return entries or None


def _encoding(given: Any) -> str:
    try:
        "a".encode(given)  # also refuses codecs that are not for text, such as "hex"
        return codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        common = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gbk")
        raise unknown("encoding", given, common) from None


def _delimiter(given: object) -> str:
    mark = _DELIMITER_NAMES.get(given, given) if isinstance(given, str) else ""
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise CoordsimError(f'delimiter must be one mark, such as ";" or "tab", not {given!r}')
    return mark


def _date_format(given: Any) -> str:
    from coordsim.labels.texts import calendars_of

    try:
        moment = datetime.datetime(2001, 2, 3, tzinfo=datetime.UTC)
        usable = calendars_of([moment.strftime(given)], [given])[given][0].year == moment.year
    except Exception:  # strptime lets errors of the regular expression out too
        usable = False
    if not usable:
        raise CoordsimError(
            f'date_format must be a pattern with a year, such as "%d/%m/%Y", not {given!r}'
        )
    return str(given)


Names = str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Declared):
    """See docs/input.md. Lists become tuples: `key` is always one, and `row` if several."""

    row: Names | None = option(
        _row, "COLUMN...", "the column or columns that tell rows apart; else each file is a row"
    )
    key: Names | None = option(
        lambda given: _names("key", given) or None, "COLUMN...", "the column or columns of the keys"
    )
    value: Names | None = option(
        _value, "COLUMN...", "the column to sum, or several that are rows; else lines are counted"
    )
    keep: Names = option(
        partial(_names, "keep"), "COLUMN...", "columns that describe the key, for where and by", ()
    )
    missing: str = option(
        partial(check_choice, "missing policy", known=("error", "drop", "keep")),
        "POLICY",
        "error (default), drop incomplete lines, or keep a missing key as a key of its own",
        "error",
    )
    key_type: Names | Mapping[str, str] | None = option(
        _key_type_entries, "TYPE...", "the type to read keys as, such as text, or COLUMN=integer"
    )
    encoding: str | None = option(_encoding, "CODEC", "of a CSV file, such as cp1252")
    delimiter: str | None = option(_delimiter, "MARK", "of a CSV file, such as ';' or tab")
    decimal: str | None = option(
        partial(_mark, "decimal", (".", ",")), "MARK", "the decimal mark, which is '.' or ','"
    )
    skip_lines: int | None = option(
        partial(check_integer, "skip_lines", least=0, most=MAX_SKIP_LINES),
        "N",
        "the number of lines above a CSV file's header",
        parse=int,
    )
    date_format: str | None = option(
        _date_format, "PATTERN", "such as %d/%m/%Y, for dates that are not written as 2024-01-31"
    )
    negative: str = option(
        partial(check_choice, "negative policy", known=("error", "keep", "drop")),
        "POLICY",
        "error (default), keep to sum lines with their signs, or drop the negative lines",
        "error",
    )
    every: str | None = option(
        partial(check_choice, "period for every", known=PERIODS),
        "PERIOD",
        "group the rows' times by hour, day, week, month or year",
    )
    timezone: str | None = option(
        _timezone, "ZONE", "whose hours or days the rows are, such as Europe/Paris; else UTC's"
    )
    wide: str | None = option(
        partial(_mark, "wide", ("rows", "keys")),
        "ROLE",
        "rows or keys: what the number columns of a table of counts are",
    )
    header: Sequence[str] | None = option(
        _header, "NAMES...", "the columns of a CSV file that has no header, such as gene,n"
    )
    quote: str | None = option(
        partial(_mark, "quote", ('"', "'", "none")),
        "MARK",
        "of a CSV file; none if quotes are ordinary characters",
    )
    week_start: str | None = option(check_week_start, "DAY", "the first day of a week; else monday")
    label: str | int | datetime.date | None = option(
        _label, "ROW", "the name of the one row of data that has no row column"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.timezone is not None and self.every is None:
            raise CoordsimError("timezone says whose hours or days the rows are; set every too")
        if self.week_start is not None and self.every is None:
            raise CoordsimError("week_start says where weeks begin; set every too")
        if self.label is not None and (self.row or self.wide or self.lists_values):
            raise CoordsimError(
                "label names the one row of data that has no other; leave out label, or else "
                "row, wide and any list of values"
            )
        self._settle_values()
        self._check_roles()
        if self.key is not None:
            self.key_types()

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
        entries = tuple(self.key_type or ())
        keys = self.key_columns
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
        from coordsim.layout import SEED  # that brings numpy, which --help must not

        roles: dict[str, str] = {}
        for role, names in (
            ("row", self.row_columns),
            ("key", self.key_columns),
            ("value", self.value_columns),
            ("keep", self.keep),
        ):
            for name in names:
                if name == SEED:
                    raise CoordsimError("samples use the name '_seed'; rename that column")
                if name in roles:
                    raise CoordsimError(
                        f"column {name!r} is given twice, in {roles[name]} and in {role}; "
                        "a column has one role"
                    )
                roles[name] = role


READ_FIELDS = tuple(ReadOptions.declared())
MAIN_FIELDS = ("row", "key", "value", "every", "keep")  # which help lists before all others


def _as_tuple(names: str | Sequence[str] | None) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())

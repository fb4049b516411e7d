"""Decide the types of a source's keys, kept columns and labels, from all of its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import first_true, plain, plain_type
from coordsim.errors import CoordsimError, setting, warn
from coordsim.labels.periods import is_time, period_type
from coordsim.labels.unifying import common_type, label_name
from coordsim.reading.chunks import Chunk, Spellings, Table, located
from coordsim.reading.columns.codes import encode
from coordsim.reading.columns.keys import (
    ARROW_TYPES,
    CONVERSIONS,
    canonical_keys,
    kept_type_of,
    key_type_of,
)
from coordsim.reading.columns.label_types import label_format, narrowest_type, spelled_type
from coordsim.reading.columns.spelling import note_spellings, spelled_kept_type, spelled_key_type
from coordsim.reading.columns.values import holds_values
from coordsim.reading.options import ReadOptions
from coordsim.reading.pieces import Plan
from coordsim.reading.rows import RowColumn


def make_plan(tables: Sequence[Table], own_options: Sequence[ReadOptions]) -> Plan:
    """Each table has its options, which differ only in their value columns."""
    options = own_options[0]
    for table, own in zip(tables, own_options, strict=True):
        for name in own.value_columns if table.lines else ():
            if not holds_values(table.types[name]):
                raise _wrong_type(table, name, "values must be numbers")
    # The types of an empty table are often made up: pandas gives floats.
    tables = [table for table in tables if table.lines]
    asked, keys = options.key_types(), () if options.wide == "keys" else options.key_columns
    key_types = {name: _key_type(tables, name, asked.get(name)) for name in keys}
    for name, key_type in key_types.items():
        if key_type == "integer":
            _check_signs(tables, name)
    kept_types = {name: _kept_type(tables, name) for name in options.keep}
    rows = {name: _row_column(tables, name, options) for name in options.row_columns}
    if options.every and len(rows) > 1 and not any(row.periodic for row in rows.values()):
        raise CoordsimError(
            f"every groups times, but none of {', '.join(rows)} holds dates like 2024-01-31; if "
            f"they are written otherwise, set {setting('date_format', '%d/%m/%Y')} to fit"
        )
    return Plan(options, key_types, kept_types, rows)


def keys_of_names(names: Sequence[str], options: ReadOptions) -> tuple[pa.Array, str]:
    """Column names as keys, typed as a column of a CSV file would be, and that type."""
    (key,), texts, seen = options.key_columns, pa.array(names, pa.string()), Spellings()
    note_spellings(seen, texts, lambda _: "the header")
    header = Table("the header", {key: pa.string()}, (), 0, {key: seen})
    key_type = _key_type([header], key, options.key_types().get(key))
    if key_type == "integer":
        _check_signs([header], key)
    with located(key, lambda _: "the header"):
        return canonical_keys(texts, key_type, options.date_format), key_type


def _wrong_type(table: Table, name: str, rule: str) -> CoordsimError:
    return CoordsimError(
        f"{table.name}, line 1: column {name!r} has the type {table.types[name]}, but {rule}"
    )


def _chunks(table: Table, name: str) -> Iterator[Chunk]:
    for part in table.parts:
        yield from part.read([name])


def _spellings(tables: Sequence[Table], name: str) -> Spellings:
    seen: Spellings = {}
    for table in tables:
        seen = seen | table.spellings.get(name, {}) | seen
    return seen


def _key_type(tables: Sequence[Table], name: str, asked: str | None) -> str:
    typed: dict[str, list[Table]] = {}
    for table in tables:
        if name not in table.spellings:
            found = key_type_of(table.types[name])
            if found is None:
                raise _wrong_type(
                    table, name, "keys are integers, text, bytes, dates, timestamps or booleans"
                )
            if asked not in (None, found, *CONVERSIONS[found]):
                raise _wrong_type(table, name, f"key_type cannot turn {found} into {asked}")
            typed.setdefault(found, []).append(table)
    seen = _spellings(tables, name)
    if asked == "text" and seen.keys() - {"negative"} == {".0"}:
        note = f"keys such as {seen['.0']} stay as typed, so they will not match keys without '.0'"
        warn(note)
    if asked is not None:
        return asked
    spelled = [table for table in tables if table.spellings.get(name)]
    typed.setdefault(spelled_key_type(_spellings(spelled, name), name), []).extend(spelled)
    typed.pop("unknown", None)
    if len(typed) > 1:  # a column with no cells at all has its type by accident
        typed = {
            found: filled
            for found, group in typed.items()
            if (filled := [table for table in group if _has_cells(table, name)])
        }
    if len(typed) > 1:
        first, second = (f"{found} in {group[0].name}" for found, group in list(typed.items())[:2])
        both = "date" if typed.keys() == {"date", "timestamp"} else "text"
        raise CoordsimError(
            f"key column {name!r} differs in type: {first}, {second}; set "
            f"{setting('key_type', f'{name}={both}')} or another type to read them alike"
        )
    return next(iter(typed), "unknown")


def _has_cells(table: Table, name: str) -> bool:
    return any(plain(c.columns[name]).null_count < c.lines for c in _chunks(table, name))


def _check_signs(tables: Sequence[Table], name: str) -> None:
    """Refuse negative keys beside keys from 2^63: -1 has the bytes of 2^64 - 1."""
    seen = _spellings(tables, name)
    # Bare text that is all integers has been surveyed already.
    unseen = [t for t in tables if "text" in t.spellings.get(name, {"text": ""})]
    kinds = [plain_type(table.types[name]) for table in unseen]
    may_be_negative = "negative" in seen or not all(map(pa.types.is_unsigned_integer, kinds))
    may_be_unsigned = "unsigned" in seen or any(
        kind in (pa.uint64(), pa.string()) or (pa.types.is_decimal(kind) and kind.precision > 18)
        for kind in kinds
    )
    for table in unseen if may_be_negative and may_be_unsigned else ():
        for chunk in _chunks(table, name):
            with located(name, chunk.place):
                keys = canonical_keys(chunk.columns[name], "integer")
            index = first_true(pc.less(keys.view(pa.int64()), 0))
            if index is not None:
                sign = "negative" if keys.type == pa.int64() else "unsigned"
                seen.setdefault(sign, f"{keys[index]} ({chunk.place(index)})")
    if "negative" in seen and "unsigned" in seen:
        raise CoordsimError(
            f"key column {name!r} holds both {seen['negative']} and {seen['unsigned']}. Negative "
            "keys and keys from 2^63 up share their 64 bits; set "
            f"{setting('key_type', f'{name}=text')} to keep them apart"
        )


def _kept_type(tables: Sequence[Table], name: str) -> pa.DataType:
    found: dict[pa.DataType, str] = {}
    spelled = spelled_kept_type(_spellings(tables, name))
    for table in tables:
        kind = spelled if name in table.spellings else kept_type_of(table.types[name])
        if kind is None:
            raise _wrong_type(table, name, "a kept column must be flat, and no interval of months")
        if kind != pa.null():
            found.setdefault(kind, table.name)
    return _one_type(found, f"kept column {name!r}") if found else pa.null()


def _row_column(tables: Sequence[Table], name: str, options: ReadOptions) -> RowColumn:
    several = len(options.row_columns) > 1
    if options.every is not None or (several and options.date_format is not None):
        # Among several columns, `every` and `date_format` are for those that they fit.
        first = next((cells for table in tables for cells in _distinct(table, name)), None)
        formats = dict.fromkeys((options.date_format, None))
        fitting = [one for one in formats if first is None or is_time(first, one)]
        if options.every is not None and (fitting or not several):
            for table in tables:
                if key_type_of(table.types[name]) not in ("date", "timestamp", "text", "unknown"):
                    raise _wrong_type(table, name, "every needs dates or times; convert it first")
            return RowColumn(
                period_type(options.every, options.timezone),
                [*fitting, options.date_format][0],
                True,
            )
        options = replace(options, date_format=[*fitting, None][0])
    return RowColumn(*_label_type(tables, name, options))


def _label_type(
    tables: Sequence[Table], name: str, options: ReadOptions
) -> tuple[pa.DataType, str | None]:
    """The type of the labels, and the date format in which any text among them is written."""
    found: dict[pa.DataType, str] = {}
    texts: list[tuple[pa.Array, str]] = []
    stored_text = False
    for table in tables:
        kind = plain_type(table.types[name])
        key_type = key_type_of(kind)
        if name in table.row_texts:
            texts.append((table.row_texts[name], table.name))
        elif key_type is None:
            raise _wrong_type(table, name, "rows are numbers, text, dates, times or booleans")
        elif key_type == "text" and options.date_format is not None:
            stored_text = True  # which stays text unless it is dates
            texts.extend((cells, table.name) for cells in _distinct(table, name))
        elif key_type in ("integer", "timestamp") and not _fits_int64(kind):
            for cells in _distinct(table, name):  # the type depends on the cells
                found.setdefault(narrowest_type(cells), table.name)
        elif key_type != "unknown":
            found.setdefault(ARROW_TYPES[key_type], table.name)
    texts = [(cells, place) for cells, place in texts if len(cells)]
    date_format = None
    if texts and pa.string() not in found:
        cells = pa.chunked_array([cells for cells, _ in texts]).unique()
        date_format = label_format(cells, options)
        declared = date_format is None and stored_text
        found.setdefault(pa.string() if declared else spelled_type(cells, date_format), texts[0][1])
    return _one_type(found, f"row column {name!r}") if found else pa.int64(), date_format


def _fits_int64(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) and kind != pa.uint64())


def _distinct(table: Table, name: str) -> Iterator[pa.Array]:
    for chunk in _chunks(table, name):
        with located(name, chunk.place):
            cells = plain(chunk.columns[name]).drop_null()
        if len(cells):
            yield encode(cells)[0]


def _one_type(found: dict[pa.DataType, str], what: str) -> pa.DataType:
    kind = common_type(set(found))
    if kind is None:
        types = ", ".join(f"{label_name(kind)} in {place}" for kind, place in found.items())
        raise CoordsimError(f"{what} differs in type: {types}; store it in one type")
    return kind

"""Guesses the row, key and value columns of a user's data from its first lines.

A wrong guess gives a plausible experiment about nothing, so in doubt it asks for a flag.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import matches
from coordsim.errors import CoordsimError
from coordsim.labels.periods import is_time
from coordsim.labels.texts import time_formats
from coordsim.layout import SEED
from coordsim.reading.adapters.csv.header import NO_HEADER
from coordsim.reading.head import Head
from coordsim.reading.names import fold
from coordsim.reading.options import ReadOptions

# Words of column names, the most telling first.
TIME_WORDS = (
    *("date", "day", "year", "month", "week", "period", "hour", "time"),
    *("timestamp", "datetime", "ts", "epoch", "at"),
)
ROW_WORDS = (
    *("row", "year", "month", "week", "day", "period", "site", "region"),
    *("sample", "book", "document"),
)
VALUE_WORDS = (
    *("value", "revenue", "sales", "amount", "bytes", "n", "count", "counts"),
    *("total", "quantity", "qty", "units", "weight", "volume", "size", "distance"),
    *("views", "clicks", "hits", "reads", "frequency", "freq"),
)
THING_WORDS = ("key", "sku", "item", "product", "stock", "gene", "otu", "word", "term")
KEY_WORDS = (*THING_WORDS, "url", "uri", "path", "page", "request", "name", "code", "user", "id")
ID_WORDS = (
    *("id", "no", "nr", "num", "number", "code", "zip", "postcode"),
    *("phone", "ip", "port", "index", "line", "version"),
)
# Numbers that it means nothing to sum, and that are no keys either.
STATE_WORDS = (
    *("status", "response", "type", "category", "group", "method", "price", "rate"),
    *("age", "rank", "rating", "lat", "lon", "latitude", "longitude", "minute"),
    *("second",),
)
LISTED_COLUMNS = 12  # a wide table with no more is written out, so that it is easy to trim


def guess_columns(head: Head, options: ReadOptions, files: int, count: bool) -> ReadOptions:
    """Fill in the roles that the user left open. `count` says that there is no value."""
    if head.table.hint and options.key is None and not _labels_columns(head):
        raise CoordsimError(f"the first line of {head.table.name} looks like data. {NO_HEADER}")
    if options.row is None and options.value is None and options.wide is None and not count:
        options = _as_wide(head, options, files)
    if options.wide == "keys" and options.row is None and (labels := _label_column(head)):
        options = replace(options, row=labels)
    if options.wide and (options.key or head.table.index):
        return options
    if options.row is None and not options.lists_values and not options.wide:
        options = _with_row(head, options, files)
    if options.value is None and not options.wide and not count:
        options = replace(options, value=_value(head, options))
    return options if options.key else replace(options, key=_key(head, options))


def _words(name: str) -> set[str]:
    """Those of "InvoiceNo", "CustomerID" or "bytes_sent"."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\dA-Z_]*", name)}


def _named(words: Sequence[str], names: Iterable[str]) -> list[str]:
    """The names that hold one of `words`, in the order of the words."""
    split = {name: _words(name) for name in names}
    return list(dict.fromkeys(name for word in words for name in split if word in split[name]))


def _free(head: Head, options: ReadOptions) -> list[str]:
    taken = {fold(name) for name in (*options.columns, SEED)}
    taken |= set(head.table.index) if _only_counts_lines(head) else set()
    kinds = head.table.types
    return [n for n in head.names if fold(n) not in taken and not pa.types.is_nested(kinds[n])]


def _only_counts_lines(head: Head) -> bool:
    """Whether the index is the line numbers that pandas or R saved with the table."""
    index = head.table.index
    return (
        len(index) == 1 and "index" in index[0] and pa.types.is_integer(head.column(index[0]).type)
    )


def _ask(what: str, candidates: list[str], flags: str) -> CoordsimError:
    shown = ", ".join(map(repr, candidates[:8]))
    if len(candidates) > 8:
        shown += ", ..."
    among = f" It may be {shown}." if candidates else ""
    return CoordsimError(f"cannot tell which column {what}.{among} Say so with {flags}")


def _labels_columns(head: Head) -> bool:
    """Whether the numbers in a header are labels, such as years, and not a line of data."""
    numbers = [name for name in head.names if re.fullmatch("[0-9]+", name)]
    ascending = list(map(int, numbers)) == sorted({*map(int, numbers)})
    is_titled = _is_marked(head.names[0]) or _named((*THING_WORDS, "id"), head.names[:1])
    return bool(is_titled or (len(numbers) > 1 and ascending)) and not re.search(
        "[0-9]", head.names[0]
    )


def _is_marked(name: str) -> bool:
    """QIIME and BIOM start the header of a count table so, as in "#OTU ID"."""
    return name.startswith("#") and bool(_named((*THING_WORDS, "id"), [name]))


def _label_column(head: Head) -> str | None:
    """The column that names each line, as a count table's first does."""
    if free := _free(head, ReadOptions()):
        name = min(free, key=lambda n: n not in head.table.index)
        is_label = name not in head.numbers or _named(ID_WORDS + KEY_WORDS + TIME_WORDS, [name])
        if is_label and head.distinct(name) == head.lines:
            return name
    return None


def _as_wide(head: Head, options: ReadOptions, files: int) -> ReadOptions:
    label = options.key_columns[0] if options.key else _label_column(head)
    free = set(_free(head, options)) - {label}
    numbers = [name for name in head.numbers if name in free]
    periods = [name for name in numbers if re.match(r"(19|20)[0-9]{2}\b", name)]
    if len(periods) > 1:
        return replace(options, **_listed(periods, numbers))
    telling = _named(TIME_WORDS + VALUE_WORDS + ID_WORDS + STATE_WORDS, numbers)
    alike = len(numbers) > max(1, 3 * len(telling), len(free) - len(numbers))
    alike |= len(numbers) > 1 and _is_marked(label or "")
    if label is None or not alike or (files > 1 and len(numbers) <= LISTED_COLUMNS):
        return options
    # Keys outnumber rows, unless the label says what the lines are.
    lines_are_rows = _named(TIME_WORDS + ROW_WORDS, [label]) or is_time(head.column(label), None)
    lines_are_keys = options.key or _named(THING_WORDS, [label])
    if not lines_are_keys and (lines_are_rows or len(numbers) > head.table.lines):
        return replace(options, wide="keys", row=label)
    return replace(options, key=options.key or label, **_listed(numbers, numbers))


def _listed(columns: list[str], numbers: list[str]) -> dict[str, Any]:
    whole = len(columns) == len(numbers) > LISTED_COLUMNS
    return {"wide": "rows"} if whole else {"value": columns}


def _with_row(head: Head, options: ReadOptions, files: int) -> ReadOptions:
    free = _free(head, options)
    numbers = set(head.numbers)
    others = [name for name in free if name not in numbers]
    for name in dict.fromkeys([*_named(["row", *TIME_WORDS], others), *others]):
        cells = head.column(name).drop_null()
        if len(cells) and is_time(cells, options.date_format):
            return replace(options, row=name)
        unread = len(cells) and cells.type == pa.string() and options.date_format is None
        if unread and (formats := time_formats(cells.unique().to_pylist())):
            return replace(options, row=name, date_format=_one_format(name, cells, formats))
    if named := _named([*ROW_WORDS, "date"], [n for n in free if not _is_epoch(head, n)]):
        return replace(options, row=named[0])
    if files > 1:
        return options
    if epochs := [name for name in _named(TIME_WORDS, free) if _is_epoch(head, name)]:
        raise CoordsimError(
            f"column {epochs[0]!r} counts time from 1970; convert it with --sql and to_timestamp, "
            "or name another column with --row"
        )
    repeating = [name for name in free[:100] if head.distinct(name) < head.lines]
    repeating.sort(key=head.distinct)
    if repeating and len(free) + len(options.columns) <= 3:
        return replace(options, row=repeating[0])
    raise _ask("tells rows apart", repeating, "--row, or --wide for a table of counts")


def _one_format(name: str, cells: pa.Array, formats: list[str]) -> str:
    if len(formats) > 1:
        flags = " or ".join(f"--date-format '{pattern}'" for pattern in formats[:3])
        raise CoordsimError(f"column {name!r} holds dates like {cells[0].as_py()!r}; add {flags}")
    return formats[0]


def _is_epoch(head: Head, name: str) -> bool:
    """Whether all cells are times of this century in seconds, or a smaller unit, since 1970."""
    if name not in head.numbers:
        return False
    pattern = r"1[0-9]{9}(?:[0-9]{3}){0,3}(?:\.[0-9]+)?|1\.[0-9]+e\+(?:9|12|15|18)"
    return _all_match(head.column(name), pattern)


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return not matches(cells.cast(pa.string()), pattern).false_count


def _is_amount(head: Head, name: str) -> bool:
    """Whether the cells are neither line numbers, nor times, nor the statuses of a web server."""
    cells = head.column(name).drop_null()
    if not len(cells) or cells.type == pa.string() or _is_epoch(head, name):
        return False
    if len(cells) < 20 or not pa.types.is_integer(cells.type):
        return bool(
            len(cells) < 20 or pa.types.is_floating(cells.type) or hasattr(cells.type, "scale")
        )
    rising = not pc.less_equal(cells[1:], cells[:-1]).true_count
    years = "(?:19|20)[0-9]{2}(?:[01][0-9](?:[0-3][0-9])?)?"
    return not (rising or _all_match(cells, years) or _all_match(cells, "[2-5][0-2][0-9]"))


def _value(head: Head, options: ReadOptions) -> str | None:
    free = _free(head, options)
    if options.key is None and len(free) < 2:
        return None
    numeric = set(head.numbers)
    numbers = [name for name in free if name in numeric][:100]
    labels = _named(TIME_WORDS + ID_WORDS + KEY_WORDS + STATE_WORDS, numbers)
    no_amounts = _named((*ID_WORDS, "date", "timestamp", "code", "status", "price"), numbers)
    if named := _named(VALUE_WORDS, [name for name in numbers if name not in no_amounts]):
        return named[0]
    amounts = [name for name in numbers if name not in labels and _is_amount(head, name)]
    if not amounts and not _named(VALUE_WORDS, free):
        return None
    # An unnamed whole number may be a code, unless the table has no other use for it.
    if len(amounts) == 1 and (
        len(free) <= 2 or not pa.types.is_integer(head.column(amounts[0]).type)
    ):
        return amounts[0]
    if options.key is None and len(free) == 2 and amounts:
        return amounts[-1]
    flags = "--value, or with --count to count lines"
    raise _ask("holds the values to sum", amounts or _named(VALUE_WORDS, free), flags)


def _key(head: Head, options: ReadOptions) -> list[str]:
    free = _free(head, options)
    numbers = set(head.numbers)
    rows = head.names_of(options.row_columns)
    states = _named(STATE_WORDS + TIME_WORDS, free)
    texts = [n for n in free if n not in numbers and head.column(n).type == pa.string()]
    named = _named(KEY_WORDS, [name for name in free if name not in states])
    likely = list(dict.fromkeys(named + [name for name in texts if name not in states]))
    if not likely and (len(free) != 1 or pa.types.is_floating(head.column(free[0]).type)):
        raise _ask("holds the keys", free, "--key")
    likely = (likely or free)[:100]
    # An order number has many values, but hardly any two rows share one.
    recurring = [n for n in likely if head.distinct(*rows, n) >= 1.1 * head.distinct(n)]
    likely = recurring or likely
    most = max(map(head.distinct, likely))
    varied = [name for name in likely if 10 * head.distinct(name) >= most]
    key = next((name for name in named if name in varied), max(varied, key=head.distinct))
    # A second column may tell apart lines that the first does not, as sex does for names.
    others = [
        name for name in texts if name in recurring and name != key and head.distinct(name) <= 10
    ]
    others = others if head.distinct(*rows, key) < 0.99 * head.lines else []
    return [key, *[name for name in others if head.distinct(*rows, key, name) == head.lines][:1]]

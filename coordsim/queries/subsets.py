"""Choosing and grouping keys after sampling, by their key and kept columns."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.core import Array
from coordsim.errors import CoordsimError, unknown, warn
from coordsim.layout import SEED, Layout
from coordsim.reading.names import find_columns, fold
from coordsim.sampling.sketch import Sketch

Where = Callable[[pd.DataFrame], Any] | str | Sequence[str]

_CONDITION = re.compile(r"\s*(.+?)\s*(!=|<>|<=|>=|==|=|<|>)\s*(.*?)\s*", re.DOTALL)
_JOINED = re.compile(r"(\s(and|or)\s|[&|,;]).*[=<>]", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")
_COMPARE = {
    "=": pc.equal,
    "==": pc.equal,
    "!=": pc.not_equal,
    "<>": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}
_COLUMNS = "the key and kept columns (keep= adds more when sampling)"


def select(keys: pa.Table, where: Where, layout: Layout) -> Array:
    """The boolean mask that `where` gives on these keys. A missing answer counts as false."""
    keys = _without_seeds(keys)
    if callable(where):
        _warn_of_unnamed(keys, layout.key, layout)
        return _call(where, to_frame(keys), layout)
    alternatives: dict[object, Array] = defaultdict(lambda: np.zeros(keys.num_rows, bool))
    for position, (name, sign, text) in enumerate(parse_conditions(where)):
        name = _column(keys, name, layout)
        is_equality = sign in ("=", "==")
        meets = _compare(keys[name], name, sign, text)
        if is_equality and keys.num_rows and not meets.any():
            known = ", ".join(map(repr, keys[name].unique()[:3].to_pylist()))
            note = f"no key here has {name} = {text}; its values include {known}"
            warn(note)
        alternatives[name if is_equality else position] |= meets
    return np.asarray(np.all([np.ones(keys.num_rows, bool), *alternatives.values()], axis=0))


def parse_conditions(where: object) -> list[tuple[str, str, str]]:
    texts = where if isinstance(where, list | tuple) else [where]
    matches = [_CONDITION.fullmatch(text) if isinstance(text, str) else None for text in texts]
    if not all(matches):
        raise CoordsimError(
            f"where must be a function of a frame, or conditions such as 'sex=F', not {where!r}"
        )
    conditions = [(match[1], match[2], match[3]) for match in matches if match]
    for name, sign, text in conditions:
        if _JOINED.search(text) and _unquoted(text) == text:
            raise CoordsimError(
                f"where: {name + sign + text!r} joins conditions; give them as a list, or repeat "
                "--where. If it is one value, put quotes round it"
            )
    return conditions


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"'[^']*'|\"[^\"]*\"", text) else text


def _compare(column: pa.ChunkedArray, name: str, sign: str, text: str) -> Array:
    if column.null_count == len(column):
        return np.zeros(len(column), bool)
    if column.type == pa.string() and sign in ("<", "<=", ">", ">=") and _NUMBER.fullmatch(text):
        raise CoordsimError(
            f"where: column {name!r} is text, in which 9 comes after 18; store it as plain "
            f"numbers, or write {name}{sign}'{text}' to compare as text"
        )
    text = _unquoted(text)
    kinds = [column.type, pa.float64()] if pa.types.is_integer(column.type) else [column.type]
    for kind in kinds:
        try:
            meets = _COMPARE[sign](column.cast(kind), pa.scalar(text).cast(kind))
        except (pa.ArrowException, UnicodeError):
            continue
        return np.asarray(meets.fill_null(False))
    raise CoordsimError(f"where: {text!r} is not a value of column {name!r}, of type {column.type}")


def _call(where: Callable[[pd.DataFrame], Any], frame: pd.DataFrame, layout: Layout) -> Array:
    columns = list(frame.columns)
    index = frame.index
    try:
        mask = where(frame)
    except NameError as error:  # as from the frame's `eval`
        for name in re.findall("'(.*?)'", str(error)):
            _refuse_absent_key(name, columns, layout)
        raise
    except (KeyError, AttributeError) as error:
        name = getattr(error, "name", None) or next(iter(error.args), None)
        if name in columns or (isinstance(error, AttributeError) and error.obj is not frame):
            raise
        _refuse_absent_key(str(name), columns, layout)
        raise unknown("column", name, columns, _COLUMNS) from error
    if isinstance(mask, pd.Series) and len(mask) == len(index) and mask.index.isin(index).all():
        mask = mask.sort_index()
    if np.ndim(mask) == 1 and len(mask) == len(index):
        series = pd.Series(mask)
        if series.isna().all() or pd.api.types.infer_dtype(series, skipna=True) == "boolean":
            return np.asarray(series.astype("boolean").fillna(False), bool)
    raise CoordsimError(
        f"where must return True or False for each of the {len(index):,} keys, "
        f"not a {type(mask).__name__} of shape {np.shape(mask)} "
        f"and type {getattr(mask, 'dtype', 'object')}"
    )


def group(
    keys: pa.Table, by: str | Sequence[str], layout: Layout
) -> tuple[pd.DataFrame, Array, Array]:
    """The groups' values in order, an order of the keys that groups them, and the group starts."""
    keys = _without_seeds(keys)
    given = by if isinstance(by, list | tuple) else [by]
    names = list(dict.fromkeys(_column(keys, name, layout) for name in given))
    if not names:
        raise CoordsimError("by is an empty list; name a column, or leave it out")
    frame = to_frame(keys.select(names))
    numbers = frame.groupby(names, dropna=False, sort=True).ngroup().to_numpy(np.int64)
    order = np.argsort(numbers, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(numbers)))
    return frame.iloc[order[starts[:-1]]].reset_index(drop=True), order, starts


def grouping(sketch: Sketch, by: str | Sequence[str] | None) -> list[str]:
    """The columns given, or else the kept or key column that makes the fewest groups."""
    if by is not None:
        return list(by) if isinstance(by, list | tuple) else [str(by)]
    for names in (sketch.layout.kept, sketch.layout.stored_key):
        counts = {name: len(sketch.keys[name].unique()) for name in names}
        useful = [name for name in names if 1 < counts[name] < sketch.keys.num_rows]
        if useful:
            return [min(useful, key=counts.__getitem__)]
    return []


def _without_seeds(keys: pa.Table) -> pa.Table:
    """A choice by seed would depend on the sampling, and bias every answer."""
    return keys.select([name for name in keys.column_names if name != SEED])


def _column(keys: pa.Table, name: object, layout: Layout) -> str:
    names: list[str] = keys.column_names
    _refuse_absent_key(str(name), names, layout)
    found = names[find_columns([str(name)], names, _COLUMNS)[str(name)]]
    _warn_of_unnamed(keys, [found], layout)
    return found


def _refuse_absent_key(name: str, columns: Sequence[str], layout: Layout) -> None:
    if fold(name) in map(fold, layout.key) and fold(name) not in map(fold, columns):
        raise CoordsimError(
            f"{name!r} is a key column, and these samples store no keys; name them again by "
            "with_keys (--with-keys), or when sampling keep (--keep) a column to choose by"
        )


def _warn_of_unnamed(keys: pa.Table, used: Sequence[str], layout: Layout) -> None:
    for name in used:
        if layout.is_partly_named and name in layout.key and keys[name].null_count:
            warn(
                f"with_keys left {keys[name].null_count:,} of these {keys.num_rows:,} keys without "
                f"a name, so their {name} counts as missing"
            )


def to_frame(table: pa.Table) -> pd.DataFrame:
    """As pandas, without turning integers that have gaps into floats."""
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count and pa.types.is_integer(column.type):
            frame[name] = pd.array(column.to_pylist())
    return frame


def with_columns(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """Add result columns. A user's column of the same name gains a trailing underscore."""
    for name in [name for name in columns if name in frame.columns]:
        free = name
        while free in frame.columns or free in columns:
            free += "_"
        frame = frame.rename(columns={name: free})
    return pd.concat([frame, pd.DataFrame(columns, index=frame.index)], axis=1)

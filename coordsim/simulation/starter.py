"""A first config for a user's own file."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.errors import CoordsimError
from coordsim.io.options import ReadOptions
from coordsim.io.reader import open_source, peek
from coordsim.sampling.drawing import draw_pool, finish
from coordsim.sampling.schemes import Rule
from coordsim.simulation.config import READ_FIELDS

ROW_WORDS = {"row", "date", "day", "year", "month", "week", "period", "time", "site", "region"}
VALUE_WORDS = {"value", "n", "count", "amount", "weight", "total", "sales", "bytes", "quantity"}
KEY_WORDS = {"key", "id", "name", "sku", "item", "product", "user", "code"}

TEMPLATE = """\
# Which k and which estimator does {name} need?

[data]
{data}

[sampling]
scheme = "priority"
k = {sizes}

[estimate]
p = 1
estimator = ["lstar", "alpha:1.5", "optimal"]

[run]
trials = 1000
"""


def starter_config(path: str, options: ReadOptions, folder: Path) -> tuple[str, ReadOptions]:
    """The text of a config to be saved in `folder`, and the options that it settled on."""
    options = _guess_columns(peek(path, options), options)
    source, rule = open_source(path, options), Rule.checked(None, 1, None, 0)
    pool, missing = draw_pool(source, rule, False)
    sketch = finish(pool, source.layout, rule, ())
    if missing:
        options = replace(options, missing="drop")
    filled = np.flatnonzero(sketch.counts)
    if len(filled) < 2:
        raise CoordsimError(
            f"column {options.row!r} gives {len(filled)} rows with values, and an experiment "
            "needs two; name another with --row"
        )
    ends = [filled[-2:], filled[[0, -1]]] if len(filled) > 2 else [filled]
    labels = [sketch.labels.take(pair).to_pylist() for pair in ends]
    fields = {"path": Path(os.path.relpath(os.path.expanduser(path), folder)).as_posix()}
    defaults = ReadOptions()
    for name in READ_FIELDS:
        if getattr(options, name) != getattr(defaults, name):
            fields[name] = getattr(options, name)
    data = "\n".join(
        f"{name} = {_toml(value)}" for name, value in {**fields, "pairs": labels}.items()
    )
    most = sketch.counts[filled[-2:]].max()
    sizes = [k for k in (4, 16, 64, 256, 1024) if k < most][-3:] or [max(1, int(most) - 1)]
    return TEMPLATE.format(name=_toml(Path(path).name), data=data, sizes=sizes), options


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    plain = value if isinstance(value, int | float) else str(value)
    return json.dumps(plain, ensure_ascii=False).replace("\x7f", "\\u007f")


def _guess_columns(table: pa.Table, options: ReadOptions) -> ReadOptions:
    """Fill in the roles that the user left open, by the columns' names and then their contents."""
    taken = {name.strip().casefold() for name in options.columns} | {"_seed"}
    free = [
        name
        for name, column in zip(table.column_names, table.columns, strict=True)
        if name.strip().casefold() not in taken and not pa.types.is_nested(column.type)
    ]
    distinct = {name: len(table[name].unique()) for name in free}

    def named(words: set[str], among: list[str]) -> list[str]:
        return [name for name in among if words & set(re.split(r"[\W_]+", name.casefold()))]

    def of_type(*tests: Any) -> list[str]:
        return [name for name in free if any(test(table[name].type) for test in tests)]

    if options.row is None and free:
        rows = named(ROW_WORDS, free) or of_type(pa.types.is_temporal)
        row = rows[0] if rows else min(free, key=distinct.__getitem__)
        options = replace(options, row=row)
        free.remove(row)
    if options.value is None:
        numbers = of_type(pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
        numbers = [name for name in numbers if (pc.min(table[name]).as_py() or 0) >= 0]
        values = named(VALUE_WORDS, numbers) or [x for x in numbers if not named(KEY_WORDS, [x])]
        if values and (options.key or len(free) > 1):
            options = replace(options, value=values[-1])
            free.remove(values[-1])
    if options.key is None:
        keys = named(KEY_WORDS, free) or of_type(pa.types.is_string) or free
        if not keys:
            raise CoordsimError("no column is left to be the key; name one with --key")
        key = [max(keys, key=distinct.__getitem__)]
        options = replace(options, key=key + _completing(table, options.row, key[0], free))
    return options


def _completing(table: pa.Table, row: str | None, key: str, free: list[str]) -> list[str]:
    """A text column that tells apart lines which the key alone does not, as sex does for names."""

    def repeats(*columns: str | None) -> bool:
        present = [name for name in columns if name in table.column_names]
        return bool(table.group_by(present).aggregate([]).num_rows < table.num_rows)

    others = [name for name in free if name != key and pa.types.is_string(table[name].type)]
    return [name for name in others if repeats(row, key) and not repeats(row, key, name)][:1]

"""A sketch as a table and a header, and back. docs/files.md describes the format."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from coordsim.core import Array
from coordsim.core.sieve import (
    COUNT,
    DROPPED,
    DROPPED_SQUARES,
    DROPPED_WEIGHTS,
    LARGEST,
    LOW,
    SIGNED,
    THRESHOLD,
)
from coordsim.errors import CoordsimError
from coordsim.labels.indexing import index_labels, sorted_distinct
from coordsim.reading.columns.keys import ARROW_TYPES
from coordsim.reading.inference import Layout
from coordsim.reading.names import SEED
from coordsim.sampling.hashing import HASH_NAME, key_hashes
from coordsim.sampling.pool import Entries, Pool
from coordsim.sampling.row_stats import new_stats
from coordsim.sampling.schemes import Rule, find_scheme
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.sampling.stored_types import (
    as_declared,
    for_parquet,
    labels_as_json,
    labels_from_json,
    type_named,
)

Header = dict[str, Any]

STATS = {
    "keys": COUNT,
    "threshold": THRESHOLD,
    "largest": LARGEST,
    "signed": SIGNED,
    "dropped": DROPPED,
    "dropped_low": DROPPED + LOW,
    "dropped_squares": DROPPED_SQUARES,
    "dropped_squares_low": DROPPED_SQUARES + LOW,
    "dropped_weights": DROPPED_WEIGHTS,
    "dropped_weights_low": DROPPED_WEIGHTS + LOW,
}
# A compact header leaves out fields with these values.
DEFAULTS = {"hash": HASH_NAME, "salt": 0, "scheme": "priority", "power": 1.0}


def entries_table(sketch: Sketch) -> pa.Table:
    """A line for each entry: its row, key and kept columns, its value and its seed."""
    keys = sketch.keys.take(sketch.key_index)
    rows = [part.take(sketch.entry_rows) for part in _parts(sketch.labels)]
    return pa.table(
        [*rows, *keys, sketch.values, sketch.seeds[sketch.key_index]],
        [*_row_names(sketch.layout), *keys.column_names, sketch.layout.value, SEED],
    )


def header_of(sketch: Sketch) -> Header:
    layout = sketch.layout
    return {
        "hash": HASH_NAME,
        "salt": sketch.salt,
        "scheme": sketch.scheme.name,
        "power": sketch.power,
        "columns": {
            "row": layout.row,
            "key": layout.key,
            "keep": layout.attributes,
            "value": layout.value,
        },
        "key_types": layout.key_types,
        "types": [str(column.type) for column in (*_parts(sketch.labels), *sketch.keys)],
        "rows": {
            "label": labels_as_json(sketch.labels),
            "k": [size or None for size in sketch.sizes.tolist()],
            "kept": np.diff(sketch.starts).tolist(),
            "total": sketch.totals.tolist(),
            "threshold_unkept": sketch.thresholds[:, 0].tolist(),
            **{name: _listed(sketch.stats[:, column]) for name, column in STATS.items()},
            "keys": sketch.counts.tolist(),
            "signed": sketch.signed.tolist(),
        },
    }


def file_form(sketch: Sketch, compact: bool) -> tuple[pa.Table, Header]:
    """What a sample file holds."""
    table, header = for_parquet(entries_table(sketch)), header_of(sketch)
    if not compact:
        return table, header
    return _compact_table(table, sketch), _compact_header(header) | {"digest": _digest(sketch)}


def _compact_table(table: pa.Table, sketch: Sketch) -> pa.Table:
    table, values = table.drop_columns(SEED), sketch.values
    if (np.abs(values) < 2**53).all() and (values == np.rint(values)).all():
        last = table.num_columns - 1
        table = table.set_column(last, sketch.layout.value, pa.array(values.astype(np.int64)))
    # By key and then row: a key's lines are then alike in every column.
    keys = sketch.keys.select(sketch.layout.key)
    keys = keys.rename_columns([str(at) for at in range(keys.num_columns)])
    order = pc.sort_indices(keys, [(name, "ascending") for name in keys.column_names])
    table = table.take(np.argsort(np.argsort(order)[sketch.key_index], kind="stable"))
    fields = [
        field.with_nullable(column.null_count > 0 or field.type == pa.null())
        for field, column in zip(table.schema, table.columns, strict=True)
    ]
    return table.cast(pa.schema(fields))


def _compact_header(header: Header) -> Header:
    rows = {"label": header["rows"]["label"]}
    for name in ("k", *STATS):
        items = [_shortest(item) for item in header["rows"][name]]
        if set(items) - {0}:
            rows[name] = items if len(set(items)) > 1 else items[0]
    fields = {name: value for name, value in header.items() if value != DEFAULTS.get(name)}
    return fields | {"rows": rows}


def _shortest(item: Any) -> Any:
    return int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 1e16 else item


def _digest(sketch: Sketch) -> str:
    """Stands in for the seeds, counts and totals by which the lines of other files are checked."""
    digest = xxhash.xxh64(sketch.entry_rows.astype("<i8").tobytes())
    digest.update(sketch.hashes[sketch.key_index].astype("<u8").tobytes())
    digest.update(sketch.values.astype("<f8").tobytes())
    return digest.hexdigest()


def restore(table: pa.Table, header: Header) -> Sketch:
    """The sketch that was stored, in any version, once its lines agree with its header."""
    compact = "digest" in header
    if compact:
        header = _expanded(header)
    elif "types" not in header:
        header = _from_version_1(header, table)
    if header["hash"] != HASH_NAME:
        raise CoordsimError(f"its hash is {header['hash']!r}, not {HASH_NAME!r}")
    names, rows = header["columns"], header["rows"]
    row = names["row"] if isinstance(names["row"], str) else tuple(names["row"])
    key, keep = tuple(names["key"]), tuple(names["keep"])
    layout = Layout(row, key, names["value"], keep, tuple(header["key_types"]))
    if not {*_row_names(layout), *key, *keep, layout.value} <= set(table.column_names):
        raise CoordsimError("it lacks a column that its header names")
    if len(layout.key_types) != len(key) or not ARROW_TYPES.keys() >= set(layout.key_types):
        raise CoordsimError(f"its key types are {layout.key_types}")
    scheme = find_scheme(header["scheme"]).name
    ranking = Rule.checked(scheme, 1, None, header["salt"], header["power"]).ranking
    pool = _pool(table, header, layout)
    _check_rows(pool)
    sketch = assemble(pool, layout, ranking)
    if compact:
        adds_up = _digest(sketch) == header["digest"]
    else:
        seeds = sketch.seeds[np.searchsorted(sketch.hashes, pool.entries.hashes)]
        if not np.array_equal(seeds, table[SEED]):
            raise CoordsimError("its seeds do not belong to its keys")
        adds_up = np.diff(sketch.starts).tolist() == rows["kept"]
        adds_up &= sketch.totals.tolist() == rows["total"]
    if not adds_up:
        raise CoordsimError("its lines do not add up to what its header records")
    return sketch


def _pool(table: pa.Table, header: Header, layout: Layout) -> Pool:
    rows, row_names = header["rows"], _row_names(layout)
    columns = {
        name: as_declared(table[name], name, type_named(kind))
        for name, kind in zip(
            (*row_names, *layout.key, *layout.attributes), header["types"], strict=True
        )
    }
    parts = [columns.pop(name) for name in row_names]
    cells = (
        parts[0] if isinstance(layout.row, str) else pa.StructArray.from_arrays(parts, row_names)
    )
    labels = labels_from_json(rows["label"], cells.type)
    entry_rows = index_labels(cells, labels)
    if (entry_rows < 0).any():
        raise CoordsimError("it has lines of a row that its header lacks")
    stats = new_stats(len(labels))
    for name, column in STATS.items():
        stats[:, column] = rows[name]
    sizes = np.array([size or 0 for size in rows["k"]], np.int64)
    hashes = key_hashes([columns[name] for name in layout.key])
    values = np.array(table[layout.value]).astype(np.float64)
    return Pool(labels, sizes, stats, Entries(entry_rows, hashes, values, pa.table(columns)))


def _check_rows(pool: Pool) -> None:
    """The checksum shows that a header is as it was written, but not that it makes sense."""
    labels, stats = pool.labels, pool.stats
    if labels.null_count or len(sorted_distinct(labels)) < len(labels):
        raise CoordsimError("its header has a row twice, or one with no label")
    sampled = np.bincount(pool.entries.rows, minlength=len(labels))
    known = np.delete(stats, [DROPPED_SQUARES, DROPPED_SQUARES + LOW], axis=1)
    if not (
        pool.sizes.shape == sampled.shape
        and (pool.sizes >= 0).all()
        and np.isfinite(known).all()
        and (stats[:, [THRESHOLD, LARGEST]] >= 0).all()
        and ((sampled <= stats[:, COUNT]) & (stats[:, COUNT] < 2**63)).all()
    ):
        raise CoordsimError("its header has impossible figures for a row")


def _expanded(header: Header) -> Header:
    rows = dict.fromkeys(("k", *STATS), 0) | header["rows"]
    count = len(rows["label"])
    lists = {
        name: items if isinstance(items, list) else [items] * count for name, items in rows.items()
    }
    return DEFAULTS | header | {"rows": lists}


def _from_version_1(header: Header, table: pa.Table) -> Header:
    names, rows = header["columns"], header["rows"]
    zeros, reservoir = [0.0] * len(rows["label"]), find_scheme(header["scheme"]).reservoir
    added = {
        "signed": zeros,
        "dropped_squares": [None if dropped else 0.0 for dropped in rows["dropped"]],
        "dropped_squares_low": zeros,
        "dropped_weights": zeros if reservoir else rows["dropped"],
        "dropped_weights_low": zeros if reservoir else rows["dropped_low"],
    }
    # Of the columns' types it recorded only the keys', and not whether integers have a sign.
    kinds = {name: table[name].type for name in (names["row"], *names["key"], *names["keep"])}
    for name, key_type in zip(names["key"], header["key_types"], strict=True):
        if (key_type, kinds[name]) != ("integer", pa.uint64()):
            kinds[name] = ARROW_TYPES[key_type]
    return header | {"power": 1.0, "types": list(map(str, kinds.values())), "rows": rows | added}


def same_samples(first: Sketch, second: Sketch) -> bool:
    """Whether two sketches agree in all that both know, down to the precision of any answer."""
    headers = [header_of(first), header_of(second)]
    squares = [header["rows"].pop("dropped_squares") for header in headers]
    for header in headers:
        del header["types"]  # with no lines they mean nothing, and otherwise the lines show them
        header["rows"] = {n: items for n, items in header["rows"].items() if not n.endswith("_low")}
    return (
        headers[0] == headers[1]
        and all(a == b or None in (a, b) for a, b in zip(*squares, strict=True))
        and (not len(first.values) or _lines(first).equals(_lines(second)))
    )


def _lines(sketch: Sketch) -> pa.Table:
    """The entries, where a column with nothing in it has no type."""
    table = entries_table(sketch)
    columns = [pa.nulls(len(cells)) if cells.null_count == len(cells) else cells for cells in table]
    return pa.table(columns, table.column_names)


def _row_names(layout: Layout) -> tuple[str, ...]:
    return (layout.row,) if isinstance(layout.row, str) else layout.row


def _parts(labels: pa.Array) -> list[pa.Array]:
    return list(labels.flatten()) if pa.types.is_struct(labels.type) else [labels]


def _listed(numbers: Array) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers.tolist()]

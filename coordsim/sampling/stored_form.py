"""A sketch as a table and a header, and back. docs/files.md describes the format."""

import math
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from coordsim.core import Array
from coordsim.core.hashing import seeds_of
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
from coordsim.errors import CoordsimError, check_integer
from coordsim.labels.indexing import columns_of, from_columns, index_labels, sorted_distinct
from coordsim.labels.periods import EXTENT, LENGTHS, Period, new_extents
from coordsim.labels.words import WEEKDAYS
from coordsim.labels.zones import zone_named
from coordsim.layout import ROUNDED_BITS, SEED, WHOLE_BITS, Layout
from coordsim.reading.columns.keys import ARROW_TYPES
from coordsim.sampling import keyless
from coordsim.sampling.hashing import HASH_NAME, key_hashes
from coordsim.sampling.options import SamplingOptions
from coordsim.sampling.origins import UNKNOWN, Origin
from coordsim.sampling.pool import Entries, Pool
from coordsim.sampling.row_stats import new_stats
from coordsim.sampling.schemes import Ranking, find_scheme
from coordsim.sampling.sketch import MISSED, Sketch, assemble
from coordsim.sampling.stored_types import (
    as_declared,
    for_parquet,
    labels_as_json,
    labels_from_json,
    type_named,
)
from coordsim.storage.places import PlaceLike
from coordsim.storage.sample_file import damaged, read_sample_file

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
PART = "_part"
# A file has the oldest version that can hold it, so that older releases can read it.
USUAL_VERSION = 3
VERSION_OF_CHANGED_ATTRIBUTES = 4
VERSION_WITHOUT_KEYS = 5
EXTENTS = ("every", "is_guessed", "begins", "ends")


def entries_table(sketch: Sketch) -> pa.Table:
    """A line for each entry: its row, key and kept columns, its value and its seed."""
    keys = sketch.keys_of(np.arange(len(sketch.values)))
    if not sketch.layout.has_keys:
        keys = keys.drop_columns(SEED)
    rows = [cells.take(sketch.entry_rows) for cells in columns_of(sketch.part_labels)]
    table = pa.table(
        [*rows, *keys, sketch.values, sketch.stored_seeds[sketch.key_index]],
        [*sketch.layout.row_columns, *keys.column_names, sketch.layout.value, SEED],
    )
    return (
        table.append_column(_part_column(table), [sketch.entry_rows]) if sketch.has_sums else table
    )


def _part_column(table: pa.Table) -> str:
    return next(name for n in count() if (name := PART + "_" * n) not in table.column_names)


def header_of(sketch: Sketch) -> Header:
    layout = sketch.layout
    extents = sketch.extents
    period = {name: x for name, x in layout.period._asdict().items() if layout.period != Period()}
    in_time = {
        "every": extents["every"].tolist(),
        "is_guessed": extents["is_guessed"].tolist(),
        **{name: _listed(extents[name]) for name in ("begins", "ends")},
    }
    origins = [origin.as_json() for origin in sketch.origins]
    return {
        "hash": HASH_NAME,
        "salt": sketch.salt,
        "scheme": sketch.scheme.name,
        "power": sketch.power,
        **({"period": period} if period else {}),
        **({"categories": layout.orders} if layout.orders else {}),
        "columns": {
            "row": layout.row,
            "key": layout.key,
            "keep": layout.attributes,
            "value": layout.value,
        },
        "key_types": layout.key_types,
        **({} if layout.has_keys else {"seed_bits": layout.seed_bits}),
        "types": [str(column.type) for column in (*columns_of(sketch.labels), *sketch.keys)],
        "rows": {
            "label": labels_as_json(sketch.part_labels),
            "k": [size or None for size in sketch.sizes.tolist()],
            "kept": np.diff(sketch.starts).tolist(),
            "total": sketch.totals.tolist(),
            "threshold_unkept": sketch.thresholds[:, MISSED].tolist(),
            **{name: _listed(sketch.stats[:, column]) for name, column in STATS.items()},
            "keys": sketch.counts.tolist(),
            "signed": sketch.signed.tolist(),
            **(in_time if any(in_time["every"]) else {}),
        },
        **({"origins": origins} if any(origins) else {}),
    }


def version_of(sketch: Sketch) -> int:
    if not sketch.layout.has_keys:
        return VERSION_WITHOUT_KEYS
    return VERSION_OF_CHANGED_ATTRIBUTES if sketch.changed_attributes else USUAL_VERSION


def file_form(sketch: Sketch, compact: bool) -> tuple[pa.Table, Header]:
    """What a sample file holds."""
    if compact and not sketch.layout.has_keys:
        sketch = keyless.rounded(sketch, keyless.compact_bits(sketch))
    table = for_parquet(entries_table(sketch))
    header = {"format_version": version_of(sketch), **header_of(sketch)}
    if not compact:
        return table, header
    return _compact_table(table, sketch), _compact_header(header) | {"digest": digest_of(sketch)}


def _compact_table(table: pa.Table, sketch: Sketch) -> pa.Table:
    layout = sketch.layout
    table = table.drop_columns(SEED)
    if not layout.has_keys:  # as integers, whose gaps are small
        leading_bits = sketch.hashes.view(np.int64) >> (WHOLE_BITS - layout.seed_bits)
        table = table.append_column(SEED, [leading_bits[sketch.key_index]])
    values = sketch.values
    if (np.abs(values) < 2**53).all() and (values == np.rint(values)).all():
        at = table.column_names.index(layout.value)
        table = table.set_column(at, layout.value, pa.array(values.astype(np.int64)))
    # By key and then row: a key's lines are then alike in every column.
    keys = sketch.keys.select(layout.stored_key)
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
    for name in ("k", *STATS, *EXTENTS):
        items = [_shortest(item) for item in header["rows"].get(name, ())]
        if set(items) - {0}:
            rows[name] = items if len(set(items)) > 1 else items[0]
    fields = {name: value for name, value in header.items() if value != DEFAULTS.get(name)}
    return fields | {"rows": rows}


def _shortest(item: Any) -> Any:
    return int(item) if isinstance(item, float) and item.is_integer() and abs(item) < 1e16 else item


def digest_of(sketch: Sketch) -> str:
    """Stands in for the seeds, counts and totals by which the lines of other files are checked."""
    digest = xxhash.xxh64(sketch.entry_rows.astype("<i8").tobytes())
    digest.update(sketch.hashes[sketch.key_index].astype("<u8").tobytes())
    digest.update(sketch.values.astype("<f8").tobytes())
    return digest.hexdigest()


def read_sketch(path: PlaceLike, content: bytes | None = None) -> Sketch:
    """`content` is the file's, if that has been read already."""
    table, header = read_sample_file(path, content)
    try:
        return restore(table, header)
    except (ArithmeticError, LookupError, TypeError, ValueError, pa.ArrowException) as error:
        raise damaged(path, error) from None


def restore(table: pa.Table, header: Header) -> Sketch:
    """The sketch that was stored, in any version, once its lines agree with its header."""
    compact = "digest" in header
    if compact:
        header = _expanded(header)
    elif "types" not in header:
        header = _from_version_1(header, table)
    layout, ranking = _layout_in(header)
    if compact and not layout.has_keys:
        table = _with_seeds_as_floats(table, layout.seed_bits)
    pool, extents = pool_in_file(table, header, layout)
    pool = replace(
        pool, entries=replace(pool.entries, rows=_entry_parts(table, layout, pool.labels))
    )
    _check_rows(pool)
    sketch = assemble(pool, layout, ranking, extents)
    rows = header["rows"]
    if compact:
        adds_up = digest_of(sketch) == header["digest"]
    else:
        _check_seeds(pool.entries.hashes, np.array(table[SEED]), sketch)
        adds_up = np.diff(sketch.starts).tolist() == rows["kept"]
        adds_up &= sketch.totals.tolist() == rows["total"]
    if not adds_up:
        raise CoordsimError("its lines do not add up to what its header records")
    return sketch


def _with_seeds_as_floats(table: pa.Table, bits: int) -> pa.Table:
    leading_bits = np.array(as_declared(table[SEED], SEED, pa.int64()))
    seeds = (leading_bits << (WHOLE_BITS - bits)).view(np.float64)
    return table.drop_columns(SEED).append_column(SEED, [seeds])


def _check_seeds(hashes: Array, seeds: Array, sketch: Sketch) -> None:
    if sketch.layout.has_keys:
        if not np.array_equal(seeds_of(hashes, sketch.salt), seeds):
            raise CoordsimError("its seeds do not belong to its keys")
    elif not ((seeds > 0) & (seeds < 1)).all() or sketch.repeated_entry():
        raise CoordsimError("it has a seed twice in a row, or one that is not between 0 and 1")


def without_rows(header: Header) -> Sketch:
    """The sketch of a header that lists no rows."""
    layout, ranking = _layout_in(header)
    names = (*layout.row_columns, *layout.stored_key, *layout.attributes, layout.value)
    kinds = (*map(type_named, header["types"]), pa.float64())
    pool, extents = pool_in_file(
        pa.schema(zip(names, kinds, strict=True)).empty_table(), header, layout
    )
    return assemble(pool, layout, ranking, extents)


def _layout_in(header: Header) -> tuple[Layout, Ranking]:
    if header["hash"] != HASH_NAME:
        raise CoordsimError(f"its hash is {header['hash']!r}, not {HASH_NAME!r}")
    names = header["columns"]
    period = Period(**header.get("period", {}))
    row = names["row"] if isinstance(names["row"], str) else tuple(names["row"])
    key = tuple(names["key"])
    keep = tuple(names["keep"])
    key_types = tuple(header["key_types"])
    if len(key_types) != len(key) or not ARROW_TYPES.keys() >= set(key_types):
        raise CoordsimError(f"its key types are {key_types}")
    zone_named(period.timezone or "UTC")
    if period.every not in (None, *LENGTHS) or period.week_start not in WEEKDAYS:
        raise CoordsimError(f"its period is {tuple(period)}")
    orders = tuple(map(tuple, header.get("categories", ())))
    scheme = find_scheme(header["scheme"]).name
    ranking = SamplingOptions(
        scheme=scheme, salt=header["salt"], power=header["power"]
    ).rule.ranking
    layout = Layout(row, key, names["value"], keep, key_types, period, orders)
    if "seed_bits" in header:
        bits = check_integer("seed_bits", header["seed_bits"], ROUNDED_BITS, WHOLE_BITS)
        layout = replace(layout, has_keys=False, seed_bits=bits)
    return layout, ranking


def pool_in_file(table: pa.Table, header: Header, layout: Layout) -> tuple[Pool, Array]:
    """With the extent of each part. Entries are taken to be in order of their parts."""
    rows = header["rows"]
    row_names = layout.row_columns
    names = (*row_names, *layout.stored_key, *layout.attributes)
    if not {*names, layout.value} <= set(table.column_names):
        raise CoordsimError("it lacks a column that its header names")
    kinds = dict(zip(names, map(type_named, header["types"]), strict=True))
    columns = {n: as_declared(table[n], n, kinds[n]) for n in names[len(row_names) :]}
    label_type = pa.struct({n: kinds[n] for n in row_names}) if row_names[1:] else kinds[names[0]]
    labels = labels_from_json(rows["label"], label_type)
    stats = new_stats(len(labels))
    extents = new_extents(len(labels))
    for name, column in STATS.items():
        stats[:, column] = rows[name]
    if "every" in rows:
        for name in EXTENTS:
            extents[name] = np.array(rows.get(name, 0), EXTENT[name])
    if not {"", *LENGTHS} >= set(extents["every"]):
        raise CoordsimError("its header has a row of no known period")
    sizes = np.array([size or 0 for size in rows["k"]], np.int64)
    parts = np.repeat(np.arange(len(labels), dtype=np.int32), rows.get("kept", 0))
    if layout.has_keys:
        hashes = key_hashes([columns[name] for name in layout.key])
    else:
        hashes = np.array(columns[SEED], np.float64).view(np.uint64)
    values = np.array(table[layout.value]).astype(np.float64)
    entries = Entries(parts, hashes, values, pa.table(columns))
    return Pool(labels, sizes, stats, entries, _origins_in(header, len(labels))), extents


def _origins_in(header: Header, count: int) -> tuple[Origin, ...]:
    listed = header.get("origins", [])
    if len(listed) not in (0, count) or not all(isinstance(fields, dict) for fields in listed):
        raise CoordsimError("its header's origins do not fit its rows")
    return tuple(Origin.from_json(fields) if fields else UNKNOWN for fields in listed)


def _entry_parts(table: pa.Table, layout: Layout, labels: pa.Array) -> Array:
    """By what the lines themselves say."""
    names = layout.row_columns
    kinds = (cells.type for cells in columns_of(labels))
    cells = [as_declared(table[name], name, kind) for name, kind in zip(names, kinds, strict=True)]
    parts = index_labels(from_columns(cells, names), labels)
    if (parts < 0).any():
        raise CoordsimError("it has lines of a row that its header lacks")
    known = {*names, *layout.stored_key, *layout.attributes, layout.value}
    numbered = [
        name for name in table.column_names if name.rstrip("_") == PART and name not in known
    ]
    if labels.null_count or (len(sorted_distinct(labels)) < len(labels)) != bool(numbered):
        raise CoordsimError("its header has a row twice, or one with no label")
    if not numbered:
        return parts
    numbers = np.array(table[numbered[0]], np.int32)
    if (numbers < 0).any() or (index_labels(labels, labels)[numbers] != parts).any():
        raise CoordsimError("it has lines in a part of another row")
    return numbers


def _check_rows(pool: Pool) -> None:
    """The checksum shows that a header is as it was written, but not that it makes sense."""
    labels = pool.labels
    stats = pool.stats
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
    names = header["columns"]
    rows = header["rows"]
    zeros = [0.0] * len(rows["label"])
    reservoir = find_scheme(header["scheme"]).reservoir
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


def _listed(numbers: Array) -> list[float | None]:
    return [number if math.isfinite(number) else None for number in numbers.tolist()]

"""Tables of keys and attributes: stacking them, and reducing them to one line a key."""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.errors import CoordsimError
from coordsim.layout import Layout

_UNITS = ("s", "ms", "us", "ns")


def distinct(hashes: Array) -> tuple[Array, Array, Array]:
    """The order that sorts the hashes, the position of one of each, and each one's number."""
    order = np.argsort(hashes)
    ascending = hashes[order]
    new = np.ones(len(hashes), bool)
    np.not_equal(ascending[1:], ascending[:-1], out=new[1:])
    del ascending
    numbers = np.empty(len(hashes), np.int32)
    numbers[order] = np.cumsum(new, dtype=np.int32) - 1
    return order, order[new], numbers


def describe_key(keys: pa.Table, line: int) -> str:
    return ", ".join(f"{name}={keys[name][line].as_py()!r}" for name in keys.column_names)


def one_line_a_key(lines: pa.Table, firsts: Array, numbers: Array, layout: Layout) -> pa.Table:
    """A line for each number, once sure that its lines agree in every cell that is not null."""
    columns = {}
    for name in (*layout.stored_key, *layout.attributes):
        cells = lines[name]
        chosen = firsts
        if cells.null_count:
            valid = np.flatnonzero(flags(cells.combine_chunks().is_valid()))
            chosen = firsts.copy()
            chosen[numbers[valid]] = valid
        columns[name] = cells.take(chosen)
        expected = columns[name].take(numbers)
        if cells.null_count == len(cells) or cells.equals(expected):
            continue
        line = pc.index(pc.equal(cells, expected), False).as_py()
        if line < 0:
            continue
        both = f"{cells[line].as_py()!r} and {expected[line].as_py()!r}"
        if name in layout.stored_key:
            raise CoordsimError(
                f"keys {both} of column {name!r} have one hash and cannot be told apart; "
                'rename one, or for integers set key_type="text"'
            )
        raise CoordsimError(
            f"kept column {name!r} varies within key "
            f"{describe_key(lines.select(layout.stored_key), line)}: {both}; "
            "make it part of the key, or leave it out of keep"
        )
    return pa.table(columns)


def concat_keys(tables: Sequence[pa.Table]) -> pa.Table:
    """Stack key tables. A column widens to the type that another part needs."""
    tables = [table for table in tables if table.num_rows] or tables[:1]
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    columns = {}
    for name in tables[0].column_names:
        parts = [table[name] for table in tables]
        filled = {part.type for part in parts if part.null_count < len(part)}
        kind = widest(name, filled or {parts[0].type})
        try:
            chunks = [
                chunk.cast(kind) if chunk.null_count < len(chunk) else pa.nulls(len(chunk), kind)
                for part in parts
                for chunk in part.chunks
            ]
        except pa.ArrowException:
            raise no_type_fits(name) from None
        columns[name] = pa.chunked_array(chunks, kind)
    return pa.table(columns)


def widest(name: str, kinds: Collection[pa.DataType]) -> pa.DataType:
    others = set(kinds) - {pa.int64()}
    if len(kinds) == 1:
        return next(iter(kinds))
    # Text, for codes that were all digits on one day.
    if others in ({pa.uint64()}, {pa.float64()}, {pa.string()}):
        return others.pop()
    if all(map(pa.types.is_time, kinds)) or all(map(pa.types.is_duration, kinds)):
        return max(kinds, key=lambda kind: _UNITS.index(kind.unit))
    listed = " and ".join(sorted(map(str, kinds)))
    raise CoordsimError(f"column {name!r} is {listed} in different parts; give it one type")


def no_type_fits(name: str) -> CoordsimError:
    return CoordsimError(
        f"column {name!r} holds numbers that no one type fits, such as negative ones "
        'beside ones from 2^63 up; read it as text, with key_type="text"'
    )


def wide_integers(keys: pa.RecordBatch, layout: Layout, signed: bool) -> set[tuple[str, bool]]:
    """Each key column with an integer whose highest bit is set, and whether that is a sign.

    Signed columns are searched only if asked, as that takes a pass over the usual kind of key.
    """
    return {
        (name, column.type == pa.int64())
        for name, column in zip(layout.key, keys.columns, strict=False)
        if column.type == pa.uint64() or (signed and column.type == pa.int64())
        if column.drop_null().to_numpy().view(np.int64).min(initial=0) < 0
    }


def refuse_mixed_integers(signs: set[tuple[str, bool]]) -> None:
    """-1 and 2^64 - 1 have the same bytes, and so would be summed as one key."""
    for name, signed in sorted(signs):
        if (name, not signed) in signs:
            raise no_type_fits(name)


def signed_where_possible(keys: pa.Table) -> pa.Table:
    """So that a column's type depends on the sampled keys alone, not on how they were read."""
    for position, column in enumerate(keys.columns):
        if column.type == pa.uint64() and (pc.max(column).as_py() or 0) < 2**63:
            keys = keys.set_column(position, keys.field(position).name, column.cast(pa.int64()))
    return keys

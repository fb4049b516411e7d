"""The data that the speed and scale benchmarks sample."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

CHUNK = 1_000_000
COLUMNS = {"row": "row", "key": "key", "value": "value"}


def chunks(
    lines: int, rows: int = 20, repeats: int = 1, text: bool = False, interleaved: bool = False
) -> Iterator[pa.Table]:
    """Rows of equal size with Pareto values. A key has `repeats` lines on average."""
    random, per_row = np.random.default_rng(0), lines // rows
    for start in range(0, lines, CHUNK):
        line = np.arange(start, min(start + CHUNK, lines))
        row, key = np.divmod(line, rows)[::-1] if interleaved else np.divmod(line, per_row)
        if repeats > 1:
            key = random.integers(per_row // repeats, size=len(line))
        keys = pa.array(key * 2_654_435_761 % 2**40)  # distinct, and in no order
        if text:
            keys = pc.binary_join_element_wise("user-", keys.cast(pa.string()), "")
        values = random.pareto(1.2, len(line)) + 1
        yield pa.table({"row": row.astype(np.int32), "key": keys, "value": values})


def write(path: Path, tables: Iterator[pa.Table], compression: str = "snappy") -> Path:
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, compression=compression) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    return path

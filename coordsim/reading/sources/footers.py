"""What a Parquet file's footer tells of a part without reading it. Other parts tell nothing."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from coordsim.arrays import plain_type
from coordsim.reading.chunks import PIECE_LINES, Part
from coordsim.reading.sizes import cut_runs
from coordsim.reading.sources.files import PartitionedPart
from coordsim.reading.sources.parquet import ParquetPart

FINE_LINES = PIECE_LINES // 4


def finer_parts(part: Part) -> list[Part]:
    """The same lines in smaller parts, of which more can be skipped."""
    if isinstance(part, PartitionedPart):
        return [replace(part, part=own) for own in finer_parts(part.part)]
    if not isinstance(part, ParquetPart) or len(part.row_groups) < 2:
        return [part]
    with part.opened() as parquet:
        sizes = [parquet.metadata.row_group(group).num_rows for group in part.row_groups]
    groups, before = part.row_groups, part.lines_before
    return [
        replace(part, row_groups=groups[run.start : run.stop], lines_before=before + more)
        for run, more in cut_runs(sizes, FINE_LINES)
    ]


def has_sound_keys(part: Part, name: str, kind: pa.DataType) -> bool:
    """Whether each cell of a column is there, and is a `kind` as it stands."""

    def fits(own: pa.DataType) -> bool:
        return bool(own == kind or (pa.types.is_integer(own) and kind == pa.int64()))

    return _statistics(part, name, fits) is not None


def has_sound_values(part: Part, name: str) -> bool:
    """Whether each cell is there and not negative. Statistics leave out NaN, so floats never do."""
    facts = _statistics(part, name, pa.types.is_integer)
    return facts is not None and all(own.has_min_max and own.min >= 0 for own in facts)


def _statistics(
    part: Part, name: str, fits: Callable[[pa.DataType], bool]
) -> list[pq.Statistics] | None:
    """Those of each row group, if the column's type fits and they show that it has no null."""
    if isinstance(part, PartitionedPart):
        return None if name in part.cells else _statistics(part.part, name, fits)
    if not isinstance(part, ParquetPart):
        return None
    with part.opened() as parquet:
        stored = part.columns[name]
        if not fits(plain_type(parquet.schema_arrow.field(stored).type)):
            return None
        at = [column.path for column in parquet.schema].index(stored)
        groups = map(parquet.metadata.row_group, part.row_groups)
        facts = [group.column(at).statistics for group in groups]
    return facts if all(own is not None and own.null_count == 0 for own in facts) else None

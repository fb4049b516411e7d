"""Every adapter. The first that accepts a source opens it."""

from coordsim.errors import CoordsimError
from coordsim.reading.adapters.csv.adapter import CsvAdapter
from coordsim.reading.adapters.matrix import MatrixAdapter
from coordsim.reading.adapters.memory import MemoryAdapter
from coordsim.reading.adapters.parquet import ParquetAdapter
from coordsim.reading.adapters.sql.adapter import SqlAdapter
from coordsim.reading.adapters.stream import ArrowFileAdapter, DatasetAdapter, StreamAdapter
from coordsim.reading.fragments import Adapter

ADAPTERS: tuple[type[Adapter], ...] = (
    ParquetAdapter,
    ArrowFileAdapter,
    CsvAdapter,
    SqlAdapter,
    MatrixAdapter,
    MemoryAdapter,
    DatasetAdapter,
    StreamAdapter,
)


def adapter_for(source: object) -> Adapter:
    """Paths come here as one `File` at a time."""
    for adapter in ADAPTERS:
        if adapter.accepts(source):
            return adapter(source)
    hint = "; call its collect() first" if hasattr(source, "collect") else ""
    if hasattr(source, "__dask_graph__"):
        hint = "; only coordsim.sample takes a Dask frame, so call its compute() first"
    raise CoordsimError(
        f"cannot read a {type(source).__name__}: the source must be a path, a list of paths, a "
        f"pandas or Arrow table, or a numpy or scipy matrix{hint}"
    )

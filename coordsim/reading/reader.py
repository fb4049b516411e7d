"""The one way in: any source becomes a `Source` of checked batches."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from coordsim.errors import CoordsimError, setting
from coordsim.reading import wide
from coordsim.reading.batches import Layout, Source
from coordsim.reading.chunks import Table
from coordsim.reading.head import Head
from coordsim.reading.options import ReadOptions
from coordsim.reading.pieces import Plan, TablePiece
from coordsim.reading.rows import labels_of_names
from coordsim.reading.schema import keys_of_names, make_plan
from coordsim.reading.sources import polars_decoder
from coordsim.reading.sources.csv.survey import open_csv
from coordsim.reading.sources.files import File
from coordsim.reading.sources.frames import is_frame, with_exact_integers
from coordsim.reading.sources.matrix import is_matrix, open_matrix
from coordsim.reading.sources.memory import open_memory
from coordsim.reading.sources.parquet import open_parquet, trying_polars
from coordsim.reading.sources.paths import find_files
from coordsim.reading.sources.sql import Sql
from coordsim.reading.sources.stream import Stream, open_arrow, open_dataset


class Opener(Protocol):
    def __call__(self, options: ReadOptions, head: bool = False) -> Table:
        """The columns that `options` name. With `head`, all columns, but maybe only a few lines."""
        ...


def open_source(source: object, options: ReadOptions, threads: int | None = None) -> Source:
    """Find the columns of `source` and decide their types. Lines are checked as they are read.

    Give `threads` if this process will read it, on that many. Large files may then be read faster.
    """
    if is_matrix(source):
        return open_matrix(source, options)
    files, openers = _openers(source, options)
    # Files of a wide table may each have columns of their own.
    own_options = [_settled(options, opener, len(files)) for opener in openers[:1]]
    own_options += [_completed(options, opener) for opener in openers[1:]]
    tables = [opener(own) for opener, own in zip(openers, own_options, strict=True)]
    if len({(own.row, own.key) for own in own_options}) > 1:
        raise CoordsimError("the files' indexes differ in name; set key or row to one they share")
    if threads and polars_decoder.is_wanted(sum(table.lines for table in tables), threads):
        tables = [replace(own, parts=list(map(trying_polars, own.parts))) for own in tables]
    plan, named = _from_names(make_plan(tables, own_options), own_options, files)
    pieces: list[TablePiece] = []
    lines = 0
    for table, own, own_named in zip(tables, own_options, named, strict=True):
        pieces += [TablePiece(part, replace(plan, options=own), own_named) for part in table.parts]
        lines += table.lines * max(1, len(own.value_columns))
    return Source(_layout(plan), pieces, lines, tuple(one.path for one in files if not one.spool))


def _from_names(
    plan: Plan, own_options: Sequence[ReadOptions], files: Sequence[File]
) -> tuple[Plan, list[pa.Array | None]]:
    """For each table, the labels or keys that are the names of its value columns, or its own."""
    options = plan.options
    if options.lists_values:
        what, names = "value column", [own.value_columns for own in own_options]
    elif options.row is None:
        what, names = "file", [(stem,) for stem in _stems(files)]
    else:
        return plan, [None] * len(own_options)
    distinct = list(dict.fromkeys(name for own in names for name in own))
    if options.wide == "keys":
        named, key_type = keys_of_names(distinct, options)
        plan = replace(plan, key_types={options.key_columns[0]: key_type})
    else:
        named = labels_of_names(distinct, what, options)
    position = {name: at for at, name in enumerate(distinct)}
    return plan, [named.take([position[name] for name in own]) for own in names]


def _layout(plan: Plan) -> Layout:
    options, rows = plan.options, tuple(plan.rows)
    value = options.unused("value" if options.lists_values else "count")
    return Layout(
        row=rows if len(rows) > 1 else rows[0] if rows else options.unused("row"),
        key=options.key_columns,
        value=options.value if isinstance(options.value, str) else value,
        keep=tuple(options.keep),
        key_types=tuple(plan.key_types.values()),
    )


def peek(source: object, options: ReadOptions) -> Head:
    """The first lines of `source`, or of its first file, with every column."""
    if is_matrix(source):
        raise CoordsimError("a matrix has no named columns")
    return Head(_openers(source, options)[1][0](options, head=True), options)


def _completed(options: ReadOptions, opener: Opener) -> ReadOptions:
    if not wide.is_incomplete(options):
        return options
    return wide.completed(options, Head(opener(options, head=True), options))


def _settled(options: ReadOptions, opener: Opener, files: int) -> ReadOptions:
    """`options` completed, and checked to give rows and keys."""
    options = _completed(options, opener)
    if not options.key_columns:
        hint = opener(options, head=True).hint  # it may also be a sample file, or damaged
        raise CoordsimError(
            "no key column is named; set key (--key) to the column that holds keys, or "
            f"{setting('wide', 'rows')} for a table of counts{hint}"
        )
    if options.row is None and not options.lists_values and not files:
        raise CoordsimError(
            "no row column is named; set row to the column that tells the rows apart. For a table "
            f'of counts, set {setting("wide", "rows")} if its columns are the rows, or "keys"'
        )
    if wide.may_be_count_table(options):
        table = opener(options, head=True)
        with suppress(CoordsimError):  # the fault may be in a column that is never read
            wide.warn_of_count_table(options, Head(table, options), max(1, files))
    return options


def _openers(source: Any, options: ReadOptions) -> tuple[list[File], list[Opener]]:
    """The files that `source` names, if any, and a way to open each of its tables."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not paths:
        raise CoordsimError("the list of files is empty")
    if all(isinstance(path, str | os.PathLike) for path in paths):
        files = find_files(paths)
        return files, [partial(_open_file, file) for file in files]
    source = with_exact_integers(source, options)
    if isinstance(source, Sql):
        return [], [source.open]
    if is_frame(source) or isinstance(source, pa.Table | pa.RecordBatch):
        return [], [partial(open_memory, source)]
    if hasattr(source, "scanner"):
        return [], [partial(open_dataset, source)]
    if hasattr(source, "__arrow_c_stream__") or hasattr(source, "projected_schema"):
        stream = source if hasattr(source, "__arrow_c_stream__") else source.to_reader()
        return [], [Stream(stream, "the table").open]
    hint = "; call its collect() first" if hasattr(source, "collect") else ""
    if hasattr(source, "__dask_graph__"):
        hint = "; only coordsim.sample takes a Dask frame, so call its compute() first"
    raise CoordsimError(
        f"cannot read a {type(source).__name__}: the source must be a path, a list of paths, a "
        f"pandas or Arrow table, or a numpy or scipy matrix{hint}"
    )


def _open_file(file: File, options: ReadOptions, head: bool = False) -> Table:
    read = open_parquet if file.is_parquet() else open_arrow if file.is_arrow() else open_csv
    return read(file, options, head)


def _stems(files: Sequence[File]) -> list[str]:
    stems: dict[str, File] = {}
    for file in files:
        if stems.setdefault(file.stem(), file) is not file:
            raise CoordsimError(
                f"{stems[file.stem()].name} and {file.name} would both be the row "
                f"{file.stem()!r}; rename one, or set row (--row) to a column"
            )
    return list(stems)

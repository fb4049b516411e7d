"""Runs the query on standard input in its folder, and writes the result as an Arrow stream.

A query may come from a stranger's config. It may read local files, and do nothing else. DuckDB's
settings shut out the network and extensions. They let a readable folder be written too, and a
SELECT can write, through COPY in a WITH clause or a function such as enable_logging. So the parsed
query may hold only the parts listed here.
"""

import json
import os
import pickle
import re
import signal
import sys
import tempfile
from typing import Any, BinaryIO

import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.reading.adapters.sql.readers import LOCAL_ONLY, Readers
from coordsim.reading.adapters.sql.syntax import (
    Node,
    exact_integers,
    literal,
    nodes,
    parse,
    unparse,
)
from coordsim.reading.options import ReadOptions

READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
READING_FUNCTIONS = {
    *("read_csv", "read_csv_auto", "read_parquet", "parquet_scan", "read_text", "read_blob"),
    *("read_json", "read_json_auto", "read_json_objects", "read_json_objects_auto"),
    *("read_ndjson", "read_ndjson_auto", "read_ndjson_objects", "json_each", "json_tree"),
    *("range", "generate_series", "unnest", "repeat", "glob"),
}
# Scalar functions that take a statement as text, or write. Merely planning EXPORT makes a folder.
_ACTING_FUNCTIONS = re.compile("serialize|_sql$|_plan$|^write_")
ONE_SELECT = "the query must be a single SELECT that only reads"


def _check(tree: Node) -> None:
    if tree["error"] or len(tree["statements"]) != 1:
        raise CoordsimError(ONE_SELECT)
    for node in nodes(tree):
        kind = str(node.get("type"))
        name = str(node.get("function_name")).lower()
        if kind.endswith("_NODE") and kind not in READING_NODES:
            raise CoordsimError(f"{ONE_SELECT}, but it holds {kind.partition('_')[0]}")
        if _ACTING_FUNCTIONS.search(name):
            raise CoordsimError(f"{ONE_SELECT}, but it calls {name}")
        if kind == "TABLE_FUNCTION":
            name = str(node["function"].get("function_name")).lower()
            if name not in READING_FUNCTIONS:
                known = ", ".join(sorted(READING_FUNCTIONS))
                raise CoordsimError(
                    f"{ONE_SELECT}, but it calls {name}. Its table functions are {known}"
                )


def _connect(scratch: str) -> Any:
    import duckdb

    refused = ["autoinstall_known_extensions", "autoload_known_extensions"]
    refused += ["allow_persistent_secrets", "python_enable_replacements"]
    connection = duckdb.connect(config=dict.fromkeys(refused, False) | {"temp_directory": scratch})
    for setting in (
        "enable_progress_bar = false",
        "TimeZone = 'UTC'",  # so that a config means the same on every machine
        f"allowed_directories = {literal([os.path.abspath(os.sep)])}",
        "enable_external_access = false",
        "lock_configuration = true",
    ):
        connection.execute(f"SET {setting}").fetchall()
    return connection


def write_result(query: str, options: ReadOptions, output: BinaryIO, scratch: str) -> None:
    import duckdb

    try:
        connection = _connect(scratch)
        tree = parse(connection, query)
        _check(tree)
        readers = Readers(connection, tree, options)
        if readers.amend():
            query = unparse(connection, tree)
        relation = connection.sql(query)
        readers.note_json_labels(relation)
        result = pa.RecordBatchReader.from_stream(exact_integers(relation))
        schema = result.schema.with_metadata({"notes": json.dumps(readers.notes)})
        with pa.ipc.new_stream(output, schema) as writer:
            for batch in result:
                writer.write_batch(batch)
    except (CoordsimError, duckdb.Error, pa.ArrowException, OSError, RecursionError) as error:
        message = str(error)
        if isinstance(error, duckdb.PermissionException) or "INSTALL " in message:
            cause = message.partition("\n")[0]  # the rest is advice that cannot be followed here
            message = f"{LOCAL_ONLY}, and loads no extension. {cause}"
        raise CoordsimError(message) from None


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the scratch folder is removed
    query, folder, options = pickle.load(sys.stdin.buffer)
    try:
        with tempfile.TemporaryDirectory(prefix="coordsim-") as scratch:
            os.chdir(folder)
            write_result(query, options, sys.stdout.buffer, scratch)
    except (CoordsimError, OSError) as error:
        sys.exit(str(error))

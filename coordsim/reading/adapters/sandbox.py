"""Runs the query on standard input in a given folder, and writes the result as an Arrow stream.

A query may come from a stranger's config. It may read local files, and do nothing else. DuckDB's
settings shut out the network and extensions. They let a readable folder be written too, and a
SELECT can write, through COPY in a WITH clause or a function such as enable_logging. So the parsed
query may hold only the parts listed here.
"""

import json
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
READING_FUNCTIONS = {
    *("read_csv", "read_csv_auto", "read_parquet", "parquet_scan", "read_text", "read_blob"),
    *("read_json", "read_json_auto", "read_json_objects", "read_json_objects_auto"),
    *("read_ndjson", "read_ndjson_auto", "read_ndjson_objects", "json_each", "json_tree"),
    *("range", "generate_series", "unnest", "repeat", "glob"),
}
ONE_SELECT = "the query must be a single SELECT that only reads"


def _objects(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    if isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _objects(branch)


def _check(connection: Any, query: str) -> None:
    [(text,)] = connection.execute("SELECT json_serialize_sql(?::VARCHAR)", [query]).fetchall()
    parsed = json.loads(text)
    if parsed.get("error_type") == "parser":
        sys.exit(parsed["error_message"])
    if parsed["error"] or len(parsed["statements"]) != 1:
        sys.exit(ONE_SELECT)
    for part in _objects(parsed):
        kind = str(part.get("type"))
        if kind.endswith("_NODE") and kind not in READING_NODES:
            sys.exit(f"{ONE_SELECT}, but it holds {kind.partition('_')[0]}")
        if kind == "TABLE_FUNCTION":
            name = str(part["function"].get("function_name")).lower()
            if name not in READING_FUNCTIONS:
                known = ", ".join(sorted(READING_FUNCTIONS))
                sys.exit(f"{ONE_SELECT}, but it calls {name}. Its table functions are {known}")


def _connect(scratch: str) -> Any:
    import duckdb

    refused = ["autoinstall_known_extensions", "autoload_known_extensions"]
    refused += ["allow_persistent_secrets", "python_enable_replacements"]
    connection = duckdb.connect(config=dict.fromkeys(refused, False) | {"temp_directory": scratch})
    root = os.path.abspath(os.sep).replace("'", "''")
    for setting in (
        "enable_progress_bar = false",
        "TimeZone = 'UTC'",  # so that a config means the same on every machine
        f"allowed_directories = ['{root}']",
        "enable_external_access = false",
        "lock_configuration = true",
    ):
        connection.execute(f"SET {setting}").fetchall()
    return connection


def exact_integers(relation: Any) -> Any:
    """DuckDB's widest integers as text. Its own export wraps them round, or leaves them opaque."""
    casts = [
        f"{quoted}::VARCHAR AS {quoted}"
        for name, kind in zip(relation.columns, relation.types, strict=True)
        if str(kind) in ("UHUGEINT", "BIGNUM", "VARINT")
        for quoted in ['"' + name.replace('"', '""') + '"']
    ]
    return (
        relation.query("t", f"SELECT * REPLACE ({', '.join(casts)}) FROM t") if casts else relation
    )


def main(folder: str) -> None:
    import duckdb

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the scratch folder is removed
    query = sys.stdin.buffer.read().decode()
    try:
        with tempfile.TemporaryDirectory(prefix="coordsim-") as scratch:
            os.chdir(folder)
            connection = _connect(scratch)
            _check(connection, query)
            result = pa.RecordBatchReader.from_stream(exact_integers(connection.sql(query)))
            with pa.ipc.new_stream(sys.stdout.buffer, result.schema) as writer:
                for batch in result:
                    writer.write_batch(batch)
    except (duckdb.Error, pa.ArrowException, OSError, RecursionError) as error:
        if isinstance(error, duckdb.PermissionException) or "INSTALL " in str(error):
            cause = str(error).partition("\n")[0]  # the rest is advice that cannot be followed here
            sys.exit(f"a query reads local files only, and loads no extension. {cause}")
        sys.exit(str(error))


if __name__ == "__main__":
    main(sys.argv[1])

"""The files that a path, a folder, a glob, a pipe or a list stands for."""

import difflib
import glob
import os
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from coordsim.errors import CoordsimError, warn
from coordsim.reading.adapters.files import CODECS, PARQUET, TEXT, File, reading
from coordsim.reading.adapters.spool import Spool

_OWN_READER = "what its own reader returns, as an Arrow table or stream"
_MANAGED = {  # by what marks the table's folder
    "_delta_log": ("a Delta", "deltalake.DeltaTable(path).to_pyarrow_dataset()"),
    "metadata/*.metadata.json*": ("an Iceberg", "pyiceberg's table.scan().to_arrow_batch_reader()"),
    ".hoodie": ("a Hudi", _OWN_READER),
    "_spark_metadata": ("a Spark streaming", _OWN_READER),
    "_orc_acid_version": ("a transactional Hive", _OWN_READER),
    "snapshot/LATEST": ("a Paimon", _OWN_READER),
}
_MAY_BE_DATA = re.compile(r"\.(csv|tsv|txt|dat|xlsx?|jsonl|parquet|feather|zip)\b", re.IGNORECASE)


def is_pipe(path: object) -> bool:
    """Standard input is "-". As a `Path`, that is a file's name."""
    if isinstance(path, str) and path == "-":
        return True
    with suppress(OSError, ValueError):
        return isinstance(path, str | os.PathLike) and Path(path).is_fifo()
    return False


def files_of(source: Any) -> list[File]:
    """No files, if the source is not a path or a list of them."""
    paths = source if isinstance(source, list | tuple) else [source]
    if not paths:
        raise CoordsimError("the list of files is empty")
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        return []
    files: dict[str, File] = {}
    for given in paths:
        path = os.path.expanduser(os.fsdecode(given))
        for name in [path] if is_pipe(given) else _expand(path):
            if earlier := files.get(os.path.realpath(name)):
                raise CoordsimError(f"{earlier.name} is given twice, and would be counted twice")
            file = File(name.encode(errors="replace").decode(), os.path.abspath(name))
            files[os.path.realpath(name)] = _copy_pipe(file) if is_pipe(given) else file
    return list(files.values())


def _copy_pipe(file: File) -> File:
    standard = file.name == "-"
    if standard and (sys.stdin is None or sys.stdin.isatty()):
        raise CoordsimError("- stands for standard input, but nothing is piped in")
    spool = Spool()
    with (
        reading(file),
        nullcontext(sys.stdin.buffer) if standard else open(file.path, "rb") as pipe,
    ):
        while block := pipe.read(1 << 22):
            spool.append(block)
    return File("stdin" if standard else file.name, spool.path, spool)


def _expand(path: str) -> list[str]:
    if os.path.isfile(path):
        return [path]
    if os.path.isdir(path):
        names = _data_files(path)
        if not names:
            raise CoordsimError(
                f"the folder {path} holds no Parquet, CSV or TSV files; name others by a pattern, "
                "or read them with --sql"
            )
        _refuse_managed_table(names)
        return names
    if os.path.exists(path):
        raise CoordsimError(f"{path} is a device, not a file or a pipe")
    if "://" in path:
        raise CoordsimError(f"{path} is not a local file; download it, or pass it as a table")
    if "\0" not in path and any(mark in path for mark in "*?["):
        hits = sorted(glob.glob(path, recursive=True))
        names = [n for hit in hits for n in (_data_files(hit) if os.path.isdir(hit) else [hit])]
        return screened(names, path)
    folder = os.path.dirname(path)
    try:
        near = [os.path.join(folder, name) for name in sorted(os.listdir(folder or "."))[:2000]]
    except (OSError, ValueError):
        near = []
    hint = "".join(f"; did you mean {name!r}?" for name in difflib.get_close_matches(path, near, 1))
    raise CoordsimError(f"no such file or folder: {path}{hint}")


def screened(hits: Sequence[str], pattern: str) -> list[str]:
    """The files to read among those that a glob matched."""
    names = [name for name in dict.fromkeys(hits) if not _is_working_file(name, pattern)]
    _refuse_managed_table(names)
    if not names:
        raise CoordsimError(f"no file matches {pattern}")
    return names


def _is_working_file(name: str, pattern: str) -> bool:
    """Such as Spark's _SUCCESS, or what a failed job left in _temporary, unless asked for."""
    asked = [part for part in Path(pattern).parts if part[0] in "._"]
    return any(
        part[0] in "._" and "=" not in part and not any(fnmatch(part, each) for each in asked)
        for part in Path(name).parts
    )


def _refuse_managed_table(names: Sequence[str]) -> None:
    """Such a table's folder keeps files that were overwritten or deleted. Only its log knows."""
    folders = {Path(name).absolute().parent for name in names}
    for name in names:
        if re.fullmatch(r"ducklake-[-0-9a-f]{36}(-delete)?\.parquet", os.path.basename(name)):
            raise _managed(name, "part of a DuckLake", _OWN_READER)
    for folder in sorted(folders.union(*(each.parents for each in folders))):
        for mark, (kind, way) in _MANAGED.items():
            if next(glob.iglob(mark, root_dir=folder), None):
                raise _managed(folder, kind, way)


def _managed(place: object, kind: str, way: str) -> CoordsimError:
    return CoordsimError(
        f"{place} is {kind} table, which may keep files that are no longer part of it; "
        f"give coordsim.sample {way}, or list the files to read"
    )


def _data_files(folder: str) -> list[str]:
    def refuse(error: OSError) -> None:
        raise CoordsimError(f"cannot read {error.filename}: {error.strerror}")

    data, skipped, visited = [], [], set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if os.path.realpath(parent) in visited:  # a loop of links
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if "=" in name or name[0] not in "._")
        for name in sorted(names):
            path = os.path.join(parent, name)
            if name[0] not in "._" and _is_data(path):
                data.append(path)
            elif name[0] not in "._" and _MAY_BE_DATA.search(name):
                skipped.append(path)
    if data and skipped:
        note = f"skipped {len(skipped):,} of the files in {folder}, such as {skipped[0]}"
        warn(f"{note}: only Parquet, CSV and TSV are read")
    return data


def _is_data(path: str) -> bool:
    stem, extension = os.path.splitext(path.lower())
    if extension in CODECS:
        extension = os.path.splitext(stem)[1]
    if extension in (*PARQUET, *TEXT):
        return True
    return os.path.isfile(path) and File(path, path).is_parquet()  # Hive writes no extensions

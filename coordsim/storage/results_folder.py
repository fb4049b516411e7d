"""A results folder: its record, its tables, and the journal from which a run resumes."""

import importlib.metadata
import json
import os
import platform
import struct
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xxhash

from coordsim.core import Array
from coordsim.errors import CoordsimError, warn
from coordsim.limits import MAX_LISTED_ROWS
from coordsim.storage.atomic import PathLike, as_path, check_target, replacing
from coordsim.version import __version__

FORMAT_VERSION = 2  # for several data sets, or cells that stop early; other runs are still 1
RECORD = "run.json"
JOURNAL = "run.journal"
REPORT = "report.html"
RERUN = "restore it, or repeat the run with overwrite=True (--overwrite)"
FUNCTIONS = "digest_of_answers"  # the field of [estimate] that stands for users' functions
OVERWRITE = "choose another folder, or replace it with overwrite=True (--overwrite)"


_installed_version = cache(importlib.metadata.version)  # each look-up reads the disk


def new_record(config: Mapping[str, Any], fingerprint: str | None, version: int) -> dict[str, Any]:
    libraries = ("numpy", "scipy", "pandas", "pyarrow")
    versions = {name: _installed_version(name) for name in libraries}
    return {
        "format_version": version,
        "config": _plain(config),
        "data_fingerprint": fingerprint,
        "versions": {"coordsim": __version__, "python": platform.python_version(), **versions},
    }


def _plain(value: Any) -> Any:
    """As JSON can hold it. A table in memory is named by its type alone."""
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, range) and value[MAX_LISTED_ROWS:]:
        return str(value)
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1:
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{type(value).__name__}>" if hasattr(value, "shape") else str(value)


def _fields(record: dict[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for section, given in record["config"].items():
        tables = given if isinstance(given, list) else [given]
        for table in tables:
            name = f"{section} {table['name']}" if isinstance(given, list) else section
            fields |= {f"[{name}] {field}": table[field] for field in table if field != "path"}
    return fields


def config_difference(
    old: dict[str, Any], new: dict[str, Any], names: Collection[str] = ()
) -> str | None:
    """In words, the first among these fields, or among all but users' functions."""
    before = _fields(old)
    after = _fields(new)
    for name in names or sorted((before.keys() | after.keys()) - {f"[estimate] {FUNCTIONS}"}):
        if before.get(name) != after.get(name):
            return (
                f"{name} was {before.get(name, 'not set')} and is now {after.get(name, 'not set')}"
            )
    return None


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    if difference := config_difference(old, new):
        return f"a different config: {difference}"
    return None if old["data_fingerprint"] == new["data_fingerprint"] else "different data"


class Block(NamedTuple):
    cell: str  # its digest
    start: int
    answers: Array  # trials by (value, stderr, low, high)


class Journal:
    """Blocks of trials, each with a header before it and a checksum after it."""

    HEADER = struct.Struct("<16sII")  # the cell, the first trial, and the bytes of the answers

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        file.truncate(sum(self.HEADER.size + x.answers.nbytes + 8 for x in self.replay()))

    def replay(self) -> Iterator[Block]:
        """The blocks that were written whole. Opening the journal cuts off what follows them."""
        size = self._file.seek(0, os.SEEK_END)
        self._file.seek(0)
        while len(header := self._file.read(self.HEADER.size)) == self.HEADER.size:
            cell, start, length = self.HEADER.unpack(header)
            data = self._file.read(min(length, size))
            if self._file.read(8) != xxhash.xxh3_64_digest(header + data):
                break
            yield Block(cell.hex(), start, np.frombuffer(data).reshape(-1, 4))

    def append(self, blocks: Iterable[Block]) -> None:
        for cell, start, answers in blocks:
            data = self.HEADER.pack(bytes.fromhex(cell), start, answers.nbytes) + answers.tobytes()
            self._file.write(data + xxhash.xxh3_64_digest(data))
        self._file.flush()


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path, "the results folder")

    def record(self) -> dict[str, Any] | None:
        file = self.path / RECORD
        try:
            record = json.loads(file.read_bytes())
            if record["format_version"] > FORMAT_VERSION:
                raise CoordsimError(
                    f"{file} has format version {record['format_version']}, and this coordsim "
                    f"reads up to version {FORMAT_VERSION}; upgrade coordsim"
                )
            _difference(record, record), record.get("tables", {}).items()  # is it well formed?
            return dict(record)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except CoordsimError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise CoordsimError(f"{file} is damaged or not coordsim's ({error!r})") from None

    def read(self) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
        record = self.record()
        if record is None:
            raise CoordsimError(f"{self.path} is not a results folder: it has no {RECORD}")
        if "tables" not in record:
            raise CoordsimError(f"the run in {self.path} is unfinished; run it again to resume")
        tables = {}
        record.pop("cells", None)
        for name, checksum in record.pop("tables").items():
            file = self.path / f"{name}.parquet"
            try:
                data = file.read_bytes()
            except OSError as error:
                raise CoordsimError(f"cannot read {file}: {error.strerror}") from None
            if xxhash.xxh64_hexdigest(data) != checksum:
                raise CoordsimError(f"{file} is damaged, or was changed after the run; {RERUN}")
            # Arrow's threads must not hold Python's memory, or the process can abort as it ends.
            copy = pa.BufferOutputStream()
            copy.write(data)
            tables[name] = pd.read_parquet(pa.BufferReader(copy.getvalue()))
        return tables, record

    def holds(self, record: dict[str, Any], names: Sequence[str], extend: bool) -> bool:
        """Whether this very run is here, finished. Refuses what it cannot resume or extend."""
        old = self.record()
        if old is None:
            for name in (REPORT, *(f"{name}.parquet" for name in names)):
                if (self.path / name).exists():
                    raise CoordsimError(f"{self.path / name} already exists; {OVERWRITE}")
            return False
        finished = "tables" in old
        difference = _difference(old, record)
        # An unfinished run resumes with a mended function, since the journal tells cells apart.
        if finished and not difference and _fields(old) != _fields(record):
            difference = "a different config: a function of yours may have been edited"
        if finished and not difference:
            return True
        version = old.get("versions", {}).get("coordsim")
        shares_cells = not set(old.get("cells", ())).isdisjoint(record.get("cells", ()))
        can_extend = "cells" in old and "cells" in record and (finished or shares_cells)
        if version != __version__ and (extend or not difference):
            difference = f"coordsim {version}, whose trials would not match those of {__version__}"
        elif not difference or (extend and can_extend):
            return False
        what = "results" if finished else "an unfinished run"
        is_hinted = can_extend and not extend and version == __version__
        hint = ", or add to it with extend=True (--extend)" if is_hinted else ""
        raise CoordsimError(f"{self.path} holds {what} from {difference}; {OVERWRITE}{hint}")

    @contextmanager
    def running(
        self, record: dict[str, Any], names: Sequence[str], inputs: Sequence[str], afresh: bool
    ) -> Iterator[Journal]:
        """Claim the folder. Unless `afresh`, its journal is kept, and so are finished results."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for name in names:
                check_target(self.path / f"{name}.parquet", inputs)
            with open(self.path / JOURNAL, "a+b") as file:
                self._lock(file)
                old = None if afresh else self.record()
                if old is None:
                    file.truncate(0)
                if old is None or "tables" not in old:
                    self._write_record(record)
                    for name in (REPORT, *(f"{name}.parquet" for name in names)):
                        (self.path / name).unlink(missing_ok=True)
                yield Journal(file)
            os.unlink(self.path / JOURNAL)
        except OSError as error:
            raise CoordsimError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def finish(self, tables: dict[str, pd.DataFrame], record: dict[str, Any], report: str) -> None:
        checksums = {}
        self._write_record(record)  # so that a kill among the tables leaves a run to resume
        for name, table in tables.items():
            data = table.to_parquet(index=False, compression="zstd")
            checksums[name] = xxhash.xxh64_hexdigest(data)
            with replacing(self.path / f"{name}.parquet") as file:
                file.write(data)
        self.write_report(report)
        self._write_record(record | {"tables": checksums})  # last: this marks it finished

    def write_report(self, report: str) -> None:
        with replacing(self.path / REPORT) as file:
            file.write(report.encode())

    def _write_record(self, record: dict[str, Any]) -> None:
        with replacing(self.path / RECORD) as file:
            file.write(json.dumps(record, indent=2).encode() + b"\n")

    def _lock(self, file: IO[bytes]) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CoordsimError(f"another run is writing to {self.path}") from None
            except OSError as error:  # as on some network and cluster file systems
                note = f"cannot lock {self.path} ({error.strerror}), so start only one run there"
                warn(note)

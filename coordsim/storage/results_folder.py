"""A results folder: its record, its tables, and the journal from which a run resumes."""

import importlib.metadata
import json
import os
import platform
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xxhash

from coordsim.core import Array
from coordsim.errors import CoordsimError, warn
from coordsim.limits import MAX_LISTED_ROWS
from coordsim.storage.atomic import PathLike, as_path, check_target, replacing
from coordsim.version import __version__

FORMAT_VERSION = 1
RECORD, JOURNAL, REPORT = "run.json", "run.journal", "report.html"
RERUN = "restore it, or repeat the run with overwrite=True (--overwrite)"
OVERWRITE = "choose another folder, or replace it with overwrite=True (--overwrite)"


def new_record(config: Mapping[str, Any], fingerprint: str | None) -> dict[str, Any]:
    libraries = ("numpy", "scipy", "pandas", "pyarrow")
    versions = {name: importlib.metadata.version(name) for name in libraries}
    return {
        "format_version": FORMAT_VERSION,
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


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    def fields(record: dict[str, Any]) -> dict[str, Any]:
        tables = record["config"].items()
        return {f"[{name}] {field}": table[field] for name, table in tables for field in table}

    before, after = fields(old), fields(new)
    for name in sorted((before.keys() | after.keys()) - {"[data] path"}):
        if before.get(name) != after.get(name):
            was, now = before.get(name, "not set"), after.get(name, "not set")
            return f"a different config: {name} was {was} and is now {now}"
    return None if old["data_fingerprint"] == new["data_fingerprint"] else "different data"


class Journal:
    """Blocks of trials in a fixed order, each followed by its checksum."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def replay(self, blocks: Sequence[Array]) -> int:
        """Fill as many of `blocks` as were written whole, cut off the rest, and count them."""
        self._file.seek(0)
        done = end = 0
        for block in blocks:
            data = self._file.read(block.nbytes)
            if self._file.read(8) != xxhash.xxh3_64_digest(data, seed=done):
                break
            block[:] = np.frombuffer(data).reshape(block.shape)
            done, end = done + 1, self._file.tell()
        self._file.truncate(end)
        return done

    def append(self, number: int, block: Array) -> None:
        data = block.tobytes()
        self._file.write(data + xxhash.xxh3_64_digest(data, seed=number))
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

    def holds(self, record: dict[str, Any], names: Sequence[str]) -> bool:
        """Whether this very run is here, finished. Refuses a folder that holds anything else's."""
        old = self.record()
        if old is None:
            for name in (REPORT, *(f"{name}.parquet" for name in names)):
                if (self.path / name).exists():
                    raise CoordsimError(f"{self.path / name} already exists; {OVERWRITE}")
            return False
        finished = "tables" in old
        difference = _difference(old, record)
        version = old.get("versions", {}).get("coordsim")
        if not difference and not finished and version != __version__:
            difference = f"coordsim {version}"
        if difference:
            what = "results" if finished else "an unfinished run"
            raise CoordsimError(f"{self.path} holds {what} from {difference}; {OVERWRITE}")
        return finished

    @contextmanager
    def running(
        self, record: dict[str, Any], names: Sequence[str], inputs: Sequence[str], overwrite: bool
    ) -> Iterator[Journal]:
        """Claim the folder. Its journal is kept if it is this run's, and emptied otherwise."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            for name in names:
                check_target(self.path / f"{name}.parquet", inputs)
            with open(self.path / JOURNAL, "a+b") as file:
                self._lock(file)
                if overwrite or self.record() is None:
                    file.truncate(0)
                    self._write_record(record)
                    for name in (REPORT, *(f"{name}.parquet" for name in names)):
                        (self.path / name).unlink(missing_ok=True)
                yield Journal(file)
            os.unlink(self.path / JOURNAL)
        except OSError as error:
            raise CoordsimError(f"cannot write to {self.path}: {error.strerror or error}") from None

    def finish(self, tables: dict[str, pd.DataFrame], record: dict[str, Any], report: str) -> None:
        checksums = {}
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

"""The one file that says what a history holds. Replacing it is what changes a history."""

import json
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

import xxhash

from coordsim.errors import CoordsimError, warn
from coordsim.storage.places import Place

HISTORY_VERSION = 1
MANIFEST, LOCK = "history.json", ".lock"
PART_FIELDS = ("label", "file", "index", "keys", "source")
_FILE = re.compile(r"[0-9A-Za-z-]*_([0-9a-f]{16})\.parquet")
_DRAFT = re.compile(rf"\.({_FILE.pattern}|{MANIFEST})\.[0-9a-f]{{8}}\.tmp")  # of a killed write
_START = b'{"checksum":"'


@dataclass(frozen=True)
class Manifest:
    """docs/files.md describes the fields."""

    revision: str = ""  # new at each change, and "" if there is no history yet
    options: dict[str, Any] | None = None
    header: dict[str, Any] | None = None
    parts: dict[str, list[Any]] = field(default_factory=lambda: {name: [] for name in PART_FIELDS})
    loose: list[str] = field(default_factory=list)
    inputs: dict[str, list[str]] = field(default_factory=dict)
    undone: list[str] = field(default_factory=list)


def is_history(folder: Place) -> bool:
    return (folder / MANIFEST).is_file()


def file_name(stem: str, content: bytes) -> str:
    """With the checksum in the name, no name ever stands for two contents."""
    stem = re.sub("[^0-9A-Za-z]+", "-", stem)[:40] or "row"
    return f"{stem}_{xxhash.xxh64_hexdigest(content)}.parquet"


def read_listed(folder: Place, name: str) -> bytes | None:
    """The content of a file that a manifest lists, unless it is gone or has changed."""
    try:
        content = (folder / _checked(name, folder)).read_bytes()
    except FileNotFoundError:
        return None
    return content if name.endswith(f"_{xxhash.xxh64_hexdigest(content)}.parquet") else None


def _checked(name: str, folder: Place) -> str:
    if not isinstance(name, str) or not _FILE.fullmatch(name):
        raise _damaged(folder, f"it lists the file {name!r}")
    return name


def read_manifest(folder: Place) -> Manifest:
    if folder.is_local and folder.is_file():
        raise CoordsimError(f"{folder} is a file, and a history is a folder")
    try:
        text = (folder / MANIFEST).read_bytes()
    except FileNotFoundError:
        names = [name for name in folder.names() if not name.startswith(".")]
        if MANIFEST in names and is_history(folder):  # another writer has just begun it
            return read_manifest(folder)
        if names:
            raise CoordsimError(
                f"{folder} is not a history: it holds {names[0]}, but no {MANIFEST}. Name a new "
                f"or empty folder, or restore {MANIFEST}"
            ) from None
        return Manifest()
    try:
        record = json.loads(text)
        if record["format_version"] > HISTORY_VERSION:
            raise CoordsimError(
                f"{folder} has history format version {record['format_version']}, and this "
                f"coordsim reads up to version {HISTORY_VERSION}; upgrade coordsim"
            )
        if text != _with_checksum(b"{" + text[len(_START) + 18 :]):
            raise ValueError("it does not match its checksum")
        return Manifest(**{x.name: record[x.name] for x in fields(Manifest) if x.name in record})
    except CoordsimError:
        raise
    except (LookupError, RecursionError, TypeError, ValueError) as error:
        raise _damaged(folder, error) from None


def _with_checksum(text: bytes) -> bytes:
    return _START + xxhash.xxh64_hexdigest(text).encode() + b'",' + text[1:]


def _damaged(folder: Place, cause: object) -> CoordsimError:
    return CoordsimError(
        f"{folder / MANIFEST} is damaged ({cause}); restore it, or add the folder's sample files "
        "to a new history, with --existing add"
    )


def _has_lock(folder: Place) -> bool:
    return folder.is_local and sys.platform != "win32"


@contextmanager
def locked(folder: Place) -> Iterator[None]:
    """Wait for any other writer on this file system. The lock ends with its process."""
    folder.make_folder()
    if sys.platform == "win32" or not _has_lock(folder):
        yield
        return
    import fcntl

    try:
        file = open(folder.path / LOCK, "ab")  # noqa: SIM115
    except OSError as error:
        raise CoordsimError(f"cannot write to {folder}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:  # as on some network and cluster file systems
            warn(f"cannot lock {folder} ({error.strerror}); let only one job write to it at a time")
        yield


def commit(folder: Place, old: Manifest, new: Manifest, contents: dict[str, bytes]) -> None:
    """Write the new files, then the manifest, and only then delete what that no longer lists.

    A file that a crash could leave behind is first recorded as loose, for a later writer to delete.
    """
    before, after = set(old.parts["file"]), set(new.parts["file"])
    if contents:
        old = _replaced(folder, old, replace(old, loose=sorted({*old.loose, *contents} - before)))
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    inputs = {x: new.inputs[x] for x in dict.fromkeys(new.parts["source"]) if new.inputs.get(x)}
    undone = sorted(inputs.keys() & new.undone)
    _replaced(folder, old, replace(new, loose=sorted(before - after), inputs=inputs, undone=undone))
    try:
        drafts = filter(_DRAFT.fullmatch, folder.entries() if _has_lock(folder) else ())
        for name in (*drafts, *(_checked(x, folder) for x in (before | {*old.loose}) - after)):
            (folder / name).delete()
    except CoordsimError as error:
        warn(f"the history is changed, but {error}; that file is safe to delete")


def _replaced(folder: Place, old: Manifest, new: Manifest) -> Manifest:
    if not _has_lock(folder) and read_manifest(folder).revision != old.revision:
        raise CoordsimError(f"another writer has changed {folder}, so this one has not; try again")
    new = replace(new, revision=secrets.token_hex(8))
    text = json.dumps({"format_version": HISTORY_VERSION, **vars(new)}, separators=(",", ":"))
    (folder / MANIFEST).write_bytes(_with_checksum(text.encode()))
    return new

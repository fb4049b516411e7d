"""The container of a sample file: plain Parquet, with a JSON header in its metadata."""

import json
import re
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

from coordsim.errors import CoordsimError
from coordsim.storage.encodings import smallest_form
from coordsim.storage.places import Place, PlaceLike, writable

FORMAT_VERSION = 5  # the newest that can be read
HEADER_KEY = b"coordsim"
CHECKSUM_KEY = b"coordsim_checksum"
# What follows a column's name in Parquet's footer: its converted type, and then its logical type.
_ANNOTATIONS = {pa.string(): rb"(%\x00|..L\x1c\x00\x00)", pa.uint64(): rb"(%\x1c|..L\xac\x13@\x12)"}


class NotASampleFile(CoordsimError):
    """The file is of another kind, as opposed to a sample file that is damaged or too new."""


def write_sample_file(
    path: PlaceLike, table: pa.Table, header: dict[str, Any], compact: bool = False
) -> None:
    Place.of(path, "the output").write_bytes(sample_bytes(table, header, compact))


def sample_bytes(table: pa.Table, header: dict[str, Any], compact: bool = False) -> bytes:
    text = json.dumps(header, allow_nan=False, separators=(",", ":") if compact else None).encode()
    options = {"compression": "zstd"}
    if compact:
        table, options = smallest_form(table, header["columns"]["value"])
    file = pa.BufferOutputStream()
    # Without Arrow's own schema, which would hold a second copy of the header.
    with pq.ParquetWriter(
        file, table.schema, write_page_checksum=True, store_schema=False, **options
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(
            {HEADER_KEY: text, CHECKSUM_KEY: xxhash.xxh64_hexdigest(text)}
        )
    return bytes(file.getvalue().to_pybytes())


def is_sample_file(path: PlaceLike) -> bool:
    source = Place.of(path)
    if not source.is_file():  # opening a pipe would wait for its writer
        return False
    try:
        with source.open() as file:
            return HEADER_KEY in (_open(file).metadata.metadata or {})
    except CoordsimError:
        raise
    except (OSError, ValueError, pa.ArrowException):
        return False


def check_sample_target(path: PlaceLike, inputs: Iterable[PlaceLike]) -> Place:
    """Only a sample file or an empty file is ever replaced."""
    target = writable(path, inputs)
    if target.exists() and not is_sample_file(target):
        with target.open() as file:
            if file.size():
                raise CoordsimError(
                    f"{target} holds data, not a sample; write elsewhere, or delete it"
                )
    return target


def read_sample_file(
    path: PlaceLike, content: bytes | None = None
) -> tuple[pa.Table, dict[str, Any]]:
    """`content` is the file's, if that has been read already."""
    source = Place.of(path, "the sample file")
    try:
        with source.open() if content is None else pa.BufferReader(content) as file:
            if file.read(4) != b"PAR1":
                raise NotASampleFile(
                    f"{path} is not a coordsim sample file: it is empty or not Parquet"
                )
            parquet = _open(file)
            header = _header(path, parquet.metadata.metadata or {})
            if "types" not in header:
                _check_types_of_version_1(path, file, parquet)
            return parquet.read(use_threads=False).replace_schema_metadata(), header
    except FileNotFoundError:
        raise CoordsimError(f"cannot read {path}: No such file or directory") from None
    except (CoordsimError, MemoryError):
        raise
    except (OSError, ValueError, RecursionError, pa.ArrowException) as error:
        raise damaged(path, error) from None


def format_version(path: PlaceLike) -> int:
    """Of a sample file that is known to be sound, from its footer alone."""
    with Place.of(path).open() as file:
        return int(_header(path, _open(file).metadata.metadata)["format_version"])


def _check_types_of_version_1(
    path: PlaceLike, file: pa.NativeFile, parquet: pq.ParquetFile
) -> None:
    """Its header has no types, but Parquet's footer states each twice, and Arrow heeds only one."""
    size = parquet.metadata.serialized_size
    footer = file.read_at(size, file.size() - 8 - size)
    for field in parquet.schema_arrow:
        name = field.name.encode()
        named = re.escape(bytes([0x18, len(name) % 128, *name]))
        for kind, annotation in _ANNOTATIONS.items():
            if field.type != kind and re.search(named + annotation, footer, re.DOTALL):
                raise damaged(path, f"its column {field.name!r} is {field.type}, not {kind}")


def damaged(path: PlaceLike, cause: object) -> CoordsimError:
    return CoordsimError(f"{path} is cut off or damaged ({cause}); restore it or sample again")


def _open(file: pa.NativeFile) -> pq.ParquetFile:
    return pq.ParquetFile(
        file, pre_buffer=False, page_checksum_verification=True, thrift_string_size_limit=2**31 - 1
    )


def _header(path: PlaceLike, metadata: dict[bytes, bytes]) -> dict[str, Any]:
    if HEADER_KEY not in metadata:
        raise NotASampleFile(
            f"{path} is a Parquet file but not a coordsim sample file; "
            "make one from it with coordsim.sample or `coordsim sample`"
        )
    header = json.loads(metadata[HEADER_KEY])
    version = header.get("format_version") if isinstance(header, dict) else None
    if not isinstance(version, int):
        raise damaged(path, "its header has no format version")
    if version > FORMAT_VERSION:
        raise CoordsimError(
            f"{path} has format version {version}, and this coordsim reads up to version "
            f"{FORMAT_VERSION}; upgrade coordsim"
        )
    if metadata.get(CHECKSUM_KEY) != xxhash.xxh64_hexdigest(metadata[HEADER_KEY]).encode():
        raise damaged(path, "its header does not match its checksum")
    return dict(header)

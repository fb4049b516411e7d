"""What every input becomes: pieces that can be read apart, again and again, as checked batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

from coordsim.core import Array


@dataclass(frozen=True)
class Layout:
    """The user's column names, and the type of each key column."""

    row: str | tuple[str, ...]  # several columns make labels that are structs
    key: tuple[str, ...]
    value: str
    keep: tuple[str, ...]
    # "integer", "text", "bytes", "date", "timestamp" or "boolean"; "unknown" if no line shows it
    key_types: tuple[str, ...]


@dataclass(frozen=True)
class Missing:
    """Lines left out of a batch because they lack a row, a key or a value, or are negative."""

    lines: int
    by_column: dict[str, int]
    first: str  # where the first one is, in words
    negative: int = 0  # values dropped under negative="drop", which are not among `lines`
    first_negative: str = ""
    notes: dict[str, str] = field(default_factory=dict)  # warnings by topic; each is given once


@dataclass(frozen=True)
class Batch:
    """Complete lines. Values are finite, may be zero, and are signed under negative="keep"."""

    labels: pa.Array  # distinct rows that exist, whether or not a line here belongs to them
    codes: Array  # int32, each line's index into `labels`
    keys: pa.RecordBatch  # key columns, then kept ones. Text keys may be views: see views.py
    values: Array  # float64
    missing: Missing | None = None
    place: Callable[[int], str] | None = None  # where a line is, in words; it does not pickle


class Piece(Protocol):
    """A part of the input. It pickles, and threads may read different pieces at once."""

    def batches(self) -> Iterator[Batch]: ...

    def keys(self) -> Iterator[pa.RecordBatch]:
        """The key and kept columns alone, of at least the lines in `batches`. No key is null."""
        ...


@dataclass(frozen=True)
class Source:
    layout: Layout
    pieces: Sequence[Piece]
    lines: int | None  # for the progress bar, where known
    files: tuple[str, ...] = ()  # absolute paths of the files read
    aggregated: bool = False  # no (row, key) can repeat, whatever the user says

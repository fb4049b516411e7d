"""What each kind of input provides before any check: named columns, in chunks of lines."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import pyarrow as pa

from coordsim.arrays import BadCell
from coordsim.errors import CoordsimError, unknown

BATCH_LINES = 1 << 19
PIECE_LINES = 1 << 20
INDEX = "index"  # the name of a first column, or of a frame's index, that has none
TOTAL_WORDS = ("total", "totals", "grand total")

Place = Callable[[int], str]  # from an index in a chunk to words such as "a.csv, line 7"
# The ways a column of text is written, each with its first example. See spelling.py.
Spellings = dict[str, str]


@dataclass(frozen=True)
class Chunk:
    columns: dict[str, pa.Array]  # under the names the user gave
    lines: int
    place: Place

    def stacked(self, names: Sequence[str]) -> pa.Array:
        """Columns of one type, end to end."""
        columns = [self.columns[name] for name in names]
        return columns[0] if len(columns) == 1 else pa.concat_arrays(columns)


class Part(Protocol):
    """A run of lines of one table. It pickles."""

    def read(self, names: Sequence[str]) -> Iterator[Chunk]: ...


@dataclass(frozen=True)
class Table:
    """One file, or one table in memory."""

    name: str
    types: dict[str, pa.DataType]
    parts: Sequence[Part]
    lines: int
    # Text in a CSV file or a path has no declared type. These say what it looks like.
    spellings: dict[str, Spellings] = field(default_factory=dict)  # of key and kept columns
    row_texts: dict[str, pa.Array] = field(default_factory=dict)  # row columns' distinct cells
    index: tuple[str, ...] = ()  # the columns that label its lines
    numbered: bool = False  # the index only counts the lines
    hint: str = ""  # to add when a column is not found


@contextmanager
def located(columns: str | Sequence[str], place: Place, lines: int = sys.maxsize) -> Iterator[None]:
    """Several columns are those of `Chunk.stacked`, each of `lines` cells."""
    names = [columns] if isinstance(columns, str) else columns
    try:
        yield
    except BadCell as bad:
        column, line = divmod(bad.index, lines)
        raise CoordsimError(
            f"{place(line)}: column {names[column]!r} holds {bad.shown}, {bad.reason}"
        ) from None
    except pa.ArrowException as error:
        if isinstance(error, MemoryError):
            raise
        raise CoordsimError(
            f"{place(0)} onward: cannot read column {names[0]!r}: {error}"
        ) from None


def numbered(name: str, lines_before: int) -> Place:
    return lambda index: f"{name}, line {lines_before + index + 1}"


def chunk_lines(columns: int) -> int:
    """Lines to read at a time: fewer of a wide table, so that memory stays level."""
    if columns > 8:
        return max(128, PIECE_LINES // columns)
    return PIECE_LINES if columns <= 4 else BATCH_LINES


def head_lines(columns: int) -> int:
    return min(10_000, chunk_lines(columns))


def index_name(names: Sequence[str]) -> str:
    taken = set(map(fold, names))
    return INDEX if INDEX not in taken else f"unnamed {INDEX}"


def fold(name: str) -> str:
    """A column name without what people vary: case, and spaces or underscores."""
    return " ".join(name.replace("_", " ").casefold().split())


def find_columns(
    wanted: Sequence[str], present: Sequence[str], place: str, hint: str = ""
) -> dict[str, int]:
    """The position of each wanted name. An exact match beats one in other case or spacing.

    With none wanted, the position of the first column of each name.
    """
    if not wanted:
        firsts: dict[str, int] = {}
        for position, name in enumerate(present):
            firsts.setdefault(name, position)
        return firsts
    alike: dict[str, list[int]] = {}
    for position, name in enumerate(present):
        alike.setdefault(fold(name), []).append(position)
    owners: dict[int, str] = {}
    for name in wanted:
        near = alike.get(fold(name), [])
        matches = [position for position in near if present[position] == name] or near
        if not matches:
            raise CoordsimError(f"{unknown('column', name, present, place)}{hint}")
        if len(matches) > 1:
            numbers = " and ".join(str(position + 1) for position in matches)
            raise CoordsimError(f"{place}: columns {numbers} are each named {name!r}; rename one")
        if owners.setdefault(matches[0], name) != name:
            raise CoordsimError(
                f"{place}: {owners[matches[0]]!r} and {name!r} are the same column; "
                "a column has one role"
            )
    return {name: position for position, name in owners.items()}

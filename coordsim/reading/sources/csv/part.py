"""A run of a CSV file's records, as chunks of columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import first_true, text_bytes
from coordsim.errors import CoordsimError, setting
from coordsim.reading.chunks import Chunk, located
from coordsim.reading.columns.numerals import parse_numbers
from coordsim.reading.sources.csv.header import PADDING, Header
from coordsim.reading.sources.csv.records import NO_QUOTES, Records, split_records
from coordsim.reading.sources.csv.text import Text


@dataclass(frozen=True)
class CsvPart:
    text: Text
    header: Header
    positions: dict[str, int]
    start: int  # in bytes
    first_line: int
    stop: int | None = None
    cells: int = 0  # on every line; more than the header names if lines end in a delimiter
    numbers: frozenset[str] = frozenset()  # the columns to read as numbers
    decimal: str = "."

    def read(self, names: Sequence[str]) -> Iterator[Chunk]:
        for records in self.split(self.text.blocks(self.start, self.stop)):
            if len(records.lines):
                chunk = self.parse(records, names)
                if numbers := [name for name in names if name in self.numbers]:
                    with located(numbers, chunk.place, chunk.lines):
                        values = parse_numbers(chunk.stacked(numbers), self.decimal)
                    chunk.columns.update(zip(numbers, _unstacked(values, chunk.lines), strict=True))
                yield chunk

    def split(self, blocks: Iterable[bytes]) -> Iterator[Records]:
        marks = self.header.delimiter, self.header.quote
        return split_records(blocks, *marks, self.text.file.name, self.first_line)

    def parse(self, records: Records, names: Sequence[str]) -> Chunk:
        """The cells as trimmed text, with empty ones as nulls."""
        file, lines, width = self.text.file, records.lines, len(self.header.names)

        def place(index: int) -> str:
            return f"{file.name}, line {lines[index]}"

        def ragged(index: int) -> CoordsimError:
            mark, cells = self.header.delimiter, int(records.widths[index])
            other = "the header has" if self.cells == width or cells != width else "others have"
            return CoordsimError(
                f"{place(index)} has {cells} cell{'s' * (cells != 1)} where {other} "
                f"{width if cells != width else self.cells}; put quotes round cells that hold "
                f"{mark!r}, remove lines that are not data, or set the delimiter, as in "
                f"{setting('delimiter', ';' if mark == ',' else ',')}"
                + f"; {NO_QUOTES}"
                * bool(cells < width and b'"' in bytes(records.source))
            )

        if (uneven := np.flatnonzero(records.widths != self.cells)).size:
            raise ragged(int(uneven[0]))
        wanted = np.array([*map(self.positions.get, names), *range(width, self.cells)], np.int32)
        # All columns at once, as there may be many thousands.
        places = wanted[:, None] + np.arange(0, len(records.cells), self.cells, dtype=np.int32)
        columns = _unstacked(_tidy(records.cells.take(places.ravel())), len(lines))
        for surplus in columns[len(names) :]:
            if (index := first_true(surplus.is_valid())) is not None:
                raise ragged(index)
        return Chunk(dict(zip(names, columns, strict=False)), len(lines), place)


def _unstacked(cells: pa.Array, lines: int) -> list[pa.Array]:
    return [cells.slice(start, lines) for start in range(0, len(cells), lines)]


def _tidy(cells: pa.Array) -> pa.Array:
    if text_bytes(cells).max(initial=0) >= 0x80:  # the scan has trimmed ASCII's spaces
        cells = pc.utf8_trim(cells, PADDING)
    empty = pc.equal(pc.binary_length(cells), 0)
    return pc.if_else(empty, None, cells) if empty.true_count else cells

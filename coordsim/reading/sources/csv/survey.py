"""CSV and TSV files. Opening one reads it through once, to see how its columns are written."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import first_true
from coordsim.errors import CoordsimError, setting, warn
from coordsim.labels.periods import is_time
from coordsim.parallel import progress_bar
from coordsim.reading.chunks import TOTAL_WORDS, Chunk, Spellings, Table, fold
from coordsim.reading.columns.numerals import DecimalSurvey
from coordsim.reading.columns.spelling import note_spellings
from coordsim.reading.options import ReadOptions
from coordsim.reading.sources.csv.header import NO_HEADER, find_header, take_head
from coordsim.reading.sources.csv.part import CsvPart
from coordsim.reading.sources.csv.records import NO_QUOTES, Records, swallows_lines
from coordsim.reading.sources.csv.text import Text, Undecodable, open_text
from coordsim.reading.sources.files import File, split_columns, with_partitions

PIECE_BYTES = 1 << 23


def open_csv(file: File, options: ReadOptions, head: bool = False) -> Table:
    text = open_text(file, options.encoding)
    try:
        return _survey(text, options, head)
    except Undecodable as first:
        if not text.guessed:
            raise
        try:
            table = _survey(replace(text, encoding="cp1252"), options, head)
        except Undecodable:
            raise first from None  # if this is damaged UTF-8, that names the damage
    if not head:
        _warn(
            f"{file.name} is not UTF-8, so it was read as Windows-1252; set "
            f"{setting('encoding', 'cp1252')} to confirm that, or name its own encoding"
        )
    return table


def _warn(note: str) -> None:
    warn(note)


def _survey(text: Text, options: ReadOptions, head: bool) -> Table:
    file, blocks = text.file, text.checked_blocks()
    top = take_head(blocks, file.name, options)
    in_path = {fold(name) for name in file.partitions()}
    wanted = [name for name in options.columns if fold(name) not in in_path]
    header = find_header(top, file.name, wanted, options)
    columns = () if head else options.columns
    positions, partitions = split_columns(file, header.names, columns, header.hint)
    whole = CsvPart(text, header, positions, header.size, header.lines + 1)
    survey = _Survey(whole, options, head)
    starts, offset = [(whole.start, whole.first_line)], whole.start
    for records in whole.split(_with_progress(chain([top[header.size :]], blocks))):
        offset += len(records.source)
        if len(records.lines):
            survey.note(records)
            if head and survey.lines > max(100, len(positions)):  # it is taller than it is wide
                break
        if text.seekable and offset - starts[-1][0] >= PIECE_BYTES:
            starts.append((offset, records.next_line))

    whole = survey.finished()
    stops = [*(start for start, _ in starts[1:]), offset]
    parts = [
        replace(whole, start=start, first_line=line, stop=stop)
        for (start, line), stop in zip(starts, stops, strict=True)
    ]
    types = {name: pa.float64() if name in whole.numbers else pa.string() for name in positions}
    rows = {name: pa.array(sorted(texts), pa.string()) for name, texts in survey.row_texts.items()}
    table = Table(file.name, types, parts, survey.lines, survey.spellings, rows, header.index)
    return with_partitions(replace(table, hint=header.hint), partitions)


class _Survey:
    """What the records seen so far show. Of a head, only their shape is wanted."""

    def __init__(self, part: CsvPart, options: ReadOptions, head: bool) -> None:
        self.part, self.options, self.head = part, options, head
        self.numbers = [] if head else [n for n in options.value_columns if n in part.positions]
        rows = [] if head else [name for name in options.row_columns if name in part.positions]
        others = part.positions.keys() - {*self.numbers, *rows}
        self.spellings: dict[str, Spellings] = {name: {} for name in others}
        self.row_texts: dict[str, set[str]] = {name: set() for name in rows}
        self.decimals = DecimalSurvey(options.decimal)
        self.lines = 0
        self.last: Chunk | None = None
        self.swallowed: int | None = None

    def note(self, records: Records) -> None:
        part, options = self.part, self.options
        if not part.cells:
            part = self.part = replace(
                part, cells=max(len(part.header.names), int(records.widths[0]))
            )
        self.lines += len(records.lines)
        if self.head:
            return
        chunk = self.last = part.parse(records, list(part.positions))
        _refuse_second_header(chunk, part)
        if options.quote is None and self.swallowed is None:
            self.swallowed = swallows_lines(records, part.header.delimiter)
        for name, seen in self.spellings.items():
            note_spellings(seen, chunk.columns[name], chunk.place)

        def place(entry: int) -> str:
            column, line = divmod(entry, chunk.lines)
            return f"{chunk.place(line)}: column {self.numbers[column]!r}"

        if self.numbers:
            self.decimals.note(chunk.stacked(self.numbers), place)
        for name, texts in self.row_texts.items():
            cells = chunk.columns[name].drop_null()
            # Times that `every` groups may all differ, and their type is known without them.
            formats = {options.date_format, None} if options.every and len(cells) else set()
            if not any(is_time(cells, date_format) for date_format in formats):
                texts.update(cells.unique().to_pylist())

    def finished(self) -> CsvPart:
        header, name = self.part.header, self.part.text.file.name
        if self.swallowed is not None:
            doubt = (
                f"{name}, line {self.swallowed}: a quoted cell runs over lines that each look like "
                f"data; {NO_QUOTES}, and otherwise {setting('quote', header.quote)}"
            )
            if header.delimiter == "\t":  # many programs write TSV without quoting
                raise CoordsimError(doubt)
            _warn(doubt)
        if header.like_data and not self.head:
            _warn(
                f"{name}, line {header.first + 1} is the header, but looks like data. {NO_HEADER}"
            )
        if self.last is not None:
            _warn_of_total(self.last, self.options)
        decimal = self.decimals.decide(header.delimiter)
        return replace(self.part, numbers=frozenset(self.numbers), decimal=decimal)


def _with_progress(blocks: Iterable[bytes]) -> Iterator[bytes]:
    with progress_bar("checking", None, "bytes") as bar:
        for block in blocks:
            yield block
            bar.update(len(block))


def _warn_of_total(chunk: Chunk, options: ReadOptions) -> None:
    role = "row" if options.wide == "keys" else "key"
    for name in options.row_columns if role == "row" else options.key_columns:
        word = chunk.columns[name][-1].as_py() if name in chunk.columns else None
        if word is not None and word.casefold().rstrip(":") in TOTAL_WORDS:
            _warn(
                f"{chunk.place(chunk.lines - 1)}: the last line has the {role} {word!r}; if it "
                "sums the other lines, remove it, or they are counted twice"
            )


def _refuse_second_header(chunk: Chunk, part: CsvPart) -> None:
    # With one column alone, the header's word may well be a key too.
    if len(part.positions) < 2:
        return
    repeated = pa.scalar(True)
    for name, at in part.positions.items():
        repeated = pc.and_(repeated, pc.equal(chunk.columns[name], part.header.names[at]))
        if not repeated.true_count:
            return
    raise CoordsimError(
        f"{chunk.place(first_true(repeated) or 0)} repeats the header; remove it, "
        "or give the files that were joined as a list or a folder"
    )

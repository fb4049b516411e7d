"""CSV and TSV files. Opening one reads it through once, to see how its columns are written."""

from dataclasses import replace
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import first_true
from coordsim.errors import CoordsimError, setting, warn
from coordsim.labels.periods import is_time
from coordsim.parallel import progress_bar
from coordsim.reading.adapters.csv.fragment import CsvFragment
from coordsim.reading.adapters.csv.header import NO_HEADER, find_header, take_head
from coordsim.reading.adapters.csv.records import NO_QUOTES, Records, swallows_lines
from coordsim.reading.adapters.csv.text import Text, Undecodable, open_text
from coordsim.reading.adapters.files import File, split_columns, with_constants
from coordsim.reading.columns.numerals import DecimalSurvey
from coordsim.reading.columns.spelling import note_spellings
from coordsim.reading.fragments import Adapter, Locator, RawBatch, Spellings, Table
from coordsim.reading.names import TOTAL_WORDS, fold, sample_note
from coordsim.reading.options import ReadOptions

FRAGMENT_BYTES = 1 << 23


class CsvAdapter(Adapter):
    @staticmethod
    def accepts(source: Any) -> bool:
        return isinstance(source, File)

    def open(self, options: ReadOptions, head: bool = False) -> Table:
        text = open_text(self.source, options.encoding)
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
            warn(
                f"{text.file.name} is not UTF-8, so it was read as Windows-1252; set "
                f"{setting('encoding', 'cp1252')} to confirm that, or name its own encoding"
            )
        return table


def _survey(text: Text, options: ReadOptions, head: bool) -> Table:
    file, blocks = text.file, text.checked_blocks()
    top = take_head(blocks, file.name, options)
    in_path = {fold(name) for name in file.constants()}
    wanted = [name for name in options.columns if not in_path or fold(name) not in in_path]
    header = find_header(top, file.name, wanted, options)
    positions, constants = split_columns(
        file, header.names, () if head else options.columns, header.hint
    )
    numbers = frozenset(() if head else positions.keys() & options.value_columns)
    starts, offset, lines = [(header.size, header.lines + 1)], header.size, 0
    whole = CsvFragment(file, positions, constants, text, header, numbers, *starts[0])
    survey = _Survey(whole, options, head)
    with progress_bar("checking", None, "bytes") as bar:
        for records in whole.records(chain([top[header.size :]], blocks)):
            offset, lines = offset + len(records.source), lines + len(records.lines)
            bar.update(len(records.source))
            if len(records.lines):
                if not whole.width:
                    whole = replace(whole, width=max(len(header.names), int(records.widths[0])))
                if not head:
                    survey.note(whole, records)
                elif lines > max(100, 0 if options.wide else len(positions)):  # taller than wide
                    break
            if text.seekable and offset - starts[-1][0] >= FRAGMENT_BYTES:
                starts.append((offset, records.next_line))

    decimal = "." if head else survey.finish(whole)
    stops = [*(start for start, _ in starts[1:]), offset]
    fragments = [
        replace(whole, start=start, first_line=line, stop=stop, decimal=decimal)
        for (start, line), stop in zip(starts, stops, strict=True)
    ]
    types = dict.fromkeys(positions, pa.string()) | dict.fromkeys(numbers, pa.float64())
    rows = {name: pa.array(sorted(texts), pa.string()) for name, texts in survey.row_texts.items()}
    table = Table(file.name, types, fragments, lines, survey.spellings, rows, header.index)
    return with_constants(
        replace(table, hint=header.hint, notes=sample_note(file.name, header.names)), constants
    )


class _Survey:
    """What the records seen so far show."""

    def __init__(self, whole: CsvFragment, options: ReadOptions, head: bool) -> None:
        self.options, self.decimals = options, DecimalSurvey(options.decimal)
        self.numbers = [name for name in options.value_columns if name in whole.numbers]
        self.others = [name for name in whole.positions if name not in whole.numbers]
        rows = [] if head else [name for name in options.row_columns if name in whole.positions]
        self.spellings = {name: Spellings() for name in self.others if name not in rows}
        self.row_texts = {name: set[str]() for name in rows}
        self.last: RawBatch | None = None
        self.swallowed: int | None = None

    def note(self, whole: CsvFragment, records: Records) -> None:
        options = self.options
        raw = self.last = whole.parse(records, self.others)
        _refuse_second_header(whole, records, raw.place)
        if options.quote is None and self.swallowed is None:
            self.swallowed = swallows_lines(records, whole.header.delimiter)
        for name, seen in self.spellings.items():
            note_spellings(seen, raw.columns[name], raw.place)

        def place(entry: int) -> str:
            column, line = divmod(entry, raw.lines)
            return f"{raw.place(line)}: column {self.numbers[column]!r}"

        if self.decimals.may_learn_from(records.cells):
            self.decimals.note(whole.cells(records, self.numbers), place)
        for name, texts in self.row_texts.items():
            cells = raw.columns[name].drop_null()
            # Times that `every` groups may all differ, and their type is known without them.
            formats = {options.date_format, None} if options.every and len(cells) else set()
            if not any(is_time(cells, date_format) for date_format in formats):
                texts.update(cells.unique().to_pylist())

    def finish(self, whole: CsvFragment) -> str:
        """Tell of what was doubtful, and return the decimal mark."""
        header, name = whole.header, whole.file.name
        if self.swallowed is not None:
            doubt = (
                f"{name}, line {self.swallowed}: a quoted cell runs over lines that each look like "
                f"data; {NO_QUOTES}, and otherwise {setting('quote', header.quote)}"
            )
            if header.delimiter == "\t":  # many programs write TSV without quoting
                raise CoordsimError(doubt)
            warn(doubt)
        if header.like_data:
            warn(f"{name}, line {header.first + 1} is the header, but looks like data. {NO_HEADER}")
        if self.last is not None:
            _warn_of_total(self.last, self.options)
        return self.decimals.decide(header.delimiter)


def _warn_of_total(raw: RawBatch, options: ReadOptions) -> None:
    role = "row" if options.wide == "keys" else "key"
    for name in options.row_columns if role == "row" else options.key_columns:
        word = raw.columns[name][-1].as_py() if name in raw.columns else None
        if word is not None and word.casefold().rstrip(":") in TOTAL_WORDS:
            warn(
                f"{raw.place(raw.lines - 1)}: the last line has the {role} {word!r}; if it "
                "sums the other lines, remove it, or they are counted twice"
            )


def _refuse_second_header(whole: CsvFragment, records: Records, place: Locator) -> None:
    # With one column alone, the header's word may well be a key too.
    if len(whole.positions) < 2:
        return
    repeated = pa.scalar(True)
    for name, at in whole.positions.items():
        repeated = pc.and_(repeated, pc.equal(whole.cells(records, [name]), whole.header.names[at]))
        if not repeated.true_count:
            return
    raise CoordsimError(
        f"{place(first_true(repeated) or 0)} repeats the header; remove it, "
        "or give the files that were joined as a list or a folder"
    )

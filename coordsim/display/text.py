"""Frames as text for people, programs and spreadsheets. Users' text stays text in each."""

import csv
import json
import math
import unicodedata
from collections.abc import Iterator, Sequence
from typing import IO, Any

import pandas as pd

FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")
SCALES = {2: "M", 3: "B", 4: "T"}  # by powers of a thousand
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _lines(frame: pd.DataFrame) -> Iterator[list[Any]]:
    for line in frame.itertuples(index=False, name=None):
        yield [_plain(cell) for cell in line]


def _plain(cell: Any) -> Any:
    """None, a boolean, a number or text."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return None
    cell = cell.item() if hasattr(cell, "item") else cell
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None if math.isnan(cell) else str(cell)
    if isinstance(cell, bytes):
        return cell.hex()
    return cell if isinstance(cell, int | str) else str(cell)


def records(frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
    return (dict(zip(frame.columns, line, strict=True)) for line in _lines(frame))


def write_json(frame: pd.DataFrame, out: IO[str]) -> None:
    out.write("[")
    for number, record in enumerate(records(frame)):
        out.write(f"{',' * (number > 0)}\n  {json.dumps(record)}")
    out.write("\n]\n")


def write_csv(frame: pd.DataFrame, out: IO[str]) -> None:
    """Text that a spreadsheet would run as a formula gains a leading apostrophe."""

    def safe(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.lstrip(" ") or " ").startswith(FORMULA_STARTS)
        return f"'{cell}" if risky else cell

    plain = csv.writer(out, lineterminator="\n")
    # Spreadsheets in many countries split at semicolons too, unless they are quoted.
    quoted = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for lines in ([list(frame.columns)], _lines(frame)):
        for line in lines:
            splits = any(isinstance(cell, str) and set(cell) & set(";\t\r") for cell in line)
            (quoted if splits else plain).writerow(map(safe, line))


def number_text(number: float, digits: int = 6) -> str:
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e13 else f"{number:,.{digits}g}"


def rounded(number: float, digits: int = 3, ascii_only: bool = False) -> str:
    """As people write it: 0.0012, 1,500 or 2.4M. Only the extremes get a power of ten."""
    if not math.isfinite(number) or number == 0:
        infinity = "-" * int(number < 0) + ("inf" if ascii_only else "∞")
        return "" if math.isnan(number) else infinity if number else "0"
    mantissa, power = f"{number:.{digits - 1}e}".split("e")
    exponent, number = int(power), float(f"{mantissa}e{power}")
    if exponent // 3 in SCALES:
        return rounded(number / 1000 ** (exponent // 3), digits) + SCALES[exponent // 3]
    if -5 <= exponent < 6:
        text = f"{number:,.{max(digits - 1 - exponent, 0)}f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    scale = f"e{exponent}" if ascii_only else f"\u00d710{str(exponent).translate(SUPERSCRIPTS)}"
    return rounded(float(mantissa), digits) + scale


def percent(share: float, digits: int = 3, ascii_only: bool = False) -> str:
    return "" if math.isnan(share) else f"{rounded(100 * share, digits, ascii_only)}%"


def listed_words(words: Sequence[str], most: int = 5, joint: str = ", ") -> str:
    return joint.join([*words[:most], *["…"] * (len(words) > most)])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def shortened(text: str, width: int) -> str:
    """Within `width` narrow letters. The middle goes, since labels often differ at the end."""

    def size(part: str) -> int:
        return sum(1 + (unicodedata.east_asian_width(c) in "WF" or c in "MWm@") for c in part)

    kept = min(len(text), width)
    short = text
    while size(short) > width:
        kept -= 1
        short = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
    return short


def printable(text: str) -> str:
    """With control characters spelled out, so that they cannot act on a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def table_text(frame: pd.DataFrame, gap: str = "  ", digits: int = 6) -> str:
    """Aligned columns: text to the left and numbers to the right."""
    lines = list(_lines(frame))
    columns = []
    for position, name in enumerate(frame.columns):
        cells = [line[position] for line in lines]
        texts = [
            number_text(x, digits)
            if isinstance(x, float)
            else ""
            if x is None
            else printable(str(x))
            for x in (name, *cells)
        ]
        width, is_text = max(map(len, texts)), any(isinstance(cell, str) for cell in cells)
        columns.append([text.ljust(width) if is_text else text.rjust(width) for text in texts])
    return "\n".join(gap.join(line).rstrip() for line in zip(*columns, strict=True))

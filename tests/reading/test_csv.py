"""CSV files as people save them: the right totals, or a refusal that names the cause."""

import csv
import datetime as dt
import gzip
import io
import random
import warnings
from collections import Counter

import pyarrow as pa
import pytest
from test_tables import NAMES, head_types, sums

from coordsim.errors import CoordsimError, CoordsimWarning
from coordsim.reading.adapters.csv import adapter as csv_table
from coordsim.reading.adapters.csv import text as csv_text
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source

PLAIN = "r,k,v\n2016,José,1234.5\n2016,NA,12\n2017,007,0.25\n"
TOTALS = {(2016, "José"): 1234.5, (2016, "NA"): 12, (2017, "007"): 0.25}


@pytest.fixture
def save(tmp_path):
    def write(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def column(name, cells, delimiter=","):
    lines = [{"r": 1, "k": f"k{at}", "v": 1} | {name: f'"{cell}"'} for at, cell in enumerate(cells)]
    return "\n".join(delimiter.join(map(str, line)) for line in ["rkv", *map(dict.values, lines)])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        gzip.compress(PLAIN.encode("utf-16"), mtime=0),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n \n,,\n", ",\n")),
        *(PLAIN.replace(",", mark) for mark in ("\t", "|", ";", " , ")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        *(PLAIN.replace("1234.5", f'"1{mark}234.5"') for mark in ", '\xa0"),
        PLAIN.replace("r,k,v", ' R ,"K", V'),
        PLAIN.replace("José", ' "José" ').replace("2016,NA", "2016.0,NA"),
        'Names, by "year\n\n' + PLAIN,
        "Births,,\n,,\n" + PLAIN + "\x1a",
        "sep=:\n" + PLAIN.replace(",", ":"),
    ],
)
def test_one_table_saved_in_many_ways(content, save):
    assert sums(save(content), **NAMES) == TOTALS
    assert head_types(save(content)) == [pa.int64(), pa.string(), "f8"]


def test_code_pages(save):
    with pytest.warns(CoordsimWarning, match="read as Windows-1252.*--encoding"):
        assert sums(save(PLAIN.encode("cp1252")), **NAMES) == TOTALS
    for name, encoding in (("Мария", "cp1251"), ("Wałęsa", "cp1250"), ("José", "cp850")):
        path = save(f"r,k,v\n1,{name},1\n".encode(encoding))
        with pytest.raises(CoordsimError, match=r"a.csv, line 2.*encoding="):
            sums(path, **NAMES)
        assert sums(path, **NAMES, encoding=encoding) == {(1, name): 1}
    with pytest.raises(CoordsimError, match=r"line 5.*encoding="):
        sums(save(PLAIN.encode() + "1,José,1\n".encode("cp1252")), **NAMES)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        (["7", "-1", "0", 2**53 + 1], [7, -1, 0, 2**53 + 1]),
        (["7.0", "8.0"], [7, 8]),
        ([2**63, 2**63 + 1], [2**63, 2**63 + 1]),
        (["NA", "Nan", "null", "True", "007"], None),
        *((["7", other], None) for other in ("007", "+7", "7.5", "1e3", "1.000", str(2**64))),
        (["2024-01-31"], None),
    ],
)
def test_key_types(cells, keys, save):
    assert sums(save(column("k", cells)), **NAMES) == {(1, key): 1 for key in keys or cells}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["7", "7.0"], "ambiguous.*'7.0' .*line 3"),
        (["7", "1.23457E+15"], "line 3.*spreadsheet has rounded"),
        (["-1", str(2**63)], "share their 64 bits"),
    ],
)
def test_doubtful_keys(cells, message, save):
    path = save(column("k", cells))
    with pytest.raises(CoordsimError, match=f"{message}.*key_type"):
        sums(path, **NAMES)
    assert sums(path, **NAMES, key_type="text") == {(1, cell): 1 for cell in cells}


def test_keys_turn_to_text_after_a_million_lines(save):
    path = save("r,k,v\n" + "1,7,1\n" * 1_000_000 + "1,x,1\n")
    source = open_source(path, ReadOptions(**NAMES))
    keys = [batch.keys["k"] for piece in source.partitions for batch in piece.batches()]
    assert source.layout.key_types == ("text",)
    counts = pa.chunked_array(keys).value_counts().to_pylist()
    assert counts == [{"values": "7", "counts": 1_000_000}, {"values": "x", "counts": 1}]


def test_key_type_is_decided_on_all_files(save):
    digits, text, empty = save("k\n7\n", "mon.csv"), save("k\n007\n", "tue.csv"), save("k\n")
    assert sums([digits, text], key="k") == {("mon", "7"): 1, ("tue", "007"): 1}
    types = [open_source(p, ReadOptions(key="k")).layout.key_types for p in (digits, text, empty)]
    assert types == [("integer",), ("text",), ("unknown",)]


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["1.234", "5"], ",", [1.234, 5]),
        (["1,234", "5"], ",", [1234, 5]),
        (["1,234", "0,5"], ",", [1.234, 0.5]),
        (["1,23,456"], ",", [123456]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1.234", "0.125"], ";", [1.234, 0.125]),
        (["1 234,567", "1,5E+3"], ";", [1234.567, 1500]),
        (["1.234", "2.500"], "\t", [1.234, 2.5]),
    ],
)
def test_numbers(cells, delimiter, values, save):
    assert list(sums(save(column("v", cells, delimiter)), **NAMES).values()) == values


@pytest.mark.parametrize(
    ("cell", "delimiter"), [("1.200", ";"), ("1,200", ";"), ("1,200", "\t"), ("1.200", ",")]
)
def test_ambiguous_numbers(cell, delimiter, save):
    path = save(column("v", ["5", cell], delimiter))
    with pytest.raises(CoordsimError, match=f"line 3: column 'v' holds '{cell}'.*--decimal"):
        sums(path, **NAMES)
    for mark in ".,":
        assert sums(path, **NAMES, decimal=mark)[1, "k1"] == (1.2 if mark in cell else 1200)


def test_dates(save):
    assert sums(save("r,k\n2024-02-01,a\n2024-02-01 00:00:00,a\n"), row="r", key="k") == {
        (dt.date(2024, 2, 1), "a"): 2
    }
    path = save("r,k\n01/02/2024,7\n")
    assert sums(path, row="r", key="k") == {("01/02/2024", 7): 1}
    assert sums(path, row="r", key="k", date_format="%d/%m/%Y") == {(dt.date(2024, 2, 1), 7): 1}
    found = sums(path, row="k", key="r", key_type="date", date_format="%m/%d/%Y")
    assert found == {(7, dt.date(2024, 1, 2)): 1}
    with pytest.raises(CoordsimError, match=r"line 3.*does not fit date_format"):
        sums(save("r,k\n01/02/2024,a\n30/02/2024,a\n"), row="r", key="k", date_format="%d/%m/%Y")


def test_wide_files_and_kept_columns(save):
    path = save("k,age,zip,2016,2017\na,30,01234,1,2\nb,,99999,0,3\n")
    assert sums(path, key="k", value=["2016", "2017"], keep=["age", "zip"]) == {
        (2016, "a", 30, "01234"): 1,
        (2017, "a", 30, "01234"): 2,
        (2017, "b", None, "99999"): 3,
    }


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,a,-2", "line 7: column 'v' holds -2.*negative"),
        ("1,a,1e999", "line 7.*infinite"),
        *((f"1,a,{cell}", "line 7.*not a number") for cell in ("$5", "5%", "0x10", "1_0", "1 2")),
        ('1,a,"1,5"', "line 7.*when the decimal mark is '.'"),
        *((line, "1 line with a missing.*line 7") for line in ("1,a,NA", "1,,1", "Total,,9")),
        ("1,a,1,234", "line 7 has 4 cells where the header has 3"),
        ("1,a", "line 7 has 2 cells"),
        ('1,"a,1\n1,b,1', "line 7: a quote is never closed"),
        ('1,"a,1\n1,"b",1', "line 7: text follows a closing quote"),
        ("r,k,v", "line 7 repeats the header"),
        ("1,\0,1", "line 7.*do not look like text"),
    ],
)
def test_bad_lines_are_numbered_as_an_editor_does(line, message, save):
    with pytest.raises(CoordsimError, match=message):
        sums(save(f'Title\n\nr,k,v\r\n1,"two\nlines",0.5\n\n{line}\n'), **NAMES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Title\nr;kk;v\n1;2;3\n", "unknown column 'k'.*did you mean 'kk'"),
        ("r,k,v,v\n1,2,3,4\n", "columns 3 and 4 are each named 'v'"),
        ("r,k,v,\n1,a,1,234\n", "line 2 has 4 cells"),
        ("1,a,1\n1,b,1\n" + PLAIN, "look like data.*skip_lines=2"),
        (b"PK\x03\x04....", "Excel workbook"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cannot read"),
    ],
)
def test_bad_files(content, message, save):
    with pytest.raises(CoordsimError, match=message):
        sums(save(content), **NAMES)


def test_a_total_line_is_pointed_out(save):
    with pytest.warns(CoordsimWarning, match="line 3: the last line has the key 'Total'"):
        assert sums(save("k,v\nx,2\nTotal,2\n"), key="k", value="v")["a", "Total"] == 2


def test_skip_lines_and_delimiter(save):
    path = save("r k v\n1 a 9\n" + PLAIN.replace(",", " "))
    assert sums(path, **NAMES, skip_lines=2, delimiter="space") == TOTALS


def random_file(rng):
    """The bytes of a CSV file in a random dialect, and its true totals."""
    delimiter, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
    decimal, group = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")])
    text = io.StringIO()
    text.write(rng.choice(["", f"A title, of sorts{end}{end}"]))
    quoting = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerow(rng.choice(["rkv", "RKV"]))
    totals = Counter()
    for _ in range(rng.randrange(12)):
        letters = "a7é,;|\"' " + "\n" * ("\n" in end)
        row, key = rng.randrange(3), f"x{''.join(rng.choices(letters, k=rng.randrange(4)))}".strip()
        value = rng.randrange(1, 10 ** rng.randrange(1, 9)) / 4
        writer.writerow([row, key, f"{value:,.2f}".translate({44: group, 46: decimal})])
        text.write(end * rng.randrange(2))
        totals[row, key] += value
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), dict(totals)


def test_random_dialects_cut_at_random_places(save, monkeypatch):
    rng = random.Random(5)
    for _ in range(150):
        monkeypatch.setattr(csv_text, "BLOCK_BYTES", rng.choice([7, 50, 10_000]))
        monkeypatch.setattr(csv_text, "HEAD_BYTES", 100)
        monkeypatch.setattr(csv_table, "FRAGMENT_BYTES", rng.choice([1, 10_000]))
        content, totals = random_file(rng)
        assert sums(save(content), **NAMES) == totals, content


def test_damaged_files_are_read_or_refused(save):
    rng = random.Random(6)
    scraps = [b"", b"\xef\xbb\xbf", b"\xff", b"9" * 40, *(bytes([b]) for b in b'",;\r\n\0 .-e')]
    outcomes = Counter()
    for _ in range(500):
        content = bytearray(random_file(rng)[0])
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(content) + 1)
            content[at : at + rng.randrange(3)] = rng.choice(scraps)
        path = save(bytes(content))
        with warnings.catch_warnings(action="ignore", category=CoordsimWarning):
            try:
                head_types(path)
                sums(path, **NAMES, missing="drop")
                outcomes["read"] += 1
            except CoordsimError:
                outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 50

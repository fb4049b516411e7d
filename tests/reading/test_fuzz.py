"""Whatever a CSV file's first lines hold, there is an answer or a `CoordsimError`."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coordsim
from coordsim import CoordsimError
from coordsim.advice.starter import starter_config
from coordsim.reading.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")
WORDS = ["r", "k", "v", "K ", "index", "column 2", "1", "0", "2.5", "1,5", "NA", "2024-01-31", "é"]
MARKS = [*",;\t| \"'\n\r#\0\x1a\x0c\xa0\ufeff\u2028", "\r\n", "sep=", '""', ""]
CELL = st.one_of(
    st.sampled_from(WORDS),
    st.sampled_from(WORDS).map('"{}"'.format),
    st.lists(st.sampled_from(WORDS + MARKS), max_size=3).map("".join),
)
LINE = st.one_of(st.just(["r", "k", "v"]), st.just(["1", "a", "2"]), st.lists(CELL, max_size=4))
ROLES = [
    {"row": "r", "key": "k", "value": "v"},
    {"key": "k"},
    {"key": "k", "value": ["r", "v"]},
    {"wide": "rows"},
    {"wide": "rows", "key": "k"},
    {"wide": "keys"},
]
DIALECT = {
    "delimiter": st.sampled_from(",; \t'"),
    "quote": st.sampled_from(["none", "'"]),
    "skip_lines": st.integers(0, 4),
    "header": st.sampled_from(["k", "r,k,v", "k,k"]),
    "missing": st.sampled_from(["drop", "keep"]),
}
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=300)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "a.csv"


@st.composite
def files(draw):
    mark, end = draw(st.sampled_from(",;\t ")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = end.join(map(mark.join, draw(st.lists(LINE, max_size=6))))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])), "replace")


@SEEDED
@given(files(), st.sampled_from(ROLES), st.fixed_dictionaries({}, optional=DIALECT))
def test_sampling(path, content, roles, dialect):
    path.write_bytes(content)
    with suppress(CoordsimError):
        rows = coordsim.sample(path, **roles, **dialect, threads=1).info()
        assert (rows["kept"] == rows["keys"]).all() and (rows["total"] >= 0).all()


@SEEDED
@given(files())
def test_guessing_the_columns(path, content):
    path.write_bytes(content)
    with suppress(CoordsimError):
        assert "pairs = " in starter_config(str(path), ReadOptions(), path.parent)[0]

"""A query gives the plain reader's number, or a message."""

import datetime as dt
import io
import json
import warnings

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
import twins
from test_tables import NAMES, sums

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.reading.adapters.sql.adapter import Sql, SqlAdapter
from coordsim.reading.adapters.sql.sandbox import write_result

pytestmark = pytest.mark.filterwarnings("error::coordsim.CoordsimWarning")
MANY = 30_000  # past the lines from which DuckDB guesses
SAMPLE = r"holds a sample.*coordsim\.load"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def in_this_process(tmp_path_factory, monkeypatch):
    """Starting DuckDB's own process takes most of a query's time. test_streams.py tests that."""

    def run(adapter, options):
        output = io.BytesIO()
        write_result(adapter.source.text, options, output, str(tmp_path_factory.mktemp("duckdb")))
        reader = pa.ipc.open_stream(output.getvalue())
        yield reader.schema
        yield from reader

    monkeypatch.setattr(SqlAdapter, "_run", run)


def save(name, *lines):
    with open(name, "w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in lines)


def distance(query, **options):
    return coordsim.sample(Sql(query), **NAMES | options).distance(1, 2).value


@pytest.mark.parametrize(
    "query",
    [
        "FROM 'a.csv'",
        "SELECT a.r, a.k, v * 1 AS v FROM a.csv",
        "SELECT * FROM read_csv('a.csv', header := true, sep = ',') WHERE filename LIKE '%a.csv'",
        "FROM read_csv(['a.csv'], types = {'k': 'VARCHAR'})",
        "WITH t AS (FROM 'a.json') FROM t",
    ],
)
def test_late_fractions_are_not_rounded(query):
    save("a.csv", "r,k,v", *["1,a,1"] * MANY, *["2,a,1.4"] * MANY)
    lines = [json.dumps({"r": r, "k": "a", "v": v}) for r, v in ((1, 1), (2, 1.4))]
    save("a.json", *lines[:1] * MANY, *lines[1:] * MANY)
    assert distance(query) == pytest.approx(12_000)


@pytest.mark.parametrize(
    ("early", "late"),
    [("7", "007"), ("7", "+7"), ("16", "0x10"), ("1.1", "1.10"), ("true", "T"), ("a", "#a")],
)
def test_keys_that_are_written_differently_stay_apart(early, late):
    save("a.csv", "id,r,v", *[f"{early},1,1"] * MANY, f"{late},2,1")
    assert distance("SELECT r, id AS k, v FROM 'a.csv'") == MANY + 1


def test_cells_are_those_of_the_plain_reader():
    save("a.csv", "k,r,v", "#b,1,3", *["a,1,1"] * MANY, " a ,2,1", '"a",2,2', '"c""d",2,5', ",,")
    expected = {(1, "#b"): 3, (1, "a"): MANY, (2, "a"): 3, (2, 'c"d'): 5}
    assert sums(Sql("FROM 'a.csv'"), **NAMES) == sums("a.csv", **NAMES) == expected


def test_a_column_that_is_added_midway():
    save("a.csv", "r,k,v", "1,a,1")
    save("b.csv", "k,extra,r,v", "a,5,2,1.5")
    save("a.json", *['{"r": 1, "k": "a", "v": 1}'] * MANY, '{"r": 2, "k": "a", "v": 1, "extra": 5}')
    query = "SELECT r, k, v + coalesce(extra, 0) AS v FROM '{}'"
    assert distance(query.format("*.csv")) == 5.5
    assert distance(query.format("a.json")) == MANY - 6


def test_a_filter_loses_no_file_that_is_laid_out_otherwise():
    save("a.csv", "r,k,v", "1,a,1")
    save("b.csv", "Sales report,,", "", "r,k,v", "2,a,3")
    save("c.csv", "r;k;v", "2;a;4")
    assert sums("*.csv", **NAMES) == {(1, "a"): 1, (2, "a"): 7}
    assert distance("FROM '*.csv' WHERE v > 0") == 6
    save("c.csv", "r;k;v", "   ", "2;a;4")  # which DuckDB could take for a file of one column
    with pytest.raises(CoordsimError, match=r"c\.csv"):
        distance("FROM '*.csv' WHERE v > 0")


@pytest.mark.parametrize(
    "query",
    [
        "SELECT r, k, v * ordinality AS v FROM read_csv('a.csv') WITH ORDINALITY",
        "SELECT x r, y k, z * x v FROM 'a.csv' AS t(x, y, z)",
        "SELECT a.r, k, a.v * b.r v FROM 'a.csv' a JOIN read_csv('a' || '.csv') b USING (k, v)",
        "FROM (UNPIVOT (SELECT r, v * r AS a FROM 'a.csv') ON a INTO NAME k VALUE v)",
    ],
)
def test_a_query_keeps_its_meaning(query):
    save("a.csv", "r,k,v", "1,a,1", "2,a,3")
    assert distance(query) == 5


def test_a_key_that_is_also_a_columns_name_is_no_header():
    save("a.csv", "1,a,1", "1,k,2", "2,a,5")
    assert distance("FROM 'a.csv' AS t(r, k, v)") == 6


def test_numbers_behind_a_computed_key_stay_numbers():
    save("a.csv", "r,price,v", "1,1.5,1", "2,1.50,4")
    assert distance("SELECT r, floor(price) AS k, v FROM 'a.csv'") == 3


def test_options_of_csv_files_hold_in_a_query():
    save("a.csv", "1;a;1.234", "2;a;0,5")
    assert distance("FROM 'a.csv'", header="r,k,v", decimal=",") == 1233.5
    assert distance("SELECT column0 r, column1 k, 1 + column0 v FROM 'a.csv'") == 1


def test_parquet_files_of_different_types():
    for name, row, value in (("a", 1, 2), ("b", 2, 2.4), ("_draft", 2, 9)):
        pq.write_table(pa.table({"r": [row], "k": ["a"], "v": [value]}), f"{name}.parquet")
    assert distance("FROM '*.parquet'") == pytest.approx(0.4)
    pq.write_table(pa.table({"r": [2], "k": ["a"], "v": pa.array([1], "f4")}), "b.parquet")
    with pytest.raises(CoordsimError, match="float32 in only some files"):
        distance("FROM '*.parquet'")


def test_dates_follow_date_format_and_are_never_guessed():
    save("a.csv", "r,k,v,paid", "01/02/2024,a,1,2024-03-04", "01/03/2024,a,2,2024-03-05")
    query = Sql("FROM 'a.csv' WHERE r < '2024-01-03' AND day(paid) = 4")
    assert sums(query, **NAMES, date_format="%m/%d/%Y") == {(dt.date(2024, 1, 2), "a"): 1}
    with pytest.raises(CoordsimError, match="dates like '01/02/2024'; set date_format"):
        sums(query, **NAMES)
    assert sums(Sql("FROM 'a.csv'"), **NAMES) == sums("a.csv", **NAMES)
    save("a.csv", "r,k,v", *["01/02/2024,a,1"] * MANY, "01/13/2024,a,2")
    assert sums(Sql("SELECT month(r) r, k, v FROM 'a.csv'"), **NAMES) == {(1, "a"): MANY + 2}


def test_times_with_an_offset():
    save("a.csv", "r,k,v", "2024-01-01T22:00:00-05:00,a,1")
    zoned = pa.array([dt.datetime(2024, 1, 2, 3)], pa.timestamp("us", "America/New_York"))
    pq.write_table(pa.table({"r": zoned, "k": ["a"], "v": [1]}), "a.parquet")
    local = {"every": "day", "timezone": "America/New_York"}
    for query in Sql("FROM 'a.csv'"), Sql("FROM 'a.parquet'"):
        assert sums(query, **NAMES, **local) == {(dt.date(2024, 1, 1), "a"): 1}
        with pytest.warns(CoordsimWarning, match="taken in UTC.*timezone"):
            assert sums(query, **NAMES, every="day") == {(dt.date(2024, 1, 2), "a"): 1}
    save("a.csv", "r,k,v", "2024-01-01 01:00:00,a,1", "2024-01-01T22:00:00-05:00,a,1")
    with pytest.warns(CoordsimWarning, match="no zone"):
        assert sums(Sql("FROM 'a.csv'"), **NAMES, **local) == {(dt.date(2024, 1, 1), "a"): 2}


def test_a_delta_folder_is_refused_unless_its_files_are_listed(tmp_path):
    (tmp_path / "table" / "_delta_log").mkdir(parents=True)
    pq.write_table(pa.table({"r": [1, 2], "k": ["a", "a"], "v": [1, 4]}), "table/a.parquet")
    with pytest.raises(CoordsimError, match="is a Delta table"):
        distance("FROM 'table/**/*.parquet'")
    assert distance("FROM read_parquet(['table/a.parquet'])") == 3


@pytest.mark.parametrize(
    "call",
    [
        "json_serialize_plan('EXPORT DATABASE ''folder''')",
        "('EXPORT DATABASE ''folder''').JSON_serialize_plan()",
        "list_transform(['EXPORT DATABASE ''folder'''], lambda x: json_serialize_plan(x))",
        "write_log('a')",
    ],
)
def test_scalar_functions_that_act_are_refused(call, tmp_path):
    with pytest.raises(CoordsimError, match="only reads, but it calls"):
        distance(f"SELECT 1 r, {call} k, 1 v")
    assert not list(tmp_path.iterdir())


def test_a_sample_that_is_sampled_again_gets_a_warning():
    samples = coordsim.sample(twins.lines(0), **twins.COLUMNS, k=5)
    samples.save("plain.parquet")
    samples.save("compact.parquet", compact=True)
    frame = samples.to_pandas()
    frame.to_csv("again.csv")
    frame.to_parquet("again.parquet")
    queries = [
        Sql(f"SELECT {', '.join(twins.COLUMNS.values())} FROM '{name}'")
        for name in ("plain.parquet", "compact.parquet", "again.csv")
    ]
    tables = (
        pq.read_table("compact.parquet"),
        pa.table(frame).to_reader(),
        ds.dataset("plain.parquet"),
    )
    for source in (*queries, *tables, frame, "again.csv", "again.parquet"):
        with pytest.warns(CoordsimWarning, match=SAMPLE):
            coordsim.sample(source, **twins.COLUMNS)
    with warnings.catch_warnings(action="error"):
        coordsim.sample(frame.drop(columns="_seed"), **twins.COLUMNS)


@pytest.mark.parametrize("mark", ";,")
def test_a_number_that_may_be_in_thousands_needs_decimal(mark):
    save(
        "a.csv", *(line.replace(" ", mark) for line in ("r k v", "1 a 1.200", "1 b 12", "2 a 950"))
    )
    with pytest.raises(CoordsimError, match=r"column 'v' holds '1\.200', which is ambiguous"):
        distance("FROM 'a.csv'")
    assert distance("FROM 'a.csv'", decimal=",") == 250 + 12
    assert distance("FROM 'a.csv'", decimal=".") == pytest.approx(948.8 + 12)
    assert distance("SELECT r, k, 1 AS n FROM 'a.csv'", value="n") == 1
    save("a.csv", *(line.replace(" ", mark) for line in ("r k v", "1 a 1.200", "1 b 12", "2 a .5")))
    assert distance("FROM 'a.csv'") == pytest.approx(0.7 + 12)


def test_keys_that_keep_the_quotes_of_json_get_a_warning():
    save("a.json", *(json.dumps({"r": r, "k": k, "v": 1}) for r, k in ((1, "a"), (2, 7))))
    with pytest.warns(CoordsimWarning, match="column 'k' is JSON"):
        distance("FROM 'a.json'")
    samples = coordsim.sample(Sql("""SELECT r, "k" ->> '$' AS k, v FROM 'a.json'"""), **NAMES)
    assert sorted(samples.to_pandas()["k"]) == ["7", "a"]

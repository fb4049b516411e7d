"""Count tables as people have them: wide, without a header, from R, and with stray quotes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from test_tables import NAMES, sums

import coordsim
from coordsim import CoordsimError, CoordsimWarning

OTUS = "#OTU ID→gut→skin→taxonomy / o1→5→1→A / o2→3→0→B / o3→2→9→C"
COUNTS = pd.DataFrame({"gut": [5, 3, 2], "skin": [1, 0, 9]}, index=["o1", "o2", "o3"])
TOTALS = {entry: n for entry, n in COUNTS.T.stack().items() if n}


@pytest.fixture
def save(tmp_path):
    def write(text, name="a.tsv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n").replace("→", "\t"), "utf-8")
        return tmp_path / name

    return write


def test_counting_a_count_tables_lines_gets_a_warning(save):
    with pytest.warns(CoordsimWarning, match='wide="rows"'):
        coordsim.sample(save(OTUS), key="#OTU ID")
    samples = coordsim.sample(save(OTUS), key="#OTU ID", wide="rows", keep="taxonomy")
    assert samples.distance("gut", "skin").value == 14
    frame = COUNTS.T.rename_axis("sample")
    options = {"row": "sample", "key": list(frame.columns)}
    with pytest.warns(CoordsimWarning, match='wide="keys"'):
        coordsim.sample(frame, **options)
    assert coordsim.sample(frame, **options, wide="keys").distance("gut", "skin").value == 14


def test_counting_a_logs_lines_gets_none(save):
    files = [save("page,status,bytes / a,200,5 / a,404,7", f"{day}.csv") for day in ("mon", "tue")]
    with warnings.catch_warnings(action="error"):
        assert sums(files, key="page") == {("mon", "a"): 2, ("tue", "a"): 2}


@pytest.mark.parametrize("wide", ["rows", "keys"])
@pytest.mark.parametrize("name", [None, "label"])
def test_the_index_labels_the_lines(wide, name, tmp_path):
    frame = (COUNTS if wide == "rows" else COUNTS.T).rename_axis(name).assign(note="text")
    frame.to_parquet(tmp_path / "a.parquet")
    frame.rename_axis(None).to_csv(tmp_path / "a.csv")
    for source in (frame, tmp_path / "a.parquet", tmp_path / "a.csv"):
        assert sums(source, wide=wide) == TOTALS


def test_line_numbers_are_neither_keys_nor_a_row(tmp_path):
    frame = COUNTS.rename_axis("otu").reset_index()
    with pytest.raises(CoordsimError, match=r"no key column is named.*such as 'otu'"):
        sums(frame, wide="rows")
    frame.to_csv(tmp_path / "a.csv")
    for source in (frame, tmp_path):
        assert sums(source, wide="rows", key="otu") == TOTALS


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_table_samples_as_its_long_form(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = rng.integers(-1, 9, (7, 30)) * (rng.random((7, 30)) < 0.6) + 0.0
    values[rng.random(values.shape) < 0.1] = np.nan
    frame = pd.DataFrame(values, pd.Index(range(10, 17), name="r"), pd.Index(range(30), name="k"))
    frame.loc[9] = np.nan
    frame = frame.sort_index()
    frame.to_csv(tmp_path / "a.csv")
    options = {"k": 5, "missing": "drop", "negative": ["keep", "drop"][seed % 2]}
    with warnings.catch_warnings(action="ignore", category=CoordsimWarning):
        long = coordsim.sample(
            frame.stack().rename("value").reset_index(), row="r", key="k", value="value", **options
        )
        for source in (frame, tmp_path):
            assert coordsim.sample(source, wide="keys", row="r", key="k", **options) == long
        turned = coordsim.sample(frame[1:].T, wide="rows", **options)
    assert turned.to_pandas().to_numpy().tolist() == long.to_pandas().to_numpy().tolist()


def test_each_file_may_have_columns_of_its_own(save):
    files = [save("g→gut / o1→5 / o2→3 / o3→2"), save("g→skin / o3→9 / o1→1", "b.tsv")]
    assert sums(files, wide="rows", key="g") == TOTALS
    files = [save("s→o1→o2→o3 / gut→5→3→2"), save("s→o3→o1 / skin→9→1", "b.tsv")]
    assert sums(files, wide="keys", row="s") == TOTALS


def test_a_wide_dask_frame():
    frames = pytest.importorskip("dask.dataframe")
    parts = frames.from_pandas(COUNTS.rename_axis("otu").reset_index(), npartitions=2)
    assert coordsim.sample(parts, wide="rows", key="otu").distance("gut", "skin").value == 14


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("g,a,b / x,1,2 / y,3,n.d. / z,5,6", {}, "line 3: column 'b' holds 'n.d.'"),
        ("g,a,b / x,1,2 / y,3,-4", {}, "line 3: column 'b' holds -4.*negative"),
        ("g,a,b / x,1, / y,3,", {}, "2 in column 'b'"),
        ("g,a,b / x,1,$2 / y,3,$4", {}, "line 2: column 'b' holds '.2'"),
        ("g,a,a / x,1,2", {}, "columns 2 and 3 are each named 'a'"),
        ("g,a / x,y", {}, "no number column"),
        ("g,a,b / x,1,2", {"row": "a"}, "leave out row"),
        ("g,a,b / x,1,2", {"wide": "keys", "key": None}, "no row column is named.*such as 'g'"),
        ("g,a,b / x,1,2", {"wide": "keys", "row": "a"}, "'g' is a column"),
        ("g,a,b / x,1,2", {"wide": "columns"}, "wide must be 'rows' or 'keys'"),
    ],
)
def test_bad_wide_tables(text, options, message, save):
    with pytest.raises(CoordsimError, match=message):
        sums(save(text), **{"wide": "rows", "key": "g"} | options)


def test_a_column_of_totals_is_pointed_out(save):
    with pytest.warns(CoordsimWarning, match="if column 'Total' sums the others"):
        sums(save("s,a,b,Total / x,1,2,3"), wide="keys", row="s")
    with pytest.warns(CoordsimWarning, match="the last line has the row 'Total'"):
        sums(save("s,a,b / x,1,2 / Total,1,2"), wide="keys", row="s")


@pytest.mark.parametrize(
    "text",
    [
        '"gut"→"skin" / "o1"→5→1 / "o2"→3→0',
        '"gut" "skin" / "o1" 5 1 / "o2" 3 0',
        "# Counts / # by site / gut→skin / o1→5→1 / o2→3→0",
        ",gut,,skin / o1,5,,1 / o2,3,,0",
        "gut→skin / o1→5→1 / o2→3→0",
        '"","gut","skin" / "o1",5,1 / "o2",3,0',
    ],
)
def test_headers_as_r_writes_them(text, save):
    for options in ({"wide": "rows"}, {"value": ["gut", "skin"]}, {"wide": "rows", "key": "index"}):
        assert coordsim.sample(save(text), **options).distance("gut", "skin").value == 7


def test_a_short_header_over_a_long_table(save):
    path = save('"r"→"k"→"v" / "1"→7→"a"→5 / "2"→7→"b"→1')
    assert sums(path, **NAMES) == {(7, "a"): 5, (7, "b"): 1}
    for text in ("r,k,v / 1,7,2,5 / 2,7,3,5", "r→k→v / 1→7→2→5 / 2→7→3→5"):  # not R's
        with pytest.raises(CoordsimError, match="line 2 has 4 cells"):
            sums(save(text), **NAMES)


def test_files_with_no_header(save):
    files = [save("g1→0 / g2→7"), save("g1→4 / g2→1", "b.tsv")]
    options = {"key": "gene", "value": "n"}
    for wrong in (options, {}, {"wide": "rows"}):
        with pytest.raises(CoordsimError, match=r"no header.*--header"):
            coordsim.sample(files, **wrong)
    with pytest.warns(CoordsimWarning, match=r"looks like data.*--header"):
        coordsim.sample(files, key="g1", wide="rows")
    assert coordsim.sample(files, **options, header=["gene", "n"]).distance("a", "b").value == 10


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("\ufeff1;a;2,5 /  / 1;b;1", {}),
        ("r,x,y / 1,a,2.5 / 1,b,1", {"skip_lines": 1}),
        ("1,a,2.5, / 1,b,1,", {}),
    ],
)
def test_a_given_header(text, options, save):
    assert sums(save(text), **NAMES, header=list("rkv"), **options) == {(1, "a"): 2.5, (1, "b"): 1}
    assert sums(save(""), **NAMES, header=list("rkv")) == {}
    with pytest.raises(CoordsimError, match="line 1 has 2 cells"):
        sums(save("1,a / 1,b"), **NAMES, header=list("rkv"))


def test_stray_quotes_do_not_swallow_lines(save):
    text = 'r→k→v / 1→"red shoes→5 / 1→socks→100 / 1→pizza 12"→7'
    with pytest.raises(CoordsimError, match=r'line 2.*quote="none"'):
        sums(save(text), **NAMES)
    expected = {(1, '"red shoes'): 5, (1, "socks"): 100, (1, 'pizza 12"'): 7}
    assert sums(save(text), **NAMES, quote="none") == expected
    assert list(sums(save(text), **NAMES, quote='"').values()) == [7]
    with pytest.warns(CoordsimWarning, match='quote="none"'):
        sums(save(text.replace("→", ",")), **NAMES)
    assert sums(save("r,k,v / 1,'a,\"b''s',2"), **NAMES, quote="'") == {(1, "a,\"b's"): 2}


def test_a_missing_label_among_the_keys_gets_a_warning():
    with pytest.warns(CoordsimWarning, match="has a missing label"):
        coordsim.sample(COUNTS.set_axis(["gut", np.nan], axis=1), wide="keys", missing="keep")

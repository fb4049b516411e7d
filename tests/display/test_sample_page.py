"""The page of some samples and its plots, checked against the whole data."""

import datetime
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pages import ODD, Page, odd_frame
from questions import definitions
from scipy.spatial.distance import cdist, pdist, squareform

import coordsim
from coordsim import CoordsimError, plots
from coordsim.cli.main import main
from coordsim.display import row_comparisons
from coordsim.display.ordination import principal_coordinates
from coordsim.queries.registry import QUERIES

VALUES = np.random.default_rng(1).integers(1, 100, (12, 30)).astype(float)
VALUES[7:, 4] += 5000
WHOLE = coordsim.sample(VALUES)


def labelled(labels, values=VALUES, **options):
    rows = [label for label in labels for _ in range(values.shape[1])]
    keys = np.tile(np.arange(values.shape[1]), len(labels))
    frame = pd.DataFrame({"row": rows, "key": keys, "third": keys % 3})
    frame["v"] = values[: len(labels)].ravel()
    return coordsim.sample(frame, row="row", key="key", value="v", keep="third", **options)


@pytest.fixture
def report(tmp_path):
    def write(samples, **options):
        samples.report(tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return write


def words(labels):
    return [label.get_text() for label in labels]


@pytest.mark.layout
def test_the_page_names_the_largest_change_and_what_is_behind_it(report):
    page, changes = report(labelled(range(12))), abs(VALUES[7] - VALUES[6])
    page.assert_inert()
    assert f"The largest change is 6 → 7: L1 distance {changes.sum():,.0f}, exactly" in page.text
    key, group = (next(line for line in page.lines if name in line) for name in ("key", "group"))
    assert (key["key"], key["moved"], key["at least"]) == ("4", "up", f"{changes[4]:,.0f}")
    assert (group["group"], group["estimate"]) == ("1", f"{changes[1::3].sum():,.0f}")


def test_the_line_and_its_band_are_the_changes_and_their_intervals():
    samples = coordsim.sample(VALUES, k=10)
    axes = plots.changes(samples, lag=2, normalize=True).axes[0]
    expected = samples.changes(2, normalize=True)
    assert np.array_equal(axes.lines[0].get_xydata(), expected[["row_b", "value"]])
    band = set(axes.collections[0].get_paths()[0].vertices[:, 1])
    assert band == {*expected["low"], *expected["high"]}


def test_the_heat_map_clusters_rows_that_have_no_order():
    values = VALUES[:6] + 1000 * (np.arange(6) % 2)[:, None]
    axes = plots.heat_map(labelled(list("abcdef"), values)).axes[0]
    order = ["abcdef".index(name) for name in words(axes.get_yticklabels())]
    assert np.count_nonzero(np.diff(np.array(order) % 2)) == 1
    assert np.allclose(axes.images[0].get_array().data, cdist(*[values[order]] * 2, "cityblock"))
    kept = plots.heat_map(labelled(list("abcdef"), values), ordered=True).axes[0]
    assert words(kept.get_yticklabels()) == list("abcdef")


@pytest.mark.parametrize(
    "labels",
    [["day 2", "day 9", "day 10"], ["31/01/2020", "01/02/2020", "13/02/2020"], [-1.5, 0.0, 2.0]],
)
def test_rows_with_an_order_follow_it(labels):
    names = words(plots.changes(labelled(labels)).axes[0].get_yticklabels())
    assert names == [f"{labels[0]} → {labels[1]}", f"{labels[1]} → {labels[2]}"]


def test_labels_of_two_parts_make_a_series_for_each_site():
    days = [datetime.date(2024, 1, day) for day in range(1, 7)]
    frame = pd.DataFrame(
        [(day, site, 0, rate * day.day) for day in days for site, rate in (("a", 1), ("b", 5))],
        columns=["day", "site", "key", "v"],
    )
    figure = plots.changes(coordsim.sample(frame, row=["day", "site"], key="key", value="v"))
    assert words(figure.legends[0].get_texts()) == ["b", "a"]
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines] == [[5] * 5, [1] * 5]


@pytest.mark.parametrize("name", [name for name, query in QUERIES.items() if query.sides != 1])
def test_every_query_of_two_rows_finds_its_largest_change(name):
    compared, query = row_comparisons.RowComparisons(WHOLE._sketch, query=name), QUERIES[name]
    exact = [definitions(*VALUES[b - 1 : b + 1])[name] for b in range(1, 12)]
    line = compared.largest(1).iloc[0]
    assert line["value"] == pytest.approx(min(exact) if query.similarity else max(exact))
    assert compared.matrix.values[2, 3] == pytest.approx(exact[2])
    assert row_comparisons.additive(compared.question).is_unbiased


def test_a_function_and_a_mask_are_queries_too(report):
    page = report(WHOLE, rows=[6, 7], query=lambda a, b: abs(a - b), where=lambda x: x["key"] == 4)
    assert f"on a subset of keys {VALUES[7, 4] - VALUES[6, 4]:,.0f}, exactly" in page.text


def test_thinning_is_stated_and_loses_no_change(report, monkeypatch):
    monkeypatch.setattr(row_comparisons, "MOST_MATRIX_ROWS", 5)
    page = report(WHOLE, query="cosine")
    assert "This covers 5 of the 12 rows" in page.text and "change is 6 → 7" in page.text
    assert "5 of the 12 rows" in plots.heat_map(WHOLE).get_suptitle()


def test_empty_rows_are_left_out_only_where_they_have_no_answer(report):
    samples = coordsim.sample(np.array([[1, 3], [0, 0], [3, 1]]))
    assert len(row_comparisons.RowComparisons(samples._sketch).changes) == 2
    text = report(samples, normalize=True).text
    assert "Left out" in text and "0 → 2: L1 distance of shares 1, exactly" in text


def test_rows_that_are_all_alike_have_a_page(report):
    assert "prove no change" in report(labelled(list("abc"), np.ones((3, 5)))).text


@pytest.mark.layout
def test_users_text_stays_text(report):
    frame, columns = odd_frame()
    page = report(coordsim.sample(frame, **columns, k=20), title=ODD[0])
    page.assert_inert()
    assert all(own in page.text for own in ODD[:3]) and "\u202e" not in page.html
    drawn = page.drawn_words()
    assert ODD[1] in drawn and "Change in $v$ <b>" in drawn


def test_only_our_own_pages_are_replaced(tmp_path):
    path, two = tmp_path / "page.html", coordsim.sample(VALUES[:2])
    for theirs in (b"<!doctype html>\n<p>mine", b"PAR1\xff\x00"):
        path.write_bytes(theirs)
        with pytest.raises(CoordsimError, match="is not a coordsim page"):
            two.report(path)
        assert path.read_bytes() == theirs
    path.write_bytes(b"")
    for title in ("First", "Second"):
        two.report(path, title=title)
    assert "<h1>Second</h1>" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": [3]}, "needs two rows"),
        ({"query": "total"}, "total takes only one"),
        ({"lag": 12}, "no row has one so far back"),
        ({"lag": 2, "ordered": False}, "have no order"),
        ({"by": "kye"}, "did you mean 'key'"),
        ({"normalise": True}, "did you mean 'normalize'"),
        ({"ordered": "no"}, "ordered must be true or false"),
    ],
)
def test_refusals_write_nothing(options, message, tmp_path):
    with pytest.raises(CoordsimError, match=message):
        WHOLE.report(tmp_path / "page.html", **options)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_what_python_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    samples = labelled(range(12), k=10)
    samples.save("s.parquet")
    line = "report s.parquet 3..4 --normalize -p 2 --where third<2 --by key -o a.html"
    assert main(line.split()) == 0
    options = {"normalize": True, "p": 2, "where": "third<2", "by": "key"}
    samples.report("b.html", rows=[3, 4], title="What changed in s.parquet", **options)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()
    for line, message in (
        ("s.parquet", "name the page"),
        ("s.parquet -o s.parquet", "is not a coordsim page"),
        ("s.parquet -o a.html --format csv", "no --format"),
        ("t.parquet -o a.html", "does not exist"),
    ):
        assert main(["report", *line.split()]) == 2 and message in capsys.readouterr().err


def test_the_notebook_form_is_short_and_inert():
    page = Page(coordsim.sample(np.ones((500, 3)), k=2)._repr_html_())
    assert "1,000 of 1,500" in page.text and "490 more rows" in page.text and len(page.lines) == 12
    frame, columns = odd_frame()
    page = Page(coordsim.sample(frame, **columns)._repr_html_())
    page.assert_inert()
    assert ODD[0] in page.text


def test_matplotlib_is_loaded_only_to_draw():
    code = (
        "import sys, coordsim.cli.shared, coordsim.display.overview, coordsim.samples, "
        "coordsim.display.experiment_tables, coordsim.display.sample_facts; "
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_page_opens_with_the_latest_rows_status(tmp_path):
    values = np.random.default_rng(0).poisson(20, (40, 200))
    values[30] *= 2
    coordsim.sample(values).report(path := tmp_path / "page.html")
    page = path.read_text("utf-8")
    assert page.index("<b>39 is usual.</b>") < page.index("The largest change")
    assert "1 is unusual" in page and f"The total is {round(values[30].sum(), -1):,};" in page
    coordsim.sample(values).report(path, rows="..30")
    assert "<b>30 is unusual.</b>" in path.read_text("utf-8")


def test_a_small_group_that_vanished_leads_a_large_one_that_wobbled(tmp_path):
    lines = pd.DataFrame(
        {"t": [0] * 3 + [1] * 2, "id": [0, 1, 2, 0, 1], "v": [900, 900, 50, 990, 850]}
    )
    lines["g"] = np.where(lines["id"] < 2, "large", "small")
    samples = coordsim.sample(lines, row="t", key="id", value="v", keep="g")
    samples.report(tmp_path / "page.html", query="range_sum")  # or two rows get compare's page
    cells = re.findall(
        r'data-name="(?:group|moved|of its size)">([^<]*)',
        (tmp_path / "page.html").read_text("utf-8"),
    )
    assert cells[-6:] == ["small", "down", "-100%", "large", "up", "2.2%"]


def test_rows_without_an_order_are_clustered_and_a_nearly_empty_one_makes_no_headline(tmp_path):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(9, (100, 4)), columns=[*"abcd"])
    counts["d"], counts["blank"] = counts["d"] * (counts.index < 50), 1 * (counts.index == 0)
    coordsim.sample(counts.rename_axis("otu").reset_index(), wide="rows", key="otu").report(
        tmp_path / "page.html", query="bray_curtis"
    )
    page = (tmp_path / "page.html").read_text("utf-8")
    assert re.search(r"most different rows are <b>[abc] vs d</b>", page)
    assert "A dendrogram of the rows" in page and "An ordination of the rows" in page


def test_principal_coordinates_recover_points_of_a_plane():
    points = np.random.default_rng(0).normal(size=(12, 2)) * (3, 1)
    placed, explained = principal_coordinates(squareform(pdist(points)))
    assert pdist(placed) == pytest.approx(pdist(points)) and explained.sum() == pytest.approx(1)

"""An experiment's page, its plots, its terminal overview and its notebook form."""

import re
import shutil

import numpy as np
import pytest
from pages import ODD, Page, grid_of_144, odd_frame, with_failures
from twins import ROOT

import coordsim
from coordsim import plots
from coordsim.cli.main import main
from coordsim.display import experiment_plots
from coordsim.display.experiment_digest import FAULTS, answers, data_name, judged_cells
from coordsim.display.experiment_page import render
from coordsim.display.overview import overview
from coordsim.wording import rounded, shortened


@pytest.fixture(scope="module")
def big():
    return grid_of_144()


@pytest.fixture(scope="module")
def small():
    config = {
        "data": {"generate": {"keys": 80, "rows": 3}},
        "sampling": {"scheme": "pps", "k": [16, 64], "power": [0.5, 1]},
        "estimate": {"calibrate": [False, True]},
        "run": {"trials": 100},
    }
    return with_failures(coordsim.run(config), [])


def test_the_answer_is_the_setting_whose_worst_error_is_least(small):
    worst = small.summary.groupby(["k", "power", "calibrate"])["rel_rmse"].max()
    (choices,) = answers(judged_cells(small)).values()
    for k, choice in zip((16, 64), choices, strict=True):
        assert (choice.power, "calibrated" in choice.method) == worst[k].idxmin()
        assert (choice.size, choice.most) == (f"k={k}", worst[k].min())
    power, calibrate = worst[16].idxmin()
    best = small.summary.query(f"k == 16 and power == {power} and calibrate == {calibrate}")
    (choices,) = answers(judged_cells(with_failures(small, best.index[:1]))).values()
    assert (choices[0].most, choices[0].faults) == (sorted(worst[16])[1], "")
    wide = small.summary.assign(width=np.where(small.summary.index.isin(best.index), 50, 1))
    cells = judged_cells(coordsim.Results(small.tables | {"summary": wide}, small.record))
    ((choice, _),) = answers(cells).values()
    assert (choice.most, choice.faults) == (worst[16].min(), "intervals too wide")


def test_every_check_has_short_words(small):
    tables = small.tables | {"summary": small.summary.assign(least_key_estimate=0.0)}
    findings = coordsim.Results(tables, small.record).findings
    judged = findings["question"][findings["verdict"] != ""]
    assert [[word for word in FAULTS if word in own] for own in judged] == [[x] for x in FAULTS]


@pytest.mark.layout
def test_the_page_opens_with_the_answer_and_lists_failures_first(big):
    page = Page(render(big))
    page.assert_inert()
    order = ["generated data", "of 144 cells failed", "Which k, power", "Cells that fail"]
    places = [page.text.index(words) for words in (*order, "Error against k")]
    assert places == sorted(places)
    cells = [line for line in page.lines if "covered" in line]
    failures = len(set().union(*big.findings["cells"]))
    assert [own["class"] for own in cells] == ["failing"] * failures + [None] * (144 - failures)
    assert cells[0]["covered"] == "10.0%"
    shown = [page.text.split("Config and versions")[0], *page.drawn_words()]
    assert not re.search(r"\de[-+]?\d", "\n".join(shown))
    anchors = [own[1:] for own in page.addresses if own.startswith("#")]
    assert len(anchors) > 8 and all(f'id="{anchor}"' in page.html for anchor in anchors)


def test_a_thinned_plot_keeps_every_failure_and_says_so(big, monkeypatch):
    monkeypatch.setattr(experiment_plots, "MOST_CELLS", 80)
    figure = plots.coverage(big)
    marked = [
        x
        for axes in figure.axes
        for bars in axes.containers
        if bars.get_label() == "fails"
        for x in bars.lines[0].get_xdata()
    ]
    assert sorted(marked) == sorted(big.summary["coverage"][3::2])
    assert "80 of 144 cells" in figure.get_suptitle()


def test_the_overview_hides_no_failure_and_fits_a_terminal(big, small):
    lines = overview(big).splitlines()
    assert sum(line.startswith("! ") for line in lines) == len(set().union(*big.findings["cells"]))
    summary = small.summary.assign(normalize=True, theory_exact=False, calibrate=True)
    summary["estimator"] += "_with_a_very_long_name_of_its_own"
    text = overview(coordsim.Results(small.tables | {"summary": summary}, small.record))
    assert max(map(len, lines + text.splitlines())) <= 80
    assert "of the shares of 0 and 1" in text and "pps sampling by power 0.5" in text


def test_an_approximate_bound_is_not_shown(small):
    summary = small.summary.assign(variance_bound=7.77e13)
    for is_exact in (True, False):
        tables = small.tables | {"summary": summary.assign(theory_exact=is_exact)}
        assert ("77.7T" in overview(coordsim.Results(tables, small.record))) == is_exact


def test_rounding_residues_do_not_stretch_an_axis():
    values = np.random.default_rng(0).lognormal(0, 1, (2, 60))
    values[1, :20] = np.nextafter(values[0, :20], np.inf)
    config = {"data": {"path": values}, "sampling": {"k": [8, 100]}, "estimate": {"p": 2}}
    results = coordsim.run(config | {"run": {"trials": 50}})
    assert results.keys["truth"].min() < 1e-30
    assert plots.key_ratios(results).axes[0].get_xlim()[0] > 1e-9
    summary = results.summary.assign(rel_rmse=[0.2, 1e-16])
    axes = plots.error_against_k(coordsim.Results(results.tables | {"summary": summary}, {})).axes
    assert axes[0].get_yscale() == "linear"


@pytest.mark.layout
def test_users_text_stays_text():
    frame, columns = odd_frame()
    data = {"path": frame, **columns, "pairs": [ODD[1::-1]]}
    results = coordsim.run({"data": data, "sampling": {"k": 9}, "run": {"trials": 20}})
    page, notebook = Page(render(results)), Page(results._repr_html_())
    for own in (page, notebook):
        own.assert_inert()
        assert ODD[0] in own.text and "data in memory" in own.text
    assert r"$\bad{$" in " ".join(page.drawn_words()) and not notebook.drawings()


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ({"path": "../in/sales.csv"}, "sales.csv"),
        ({"path": ["a/jan.csv", "a/feb.csv"]}, "jan.csv, feb.csv"),
        ({"path": "logs/*.csv"}, "logs/*.csv"),
        ({"sql": "FROM 'a.csv'"}, "an SQL query"),
    ],
)
def test_the_data_is_named(data, name):
    assert data_name(coordsim.Results({}, {"config": {"data": data}})) == name


def test_a_released_folder_gets_a_page_where_it_is_asked_for(tmp_path, capsys):
    folder = str(shutil.copytree(ROOT / "tests/stored/v1/results", tmp_path / "results"))
    assert main(["report", folder, "-o", str(tmp_path / "page.html")]) == 0
    assert "Which k, power" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert not (tmp_path / "results/report.html").exists()
    assert main(["report", folder, "--normalize"]) == 2
    assert "a finished run; leave out --normalize" in capsys.readouterr().err


def test_numbers_read_as_people_write_them():
    numbers = -1500, 999.9, 999_999, 2.44e9, 0.00123, 100, 0, np.inf, 1.5e-9
    texts = ["-1,500", "1,000", "1M", "2.44B", "0.00123", "100", "0", "∞", "1.5\u00d710⁻⁹"]
    assert [rounded(number) for number in numbers] == texts
    rng = np.random.default_rng(0)
    for number in rng.normal(size=500) * 10.0 ** rng.integers(-20, 20, 500):
        text = rounded(number, ascii_only=True).replace(",", "")
        text = text.replace("M", "e6").replace("B", "e9").replace("T", "e12")
        assert float(text) == pytest.approx(number, rel=0.005, abs=0)


def test_a_long_label_keeps_both_ends():
    assert shortened("station of 2024-01-31", 13) == "station …1-31"
    assert shortened("short", 13) == "short"

"""`compare` and `net_change` against pandas, and the hints that lead to better answers."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import twins
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.display.row_comparisons import shifted_groups
from coordsim.queries.explaining import _with_known_sum
from coordsim.queries.registry import make_question
from coordsim.queries.sides import Comparison
from coordsim.queries.uncertainty.answers import Answers

LINES = twins.lines(0, keys=400, rows=4).assign(v=lambda x: x["v"] * (1 + x["day"] / 3))
SIGNED = LINES.assign(v=LINES["v"].where(LINES["id"] % 7 > 0, -LINES["v"]))
SIDES = [(0, 1), (3, 1), ([0, 1], [2, 3]), ([0, 1, 2], [1, 2, 3])]


def sampled(lines=LINES, **options):
    return coordsim.sample(lines, **COLUMNS, keep="group", negative="keep", **options)


def by_pandas(lines, a, b, normalize=False):
    wide = lines.pivot_table("v", ["group", "id"], "day", "sum", fill_value=0)
    before, after = (wide[np.atleast_1d(side)].sum(axis=1) for side in (a, b))
    if normalize:
        before, after = before / before.sum(), after / after.sum()
    change = after - before
    measures = {
        "before": before.sum(),
        "after": after.sum(),
        "net": change.sum(),
        "growth": change.clip(0).sum(),
        "decline": (-change).clip(0).sum(),
        "distance": change.abs().sum(),
        "new": after[before == 0].sum(),
        "lost": before[after == 0].sum(),
    }
    groups = pd.DataFrame({"before": before, "after": after, "value": change})
    return pd.Series(measures), groups.groupby("group").sum()


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("lines", "normalize"), [(LINES, False), (LINES, True), (SIGNED, False)])
def test_whole_rows_give_what_pandas_does(lines, normalize, sides):
    change = sampled(lines).compare(*sides, normalize=normalize)
    measures, groups = by_pandas(lines, *sides, normalize)
    summary = change.summary.set_index("measure")
    assert summary["value"].to_dict() == pytest.approx(measures.to_dict())
    assert (summary["low"] == summary["high"]).all() and str(change).endswith("are exact.")
    found = change.groups.set_index("group").sort_index()[list(groups)]
    pd.testing.assert_frame_equal(found, groups, check_index_type=False)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("lines", [LINES, SIGNED])
@pytest.mark.parametrize(("k", "by"), [(2, "group"), (40, "id")])
def test_the_parts_add_up(lines, scheme, sides, k, by):
    change = sampled(lines, k=k, scheme=scheme).compare(*sides, by=by)
    of = change.summary.set_index("measure")["value"]
    true, _ = by_pandas(lines, *sides)
    exact = ["before", "after", "net"]
    assert of[exact].tolist() == pytest.approx(true[exact].tolist())
    assert of["growth"] - of["decline"] == pytest.approx(of["net"])
    assert of["growth"] + of["decline"] == pytest.approx(of["distance"])
    groups = change.groups
    assert groups[["before", "after", "value"]].sum().tolist() == pytest.approx(of[exact].tolist())
    assert (groups["after"] - groups["before"]).tolist() == pytest.approx(groups["value"].tolist())
    for table in (groups, change.summary):
        assert ((table["low"] <= table["value"]) & (table["value"] <= table["high"])).all()
    if lines is LINES:
        assert 0 <= of["new"] <= of["growth"] and 0 <= of["lost"] <= of["decline"]


@pytest.mark.slow
@pytest.mark.parametrize("sides", [SIDES[0], SIDES[2]])
def test_the_intervals_hold_and_the_estimates_are_near(sides):
    trials = 100
    measures, groups = by_pandas(LINES, *sides)
    true = pd.concat([measures[["growth", "new", "lost"]], groups["value"]])
    changes = [sampled(k=100, salt=salt).compare(*sides) for salt in range(trials)]
    found = pd.concat(
        table.set_index(table.columns[0]) for x in changes for table in (x.summary, x.groups)
    )
    for name, truth in true.items():
        lines = found.loc[name]
        held = ((lines["low"] <= truth) & (truth <= lines["high"])).mean()
        assert held > 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / trials), name
        slack = 0.2 * lines["value"].std()  # for calibration, and for the limits of a part
        assert abs(lines["value"].mean() - truth) < 4 * lines["value"].sem() + slack, name


def test_a_subsets_net_change_gains_from_the_shared_seeds():
    random = np.random.default_rng(0)
    values = random.lognormal(0, 1, 2000) * random.lognormal(0, 0.05, (2, 2000))
    direct, apart = [], []
    for salt in range(100):
        samples = coordsim.sample(values, k=100, salt=salt)
        direct.append(samples.net_change(0, 1, where="key<1000").value)
        apart.append(np.subtract(*(samples.total(row, where="key<1000").value for row in (1, 0))))
    assert np.std(direct) < 0.5 * np.std(apart)


MONTHS = pd.DataFrame(
    {
        "time": pd.to_datetime(["2011-10-01"] * 3 + ["2011-11-01"] * 3),
        "sku": ["tea", "jam", "<b>", "tea", "jam", "nut"],
        "aisle": ["hot", "hot", "odd", "hot", "hot", None],
        "revenue": [50, 30, 20, 90, 27, 20],
    }
)
OF_MONTHS = {"row": "time", "every": "month", "key": "sku", "value": "revenue", "keep": "aisle"}


@pytest.mark.layout
def test_it_reads_as_sentences_and_as_pages(tmp_path):
    samples = coordsim.sample(MONTHS, **OF_MONTHS)
    change = samples.compare("2011-10", "2011-11")
    first, *rest = str(pickle.loads(pickle.dumps(change))).splitlines()
    assert first == "Total revenue rose by 37%, or 37: from 100 in 2011-10 to 137 in 2011-11."
    assert "grew added 60, and those that fell took away 23." in " ".join(rest)
    assert "hot +37; odd -20; (missing) +20." in " ".join(rest)
    change.report(tmp_path / "own.html")
    samples.report(tmp_path / "report.html")
    pages = [(tmp_path / name).read_text("utf-8") for name in ("own.html", "report.html")]
    for page in (*pages, change._repr_html_()):
        assert first in page and "&lt;b&gt; down 20" in page
    assert all("A waterfall by group" in page for page in pages)


def test_the_command(tmp_path, capsys):
    path = str(tmp_path / "s.parquet")
    (samples := sampled(k=30)).save(path)
    change = samples.compare(0, [1, 2], by="group")
    assert main(["compare", path, "0", "1+2", "-o", str(tmp_path / "page.html")]) == 0
    assert capsys.readouterr().out == f"{change}\n" and (tmp_path / "page.html").exists()
    assert main(["compare", path, "0", "1+2", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["groups"] == change.groups.to_dict("records")
    assert main(["compare", path, "0"]) == 2


def test_without_groups_or_keys():
    samples = coordsim.sample(np.array([[0, 0, 0], [1, 2, 0], [0, 0, 0]]))
    assert samples.compare(0, 1).groups.empty
    assert str(samples.compare(0, 1)).startswith("Total value rose by 3: from 0 in 0 to 3 in 1.")
    assert not samples.compare(0, 2, by="key").summary["value"].any()
    with pytest.raises(CoordsimError, match="unknown column 'aisle'"):
        samples.compare(0, 1, by="aisle")


def test_a_row_against_itself_has_one_answer():
    samples = sampled(k=20)
    assert tuple(samples.changes(baseline=0).iloc[0, 2:]) == samples.distance(0, 0) == (0, 0, 0, 0)


def test_similarities_are_not_passed_off_as_distances():
    with pytest.warns(CoordsimWarning, match="cosine is a similarity"):
        sampled().pairwise(query="cosine", condensed=True)


COUNTS = pd.DataFrame(twins.dense(LINES).T * [1, 10, 2, 5], columns=["gut", "ear", "toe", "lip"])


def test_uneven_rows_are_steered_to_shares(tmp_path, capsys):
    sites = coordsim.sample(COUNTS, wide="rows", k=50)
    with pytest.warns(CoordsimWarning, match="differ by a factor of .*normalize=True"):
        sites.nearest("gut")
    with twins.warnings_refused():
        sites.nearest("gut", normalize=False)
        sites.nearest("gut", query="cosine")
        sampled().nearest(0)
    sites.save(path := str(tmp_path / "s.parquet"))
    for flags, uses_shares in (([], True), (["--no-normalize"], False)):
        assert main(["report", path, "-o", str(tmp_path / "page.html"), *flags]) == 0
        page = (tmp_path / "page.html").read_text("utf-8")
        assert (
            ("This page compares shares" in page) == ("distance of shares" in page) == uses_shares
        )
    for command in (["distance", path, "gut", "ear"], ["pairwise", path]):
        capsys.readouterr()
        assert main(command) == 0 and "--normalize" in capsys.readouterr().err


def test_the_command_says_where_calibrating_would_help(tmp_path, capsys):
    sampled(k=60).save(path := str(tmp_path / "s.parquet"))
    plain, calibrated = (sampled(k=60).distance(0, 3, calibrate=x).stderr for x in (False, True))
    assert main(["distance", path, "0", "3"]) == 0
    (saving,) = re.findall(r"--calibrate would lower .* (\d+)%", capsys.readouterr().err)
    assert int(saving) == round(100 * (1 - calibrated / plain))
    for flags in (["--calibrate"], ["--where", "group=1"], ["--format", "csv"]):
        assert main(["distance", path, "0", "3", *flags]) == 0 and not capsys.readouterr().err


def test_plots_show_direction_and_name_every_point():
    samples = coordsim.sample(MONTHS, **OF_MONTHS)
    axes = coordsim.plots.groups(samples, "2011-10", "2011-11").axes[0]
    assert sorted(bar.get_width() for bar in axes.patches if bar.get_width()) == [-20, -3, 20, 40]
    crowd = coordsim.sample(np.array([[100, 0], *([0, 100 + n / 9] for n in range(6))]))
    assert len(coordsim.plots.ordination(crowd).axes[0].texts) == 7


def test_a_group_that_vanished_has_a_bar_though_the_sample_cannot_prove_it():
    lines = pd.DataFrame({"day": 1, "id": range(1, 201), "v": 1e6, "group": "large"})
    lines.loc[len(lines)] = 0, 0, 724.0, "small"
    sketch = sampled(lines, k=5)._sketch
    pair = Comparison.of_rows([0, 1])
    small = shifted_groups(sketch, make_question(), pair, None, ["group"]).set_index("name")
    assert small.loc["small", ["value", "shift"]].tolist() == [0, -1]


def test_a_count_of_keys_says_why_its_interval_is_wide():
    random = np.random.default_rng(0)
    samples = coordsim.sample(random.lognormal(0, 3, (20, 2000)), k=50)
    with pytest.warns(CoordsimWarning, match="reaches far up"):
        samples.key_count(range(20))


def test_groups_with_a_known_sum_have_the_errors_of_least_squares():
    values, errors = np.array([[10.0, 20, 30], [3, 4, 12]])
    mixed = _with_known_sum(Answers(values, errors, values - errors, values + 2 * errors), 73)
    variances = errors**2
    expected = np.sqrt(variances - variances**2 / variances.sum())
    assert mixed.values == pytest.approx(values + 13 * variances / variances.sum())
    assert mixed.stderrs == pytest.approx(expected) and mixed.values.sum() == pytest.approx(73)
    assert (mixed.values - mixed.lows < mixed.highs - mixed.values)[0]

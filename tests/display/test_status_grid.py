"""A page says what `check` says."""

import re

import numpy as np
import pytest
from pages import ODD, Page
from sales import OPTIONS, days_of, sales, sampled, scaled, segments

import coordsim
from coordsim.cli.main import main


@pytest.mark.layout
def test_several_series_open_with_a_grid(tmp_path):
    lines = segments(6, 500, days=90)
    day, site = days_of(lines), lines["site"]
    lines = scaled(lines, np.where((site == 1) & (day >= 87), 5, 1))[(site != 4) | (day < 88)]
    names = dict(enumerate(["Lyon", "Nice", ODD[0], "Metz", "Pau", "Caen"]))
    samples = sampled(lines.assign(site=lines["site"].map(names)), row=["t", "site"])
    samples.report(tmp_path / "page.html")
    page = Page((tmp_path / "page.html").read_text("utf-8"))
    page.assert_inert()
    assert samples.check().reason in page.text
    grid = {
        name: re.findall(r'<i class="(\w+)"', cells)
        for name, cells in re.findall(r'<div><span title="(.*?)">(.*?)</div>', page.html)
    }
    assert list(grid)[:3] == ["All together", "Nice", "Pau"] and len(grid) == 7
    assert grid["Nice"] == ["fine"] * 53 + ["onset", "lasting", "lasting"]
    assert grid["Pau"] == ["fine"] * 54 + ["lost"] * 2
    assert grid["Lyon"] == ["fine"] * 56
    assert (
        page.html.index('class="grid"') < page.html.index("<h3>Nice")
        and "<h3>Lyon" not in page.html
    )
    assert "Total sales" in page.drawn_words()


@pytest.mark.parametrize(("flags", "status"), [([], "unusual"), (["--mute", "total"], "usual")])
def test_the_page_of_a_range_is_judged_by_the_rows_before_it(flags, status, tmp_path):
    lines = sales(70)
    coordsim.History(tmp_path / "h").add(scaled(lines, 1 + (days_of(lines) == 60)), **OPTIONS)
    page = tmp_path / "page.html"
    assert (
        main(["report", str(tmp_path / "h"), "2024-02-25..2024-03-01", "-o", str(page), *flags])
        == 0
    )
    assert f"<b>2024-03-01 is {status}.</b>" in page.read_text("utf-8")

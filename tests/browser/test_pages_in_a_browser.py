"""Both pages in headless Chromium: no console error, no request, and nothing clipped or tiny.

`make browser-test` runs this, and leaves the screenshots in build/screenshots.
"""

import os
import shutil

import numpy as np
import pytest
from display.pages import ODD, grid_of_144, odd_frame
from playwright.sync_api import sync_playwright
from twins import ROOT

import coordsim
from coordsim.display.experiment_page import render

pytestmark = pytest.mark.layout

DATA, SCREENSHOTS = ROOT / "datasets", ROOT / "build" / "screenshots"
COLUMNS = {"row": "row", "key": "key", "value": "value", "keep": "group"}
WIDTHS = {"desktop": 1280, "tablet": 768, "phone": 375}
LEAST_PIXELS = 9  # the height of a plot's letters on the screen

# Elements that leave the window, or whose content leaves them.
CLIPPED = """() => [...document.body.querySelectorAll('*')].filter(element => {
  const box = element.getBoundingClientRect();
  return box.width && (box.left < 0 || box.right > document.documentElement.clientWidth
    || (element.clientWidth && element.scrollWidth > element.clientWidth + 1));
}).map(element => element.outerHTML.slice(0, 80))"""
# Each plot is laid out at its size on the screen, so that its words can be measured.
UNREADABLE = """least => [...document.images].flatMap(image => {
  if (!image.naturalWidth) return [`${image.alt}: not drawn`];
  const bytes = Uint8Array.from(atob(image.currentSrc.split(',')[1]), c => c.charCodeAt(0));
  const parsed = new DOMParser().parseFromString(new TextDecoder().decode(bytes), 'image/svg+xml');
  const svg = document.body.appendChild(parsed.documentElement);
  svg.style.cssText = `width: ${image.width}px; height: ${image.height}px`;
  const frame = svg.getBoundingClientRect(), scale = image.width / svg.viewBox.baseVal.width;
  const faults = [...svg.querySelectorAll('text')].filter(text => {
    const box = text.getBoundingClientRect();
    return box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 2
      || box.bottom > frame.bottom + 2
      || parseFloat(getComputedStyle(text).fontSize) * scale < least;
  }).map(text => `${image.alt}: ${text.textContent}`);
  svg.remove();
  return faults;
})"""


def samples_page(source, columns, **options):
    return lambda path: coordsim.sample(source, **columns).report(path, **options)


def results_page(results):
    return lambda path: path.write_text(render(results()), encoding="utf-8")


def drifting(rows):
    steps = np.random.default_rng(0).normal(0, 0.03, (rows, 300))
    return np.exp(np.linspace(0, 5, 300) + steps.cumsum(axis=0))


ODD_FRAME, ODD_COLUMNS = odd_frame()
ODD_RUN = {
    "data": {"path": ODD_FRAME, **ODD_COLUMNS, "pairs": [ODD[:2], ODD[3:]]},
    "sampling": {"k": [4, 100], "scheme": ["pps", "priority"], "power": [0.5, 1]},
    "estimate": {"estimator": "truncated:1.5", "calibrate": [False, True]},
    "run": {"trials": 50},
}
PAPER = {"paper": {"cells": 500, "teeth": 40, "tooth_points": 10, "steps": 300, "problems": 10}}
PAGES = {
    "retail": samples_page(DATA / "retail.parquet", COLUMNS),
    "two months": samples_page(DATA / "retail.parquet", COLUMNS, rows=["2011-10", "2011-11"]),
    "two odd rows": samples_page(ODD_FRAME, ODD_COLUMNS, rows=ODD[:2]),
    "austen": samples_page(DATA / "austen.parquet", COLUMNS, normalize=True),
    "flights": samples_page(
        DATA / "flights.parquet", {"row": "date", "key": ["carrier", "dest"], "k": 128}
    ),
    "airports": samples_page(
        DATA / "flights.parquet", {"row": ["origin", "month"], "key": "dest"}, query="growth"
    ),
    "destinations": samples_page(
        DATA / "flights.parquet", {"row": ["date", "dest"], "key": "carrier"}, rows="..2013-11-28"
    ),
    "names": samples_page(
        DATA / "babynames.parquet",
        {"row": "year", "key": ["name", "sex"], "value": "n"},
        query="cosine",
    ),
    "2-rows": samples_page(drifting(2), {"k": 64}),
    "5000-rows": samples_page(drifting(5000), {"k": 64}),
    "5000-clustered": samples_page(drifting(5000), {"k": 64}, ordered=False),
    "odd-samples": samples_page(ODD_FRAME, ODD_COLUMNS | {"k": 20}),
    "144-cells": results_page(grid_of_144),
    "odd-run": results_page(lambda: coordsim.run(ODD_RUN)),
    "paper": results_page(lambda: coordsim.run(PAPER)),
}


@pytest.fixture(scope="module")
def browser():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "no browser was found; install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module", params=PAGES)
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / f"{request.param}.html"
    PAGES[request.param](path)
    return path


@pytest.mark.parametrize("device", WIDTHS)
def test_the_page_is_quiet_whole_and_legible(browser, path, device):
    events, requests = [], []
    viewport = {"width": WIDTHS[device], "height": 800}
    with browser.new_context(viewport=viewport, offline=True) as context:
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda found: events.append(str(found)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.screenshot(path=SCREENSHOTS / f"{path.stem}-{device}.png", full_page=True)
        page.evaluate("document.querySelectorAll('details').forEach(own => own.open = true)")
        assert page.evaluate(CLIPPED) == []
        assert page.locator("img").count() > 1
        assert page.evaluate(UNREADABLE, LEAST_PIXELS) == []
        page.locator("nav a").nth(1).click()
        heading, bar = (page.locator(own).bounding_box() for own in (":target h2", "nav"))
        assert bar["y"] + bar["height"] <= heading["y"] < viewport["height"]
    assert events == [] and [url for url in requests if url[:5] != "data:"] == [path.as_uri()]


def test_the_checks_can_fail(browser):
    svg = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 50 50"><text x="40" y="20">cut'
    with browser.new_context(viewport={"width": 375, "height": 800}, offline=True) as context:
        page = context.new_page()
        page.set_content('<p style="width: 500px">wide</p><img alt="plot" width="100">')
        page.evaluate(
            "svg => Object.assign(document.images[0], "
            "{src: 'data:image/svg+xml;base64,' + btoa(svg)}).decode()",
            svg + "</text></svg>",
        )
        assert len(page.evaluate(CLIPPED)) == 1
        assert page.evaluate(UNREADABLE, LEAST_PIXELS) == ["plot: cut"]

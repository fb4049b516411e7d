"""The examples in the README, the docs and the docstrings run, and the links lead somewhere."""

import doctest
import re

import pytest
from examples import EXAMPLE, languages_of, with_fresh_output
from twins import ROOT

from coordsim import api, history, limits, samples
from coordsim.advice import planning
from coordsim.estimators import single_key
from coordsim.queries import query

PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem == "nightly"))
    for page in PAGES
    if any(
        found["language"] in languages_of(page)
        for found in EXAMPLE.finditer(page.read_text("utf-8"))
    )
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_print_what_the_page_shows(page, tmp_path):
    text = page.read_text("utf-8")
    assert with_fresh_output(text, tmp_path, languages_of(page)) == text


def test_stale_output_is_noticed(tmp_path):
    page = "```python\nprint(1 + 1)\n```\n\n```text\n{}\n```\n\n```sh\necho 4\n```\n{}"
    fresh = with_fresh_output(page.format(3, ""), tmp_path, ("python", "sh"))
    assert fresh == page.format(2, "\n```text\n4\n```\n")


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert sorted(ROOT / path for path in listed) == sorted(PAGES[1:])


@pytest.mark.parametrize("module", [api, history, single_key, samples, planning, query])
def test_docstring_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_limits_page_has_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    stated = [
        int(number.replace(",", "")) * {"": 1, "million": 10**6, "billion": 10**9}[scale]
        for number, scale in re.findall(r"([\d,]+) ?(\w*) \|$", page, re.MULTILINE)
    ]
    assert sorted(stated) == sorted(
        n for name, n in vars(limits).items() if name.startswith("MAX_")
    )

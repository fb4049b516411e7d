"""The examples in the README, the docs and the docstrings run, and the links lead somewhere."""

import doctest
import re
import shlex

import pytest
from twins import ROOT

from coordsim import api, history, limits, samples
from coordsim.advice import planning
from coordsim.cli.main import main
from coordsim.estimators import single_key
from coordsim.queries import query

PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """Those written as doctests are run by the tests of their own topic."""
    return re.findall(
        rf"```{language}\n(?!>>>)(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "datasets").symlink_to(ROOT / "datasets")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    if page.name == "README.md":
        assert re.search(r"469,000 ± 2\d,000 \(4\d\d,000 to 52\d,000\)", capsys.readouterr().out)
    if page.name == "tutorial.md":
        for line in "".join(blocks(page, "sh")).splitlines():
            assert main(shlex.split(line)[1:]) == 0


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

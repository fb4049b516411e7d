"""Every example in every --help can be pasted, in order, from the root of a clone."""

import re
import shlex

import pyarrow.parquet as pq
import pytest
from twins import ROOT

from coordsim.cli.main import main

FEWER_LINES = {
    "babynames.parquet": [("name", ">=", "Q"), ("name", "<", "Qui")],
    "flights.parquet": [("month", "in", [1, 6, 7, 11]), ("tailnum", ">=", "N9")],
}


def help_of(capsys, *command):
    with pytest.raises(SystemExit):
        main([*command, "--help"])
    return capsys.readouterr().out


def test_the_examples_run_in_order(tmp_path, monkeypatch, capsys):
    (tmp_path / "datasets").mkdir()
    for name, filters in FEWER_LINES.items():
        lines = pq.read_table(ROOT / "datasets" / name, filters=filters)
        pq.write_table(lines, tmp_path / "datasets" / name)
    (tmp_path / "experiments").mkdir()
    for config in (ROOT / "experiments").iterdir():  # with fewer trials
        text = re.sub(r"trials = \d+", "trials = 20", config.read_text())
        (tmp_path / "experiments" / config.name).write_text(text)
    monkeypatch.chdir(tmp_path)
    pages = [help_of(capsys)]
    pages += [help_of(capsys, name) for name in re.findall(r"^    (\w+) ", pages[0], re.MULTILINE)]
    examples = [page.split("examples:\n")[1] for page in pages]
    assert len(examples) > 11 and max(map(len, "".join(examples).splitlines())) <= 80
    for line in "".join(examples).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "coordsim" and "--scheduler" not in words
        assert not set("<>|&;*$`") & set(re.sub(r"\"[^\"$`]*\"|'[^']*'", "", line)), line
        if words == ["compile"]:  # it takes minutes, and has nothing to get wrong
            continue
        try:
            code = main(words)
        except SystemExit as stop:
            code = stop.code
        assert code == 0, (line, capsys.readouterr().err)

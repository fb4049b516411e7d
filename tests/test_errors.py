"""Messages are safe to print, and the surroundings of a process do not crash it."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.parallel import progress_bar


@pytest.mark.parametrize("kind", [CoordsimError, CoordsimWarning])
def test_control_characters_are_escaped(kind):
    error = kind("Zoë \x1b[2J\r\n\x9b\u202e")
    assert str(error) == str(pickle.loads(pickle.dumps(error))) == r"Zoë \x1b[2J\r\n\x9b\u202e"


def test_a_row_label_is_escaped_in_a_refusal():
    samples = coordsim.sample(pd.DataFrame({"d": ["\x1b[2J"], "k": [1]}), row="d", key="k")
    with pytest.raises(CoordsimError, match=r"row \\x1b\[2J is in both"):
        coordsim.merge([samples, samples])


def test_work_goes_on_with_no_stderr(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    with progress_bar("working", 10, "lines") as bar:
        bar.update(10)
    assert coordsim.sample(np.eye(2)).distance(0, 1).value == 2
    assert main(["info", "absent.parquet"]) == 2
    assert capsys.readouterr().out == ""


def test_running_out_of_memory_is_a_plain_message(monkeypatch, capsys):
    monkeypatch.setattr(coordsim, "load", lambda _: np.empty(2**58), raising=False)
    assert main(["info", "any.parquet"]) == 2
    assert capsys.readouterr().err.startswith("coordsim: error: out of memory; try")

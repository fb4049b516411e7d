"""The stored files of sample formats 4 and 5, and of history format 2."""

import pickle
import shutil

import pytest
import twins
from test_version_2 import LINES

import coordsim
from coordsim.storage.sample_file import format_version

pytestmark = pytest.mark.filterwarnings("ignore:kept column 'g' has changed")

STORED = twins.ROOT / "tests" / "stored"
OPTIONS = {**twins.COLUMNS, "keep": "g", "k": 8}
NIGHTS = [lines.assign(g=lines["id"].str.len() + day) for day, lines in LINES.groupby("day")]


def history_at(folder):
    history = coordsim.History(folder)
    for number, night in enumerate(NIGHTS):
        history.add(night, **OPTIONS, batch=f"night-{number}")
    return history


@pytest.mark.parametrize("version", [4, 5])
def test_stored_samples_equal_fresh_ones(version, tmp_path):
    keyed = history_at(tmp_path / "h").load()
    fresh = keyed if version == 4 else keyed.without_keys()
    files = [STORED / f"v{version}" / f"nights{end}.parquet" for end in ("", "-compact")]
    pickled = pickle.loads((STORED / f"v{version}" / "nights.pickle").read_bytes())
    assert [format_version(file) for file in files] == [version] * 2
    for samples in (*map(coordsim.load, files), pickled):
        assert samples == fresh and samples.with_keys(LINES) == keyed


def test_the_stored_history_remembers_its_lines_and_batches(tmp_path):
    history = coordsim.History(shutil.copytree(STORED / "history-2", tmp_path / "old"))
    with pytest.warns(coordsim.CoordsimWarning, match="nothing has changed"):
        history.add(NIGHTS[0], existing="add")
    history.add(NIGHTS[1], batch="night-1")
    assert history.load() == history_at(tmp_path / "new").load()

"""The stored files of sample format 3, history format 1 and results format 2."""

import datetime as dt
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
import twins
from test_version_2 import BY_HOUR, HOURS, LINES

import coordsim

STORED = twins.ROOT / "tests" / "stored"
OPTIONS = {"row": "time", "key": "id", "value": "v", "keep": "size", "k": 8, "every": "week"}
OPTIONS |= {"timezone": "Asia/Tokyo", "week_start": "sunday"}
TIMED = LINES.assign(
    time=pd.Timestamp("2024-01-06 15:00", tz="UTC") + pd.to_timedelta(3 * np.arange(120), "h"),
    size=LINES["id"].str.len(),
)
ON_TIME, LATE = TIMED[TIMED.index % 9 > 0], TIMED[TIMED.index % 9 == 0]
LEVELS = LINES.assign(day=pd.Categorical.from_codes(LINES["day"] - 1, ["low", "high"], True))


def fresh(name):
    if name == "categories":
        return coordsim.sample(LEVELS, **twins.COLUMNS, k=8)
    parts = [coordsim.sample(lines, **OPTIONS) for lines in (ON_TIME, LATE)]
    return coordsim.merge(parts, existing="add")


@pytest.mark.parametrize("name", ["parts", "categories"])
def test_stored_samples_equal_fresh_ones(name):
    loaded = [coordsim.load(STORED / "v3" / f"{name}{end}.parquet") for end in ("", "-compact")]
    for samples in (*loaded, pickle.loads((STORED / "v3" / f"{name}.pickle").read_bytes())):
        assert samples == fresh(name) and samples.info().equals(fresh(name).info())
        if name == "categories":
            assert samples.rows == ["low", "high"]
        else:
            assert (samples.every, samples.timezone) == ("week", "Asia/Tokyo")
            assert samples.rows[0] == dt.date(2024, 1, 7) and samples.info()["partial"].iloc[-1]
            assert samples.info()["total"].sum() == LINES["v"].sum()


def test_the_stored_history_opens_and_grows(tmp_path):
    history = coordsim.History(shutil.copytree(STORED / "history-1", tmp_path / "h"))
    assert history.load() == fresh("parts") and history.load().info().equals(fresh("parts").info())
    with pytest.warns(coordsim.CoordsimWarning, match="nothing has changed"):
        history.add(LATE, existing="add")
    later = TIMED.assign(time=TIMED["time"] + pd.Timedelta(days=21))
    history.add(later)
    assert history.load() == coordsim.merge([fresh("parts"), coordsim.sample(later, **OPTIONS)])


def test_earlier_versions_merge_with_this_one(tmp_path):
    old = coordsim.load(STORED / "v2" / "hours.parquet")
    new = coordsim.sample(HOURS, **twins.COLUMNS | BY_HOUR, k=8)
    both = coordsim.merge([old, new], existing="add")
    assert (old.every, both.every) == (None, "hour") and old.changes("1h").equals(new.changes())
    assert both.info()["total"].tolist() == (2 * new.info()["total"]).tolist()
    first = coordsim.load(STORED / "v1" / "sampled-priority.parquet")
    coordsim.History(tmp_path).add(first)
    coordsim.History(tmp_path).add(
        first.select(first.rows[:1]).rename({first.rows[0]: first.rows[1]}), "add"
    )
    assert coordsim.load(tmp_path).drop([first.rows[1]]) == first.drop([first.rows[1]])


STUDY = {
    "data": {"generate": {"keys": 60, "skew": [1, 2]}},
    "sampling": {"k": 8},
    "run": {"trials": 20},
}


def test_the_stored_study_opens():
    stored, again = coordsim.load_results(STORED / "results-2"), coordsim.run(STUDY)
    assert stored.summary["skew"].tolist() == [1, 2] and len(stored.trials) == 40
    for column in ("truth", "rel_rmse"):
        assert stored.summary[column].tolist() == pytest.approx(again.summary[column].tolist())

"""A quick part of the coverage study: the cases in which simpler intervals fail."""

import sys

import pandas as pd
import pytest
from scipy.stats import binom
from twins import ROOT

sys.path.insert(0, str(ROOT / "benchmarks"))
import interval_tables
import intervals

TRIALS = 600


def table_named(name):
    tables = interval_tables.generated() if " " in name else interval_tables.shipped()
    return next(table for table in tables if table.name == name)


@pytest.mark.slow
def test_intervals_hold_and_are_not_wide(monkeypatch):
    summaries = []
    for name, part in (
        ("weblog", "core"),
        ("austen", "core"),
        ("giant key", "core"),
        ("weblog", "queries"),
    ):
        monkeypatch.setitem(intervals.PARTS, part, ({"k": 64}, intervals.PARTS[part][1]))
        summaries += intervals.cells(table_named(name), part, TRIALS)
    found = pd.concat(summaries, ignore_index=True)
    # A cell that truly covers 94% falls under this once in 100,000.
    assert found["coverage"].min() >= binom.ppf(1e-5, TRIALS, 0.94) / TRIALS
    whole = found[found["where"] == ""]
    assert whole["width"][whole["p"] == 1].median() <= 1.15
    assert whole["width"][whole["p"] != 1].median() <= 1.6
    calibrated = whole[whole["calibrate"] & (whole["query"] == "range_sum") & (whole["p"] == 1)]
    noise = 2 * calibrated["rel_rmse_se"] / calibrated["rel_rmse"]
    assert (abs(calibrated["stated"] - 1) < 0.2 + noise).all()

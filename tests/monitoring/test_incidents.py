"""A fault keeps its `since` while it lasts, and a user can quiet what is known."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from sales import OPTIONS, START, dates, days_of, ringing, sales, sampled, scaled

import coordsim
from coordsim import CoordsimError
from coordsim.cli.main import main
from coordsim.monitoring.measuring.signals import GROUP_SIGNALS, SIGNALS

SALES = sales(200)
DAY = days_of(SALES)
LOST_GROUP = SALES[~(DAY.between(120, 129) & (SALES["aisle"] == "PRODUCE"))]


def onsets(samples, **options):
    return {str(samples.check(row, **options).since) for row in ringing(samples, **options)}


def test_a_lost_group_is_one_incident_and_its_end_is_none():
    samples = sampled(LOST_GROUP)
    assert ringing(samples) == dates("2024-04-30", "2024-05-09")
    assert onsets(samples) == {"2024-04-30"}
    assert "began on 2024-04-30" in samples.check("2024-05-09").reason


def test_a_lasting_change_becomes_the_new_level():
    samples = sampled(scaled(SALES, np.where(DAY.between(130, 154), 0.5, 1)))
    assert ringing(samples) == dates("2024-05-10", "2024-05-23")
    assert "2024-05-10 has lasted 14 days, and is taken as" in samples.check("2024-05-24").reason
    assert "back at its former level" in samples.check("2024-06-04").reason


def test_another_fault_does_not_hide_in_an_incident():
    samples = sampled(scaled(LOST_GROUP, np.where(days_of(LOST_GROUP) == 125, 4, 1)))
    assert samples.check("2024-05-05").since == dt.date(2024, 5, 5)


def test_a_frozen_feed():
    copied = SALES[DAY == 149]
    copies = (copied.assign(t=START + pd.Timedelta(days=day)) for day in range(150, 164))
    samples = sampled(SALES[DAY < 150], *copies)
    assert ringing(samples) == dates("2024-05-30", "2024-06-12")
    assert onsets(samples) == {"2024-05-30"}
    assert samples.check().reason.startswith("The feed seems frozen")


def test_a_doubled_load_is_seen_where_totals_swing_with_the_keys():
    generator = np.random.default_rng(0)
    counts = (500 * generator.lognormal(0, 0.3, 100)).astype(int)
    values = generator.uniform(1, 2, (100, 2000)) * (np.arange(2000) < counts[:, None])
    values[-1] *= 2
    scores = coordsim.sample(values).check().signals.set_index("signal")["score"]
    assert scores["total"] < 5 < scores["total per key"]


def test_a_slow_leak_is_one_incident_and_growth_is_none():
    samples = sampled(scaled(SALES, np.maximum(0.985 ** (DAY - 110).clip(0), 0.5)))
    (onset,) = onsets(samples)
    assert "has been falling" in samples.check(onset).reason
    assert ringing(sampled(scaled(SALES, 1.015**DAY))) == []


def test_a_rise_in_missing_keys():
    draws = np.random.default_rng(0).random(len(SALES))
    has_key = draws > np.where(DAY == 199, 0.058, 0.002)
    columns = {name: SALES[name].convert_dtypes().where(has_key) for name in ("sku", "aisle")}
    samples = sampled(SALES.assign(**columns), missing="keep")
    assert ringing(samples) == ["2024-07-18"]
    assert samples.check().reason.startswith("Lines with no sku make")


def test_a_steadily_late_share_is_usual_a_day_later():
    is_late = np.random.default_rng(0).random(len(SALES)) < 0.15
    on_time, late = sampled(SALES[~is_late]), sampled(SALES[is_late])
    for at in range(190, 200):
        tonight, yesterday = on_time.rows[at], on_time.rows[at - 1]
        known = [on_time.select(f"..{tonight}"), late.select(f"..{yesterday}")]
        assert coordsim.merge(known, existing="add").check(yesterday).status == "usual"


@pytest.mark.parametrize(
    ("mute", "status"),
    [
        ("total", "usual"),
        (["total:up"], "usual"),
        ("total:down", "unusual"),
        (["aisle", "keys"], "unusual"),
    ],
)
def test_muted_signals(mute, status):
    assert sampled(scaled(SALES, np.where(DAY == 199, 2, 1))).check(mute=mute).status == status


def test_muted_groups_and_absence():
    samples = sampled(LOST_GROUP)
    for mute, is_listed in (("aisle", False), ("aisle=PRODUCE", False), ("aisle=MEAT", True)):
        groups = samples.check("2024-04-30", mute=mute).groups
        assert ("PRODUCE" in groups["group"][groups["score"] > 5].tolist()) == is_listed
    assert samples.check("2024-07-19", mute="absent").status == "usual"
    with pytest.raises(CoordsimError, match="total"):
        samples.check(mute="totl")


def test_ignored_rows_are_judged_but_teach_nothing():
    sale, ignore = DAY.between(130, 159), "2024-05-10..2024-06-08"
    samples = sampled(scaled(SALES, np.where(sale, 3, 1)))
    assert ringing(samples, ignore=ignore) == dates(*ignore.split(".."))
    other = sampled(scaled(SALES, np.where(sale, 0.1, 1)))
    assert samples.check(ignore=ignore).score == other.check(ignore=ignore).score
    with pytest.raises(CoordsimError, match="ends before it begins"):
        samples.check(ignore="2024-06-08..2024-05-10")


def test_a_history_gives_what_its_samples_give(tmp_path):
    history = coordsim.History(tmp_path)
    history.add(LOST_GROUP, **OPTIONS)
    samples, options = history.load(), {"holidays": "US", "ignore": "2024-04-01..2024-04-05"}
    table = samples.checks(**options).set_index("row")
    for row in samples.rows[25::13]:
        verdict = history.check(row, **options)
        assert verdict.to_dict() == samples.check(row, **options).to_dict()
        assert verdict.score == pytest.approx(table["score"][row])


def test_the_command_alerts_once(tmp_path, capsys):
    sampled(LOST_GROUP).save(path := str(tmp_path / "s.parquet"))
    days = dates("2024-04-29", "2024-05-02")
    assert [main(["check", path, day]) for day in days] == [0, 1, 1, 1]
    assert [main(["check", path, day, "--new-only"]) for day in days] == [0, 1, 0, 0]
    capsys.readouterr()
    options = ["--holidays", "US", "--mute", "total:up", "--ignore", "2024-03-01..2024-03-05"]
    assert main(["check", path, days[-1], "--format", "json", *options]) == 1
    assert json.loads(capsys.readouterr().out)["since"] == "2024-04-30"


def test_every_signal_has_its_own_name_and_can_be_worded():
    names = [signal.name for signal in (*SIGNALS, *GROUP_SIGNALS)]
    assert len(set(names)) == len(names)
    words = dict.fromkeys(["value", "key", "key_part", "period", "series", "group", "x"], "word")
    for signal in (*SIGNALS, *GROUP_SIGNALS):
        assert "{" not in (signal.title + signal.sentence).format(**words)
        assert signal.of in (None, *names)

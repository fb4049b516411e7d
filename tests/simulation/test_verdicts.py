"""Verdicts on summaries with planted faults."""

import numpy as np
import pytest

import coordsim
from coordsim.display.overview import overview


@pytest.fixture(scope="module")
def results():
    return coordsim.run(
        {
            "data": {"generate": {"keys": 500}},
            "sampling": {"scheme": ["pps", "priority"], "k": [32, 64]},
            "estimate": {"estimator": ["lstar", "optimal"]},
            "run": {"trials": 3000},
        }
    )


def findings(results, **columns):
    tables = results.tables | {"summary": results.summary.assign(**columns)}
    return coordsim.Results(tables, results.record).findings


def test_width_is_the_median_length_over_that_of_a_normal_interval(results):
    summary, trials = results.summary, results.trials
    lengths = (trials["high"] - trials["low"]).groupby(trials["cell"]).median()
    expected = lengths / (3.92 * summary["rel_rmse"] * summary["truth"])
    assert summary["width"].tolist() == pytest.approx(expected.tolist())
    assert set(results.findings["verdict"]) == {"yes", ""}


def test_the_worst_cells_come_first_and_taint_the_best_method(results):
    found = findings(results, coverage=[0.9, 0.95, 0.85, 0.8, 0.88, 0.95, 0.6, 0.95])
    assert found["cells"][3] == [6, 3, 2, 4, 0]
    assert "The worst: 60.0% held the true value" in found["detail"][3]
    best = "optimal had the least error in 4 of 4 settings, but its intervals fail in 1 cell."
    assert best in found["detail"][4]


def test_the_questions_are_worded_as_released(results):
    assert results.findings["question"].tolist()[:6] == [
        "Is each estimator unbiased?",
        "Does the variance match theory?",
        "Is each estimator inside its bound?",
        "Do 95% intervals hold?",
        "Which estimator is best here?",
        "Are the intervals narrow enough to use?",
    ]


def test_only_our_own_bound_is_marked_as_not_peer_reviewed(results):
    assert "peer reviewed" not in results.findings["detail"][2]
    renamed = results.summary["estimator"].replace("lstar", "qoa")
    assert "not peer reviewed" in findings(results, estimator=renamed)["detail"][2]


def test_a_variance_far_from_theory_is_never_a_yes(results):
    summary = results.summary
    six = summary["exact_variance"] * np.where(summary["cell"] == 2, 6, 1)
    assert findings(results, variance=six)["verdict"][1] == "no"
    noisy = findings(results, variance=six, expected_variance_se=six).iloc[1]
    assert noisy["verdict"] == "not judged" and "too few: 6.00 times" in noisy["detail"]
    rough = findings(results, variance=six, theory_exact=False, left_out=[99, 99, 3, 99] * 2).iloc[
        1
    ]
    assert rough["verdict"] == "not judged" and "under 16 keys" in rough["detail"]


def test_short_coverage_on_few_trials_is_not_judged(results):
    assert findings(results, coverage=0.8, trials=10)["verdict"][3] == "not judged"


def test_useless_intervals_are_pointed_out(results):
    found = findings(results, width=[1, 1, 40, 1, 1, 9, 1, 1]).iloc[5]
    assert (found["verdict"], found["cells"]) == ("no", [2, 5])


def test_no_bound_is_printed_where_the_theory_is_approximate(results):
    lines = [line.split() for line in overview(results).splitlines() if " lstar " in line]
    assert [line[-1] == "-" for line in lines if line[0].startswith("k=") and "±" in line[5]] == [
        0,
        0,
        1,
        1,
    ]
    truncated = {"data": {"generate": {"keys": 50}}, "estimate": {"estimator": "truncated:1.5"}}
    assert coordsim.run(truncated).summary["ratio_bound"].isna().all()

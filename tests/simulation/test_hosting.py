"""Users' estimators that go negative, raise, are edited, or give useless intervals."""

import numpy as np
import pytest
import twins
from twins import COLUMNS, assert_same_results

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.simulation.running.trials import Trials

pytestmark = pytest.mark.usefixtures("no_report")

VALUES = np.random.default_rng(0).lognormal(size=(2, 80))
FRAME = twins.lines(5, keys=60, rows=2)
FLOOR = 0.0


def config(estimator, data=None, sampling=None, trials=300, **estimate):
    return {
        "data": data or {"path": VALUES},
        "sampling": sampling or {"threshold": 5},
        "estimate": estimate | {"estimator": estimator},
        "run": {"trials": trials},
    }


def horvitz_thompson(values, thresholds, seeds, p):
    inclusion = np.maximum(np.minimum(1, values / thresholds).min(axis=0), FLOOR)
    return np.nan_to_num(np.ptp(values, axis=0) ** p / inclusion)


def wavering(values, thresholds, seeds, p):
    """Adds noise of mean 0, large enough to make whole sums negative."""
    reach = np.nanmax(np.minimum(1, values / thresholds), axis=0)
    return horvitz_thompson(values, thresholds, seeds, p) + 200 * (seeds / reach - 0.5)


def verdicts(results):
    return results.findings.set_index("question")


def test_a_negative_estimator_is_run_and_reported():
    results = coordsim.run(config(["lstar", horvitz_thompson, wavering], trials=2000))
    line, inclusion = results.summary.iloc[2], np.minimum(1, VALUES / 5)
    assert results.trials.query("cell == 2")["estimate"].min() < 0
    assert abs(line["exact_bias"]) < 1e-6 * line["truth"]
    # The noise's own variance, and its covariance with the estimate on the seeds that keep both.
    some, both, ranges = inclusion.max(axis=0), inclusion.min(axis=0), np.ptp(VALUES, axis=0)
    added = 200**2 / 12 * some + 2 * ranges * 100 * (both / some - 1)
    assert line["exact_variance"] == pytest.approx((ranges**2 * (1 / both - 1) + added).sum())
    finding = verdicts(results).loc["Is each estimator nonnegative?"]
    assert (finding["verdict"], finding["cells"]) == ("no", [2]) and "wavering" in finding["detail"]
    assert verdicts(results).loc["Is each estimator unbiased?", "verdict"] == "yes"
    plain = coordsim.run(config(horvitz_thompson))
    assert verdicts(plain).loc["Is each estimator nonnegative?", "verdict"] == "yes"


def test_every_query_takes_a_negative_estimator():
    queries = ["distance", "growth", "max_sum", "jaccard", "containment", "cosine"]
    asked = {"query": queries, "p": [1, 2], "calibrate": [False, True]}
    results = coordsim.run(config(wavering, trials=100, **asked))
    assert results.trials[["estimate", "stderr", "low", "high"]].notna().all(axis=None)
    assert len(results.findings["cells"].iloc[-1]) == len(results.summary)


def test_a_function_that_raises_is_traced_and_finished_work_is_kept(tmp_path, monkeypatch):
    kept = coordsim.sample(FRAME, **COLUMNS, k=10, salt=1700).to_pandas()
    key, seed = kept.loc[3, ["id", "_seed"]]

    def failing_at(bad_seed):
        def fragile(values, thresholds, seeds, p):
            if bad_seed in seeds:
                raise ZeroDivisionError("too rare")
            return horvitz_thompson(values, thresholds, seeds, p)

        return config(["lstar", fragile], {"path": FRAME, **COLUMNS}, {"k": 10}, 2000)

    message = rf"cell 1 \(fragile, priority k=10.*, trial 1700, for key id={key:.0f}, .*too rare"
    with pytest.raises(CoordsimError, match=message) as caught:
        coordsim.run(failing_at(seed), tmp_path)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert "keys at once" not in str(caught.value)  # it was narrowed to one

    fresh, salts, run = coordsim.run(failing_at(0)), [], Trials.run

    def counted(self, salt, count):
        salts.extend([salt] * any(cell.number == 0 for cell in self.cells))
        return run(self, salt, count)

    monkeypatch.setattr(Trials, "run", counted)
    assert_same_results(coordsim.run(failing_at(0), tmp_path), fresh)
    assert min(salts) == 1500  # the start of that trial's task


def test_a_function_that_raises_in_no_trial_is_still_traced():
    def fragile(values, thresholds, seeds, p):
        assert seeds.min() > 1e-9
        return horvitz_thompson(values, thresholds, seeds, p)

    with pytest.raises(CoordsimError, match=r"cell 0 .* integrating .* key key=\d+, .*Assertion"):
        coordsim.run(config(fragile))


@pytest.mark.parametrize("calibrate", [False, True])
def test_an_edit_that_few_trials_show_does_not_pass(calibrate, tmp_path, monkeypatch):
    sizes = {"generate": {"keys": 20_000, "absent": 0}}, {"scheme": "pps", "k": 16}
    asked = config(horvitz_thompson, *sizes, trials=20, calibrate=calibrate)
    coordsim.run(asked, tmp_path)
    with pytest.warns(CoordsimWarning, match="already holds"):
        coordsim.run(asked, tmp_path)
    monkeypatch.setitem(globals(), "FLOOR", 1e-4)
    for extend in (False, True):
        with pytest.raises(CoordsimError, match="edited"):
            coordsim.run(asked, tmp_path, extend=extend)


def test_an_edit_that_acts_on_one_seed_in_a_billion_does_not_pass(tmp_path):
    def mine(values, thresholds, seeds, p):
        return horvitz_thompson(values, thresholds, seeds, p) * (abs(seeds - 0.1) > 0)

    coordsim.run(config(mine), tmp_path)

    def mine(values, thresholds, seeds, p):
        return horvitz_thompson(values, thresholds, seeds, p) * (abs(seeds - 0.1) > 5e-10)

    with pytest.raises(CoordsimError, match="edited"):
        coordsim.run(config(mine), tmp_path)


@pytest.mark.parametrize("trials", [2, 300])
def test_intervals_that_never_cover_are_not_narrow_enough(trials):
    def doubled(*arguments):
        return 2 * horvitz_thompson(*arguments)

    results = coordsim.run(config(doubled, {"generate": {"absent": 0}}, {"k": 2000}, trials))
    assert results.summary["coverage"][0] == 0
    finding = verdicts(results).loc["Are the intervals narrow enough to use?"]
    assert finding["verdict"] == "not judged" and "miss the true value" in finding["detail"]

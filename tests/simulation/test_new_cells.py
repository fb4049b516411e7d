"""Shares, sums of rows, signs, powers and users' functions in the runner."""

import numpy as np
import pytest
import twins
from questions import asked
from twins import COLUMNS

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.queries.registry import QUERIES

Z = 4.5
FRAME = twins.lines(5, keys=60, rows=4)
DATA = {"path": FRAME, **COLUMNS, "keep": "group", "negative": "keep", "pairs": [[0, 1]]}
SIGNED = DATA | {"path": FRAME.assign(v=FRAME["v"].where(FRAME.index % 4 > 0, -FRAME["v"]))}
SUMS = ["range_sum", "growth", "min_sum", "max_sum", "total", "shared_keys"]
SIDES = {"pairs": [[0, 1], ["0..1", [2, 3]]]}


def run(data, sampling, estimate, trials, out=None):
    config = {"data": data, "sampling": sampling, "estimate": estimate, "run": {"trials": trials}}
    return coordsim.run(config, out)


def huber(a, b):
    return np.minimum((a - b) ** 2, abs(a - b))


def inverse_probability(values, thresholds, seeds, p):
    chance = np.minimum(1, values / thresholds).min(axis=0)
    return np.nan_to_num(np.ptp(values, axis=0) ** p / chance)


@pytest.mark.parametrize(
    ("data", "estimate"),
    [
        (
            DATA | {"pairs": [[0, 1], [[0, 1], [1, 2]]]},
            {"query": list(QUERIES), "normalize": [False, True]},
        ),
        (DATA | SIDES, {"query": ["distance", "cosine", "jaccard"], "p": 0.5, "calibrate": True}),
        (DATA | SIDES, {"query": ["cosine", "shared_keys"], "where": "group=1"}),
        (SIGNED | SIDES, {"query": ["growth", "total", "cosine"], "calibrate": [False, True]}),
    ],
)
def test_a_trial_is_a_sample_followed_by_the_query(data, estimate):
    sampling = {"scheme": ["pps", "ppswor"], "k": 12, "power": [0.6, 1]}
    trials = run(data, sampling, estimate, 2).trials.query("trial == 1")
    for (scheme, power), lines in trials.groupby(["scheme", "power"], observed=True):
        how = {"scheme": scheme, "power": power, "k": 12, "salt": 1, "negative": "keep"}
        samples = coordsim.sample(data["path"], **COLUMNS, keep="group", **how)
        for line in lines.itertuples():
            sides = line.rows.split(", ")
            options = {
                "calibrate": line.calibrate,
                "normalize": line.normalize,
                "where": line.where or None,
            }
            options |= {"p": line.p} if QUERIES[line.query].takes_p else {}
            with twins.warnings_ignored():
                found = asked(samples, line.query, *sides, **options)
            assert found == (line.estimate, line.stderr, line.low, line.high)


@pytest.mark.parametrize(
    ("data", "power", "estimate"),
    [
        (DATA | SIDES, 0.5, {"query": [*SUMS, huber], "normalize": [False, True]}),
        (DATA | SIDES, 1, {"query": ["range_sum", huber], "p": 2, "estimator": ["lstar", "qoa"]}),
        (SIGNED | SIDES, 1, {"query": ["range_sum", "decline", "total"]}),
        (DATA, 0.5, {"p": [1, 2], "estimator": ["alpha:1.5", "optimal"]}),
        # With no value of 0, the variance is finite at power 2.
        (
            {"generate": {"keys": 60, "absent": 0, "skew": 0.5}},
            2,
            {"p": [1, 2], "estimator": ["lstar", "optimal"]},
        ),
    ],
)
@pytest.mark.slow
def test_sums_are_unbiased_with_their_exact_variances(data, power, estimate):
    sampling = {"scheme": ["priority", "pps"], "k": [4, 20], "power": power}
    summary = run(data, sampling, estimate, 2000).summary
    assert (summary["bias"].abs() < Z * summary["bias_se"]).all()
    pps = summary[(summary["scheme"] == "pps") & (summary["k"] == 20)]
    assert pps["theory_exact"].all() and (pps["variance_se"] < 0.2 * pps["variance"]).all()
    assert ((pps["variance"] - pps["exact_variance"]).abs() < Z * pps["variance_se"]).all()
    assert not (pps["worst_key_ratio"] > pps["ratio_bound"]).any()


def test_infinite_variance_is_reported_and_not_judged():
    results = run(DATA, {"scheme": "pps", "k": 20, "power": 2}, {}, 2000)
    assert results.summary["exact_variance"][0] == np.inf
    bias, variance = results.findings.iloc[0], results.findings.iloc[1]
    assert (bias["verdict"], variance["verdict"]) == ("yes", "not judged")
    assert "infinite" in variance["detail"]


def test_an_unbiased_function_has_its_closed_form_variance():
    values = np.random.default_rng(0).lognormal(size=(2, 80))
    estimate = {"p": 2, "estimator": ["lstar", inverse_probability]}
    results = run({"path": values}, {"threshold": 3}, estimate, 2000)
    own, chances = results.summary.iloc[1], np.minimum(1, values.min(axis=0) / 3)
    expected = np.ptp(values, axis=0) ** 4 * (1 / chances - 1)
    assert (
        own["estimator"] == "inverse_probability" and abs(own["exact_bias"]) < 1e-7 * own["truth"]
    )
    assert own["exact_variance"] == pytest.approx(expected.sum(), rel=1e-6)
    keys = results.keys.query("cell == 1").sort_values("key")
    assert keys["exact_variance"].tolist() == pytest.approx(expected.tolist(), rel=1e-6, abs=1e-9)
    assert keys["ratio"].min() > 0.999 and results.comparisons["mse_ratio"][0] < 1
    assert results.findings["verdict"][0] == "yes"
    moments = coordsim.key_moments([2, 0.5], 4, estimator=inverse_probability)
    assert moments[:2] == pytest.approx((1.5, 1.5**2 * 8))


def test_a_biased_function_is_flagged_even_where_trials_cannot_show_it():
    def high(values, thresholds, seeds, p):
        return 1.002 * inverse_probability(values, thresholds, seeds, p)

    values = np.random.default_rng(0).lognormal(size=(2, 80))
    results = run({"path": values}, {"threshold": 3}, {"estimator": ["lstar", high]}, 200)
    assert results.findings["cells"][0] == [1] and "+0.20%" in results.findings["detail"][0]
    # It never sees the 0 of a key that one row lacks, and so loses those keys.
    results = run(DATA, {"threshold": 3}, {"estimator": inverse_probability}, 200)
    a, b = twins.dense(FRAME)[:2]
    assert results.summary["exact_bias"][0] == pytest.approx(-(a + b)[a * b == 0].sum(), rel=1e-6)
    assert results.findings["verdict"][0] == "no"


def test_a_function_sees_only_what_the_samples_show():
    samples, seen = coordsim.sample(FRAME, **COLUMNS, k=10), []

    def spy(*arguments):
        seen.extend(arguments)
        return np.ones(len(arguments[2]))

    assert samples.range_sum([0, 1], p=3, estimator=spy).value == len(seen[2])
    values, thresholds, seeds, p = seen
    kept = samples.to_pandas().query("day < 2").pivot(index="day", columns="_seed", values="v")
    np.testing.assert_array_equal(values, kept[seeds])
    assert p == 3 and ((values > thresholds * seeds) == ~np.isnan(values)).all()


@pytest.mark.parametrize("fault", [-1, np.nan, np.inf])
def test_a_bad_estimate_is_refused_with_its_key(fault, tmp_path):
    largest = FRAME[FRAME["day"] == 0].nlargest(1, "v").iloc[0]

    def faulty(values, thresholds, seeds, p):
        return np.where(values[0] == largest["v"], fault, 0.0)

    samples = coordsim.sample(FRAME, **COLUMNS, k=10)
    asks = [
        lambda: samples.distance(0, 1, estimator=faulty),
        lambda: samples.pairwise(estimator=faulty),
        lambda: coordsim.plan(FRAME, [0, 1], error=0.1, estimator=faulty, **COLUMNS),
        lambda: run(DATA, {"k": 10}, {"estimator": faulty}, 5, tmp_path / "out"),
    ]
    for ask in asks[:3] if fault == -1 else asks:  # an experiment runs a negative one
        with pytest.raises(
            CoordsimError, match=f"for key id={largest['id']:.0f}, estimator faulty gave {fault}"
        ):
            ask()
    assert not (tmp_path / "out").exists()
    with pytest.raises(CoordsimError, match=r"a number for each key.*shape \(2, "):
        samples.distance(0, 1, estimator=lambda values, *_: values)


def test_a_folder_tells_an_edited_function_from_the_same_one(tmp_path):
    def times(factor):
        def mine(*arguments):
            return factor * inverse_probability(*arguments)

        return mine

    run(DATA, {"k": 10}, {"estimator": times(1)}, 5, tmp_path)
    with pytest.warns(CoordsimWarning, match="already holds this run"):
        run(DATA, {"k": 10}, {"estimator": times(1)}, 5, tmp_path)
    with pytest.raises(CoordsimError, match="a different config"):
        run(DATA, {"k": 10}, {"estimator": times(2)}, 5, tmp_path)
    with pytest.raises(CoordsimError, match="two functions are named mine"):
        run(DATA, {"k": 10}, {"estimator": [times(1), times(2)]}, 5)


def test_a_salt_near_the_default_warns():
    with pytest.warns(CoordsimWarning, match="shares 9 of its 10 trials .* such as 10"):
        coordsim.run({"data": DATA, "run": {"trials": 10, "salt": 1}})
    with twins.warnings_refused():
        coordsim.run({"data": DATA, "run": {"trials": 10, "salt": 10}})

import json
import math
from itertools import pairwise

import numpy as np
import pytest
import twins
from scipy.optimize import brentq

from coordsim import CoordsimError, key_estimate, key_moments
from coordsim.estimators.changes import Range
from coordsim.estimators.exact import integrated_moments
from coordsim.estimators.key_estimates import change_estimates
from coordsim.estimators.kinds.alpha_lstar import AlphaLStar
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.sampling.schemes import LINEAR, SCHEMES

REFERENCE = json.loads((twins.ROOT / "tests/reference/key-estimates.json").read_text())
ESTIMATORS = ["lstar", "alpha:1.5", "truncated:1.5", "ustar", "optimal"]


def range_estimates(estimator, outcomes):
    return change_estimates(estimator, Range(estimator.p), outcomes)


def random_key(random, rows):
    values = np.exp(random.normal(size=rows)) * (random.random(rows) > 0.2)
    return values, np.exp(random.normal(1, 1, rows)) * (random.random(rows) > 0.1)


def outcomes_at(scheme, values, thresholds, seeds):
    kept = [
        [v if v and twins.rank(scheme, v, u) * t <= 1 else 0.0 for u in seeds]
        for v, t in zip(values, thresholds, strict=True)
    ]
    limits = np.repeat(np.array(thresholds, float)[:, None], len(seeds), axis=1)
    return Outcomes(SCHEMES[scheme].distribution, np.array(kept), limits, np.array(seeds))


def midpoint_rule(points, cells=4000):
    """Seeds and weights, crowded towards the given points."""
    cuts = np.unique(np.clip([0, 1, *points], 0, 1))
    ends = (1 - np.cos(np.linspace(0, math.pi, cells))) / 2
    edges = np.unique([a + (b - a) * ends for a, b in pairwise(cuts)])
    seeds, weights = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    return seeds[seeds < 1], weights[seeds < 1]


@pytest.mark.parametrize("estimator", ["lstar", "alpha:1.5", "alpha:2"])
def test_values_equal_the_reference(estimator):
    for case in REFERENCE:
        key, options = (
            (case["values"], case["thresholds"]),
            {"p": case["p"], "estimator": estimator},
        )
        for seed, expected in case[estimator]["estimate_at"].items():
            assert key_estimate(*key, float(seed), **options) == pytest.approx(expected, rel=1e-6)
        moments = key_moments(*key, **options)
        assert moments.mean == pytest.approx(np.ptp(case["values"]) ** case["p"], rel=1e-9)
        assert moments.second_moment == pytest.approx(case[estimator]["second_moment"], rel=1e-6)
        assert moments.optimum == pytest.approx(case["optimum"], rel=1e-4)


@pytest.mark.parametrize("scheme", ["pps", "ppswor", "uniform"])
def test_alpha_lstar_equals_its_definition(scheme):
    random = np.random.default_rng(0)
    for _ in range(250):
        values, thresholds = random_key(random, random.integers(2, 5))
        thresholds += (thresholds > 0) * (scheme == "uniform")
        p, alpha = random.choice([0.3, 1, 1, 1.5, 2, 3, 4, 7]), random.choice([1, 1, 1.5, 2, 3, 9])
        seed = random.random() ** 2
        outcomes = outcomes_at(scheme, values, thresholds, [seed])
        found = range_estimates(AlphaLStar("", p, alpha), outcomes).values[0]
        expected = twins.alpha_lstar(scheme, values, thresholds, seed, p, alpha)
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-8 * np.ptp(values) ** p / seed)


@pytest.mark.parametrize(
    ("scheme", "estimator"),
    [("pps", name) for name in ESTIMATORS]
    + [(scheme, name) for scheme in ("ppswor", "uniform") for name in ESTIMATORS[:2]],
)
@pytest.mark.parametrize("p", [0.5, 1, 2, 3.5])
@pytest.mark.slow
def test_estimates_are_nonnegative_and_integrate_to_their_moments(scheme, estimator, p):
    random, found = np.random.default_rng(1), find_estimator(estimator, p)
    for _ in range(10):
        rows = random.integers(2, 4) if estimator in ESTIMATORS[:2] else 2
        values, thresholds = random_key(random, rows)
        thresholds += (thresholds > 0) * (scheme == "uniform")
        seeds, weights = midpoint_rule(twins.kinks(scheme, values, thresholds), 1500)
        by_key = range_estimates(found, outcomes_at(scheme, values, thresholds, seeds))
        true = np.ptp(values) ** p
        assert by_key.values.min() >= 0
        assert weights @ by_key.values == pytest.approx(true, rel=2e-4)
        distribution = SCHEMES[scheme].distribution
        truth = Outcomes(
            distribution, values[:, None].copy(), thresholds[:, None].copy(), np.zeros(1)
        )
        if not true:
            continue
        excess = found.variances(Range(p), truth)
        if excess is None:
            truths = np.array([true])
            _, excess = integrated_moments(
                lambda seen: range_estimates(found, seen).values, truth, truths, truths
            )
        second = (1 + excess[0]) * true**2
        assert weights @ by_key.values**2 == pytest.approx(second, rel=1e-3)
        variance = weights @ (by_key.deviations * np.abs(by_key.deviations))
        assert variance == pytest.approx(excess[0] * true**2, abs=1e-3 * second)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_unsampled_value_changes_nothing(estimator):
    random = np.random.default_rng(2)
    for _ in range(200):
        (values, thresholds), seed = random_key(random, 2), random.random()
        hidden = values < thresholds * seed
        others = np.where(hidden, thresholds * seed * random.random(2), values)
        options = {"p": random.choice([1, 2]), "estimator": estimator}
        expected = key_estimate(values, thresholds, seed, **options)
        assert key_estimate(others, thresholds, seed, **options) == expected


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-12, 2**-52])
def test_values_that_nearly_agree_keep_their_digits(gap):
    low = 1 - gap
    gap = 1 - low
    for p in (0.5, 1, 2, 3, 4):
        # To first order, the key is seen one time in ten and then pays ten times its value.
        found = key_estimate([1, low], [10, 10], 0.05, p=p)
        assert found == pytest.approx(10 * gap**p, rel=2 * gap + 1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "most", "best"), [(1, 1.21, 1.2036), (2, 1.36, 1.3477)])
def test_optimal_is_unbiased_and_competitive_for_any_two_values(p, most, best):
    random = np.random.default_rng(3)

    def fraction():
        tiny = 10 ** random.uniform(-16, 0)
        return random.choice([random.random(), tiny, 1 - tiny, 0, 1], p=[0.4, 0.2, 0.2, 0.1, 0.1])

    ratios = []
    for _ in range(3000):
        high = 10 ** random.uniform(-3, 3)
        values = [high, high * fraction()]
        thresholds = 10 ** random.uniform(-3, 3) * np.array([1, fraction()])
        moments = key_moments(values, random.permutation(thresholds), p=p, estimator="optimal")
        assert moments.mean == pytest.approx(np.ptp(values) ** p, rel=1e-6, abs=0)
        ratios.append(moments.ratio)
    assert min(ratios) >= 1 - 1e-5 and best <= max(ratios) <= most


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("low", [0, 1e-9, 0.123456, 0.77, 1 - 1e-3, 1 - 1e-9])
@pytest.mark.parametrize("thresholds", [(1, 1), (3, 1.9), (0.2, 0.3)])
def test_optimal_integrates_to_the_truth_between_grid_points(p, low, thresholds):
    estimator = find_estimator("optimal", p)
    # Cut the seeds at the table's own cells: within one, the estimate is a polynomial.
    truth = Outcomes(0, np.array([[1.0], [low]]), np.array([thresholds], float).T, np.zeros(1))
    cuts = [*estimator.jumps(truth)[:, 0], low / thresholds[1], 1 / thresholds[0]]
    seeds, weights = midpoint_rule(cuts, 3)
    estimates = range_estimates(estimator, outcomes_at("pps", [1, low], thresholds, seeds)).values
    assert estimates.min() >= 0
    assert weights @ estimates == pytest.approx((1 - low) ** p, rel=1e-6, abs=0)


@pytest.mark.parametrize("s", [0.3, 0.71, 1])
@pytest.mark.parametrize(
    ("estimator", "alpha", "p"),
    [
        *(("ustar", math.inf, p) for p in (0.5, 1, 2, 3)),
        *(("truncated:1.5", 1.5, p) for p in (0.5, 1, 2)),
    ],
)
def test_in_range_estimators_follow_their_definitions(p, s, estimator, alpha):
    z = np.linspace(s, 0, 3001)
    f, spent, rates = (1 - z) ** p, 0.0, []
    for step in range(len(z) - 1):
        top = np.min((f[step + 1 :] - spent) / (z[step] - z[step + 1 :]))
        bottom = (f[step + 1] - spent) / z[step]
        rates.append(top if alpha == math.inf else min(top, alpha * bottom))
        spent += rates[-1] * (z[step] - z[step + 1])
    for step in (600, 1500, 2400):
        found = key_estimate([1, 0], [1 / s, 1], z[step], p=p, estimator=estimator)
        assert found == pytest.approx(rates[step], rel=0.01)


@pytest.mark.slow
def test_the_papers_ratios_and_bounds():
    assert key_moments([1, 0], 1, p=1).ratio == pytest.approx(2, rel=1e-6)
    assert key_moments([1, 0], 1, p=2).ratio == pytest.approx(2.5, rel=1e-4)
    assert key_moments([1, 0], 1, p=2, estimator="ustar").ratio == pytest.approx(1, rel=1e-4)
    random = np.random.default_rng(4)
    for _ in range(300):
        key, p = random_key(random, random.integers(2, 5)), random.uniform(0.1, 5)
        assert 1 - 1e-4 < key_moments(*key, p=p).ratio < 4
        assert 1 - 1e-4 < key_moments(*key, p=p, estimator="alpha:1.5").ratio < 27 / 8


@pytest.mark.parametrize("estimator", ["optimal", "ustar", "truncated:2"])
def test_three_rows_need_one_threshold(estimator):
    for seed in (0.1, 0.3, 0.5, 0.7):
        two = key_estimate([6, 2], 10, seed, estimator=estimator)
        assert key_estimate([4, 6, 2], 10, seed, estimator=estimator) == two
    with pytest.raises(CoordsimError, match=r"3 rows with unequal thresholds.*lstar and alpha"):
        key_estimate([4, 6, 2], [10, 10, 9], 0.1, estimator=estimator)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": 0}, "p must be above 0"),
        ({"p": math.inf}, "p must be finite"),
        ({"seed": 0}, "seed must be above 0"),
        ({"values": [1, -1]}, "values must be at least 0"),
        ({"values": [1]}, "two or more values"),
        ({"values": [1e200, 0], "p": 2}, "overflows"),
        ({"values": [1e-200, 0], "thresholds": 0, "p": 2}, "underflows"),
        ({"estimator": "lsatr"}, "did you mean 'lstar'"),
        ({"estimator": "alpha"}, "did you mean 'alpha:A'"),
        ({"estimator": "alpha:0.5"}, "must be at least 1"),
        ({"estimator": "alpha:nan"}, "must be finite"),
        ({"estimator": "truncated:x"}, "needs a number"),
    ],
)
def test_nonsense_is_refused(change, message):
    with pytest.raises(CoordsimError, match=message):
        key_estimate(**{"values": [3, 1], "thresholds": [4, 4], "seed": 0.5, **change})


@pytest.mark.parametrize("name", ESTIMATORS)
def test_moments_are_those_of_the_estimator_itself(name, monkeypatch):
    key, kind = ([0.6, 0.2], [1, 2]), type(find_estimator(name, 2))
    honest, estimates = key_moments(*key, p=2, estimator=name), kind.estimates
    assert honest.mean == pytest.approx(0.16, rel=1e-9)
    monkeypatch.setattr(kind, "estimates", lambda self, bounds: 2 * estimates(self, bounds))
    doubled = key_moments(*key, p=2, estimator=name)
    assert doubled == pytest.approx(np.multiply(honest, [2, 4, 1, 4]), rel=1e-9)


def test_the_optimum_equals_its_closed_form():
    """From (0, f) along a tangent to the curve (1 - x)^p, and down that to (1, 0)."""
    for p in (1.5, 2, 3, 8, 40):
        for low in (0, 0.01, 0.3, 0.8):
            f = (1 - low) ** p
            x = brentq(lambda x: f - (1 - x) ** (p - 1) * (1 - x + p * x), low, 1)  # noqa: B023
            slope = p * (1 - x) ** (p - 1)
            expected = slope**2 * x + p * p * (1 - x) ** (2 * p - 1) / (2 * p - 1)
            assert key_moments([1, low], 1, p=p).optimum == pytest.approx(expected, rel=3e-5, abs=0)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("s", [0.1, 0.7, 1])
def test_the_tables_exact_variance_is_that_of_their_estimates(p, s):
    thresholds = [1 / s, 1.0]
    truth = Outcomes(LINEAR, np.array([[1], [0.05]]), np.array(thresholds)[:, None], np.zeros(1))
    (relative,) = find_estimator("optimal", p).variances(Range(p), truth)
    moments = key_moments([1, 0.05], thresholds, p=p, estimator="optimal")
    assert relative == pytest.approx(moments.second_moment / moments.mean**2 - 1, rel=1e-4)


@pytest.mark.parametrize("power", [1.5, 3])
def test_a_hidden_value_has_an_allowance_above_power_1(power):
    """The lesser value lies from 0 to its cutoff, so the change may be that much more."""
    seed = 0.25
    seen = Outcomes(LINEAR, np.array([[5.0], [0]]), np.ones((2, 1)), np.array([seed]), power)
    found = change_estimates(find_estimator("lstar", 1), Range(1), seen)
    assert found.allowances == pytest.approx([seed ** (1 / power) / seed])


def test_an_estimate_of_no_change_has_the_ratio_1_only_if_it_is_0():
    assert key_moments([1, 1], [2, 2]).ratio == 1
    assert key_moments([1, 1], [2, 2], estimator=lambda v, t, u, p: u**0).ratio == math.inf

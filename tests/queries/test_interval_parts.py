"""The pieces of intervals, against the laws that they stand for."""

import numpy as np
import pytest
from scipy import stats

import coordsim
from coordsim.estimators.key_estimates import KeyEstimates
from coordsim.queries.uncertainty.answers import Answers, Sums, covariances, summed
from coordsim.queries.uncertainty.intervals import (
    _beta_quantile,
    _gamma_quantile,
    no_wider_than,
    share_with_interval,
    with_interval,
    with_two_sided_interval,
)

Z = stats.norm.ppf(0.95)  # these intervals are at 90%


def one_sum(value, stderr, margin=0, proven=0, allowance=0):
    return Sums(*np.array([[value], [stderr], [margin], [proven], [allowance]], float))


def one_answer(*figures):
    return Answers(*np.array(figures, float)[:, None])


def gamma_with(mean, deviation):
    return stats.gamma((mean / deviation) ** 2, scale=deviation**2 / mean)


def beta_with(mean, variance):
    trials = mean * (1 - mean) / variance - 1
    return stats.beta(mean * trials, (1 - mean) * trials)


@pytest.mark.parametrize("level", [0.025, 0.975])
def test_quantiles_are_those_of_the_law_with_these_moments(level):
    for law in (stats.beta(0.7, 3), stats.beta(40, 2)):
        found = _beta_quantile(np.array([law.mean()]), np.array([law.var()]), level)
        assert found == pytest.approx([law.ppf(level)])
    for law in (stats.gamma(1), stats.gamma(30, scale=5)):
        found = _gamma_quantile(np.array([law.mean()]), np.array([law.std()]), level)
        assert found == pytest.approx([law.ppf(level)], abs=0.03 * law.std())


@pytest.mark.parametrize(("of_both", "expected"), [(5, 0), (6, 5.5), (20, 12), (0, -12)])
def test_a_covariance_follows_from_the_sum_and_is_a_possible_one(of_both, expected):
    a, b, both = (Sums(*np.array([[1], [error], [0], [0], [0]])) for error in (3, 4, of_both))
    assert np.ravel(covariances(a, b, both, np.ones(1))).tolist() == [9, 16, expected]


def test_a_row_that_is_kept_whole_hides_nothing_from_an_interval():
    """Adding one to both sides, under other keys' names, leaves the room for missed keys."""
    sampled = np.append(np.ones(500), [0, 0])
    whole = np.append(np.zeros(500), [1, 1])
    samples = coordsim.sample(np.array([sampled, sampled, whole, whole]), k=9, scheme="uniform")
    assert samples.distance([0, 2], [1, 3], p=2) == pytest.approx(samples.distance(0, 1, p=2))


@pytest.mark.parametrize(("allowance", "of_a_key"), [(7, 2), (2, 7)])
def test_an_interval_is_fay_and_feuers_on_what_is_not_proven(allowance, of_a_key):
    sums = one_sum(100, 8, margin=6, proven=60, allowance=of_a_key)
    excess, deviation, step = 40, 10, 7
    low = 60 + gamma_with(excess, deviation).ppf(0.05) - deviation**2 / excess / 2
    high = 60 + gamma_with(excess + step, np.hypot(deviation, step)).ppf(0.95)
    found = with_interval(sums, np.array([allowance]), 0.9)
    assert np.ravel(found) == pytest.approx([100, 8, low, high], abs=0.03)


def test_a_lower_end_is_normal_without_skew_and_never_below_what_is_proven():
    sums = one_sum(100, 10, proven=60)
    assert with_interval(sums, np.zeros(1), 0.999, is_skewed=False).lows == pytest.approx(
        100 - 10 * stats.norm.ppf(0.9995)
    )
    assert with_interval(one_sum(100, 50, proven=90), np.zeros(1), 0.9).lows == 90


def test_a_two_sided_interval_allows_a_step_each_way():
    found = with_two_sided_interval(one_sum(-5, 3), np.array([4.0]), 0.9)
    assert np.ravel(found) == pytest.approx([-5, 3, -9 - 5 * Z, -1 + 5 * Z])


@pytest.mark.parametrize("step", [5.0, 150.0])
def test_a_share_has_the_delta_methods_error_and_a_beta_interval(step):
    covariance = np.array([[36.0, -12], [-12, 64]])

    def moments(part, rest, more):
        gradient = np.array([rest, -part]) / (part + rest) ** 2
        return part / (part + rest), gradient @ (covariance + np.diag(more)) @ gradient

    sums = one_sum(30, 6), one_sum(70, 8), one_sum(100, np.sqrt(covariance.sum()))
    found = share_with_interval(*sums, (np.array([step]), np.array([9.0])), 0.9)
    low = beta_with(*moments(30, 79, [0, 81])).ppf(0.05)
    high = beta_with(*moments(30 + step, 70, [step**2, 0])).ppf(0.95)
    assert np.ravel(found) == pytest.approx([0.3, np.sqrt(moments(30, 70, [0, 0])[1]), low, high])


@pytest.mark.parametrize("mean", [1e-11, 1 - 1e-11])
def test_a_share_of_very_many_trials_is_a_gamma_law(mean):
    rare = min(mean, 1 - mean)
    found = _beta_quantile(np.array([mean]), np.array([(rare / 4) ** 2]), 0.05)[0]
    law = gamma_with(rare, rare / 4)
    expected = law.ppf(0.05) if mean < 0.5 else law.ppf(0.95)
    assert min(found, 1 - found) == pytest.approx(expected, rel=0.01, abs=0)


def test_a_calibrated_interval_is_cut_to_the_plain_one_but_keeps_room_for_skew():
    calibrated = one_answer(50, 2, 20, 90)
    assert np.ravel(no_wider_than(calibrated, one_answer(50, 9, 30, 70), 0.9))[2:].tolist() == [
        30,
        70,
    ]
    tight = no_wider_than(calibrated, one_answer(50, 1, 49, 51), 0.9)
    assert np.ravel(tight)[2:] == pytest.approx([50 - 3 * Z, 50 + 3 * Z])


def test_roots_lines_and_differences_of_an_answer():
    assert np.ravel(one_answer(16, 4, -0.5, 25).rooted(2)).tolist() == [4, 0.5, 0, 5]
    assert np.ravel(one_answer(-0.5, 4, -3, 25).rooted(2)).tolist() == [0, 0, 0, 5]
    assert np.ravel(one_answer(4, 1, 2, 7).linear(10, -2)).tolist() == [2, 2, -4, 6]
    difference = one_answer(50, 6, 47, 55).less(one_answer(20, 8, 8, 24))
    assert np.ravel(difference).tolist() == [30, 10, 25, 43]


@pytest.mark.parametrize("values", [[1.0, 2, 4, 8], [0.0, 0, 0, 8]])
def test_sums_of_keys_whose_variances_may_be_negative(values):
    deviations = np.array([5.0, -3, -2, 7])
    by_key = KeyEstimates(np.array(values), deviations, np.ones(4), np.array([1.0, 6, 2, 3]))
    sums = summed(by_key, np.array([0, 3, 3, 4]))
    assert sums.values.tolist() == [sum(values[:3]), 0, 8]
    assert sums.stderrs == pytest.approx([np.sqrt(25 - 9 - 4), 0, 7])
    assert sums.margins**2 == pytest.approx([2 * np.hypot(9, 4), 0, 0])
    assert (sums.lower_bounds.tolist(), sums.allowances.tolist()) == ([3, 0, 1], [6, 0, 3])


def test_a_function_of_falls_has_the_interval_of_its_mirror_image():
    samples = coordsim.sample(np.random.default_rng(0).pareto(1.5, (2, 300)), k=16)
    falls = samples.estimate(lambda a, b: np.maximum(a - b, 0), 0, 1)
    rises = samples.estimate(lambda a, b: np.maximum(b - a, 0), 1, 0)
    assert falls == pytest.approx(rises)

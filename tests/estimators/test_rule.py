"""The general rule, against reference values, its definition and its own fast paths."""

import decimal
import json
from dataclasses import replace

import numpy as np
import pytest
import twins
from scipy.special import xlogy

from coordsim import key_estimate, key_moments, mep
from coordsim.estimators import exact
from coordsim.estimators.changes import Function, Range
from coordsim.estimators.inverse import inverse_estimates, inverse_variances, least_amounts
from coordsim.estimators.key_estimates import change_estimates
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.queries.kinds.functions import jensen_shannon
from coordsim.sampling.schemes import EXPONENTIAL, FLAT, LINEAR

REFERENCE = json.loads((twins.ROOT / "tests/reference/side-estimates.json").read_text())
CHANGES = {"abs": Range(1), "square": Range(2), "jensen_shannon": Function(jensen_shannon)}
DISTRIBUTIONS = {"pps": LINEAR, "ppswor": EXPONENTIAL, "uniform": FLAT}
LSTAR = find_estimator("lstar", 1)


def truth_of(values, thresholds, distribution=LINEAR, power=1.0, signed=None, side_starts=None):
    values, thresholds = (np.array(x, float)[:, None] for x in (values, thresholds))
    signed = None if signed is None else np.array(signed)[:, None]
    return Outcomes(distribution, values, thresholds, np.zeros(1), power, signed, side_starts)


def seen_at(truth, seeds):
    return truth.take(np.zeros(len(seeds), int)).at(np.array(seeds, float))


def random_truth(random, scheme, sides=2):
    sizes = random.integers(1, 4, sides)
    rows = sizes.sum()
    signed = random.random(rows) < random.choice([0, 0.5])
    values = np.exp(random.normal(size=rows)) * (random.random(rows) > 0.2)
    values *= np.where(signed, random.choice([-1, 1], rows), 1)
    thresholds = np.exp(random.normal(0, 1, rows)) + (scheme == "uniform")
    thresholds *= random.random(rows) > 0.1
    power = 1.0 if scheme == "uniform" else random.choice([0.5, 1, 1.4])
    starts = tuple(np.append(0, sizes.cumsum()))
    return truth_of(values, thresholds, DISTRIBUTIONS[scheme], power, signed, starts)


def seed_grid(truth, cells=3000):
    """Midpoints and widths, crowded towards 0 and towards each seed that reveals a value."""
    cuts = np.unique([0, 1, *truth.inclusion().ravel()])
    ends = ((1 - np.cos(np.linspace(0, np.pi, cells))) / 2) ** 3
    edges = np.unique(cuts[:-1, None] + np.diff(cuts)[:, None] * ends)
    seeds, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    return seeds[seeds < 1], widths[seeds < 1]


@pytest.mark.parametrize("case", REFERENCE, ids=lambda c: f"{c['values']} {c['function']}")
def test_values_equal_the_reference(case):
    rows, in_a = len(case["values"]), np.count_nonzero(case["a"])
    truth = truth_of(
        case["values"],
        case["thresholds"],
        power=case["power"],
        signed=[True] * rows if case["signed"] else None,
        side_starts=(0, in_a, rows) if rows > 2 else None,
    )
    factors = np.add(case["a"], case["b"])[:, None].astype(float)
    truth = truth.scaled(factors, factors**truth.power, True)
    change, seeds = CHANGES[case["function"]], list(map(float, case["lstar_at"]))
    estimator = find_estimator("lstar", getattr(change, "p", 1))
    found = change_estimates(estimator, change, seen_at(truth, seeds)).values
    assert found == pytest.approx(list(case["lstar_at"].values()), rel=1e-5, abs=1e-7)
    assert change.exact(truth.side_sums(truth.values))[0] == pytest.approx(case["truth"])


@np.errstate(all="ignore")
def test_jensen_shannon_is_its_formula():
    a, b = np.exp(np.random.default_rng(0).normal(0, 3, (2, 1000)))
    a[:10] = 0
    expected = (xlogy(a, 2 * a / (a + b)) + xlogy(b, 2 * b / (a + b))) / 2
    assert jensen_shannon(a, b) == pytest.approx(expected, rel=1e-7)
    near = jensen_shannon(np.ones(1), np.array([1 + 2.0**-30]))
    assert near == pytest.approx(2.0**-60 / 8, rel=1e-6, abs=0)


@pytest.mark.parametrize("scheme", DISTRIBUTIONS)
@pytest.mark.parametrize("name", ["lstar", "alpha:1.5", "qoa"])
@pytest.mark.slow
def test_estimates_are_nonnegative_and_integrate_to_their_moments(scheme, name):
    random = np.random.default_rng(1)
    for _ in range(12):
        sides, p = random.choice([2, 2, 4]), random.choice([0.5, 1, 2])
        truth, estimator = random_truth(random, scheme, sides), find_estimator(name, p)
        change = Range(p)
        if sides == 2 and random.random() < 0.4:  # it has a kink, and tells a from b
            change = Function(lambda a, b: np.minimum(abs(a - b), (a - b) ** 2) * (1 + (a > b)))
        seeds, widths = seed_grid(truth, 1500)
        by_key = change_estimates(estimator, change, seen_at(truth, seeds))
        true = change.exact(truth.side_sums(truth.values))
        assert by_key.values.min() >= 0
        assert widths @ by_key.values == pytest.approx(true[0], rel=3e-4)
        if not true[0]:
            continue
        variance = widths @ (by_key.values / true - 1) ** 2
        stated = widths @ (by_key.deviations * abs(by_key.deviations)) / true[0] ** 2
        assert stated == pytest.approx(variance, abs=3e-3 * (1 + variance))
        if name == "lstar":
            found = exact.lstar_variances(change, truth)
        else:
            bias, found = exact.integrated_moments(
                lambda seen, e=estimator, c=change: change_estimates(e, c, seen).values,
                *(truth, true, true),
            )
            assert abs(bias[0]) < 1e-5
        assert found[0] == pytest.approx(variance, abs=3e-3 * (1 + variance))
        ratio = (1 + found[0]) / (1 + exact.least_variances(change, truth)[0])
        assert 1 - 2e-3 < ratio <= estimator.ratio_bound()


@pytest.mark.parametrize("scheme", DISTRIBUTIONS)
def test_a_hidden_value_changes_nothing(scheme):
    random = np.random.default_rng(2)
    for _ in range(100):
        truth, seed = random_truth(random, scheme), [random.random()]
        seen = seen_at(truth, seed)
        shrunk = truth.values * random.random(truth.values.shape)
        other = replace(truth, values=np.where(seen.known(), truth.values, shrunk))
        found, expected = (
            change_estimates(LSTAR, Range(1), x) for x in (seen_at(other, seed), seen)
        )
        assert found.values == expected.values


@pytest.mark.parametrize("scheme", DISTRIBUTIONS)
@pytest.mark.parametrize("rows", [2, 4])
def test_the_fast_paths_equal_the_rule(scheme, rows):
    random = np.random.default_rng(3)
    values = np.exp(random.normal(size=(rows, 400))) * (random.random((rows, 400)) > 0.2)
    thresholds = np.exp(random.normal(size=(rows, 400))) + (scheme == "uniform")
    thresholds *= random.random((rows, 400)) > 0.1
    for power in [1.0, 0.5, 2.0, 1.3][: 1 if scheme == "uniform" else 4]:
        truth = Outcomes(DISTRIBUTIONS[scheme], values, thresholds, np.zeros(400), power)
        seen = truth.at(random.random(400) ** 2)
        as_sums = replace(seen, side_starts=seen.side_bounds)
        for name, p in (*(("lstar", p) for p in (0.3, 1, 2, 4, 5)), ("alpha:1.5", 3.5)):
            estimator = find_estimator(name, p)
            fast, rule = (change_estimates(estimator, Range(p), x, True) for x in (seen, as_sums))
            assert rule.values == pytest.approx(fast.values, rel=1e-6, abs=1e-12)
            assert rule.lower_bounds == pytest.approx(fast.lower_bounds, rel=1e-9, abs=1e-12)
            noise = 1e-6 * fast.values**2 + 1e-12
            assert (abs(rule.deviations**2 - fast.deviations**2) <= noise).all()
            if name == "lstar":
                kept = seen.values > 0
                assert rule.given_kept[kept] == pytest.approx(fast.given_kept[kept], rel=1e-6)
        if power == 1:
            as_sums = replace(truth, side_starts=truth.side_bounds)
            for moment, rel in (
                (find_estimator("lstar", 2).variances, 1e-6),
                (exact.least_variances, 3e-3),
            ):
                fast, rule = (1 + moment(Range(2), x) for x in (truth, as_sums))
                assert rule == pytest.approx(fast, rel=rel)


def test_the_least_of_sums_is_unbiased_with_its_variance():
    random = np.random.default_rng(4)
    for _ in range(30):
        truth = random_truth(random, "pps", random.integers(2, 4))
        truth = replace(truth, values=abs(truth.values), signed=None)
        seeds, widths = seed_grid(truth, 2)
        seen, true = seen_at(truth, seeds), truth.side_sums(truth.values).min()
        by_key = inverse_estimates(least_amounts(seen, seen.inclusion()), seen.inclusion())
        variance = widths @ (by_key.values - true) ** 2
        assert widths @ by_key.values == pytest.approx(true)
        assert widths @ by_key.deviations**2 == pytest.approx(variance, abs=1e-9)
        amounts = least_amounts(truth, truth.inclusion())
        assert inverse_variances(amounts, truth.inclusion())[0] == pytest.approx(variance, abs=1e-9)


@pytest.mark.parametrize("power", [0.5, 1.5, 1.9])
def test_an_absent_key_has_the_papers_moments(power):
    """lb is 1 - u^(1 / power), whose L* has the variance power / (2 - power)."""
    found = key_moments([1, 0], 1, power=power)
    assert found.second_moment == pytest.approx(2 / (2 - power), rel=1e-5)
    assert found.optimum == pytest.approx(max(1, power > 1 and 1 / (power * (2 - power))), rel=3e-3)


def test_infinite_variance_is_found():
    hellinger = Function(lambda a, b: (np.sqrt(a) - np.sqrt(b)) ** 2)
    for change, power, is_finite in (
        (hellinger, 1, False),
        (hellinger, 0.5, True),
        (CHANGES["jensen_shannon"], 1, True),
        (Range(1), 2, False),
        (Range(2), 1.9, True),
    ):
        assert exact.has_finite_variance(change, truth_of([3, 0], [1, 1], power=power)) == is_finite
        assert exact.has_finite_variance(change, truth_of([3, 0.1], [1, 1], power=power))
    for estimator in ("lstar", "alpha:1.5", "optimal"):
        assert key_moments([3, 0], 10, power=2, estimator=estimator).second_moment == np.inf


@pytest.mark.parametrize(("power", "p"), [(0.5, 1), (0.5, 2), (2, 1), (2, 2)])
@pytest.mark.slow
def test_tables_at_other_powers_are_unbiased_and_competitive(power, p):
    points = np.unique([0, *np.geomspace(1e-12, 0.01, 1000), *np.linspace(0.01, 1, 3000)])
    best = mep.optimally_competitive(mep.chain(points, (1 - points ** (1 / power)) ** p)).ratio
    random, options, ratios = np.random.default_rng(5), {"p": p, "power": power}, []
    for _ in range(150):
        low = random.choice([random.random(), 10 ** random.uniform(-5, 0)])
        thresholds = np.exp(random.normal(0, 1, 2)) if random.random() < 0.7 else [1, 1]
        ratios.append(key_moments([1, low], thresholds, estimator="optimal", **options).ratio)
    assert best - 0.01 < max(ratios) < best + 0.01
    for name in ("optimal", "ustar", "truncated:1.5")[: 3 if p == 1 else 1]:
        for values, thresholds in (([1, 0.01], [1, 1]), ([1, 0.4], [3, 2]), ([2, 0.1], [0.5, 0.7])):
            truth = truth_of(values, thresholds, power=power)
            seeds, widths = seed_grid(truth, 20_000)
            found = change_estimates(
                find_estimator(name, p), Range(p), seen_at(truth, seeds)
            ).values
            moments = key_moments(values, thresholds, estimator=name, **options)
            assert found.min() >= 0
            assert widths @ found == pytest.approx(np.ptp(values) ** p, rel=1e-3)
            assert widths @ found**2 == pytest.approx(moments.second_moment, rel=3e-3)


def test_qoa_is_alpha_times_the_mass_owed_over_the_seed():
    values, thresholds, seeds = [3, 0.4], [1, 2], np.linspace(1, 0.05, 20_001)
    spent, step = 0.0, seeds[0] - seeds[1]
    for seed in seeds[:-1]:
        spent += step * 2 * (twins.lower_bound("pps", values, thresholds, seed, 2) - spent) / seed
    expected = 2 * (twins.lower_bound("pps", values, thresholds, 0.05, 2) - spent) / 0.05
    found = key_estimate(values, thresholds, 0.05, p=2, estimator="qoa")
    assert found == pytest.approx(expected, rel=2e-3)
    assert key_estimate(values, 0, 0.3, estimator="qoa") == pytest.approx(2.6)
    assert find_estimator("qoa", 1).ratio_bound() == 2


def test_values_that_nearly_agree_keep_their_digits():
    truth = truth_of([1, 1 - 2.0**-40], [10, 10], side_starts=(0, 1, 2))
    found = change_estimates(LSTAR, Range(1), seen_at(truth, [0.05])).values
    assert found == pytest.approx(10 * 2.0**-40, rel=1e-9, abs=0)


@pytest.mark.parametrize("distribution", [LINEAR, EXPONENTIAL])
def test_a_value_is_seen_up_to_its_chance_of_being_kept(distribution):
    chance = 0.5 if distribution == LINEAR else 1 - np.exp(-0.5)
    seeds = np.array([chance - 0.01, chance + 0.01, 1])
    truth = Outcomes(distribution, np.ones((2, 3)), np.array([[2.0] * 3, [0.0] * 3]), 0 * seeds)
    assert truth.at(seeds).values.tolist() == [[1, 0, 0], [1, 1, 1]]


@pytest.mark.parametrize("power", [0.6, 1, 1.4])
@pytest.mark.parametrize("name", ["optimal", "ustar"])
def test_exact_variances_of_many_keys_at_once_are_those_of_each(name, power):
    """More distinct thresholds than are worked out at a time."""
    random = np.random.default_rng(0)
    values = random.uniform(0.1, 1, (2, 150))
    values[1, :3] = values[0, :3]
    truth = Outcomes(LINEAR, values, random.uniform(0.5, 2, (2, 150)), np.zeros(150), power)
    estimator = find_estimator(name, 1)
    found = estimator.variances(Range(1), truth)
    if found is None:
        assert (name, power) == ("ustar", 1)
        return
    for key in (0, 70, 149):
        moments = key_moments(values[:, key], truth.thresholds[:, key], estimator=name, power=power)
        gap = np.ptp(values[:, key])
        expected = moments.second_moment / gap**2 - 1 if gap else 0
        assert found[key] == pytest.approx(expected, rel=1e-3)
    backwards = estimator.variances(Range(1), truth.take(np.arange(150)[::-1]))
    assert found == pytest.approx(backwards[::-1])


def test_jensen_shannon_keeps_its_digits_for_close_values():
    for b in ("1.0019", "1.0000001"):
        with decimal.localcontext(prec=50):
            pair = decimal.Decimal(1), decimal.Decimal(float(b))
            exact_value = sum(x * (2 * x / sum(pair)).ln() for x in pair) / 2
        found = jensen_shannon(np.ones(1), np.array([float(b)]))
        assert found == pytest.approx(float(exact_value), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("distribution", "hidden"), [(LINEAR, 1), (EXPONENTIAL, (4 * np.log(4 / 3)) ** 2)]
)
def test_a_hidden_value_is_below_the_one_that_would_just_be_kept(distribution, hidden):
    seen = seen_at(truth_of([400, 0.1], [4, 4], distribution, power=0.5), [0.25])
    lows, highs = seen.intervals(np.inf)
    assert np.ravel([lows, highs]) == pytest.approx([400, 0, 400, hidden])

"""The benchmark's peers reach their known errors, so the comparison with them is fair."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

# benchmarks/ is not a package.
sketches = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sketches.py"))
)
KEYS, SIZE, TRIALS = 60, 128, 2000
ROWS = np.random.default_rng(0).lognormal(0, 1, (2, KEYS))
DIFFERENCE = ROWS[0] - ROWS[1]
L1, TOTALS = np.abs(DIFFERENCE).sum(), tuple(ROWS.sum(axis=1))


def sketch_differences(projection):
    random = np.random.default_rng(1)
    sketched = np.array([ROWS @ projection(KEYS, SIZE, random) for _ in range(TRIALS)])
    return sketched[:, 0] - sketched[:, 1]


def assert_unbiased_with_variance(ratios, variance):
    assert ratios.mean() == pytest.approx(1, abs=4 * np.sqrt(variance / TRIALS))
    assert ratios.var() == pytest.approx(variance, rel=0.12)


def test_cauchy_sketch_reaches_the_cramer_rao_bound():
    estimates = sketches.cauchy_l1(sketch_differences(sketches.cauchy_projection))
    assert_unbiased_with_variance(estimates / L1, 2 / SIZE)


def test_count_sketch_has_its_known_variance():
    estimates = sketches.count_l2(sketch_differences(sketches.count_projection))
    second, fourth = (DIFFERENCE**2).sum(), (DIFFERENCE**4).sum()
    assert_unbiased_with_variance(estimates**2 / second, 2 * (1 - fourth / second**2) / SIZE)


def test_exact_jaccard_gives_exact_l1():
    jaccard = ROWS.min(axis=0).sum() / ROWS.max(axis=0).sum()
    assert sketches.l1_from_jaccard(jaccard, TOTALS) == pytest.approx(L1)


@pytest.mark.parametrize("bits", [2, 64])
def test_ideal_minhash_error_matches_the_delta_method(bits):
    hashes, accident = 10_000, 2.0**-bits
    jaccard = ROWS.min(axis=0).sum() / ROWS.max(axis=0).sum()
    match = jaccard + (1 - jaccard) * accident
    spread = np.sqrt(match * (1 - match) / hashes) / (1 - accident)
    found = sketches.ideal_minhash_error(L1, TOTALS, hashes, bits)
    assert found == pytest.approx(2 * spread / (1 - jaccard**2), rel=0.01)


def test_independent_samples_are_unbiased():
    random = np.random.default_rng(0)
    rows = random.lognormal(size=(2, 50))
    found = [sketches.independent_sum(rows, rows.min(axis=0), 20, random) for _ in range(3000)]
    assert abs(np.mean(found) - rows.min(axis=0).sum()) < 4.5 * np.std(found) / 3000**0.5


@pytest.mark.parametrize("p", [1, 2])
def test_top_k_is_exact_if_it_keeps_every_key(p):
    rows = ROWS * (np.random.default_rng(0).random(ROWS.shape) < 0.7)
    estimates = sketches.top_k_distances(rows, (rows > 0).sum(axis=1).max() + 1, p)
    true = np.linalg.norm(rows[0] - rows[1], p)
    assert list(estimates.values()) == pytest.approx([true] * 12)


def test_top_k_on_rows_worked_by_hand():
    rows = np.array([[10, 4, 1, 3, 2], [8, 1, 6, 1, 1]], float)
    estimates = sketches.top_k_distances(rows, 2, 1)
    # Filled with 0, the heads are (10, 4, 0) and (8, 0, 6), and the tails hold 6 and 3.
    assert estimates["fill 0, tail ignored"] == 12
    assert estimates["fill 0, tail at its least"] == 12 + 3
    assert estimates["fill 0, tail like the head"] == pytest.approx(12 + 9 * 12 / 28)
    assert estimates["fill 0, tail like the head's lighter half"] == 12 + 9
    assert estimates["fill 0.5, tail ignored"] == 2 + 1 + 4

"""Both solvers, against reference values and against the definitions."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import isotonic_regression, minimize

from coordsim import limits, mep
from coordsim.errors import CoordsimError, CoordsimWarning
from coordsim.mep import cone
from coordsim.mep.greedy import best_spending

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/optimal-ratios.json").read_text())
POINTS = {
    "0, 0.5, 1": np.array([0, 0.5, 1]),
    **{f"i/{n} for i = 0..{n}": np.arange(n + 1) / n for n in (10, 100, 1000)},
    "0 and 0.8^j for j = 0..59": np.append(0, 0.8 ** np.arange(60)[::-1]),
    "0 and 0.9^j for j = 0..399": np.append(0, 0.9 ** np.arange(400)[::-1]),
}
FUNCTIONS = {
    "2, 1, 0": lambda v: np.array([2, 1, 0]),
    "1 - v": lambda v: 1 - v,
    "(1 - v)^2": lambda v: (1 - v) ** 2,
    "1 - v^0.5": lambda v: 1 - v**0.5,
    "1 - v^0.3": lambda v: 1 - v**0.3,
    "max(v, 0.8^60)^(-0.7) - 1": lambda v: np.maximum(v, 0.8**60) ** -0.7 - 1,
    "max(v, 0.9^400)^(-0.7) - 1": lambda v: np.maximum(v, 0.9**400) ** -0.7 - 1,
}


def random_problem(random, vectors, cells, spread=1.0):
    """Groups split at random as the seed falls. Some vectors are twins, and some have f = 0."""
    splits = random.random((vectors, cells)) < 0.3
    labels = np.cumsum(splits[:, ::-1] * 2 ** np.arange(cells), axis=1)[:, ::-1]
    f = np.exp(spread * random.normal(size=vectors)) * (random.random(vectors) < 0.85)
    labels[:, 0] = np.arange(vectors)
    f[-1], labels[-1] = f[0], labels[0]
    cuts = np.concatenate([[0], np.sort(random.random(cells - 1)) ** spread, [1]])
    return f, cuts, labels


def chain_labels(points, cuts):
    return np.where(points[:, None] >= cuts[1:], np.arange(len(points))[:, None], -1)


def slow_optimum(f, cuts, labels):
    """The hull's slopes are the antitonic regression of the lower bound's falls."""
    lengths, optimum = np.diff(cuts), []
    for row in labels:
        bound = np.where(labels == row, f[:, None], np.inf).min(axis=0)
        slopes = (bound - np.append(bound[1:], 0)) / lengths
        optimum.append(
            isotonic_regression(slopes, weights=lengths, increasing=False).x ** 2 @ lengths
        )
    return np.array(optimum)


def check_solution(best, f, cuts, labels):
    table, lengths = best.table, np.diff(cuts)
    assert (table >= 0).all()
    np.testing.assert_allclose(table @ lengths, f, rtol=1e-12)
    for row, estimates in zip(labels, table, strict=True):
        assert (table == estimates)[labels == row].all()
    ratios = (table**2 @ lengths)[f > 0] / slow_optimum(f, cuts, labels)[f > 0]
    np.testing.assert_allclose(best.ratios[f > 0], ratios, rtol=1e-9)
    assert best.ratio == pytest.approx(ratios.max(initial=1), rel=1e-9)
    assert 0 <= best.ratio - best.lower_bound < 1e-5
    assert best.weights.min() >= 0
    assert best.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("method", ["greedy", "cone"])
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: f"{case['f']} on {case['points']}")
def test_reference_ratios(case, method):
    points = POINTS[case["points"]]
    best = mep.optimally_competitive(mep.chain(points, FUNCTIONS[case["f"]](points)), method=method)
    assert best.ratio == pytest.approx(case["optimal_ratio"], abs=6e-6)
    assert best.lower_bound == pytest.approx(case["optimal_ratio"], abs=6e-6)


def test_three_points_by_either_constructor():
    table = mep.finite([2, 1, 0], [0, 0.5, 1], [["a", None], ["b", None], ["c", (1, 2)]])
    for problem in (mep.chain([0, 0.5, 1], [2, 1, 0]), table):
        best = mep.optimally_competitive(problem)
        assert best.ratio == pytest.approx(10 / 9)
        np.testing.assert_allclose(best.table, [[8 / 3, 4 / 3], [2 / 3, 4 / 3], [0, 0]], rtol=1e-6)


@pytest.mark.parametrize("spread", [0.1, 1, 10])
def test_random_problems(spread):
    random = np.random.default_rng(1)
    for _ in range(40):
        stated = random_problem(random, random.integers(2, 30), random.integers(1, 12), spread)
        check_solution(mep.optimally_competitive(mep.finite(*stated)), *stated)


@pytest.mark.parametrize("falling", [True, False])
@pytest.mark.slow
def test_random_chains(falling):
    """With ties, zeros, f above 0 at the end, and ends that are not 0 and 1."""
    random = np.random.default_rng(2)
    for _ in range(120):
        points = np.unique(random.integers(0, 21, random.integers(1, 25)) / 20)
        points **= random.choice([1, 12])
        f = random.integers(0, 8, len(points)) ** random.choice([0.1, 1, 9])
        f = np.sort(f)[::-1] if falling else f
        problem = mep.chain(points, f)
        best = mep.optimally_competitive(problem)
        assert best.method == ("cone" if (np.diff(f) > 0).any() else "greedy")
        labels = chain_labels(points, problem.cuts)
        check_solution(best, f, problem.cuts, labels)
        twin = mep.optimally_competitive(mep.finite(f, problem.cuts, labels))
        assert twin.ratio == pytest.approx(best.ratio, abs=1e-6)


def test_weights_prove_the_lower_bound():
    random = np.random.default_rng(3)
    for _ in range(15):
        f, cuts, labels = random_problem(random, 7, 4)
        best = mep.optimally_competitive(mep.finite(f, cuts, labels))
        outcomes = sorted({(cell, label) for row in labels for cell, label in enumerate(row)})
        lengths = np.array([(labels[:, c] == name) * np.diff(cuts)[c] for c, name in outcomes]).T
        costs = (best.weights[f > 0] / slow_optimum(f, cuts, labels)[f > 0]) @ lengths[f > 0]
        least = minimize(
            lambda y, costs=costs: (costs @ y**2, 2 * costs * y),
            np.ones(len(outcomes)),
            jac=True,
            bounds=[(0, None)] * len(outcomes),
            constraints={"type": "eq", "fun": lambda y, a=lengths[:-1], b=f[:-1]: a @ y - b},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 1000},
        )
        assert least.fun == pytest.approx(best.lower_bound, abs=1e-6)


def test_a_poor_answer_from_the_solver_is_reported_as_it_is(monkeypatch):
    solve = cone.solve

    def misprice(tree, optimum):
        estimates, weights, prices = solve(tree, optimum)
        return estimates, weights, prices * np.linspace(3, 0.5, len(prices))

    monkeypatch.setattr(cone, "solve", misprice)
    with pytest.warns(CoordsimWarning, match="stopped short"):
        best = mep.optimally_competitive(mep.chain([0, 0.5, 1], [2, 1, 0]), method="cone")
    assert best.lower_bound < 10 / 9 <= best.ratio


@pytest.mark.parametrize("scale", [1e-99, 1e99])
@pytest.mark.parametrize("method", ["greedy", "cone"])
def test_the_scale_of_f_does_not_matter(scale, method):
    best = mep.optimally_competitive(mep.chain([0, 0.5, 1], [2 * scale, scale, 0]), method=method)
    assert (best.lower_bound, best.ratio) == pytest.approx((10 / 9, 10 / 9))


@pytest.mark.parametrize("p", [0.5, 1, 2, 5])
@pytest.mark.parametrize("top", [0.01, 0.5, 1])
def test_best_spending_on_seeds_up_to_a_top(p, top):
    crowded = np.geomspace(1e-9, 0.49, 60)
    shares = np.concatenate([[0], crowded, 1 - crowded[::-1], [1]])
    points, f = top * shares, (1 - top * shares) ** p
    problem = mep.chain(shares, f)
    optimum = problem.optimum / top
    spent, ratio = best_spending(points, f, optimum)
    assert (spent[0], spent[-1]) == (f[0], 0)
    assert (spent <= f).all()
    assert (np.diff(spent) <= 0).all()
    moments = np.append(np.cumsum((np.diff(spent) ** 2 / np.diff(points))[::-1])[::-1], 0)
    moments[1:] += (f - spent)[1:] ** 2 / points[1:]
    assert (moments <= ratio * optimum * (1 + 1e-9)).all()
    assert ratio == pytest.approx(mep.optimally_competitive(problem, method="cone").ratio, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcomes": [[0, 0], [1, 0], [1, 2]]}, "not monotone: vector 2 and vector 1"),
        ({"outcomes": [[0, 0], [0, 0], [2, 2]]}, "no unbiased .* vector 0 has f = 2.0"),
        ({"outcomes": [[0, 0], [1, 0]]}, "2 rows for 3 values"),
        ({"outcomes": [[0, 0], [1], [2, 2]]}, "vector 1 has 1 outcomes"),
        ({"outcomes": [0, 1, 2]}, r"outcomes\[0\] must be a list"),
        ({"outcomes": None}, "outcomes must be a list"),
        ({"outcomes": [[0, 0], [1, np.nan], [2, 2]]}, "vector 1 has the label nan"),
        ({"outcomes": [[0, 0], [[1], 0], [2, 2]]}, r"vector 1 has the label \[1\]"),
        ({"f": [2, -1, 0]}, r"nonnegative, but f\[1\] is -1"),
        ({"f": [2, np.nan, 0]}, "f must be finite"),
        ({"f": [1e200, 1, 0]}, r"at most 1e\+100"),
        ({"f": [2, 1e-200, 0]}, "0 or at least 1e-100"),
        ({"f": ["2", "1", "0"]}, "f must hold numbers"),
        ({"f": []}, "nonempty"),
        ({"cuts": [0, 0.5, 0.9]}, "from 0 to 1"),
        ({"cuts": [0, 1, 1]}, r"ascend, but cuts\[2\]"),
        ({"f": range(10**6), "cuts": range(10**6)}, "past the limit"),
    ],
)
def test_refusals_of_a_table(change, message):
    stated = {"f": [2, 1, 0], "cuts": [0, 0.5, 1], "outcomes": [[0, 0], [1, 0], [2, 2]]}
    with pytest.raises(CoordsimError, match=message):
        mep.optimally_competitive(mep.finite(**stated | change))


@pytest.mark.parametrize(
    ("points", "f", "method", "message"),
    [
        ([0, 1, 0.5], [2, 1, 0], "auto", "ascend"),
        ([0, 0.5, 2], [2, 1, 0], "auto", "at most 1"),
        ([0, 0.5, 1], [2, 1], "auto", "2 values for 3 points"),
        (3, [2, 1, 0], "auto", "points must be a list"),
        (range(limits.MAX_CHAIN_POINTS + 1), [0], "auto", "past the limit"),
        ([0, 0.5, 1], [1, 2, 0], "greedy", "never increases"),
        ([0, 0.5, 1], [2, 1, 0], "gredy", "did you mean 'greedy'"),
    ],
)
def test_refusals_of_a_chain(points, f, method, message):
    with pytest.raises(CoordsimError, match=message):
        mep.optimally_competitive(mep.chain(points, f), method=method)


def test_a_long_chain_is_read_by_rows():
    points = np.linspace(0, 1, 20_001)
    best = mep.optimally_competitive(mep.chain(points, 1 - points))
    assert best.estimates(5000).mean() == pytest.approx(0.75)
    with pytest.raises(CoordsimError, match="read it by rows"):
        _ = best.table
    with pytest.raises(CoordsimError, match=r"vector must be .* 20,000"):
        best.estimates(20_001)


def test_the_import_is_light():
    heavy = "{'scipy.sparse', 'scipy.optimize', 'clarabel', 'matplotlib', 'pandas'}"
    code = f"import sys, coordsim.mep; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

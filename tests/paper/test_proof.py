"""The stored lower bound on the universal ratio, rechecked in exact arithmetic.

The checker uses nothing from coordsim. Its numbers are whole multiples of 1 / UNIT, and each
division is rounded in the direction that weakens the bound.

For costs a_v <= weight_v / optimum_v and any multipliers m_v, an unbiased estimator y has
    sum_v a_v E[y^2] = sum_o length_o (A_o y_o^2 - 2 M_o y_o) + 2 sum_v m_v f_v
                    >= 2 sum_v m_v f_v - sum_o length_o M_o^2 / A_o,
where A_o and M_o sum a_v and m_v over the vectors of outcome o. The left side is at most the
estimator's highest ratio times the sum of the weights.
"""

import json
from bisect import bisect_left
from fractions import Fraction
from importlib import resources
from itertools import accumulate

import numpy as np
import pytest

from coordsim import mep
from coordsim.paper import comb
from coordsim.paper.proof import stored_comb

UNIT = 10**100


def whole(number):
    scaled = Fraction(number) * UNIT
    assert scaled.denominator == 1
    assert scaled > 0
    return scaled.numerator


def times(first, second):
    product, rest = divmod(first * second, UNIT)
    assert rest == 0
    return product


def outcomes_of(stored):
    """(parent, low, high, lower bound, weight). A vector is an outcome whose low is 0."""
    seeds, rises, weights, cuts, steps, shares = (
        [whole(number) for number in stored[name]] for name in comb.Comb._fields
    )
    outcomes, spine = [], -1

    def add(parent, low, bound, weight=0):
        high = outcomes[parent][1] if parent >= 0 else UNIT
        assert low < high
        outcomes.append((parent, low, high, bound, weight))
        return len(outcomes) - 1

    for seed, rise, f, weight in zip(seeds, rises, accumulate(rises), weights, strict=True):
        hidden = spine = add(spine, seed, f)
        for cut, step, share in zip(cuts, steps, shares[:-1], strict=True):
            hidden = add(hidden, times(seed, cut), f)
            add(hidden, 0, f, times(weight, share))
            f += times(rise, step)
        add(hidden, 0, f, times(weight, shares[-1]))
    return outcomes


def costs_of(outcomes):
    """For each vector, its weight over the squared slope of its lower hull, rounded down."""
    hulls, costs = {-1: [(UNIT, 0, 0)]}, []
    for index, (parent, low, _, bound, weight) in enumerate(outcomes):
        hull = hulls[parent]

        def hidden(i, hull=hull, low=low, bound=bound):
            (x0, y0, _), (x1, y1, _) = hull[i], hull[i + 1]
            return (bound - y1) * (x0 - x1) <= (y1 - y0) * (x1 - low)

        last = bisect_left(range(len(hull) - 1), True, key=hidden)
        x, y, moment = hull[last]
        moment -= -((bound - y) ** 2) // (x - low)
        if low:
            hulls[index] = [*hull[: last + 1], (low, bound, moment)]
        costs.append(weight * UNIT // moment)
    return costs


def totals(outcomes, values):
    sums = [*values, 0]
    for index in reversed(range(len(outcomes))):
        sums[outcomes[index][0]] += sums[index]
    return sums[:-1]


def multipliers_of(outcomes, costs):
    """Any will do, so these come from floats: below a node the cost is k (goal - spent)^2."""
    k, pull, spent = ([0.0] * (len(outcomes) + 1) for _ in range(3))
    goal, multipliers = [0.0] * len(outcomes), []
    for i, (parent, low, high, bound, _) in reversed(list(enumerate(outcomes))):
        goal[i] = pull[i] / k[i] if low else bound / UNIT
        k[i] = 1 / ((high - low) / costs[i] + (1 / k[i] if low else 0))
        k[parent] += k[i]
        pull[parent] += k[i] * goal[i]
    for i, (parent, low, high, _, _) in enumerate(outcomes):
        price = k[i] * (goal[i] - spent[parent])
        spent[i] = spent[parent] + price * ((high - low) / costs[i])
        multipliers.append(0 if low else int(price * UNIT))
    return multipliers


def exact_bound(stored):
    outcomes = outcomes_of(stored)
    costs = totals(outcomes, costs_of(outcomes))
    own = multipliers_of(outcomes, costs)
    total = 0
    for (_, low, high, f, _), cost, m, summed in zip(
        outcomes, costs, own, totals(outcomes, own), strict=True
    ):
        total += 2 * m * f + -(high - low) * summed**2 // cost
    return Fraction(total, UNIT * sum(outcome[4] for outcome in outcomes))


@pytest.mark.slow
def test_the_stored_proof():
    text = resources.files("coordsim.paper").joinpath("proof.json").read_text()
    stored = json.loads(text, parse_float=Fraction)
    proved = exact_bound(stored)
    assert proved >= stored["proves"] >= Fraction(151, 100)
    assert comb.proved_ratio(stored_comb()) == pytest.approx(float(proved), abs=1e-9)


@pytest.mark.parametrize("points", [1, 4])
def test_the_checker_on_a_comb_written_out_as_a_table(points):
    climbed = comb.climb(comb.first_guess(12, points), 3000)
    small = comb.Comb(*(np.array([float(f"{x:.5g}") for x in field]) for field in climbed))
    cuts = np.union1d(np.outer(small.seeds, [1, *small.tooth_seeds]), [0, 1])
    f, labels = [], []
    for i, seed in enumerate(small.seeds):
        for j in range(points):
            f.append(small.rises[: i + 1].sum() + small.rises[i] * small.tooth_rises[:j].sum())
            passed = [min(j + 1, (u <= seed * small.tooth_seeds).sum()) for u in cuts[1:]]
            labels.append(
                [
                    "spine" if u > seed else (i, j if j < count else "hidden")
                    for u, count in zip(cuts[1:], passed, strict=True)
                ]
            )
    best = mep.optimally_competitive(mep.finite(f, cuts, labels))
    proved = exact_bound({name: map(str, field) for name, field in small._asdict().items()})
    assert proved <= best.ratio
    if points == 1:  # with longer teeth, the best weights are not an outer product
        assert proved == pytest.approx(best.ratio, abs=1e-4)
    tree = comb.tree_of(small)
    np.testing.assert_allclose(tree.bound[tree.leaf], f, rtol=1e-14)
    built = mep.Problem(tree.bound[tree.leaf], cuts, tree)
    assert mep.optimally_competitive(built).ratio == pytest.approx(best.ratio, abs=1e-7)
    assert comb.proved_ratio(small) == pytest.approx(float(proved), abs=1e-9)

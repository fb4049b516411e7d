"""The upper bound on the universal ratio: its condition in exact arithmetic, and the rule at work.

The names y, z, h, q, s and c are those of docs/theory.md. A polynomial in q and s is a matrix of
fractions. On a box it is at least its least Bernstein coefficient, so a box that those do not
settle is cut in four.
"""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import BPoly

from coordsim import mep
from coordsim.mep.bounds import sharp_ratio_bound
from coordsim.paper import rule

RATIO = Fraction(187, 100)
SIZE = 15  # more than any degree in q or in s
TO_BERNSTEIN = np.array(
    [[Fraction(comb(i, j), comb(SIZE - 1, j)) for j in range(SIZE)] for i in range(SIZE)]
)
LOWER_HALF = np.array([[Fraction(comb(i, j), 2**i) for j in range(SIZE)] for i in range(SIZE)])
HALVES = LOWER_HALF, LOWER_HALF[::-1, ::-1]


def monomial(q, s):
    matrix = np.zeros((SIZE, SIZE), object)
    matrix[q, s] = 1
    return matrix


def times(first, second):
    product = np.zeros((2 * SIZE, 2 * SIZE), object)
    for i, j in np.argwhere(first):
        product[i : i + SIZE, j : j + SIZE] += first[i, j] * second
    assert np.count_nonzero(product) == np.count_nonzero(product[:SIZE, :SIZE])
    return product[:SIZE, :SIZE]


def powers(bernstein):
    """Pairs of a power and its coefficient."""
    differences = np.array([Fraction(str(number)) for number in bernstein])
    for power in range(len(bernstein)):
        yield power, comb(len(bernstein) - 1, power) * differences[0]
        differences = np.diff(differences)


def one_is_positive(*polynomials):
    """Whether, at each point of the unit square, one of these is proved to be positive."""

    def settled(boxes, depth):
        if any(box.min() > 0 for box in boxes):
            return True
        return depth > 0 and all(
            settled([by_q @ box @ by_s.T for box in boxes], depth - 1)
            for by_q in halves
            for by_s in halves
        )

    # Only signs matter, so whole multiples will do, and they are faster.
    halves = [whole(half) for half in HALVES]
    return settled([whole(TO_BERNSTEIN @ each @ TO_BERNSTEIN.T) for each in polynomials], 12)


def whole(matrix):
    scale = np.lcm.reduce(np.array([number.denominator for number in matrix.flat], object))
    return matrix * scale // 1


def proves(c, payment, old_payment, potential):
    sy, sz = (sum(a * monomial(k, 1) for k, a in powers(each)) for each in (payment, old_payment))
    h = sum(a * monomial(k, k) for k, a in powers(potential))
    slope = sum(k * a * monomial(k - 1, k - 1) for k, a in powers(potential) if k)
    w = 2 * h - times(monomial(1, 1), slope)
    growth = h - times(sy, w) - times(sz, slope) + times(sy, sy)
    not_worst = 2 * c * (monomial(0, 0) - monomial(0, 1)) - w
    # A positive w leaves `growth` to settle s = 1, where there is no last rise.
    return one_is_positive(h) and one_is_positive(w) and one_is_positive(-growth, not_worst)


@pytest.mark.slow
def test_the_condition_holds_exactly():
    assert proves(RATIO, rule.PAYMENT, rule.OLD_PAYMENT, rule.POTENTIAL)
    assert rule.proved_ratio() == pytest.approx(float(RATIO), abs=0.005)
    assert rule.proved_ratio() <= RATIO


def test_all_is_paid_and_the_old_part_stays_a_part():
    assert min(rule.PAYMENT) >= 1
    assert rule.OLD_PAYMENT[0] <= 0
    assert rule.OLD_PAYMENT[-1] >= rule.PAYMENT[-1]


def test_the_least_room_is_attained():
    assert rule.POTENTIAL[0] < RATIO  # h(0)


def test_the_checker_refuses_a_lower_ratio():
    assert not proves(Fraction(186, 100), rule.PAYMENT, rule.OLD_PAYMENT, rule.POTENTIAL)


@pytest.mark.parametrize("alpha", [1.5, 2, 3])
def test_the_checker_finds_the_sharp_bound_of_a_constant_rule(alpha):
    potential, sharp = 1.001 * alpha**2 / (2 * alpha - 1), Fraction(sharp_ratio_bound(alpha))
    assert proves(sharp * Fraction(1005, 1000), [alpha], [0], [potential])
    assert not proves(sharp * Fraction(999, 1000), [alpha], [0], [potential])


def mean_and_ratio(seeds, rises, payment=rule.PAYMENT):
    """Of the rule, on a staircase that rises at these seeds, in falling order."""
    y, z = (BPoly(np.array(each)[:, None], [0, 1]) for each in (payment, rule.OLD_PAYMENT))

    def change(time, state):  # time is -log(seed)
        owed, old, _, _ = state
        share = np.clip(old / owed, 0, 1)
        paid = y(share) * owed
        return -paid, -z(share) * owed, paid, paid**2 * np.exp(time)

    times, state = -np.log(seeds), np.zeros(4)
    for start, end, rise in zip(times, [*times[1:], times[-1] + 12], rises, strict=True):
        state[0] += rise
        state = solve_ivp(change, (start, end), state, rtol=1e-6, atol=1e-18, first_step=1e-4).y[
            :, -1
        ]
    return state[2], state[3] / staircase(seeds, rises).optimum


def staircase(seeds, rises):
    return mep.chain(np.append(0, seeds[::-1]), np.append(np.cumsum(rises)[::-1], 0)).lower_bound(0)


def test_the_rule_holds_where_qoa_does_not():
    seeds, rises = np.exp(-0.1 * np.arange(1, 51)), np.append(np.full(49, 0.1), 1)
    qoa = staircase(seeds, rises).lstar(alpha=2).ratio
    assert mean_and_ratio(seeds, rises, payment=[2])[1] == pytest.approx(qoa, rel=1e-4)
    assert mean_and_ratio(seeds, rises)[1] < RATIO < qoa


@pytest.mark.parametrize("salt", range(10))
def test_the_rule_on_random_staircases(salt):
    random = np.random.default_rng(salt)
    seeds = np.exp(
        -np.cumsum([0, *(0.001 + random.exponential(10 ** random.uniform(-1.5, 0), 15))])
    )
    rises = random.exponential(size=16) * seeds ** random.uniform(-1, 0.5)
    mean, ratio = mean_and_ratio(seeds, rises)
    assert mean == pytest.approx(rises.sum(), rel=1e-5)
    assert 1 < ratio < RATIO

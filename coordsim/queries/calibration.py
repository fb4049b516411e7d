"""Lowers the error of a sum by regression on control variates: sums whose true value is known.

Every sum here is linear in the same per-key estimates, a multiple of one `KeyEstimates` and an
inverse-probability estimate for each row. So each key gives an unbiased estimate of their whole
covariance matrix, from which come the slopes, and then the variance of what they leave.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.estimators.key_estimates import KeyEstimates
from coordsim.estimators.outcomes import row_sum
from coordsim.queries.allowance import allowance_for_unsampled
from coordsim.queries.grouped import GroupedOutcomes

MOST_LEVERAGE = 0.9
CAUTION = 4  # variances that are estimated must differ by this much: two standard errors, squared
MISSED_KEYS = 3  # the rule of three: so many may be missed where none was seen
BLOCK_VALUES = 2**13  # keys times rows, so that their arrays stay in the processor's cache


class Linear(NamedTuple):
    """A sum whose term for a key is multiple * estimate + sum over rows of amounts / inclusion."""

    multiples: Array | float
    amounts: Array | float


class Control(NamedTuple):
    sum: Linear
    known: Array  # its true value in each group; NaN where that is unknown after all
    allowance: Array  # what one missed key would add to it


class Fit(NamedTuple):
    values: Array
    stderrs: Array
    margins: Array  # how far missed keys would move the value by way of the controls


def side_controls(grouped: GroupedOutcomes, squares: bool = True) -> list[Control]:
    """The total, key count and sum of squares of each side, and of what the sides share."""
    values, facts, controls = grouped.outcomes.values, grouped.facts, []
    for order, known in ((1, facts.totals), (0, facts.counts), (2, facts.squares))[: 2 + squares]:
        for rows in filter(len, grouped.parts()):
            amounts = np.zeros(values.shape)
            amounts[rows] = values[rows] ** order * (values[rows] != 0)
            part = grouped.of_rows(rows, (0, len(rows)))
            allowance = allowance_for_unsampled(part, partial(_raised, order))
            controls.append(Control(Linear(0.0, amounts), row_sum(known.T[rows]), allowance))
    return controls


def _raised(order: int, values: Array) -> Array:
    return values**order


def regress(
    target: Linear,
    units: Array,
    controls: Sequence[Control],
    by_key: KeyEstimates,
    grouped: GroupedOutcomes,
) -> Fit:
    """The target, less the best multiples of the controls' errors. `units` is about its size.

    A fit to a handful of keys explains everything and means nothing, so three things hold it back.
    Each control's variance includes missed keys that the target does not share. The adjustment is
    shrunk by the part of it that chance could explain, as in the estimator of James and Stein. And
    each key's residual is the one that it has against a fit to the other keys.
    """
    is_usable = np.array([np.isfinite(c.known + c.allowance) & (c.allowance > 0) for c in controls])
    scales = np.where(is_usable, 1 / np.array([control.allowance for control in controls]), 0.0)
    known = (np.where(is_usable, [control.known for control in controls], 0.0) * scales).T
    scales = np.vstack((1 / units, scales)).T
    sums, inclusion = (target, *(control.sum for control in controls)), grouped.outcomes.inclusion()
    # Each key's rows from the rarest to the likeliest, as positions in arrays of rows by keys.
    by_rarity = np.argsort(inclusion, axis=0) * inclusion.shape[1] + np.arange(inclusion.shape[1])
    fits = np.zeros((3, len(units)))
    for groups, keys, is_real in _blocks(grouped.starts, len(inclusion)):
        cells = by_rarity.take(keys, axis=1)
        multiples = np.empty((len(groups), len(sums), keys.shape[1]))
        amounts = np.empty((len(inclusion), *multiples.shape))
        for at, linear in enumerate(sums):
            scale = scales[groups, at, None] * is_real
            multiples[:, at] = _taken(linear.multiples, keys) * scale
            amounts[:, :, at] = _taken(linear.amounts, cells) * scale
        keys, cells = keys[:, None], cells[:, :, None]
        block = KeyEstimates._make(map(_taken, by_key, (keys, keys, keys, keys, cells)))
        fits[:, groups] = _fit(
            _Keys.of(block, inclusion.take(cells), multiples, amounts), known[groups]
        )
    return Fit(*(units * fits))


def _blocks(starts: Array, rows: int) -> Iterator[tuple[Array, Array, Array]]:
    """Groups of about one size; groups by places, their keys; and which places are not padding.

    A group's padding depends on its own size alone, so that the others cannot change its rounding.
    """
    sizes = np.diff(starts)
    steps = 2 ** np.maximum(np.log2(sizes + 1).astype(np.int64) - 3, 3)
    widths = -(-sizes // steps) * steps
    for width in np.unique(widths[sizes > 0]):
        alike, places = np.flatnonzero(widths == width), np.arange(width)
        count = max(1, BLOCK_VALUES // (width * rows))
        for groups in np.split(alike, range(count, len(alike), count)):
            is_real = places < sizes[groups, None]
            yield groups, starts[groups, None] + places * is_real, is_real


def _taken(numbers: Any, positions: Array) -> Any:
    return numbers.take(positions) if np.ndim(numbers) else numbers


class _Keys(NamedTuple):
    """What each key adds to each sum, as groups by sums by keys. The target is the first sum."""

    by_key: Array
    excess: Array  # the part of each term that is not proven
    # A key's covariance matrix is the sum of x y' + y x' along a further, first axis of these.
    x: Array
    y: Array

    @classmethod
    def of(
        cls, by_key: KeyEstimates, inclusion: Array, multiples: Array, amounts: Array
    ) -> "_Keys":
        """`inclusion`, `amounts` and `by_key.given_kept` have the rows first, rarest first."""
        assert by_key.given_kept is not None
        x, y = np.empty((2, 1 + len(inclusion), *multiples.shape))
        x[0], y[0] = multiples * by_key.deviations, multiples * (np.abs(by_key.deviations) / 2)
        inverse = np.multiply(amounts, np.where(inclusion > 0, 1 / inclusion, 0.0), out=x[1:])
        # With one seed, two rows both keep a key as often as the rarer does. So the covariance of
        # their terms is their product times 1 less the likelier one's inclusion probability.
        weighted = np.zeros(multiples.shape)
        for row, (probability, given) in enumerate(zip(inclusion, by_key.given_kept, strict=True)):
            y[1 + row] = multiples * np.where(probability < 1, by_key.values - given, 0.0)
            y[1 + row] += (1 - probability) * (weighted + inverse[row] / 2)
            weighted += inverse[row]
        unproven = multiples * (by_key.values - by_key.lower_bounds) + (
            weighted - amounts.sum(axis=0)
        )
        return cls(multiples * by_key.values + weighted, unproven, x, y)


def _fit(keys: _Keys, known: Array) -> tuple[Array, Array, Array]:
    """The value, standard error and margin of each group."""
    x, y = keys.x, keys.y
    covariance = (x @ y.mT).sum(axis=0)
    covariance = covariance + covariance.mT
    inverse = np.linalg.inv(covariance[:, 1:, 1:] + MISSED_KEYS * np.eye(known.shape[1]))
    slopes = (inverse * covariance[:, None, 0, 1:]).sum(axis=2)

    # Each key's residual, and how far the slopes move when it is left out, as in the jackknife.
    contrast = np.insert(-slopes, 0, 1, axis=1)[:, None]
    of_x, of_y, x, y = contrast @ x, contrast @ y, x[:, :, 1:], y[:, :, 1:]
    residual_variances = 2 * (of_x * of_y).sum(axis=(0, 2))
    scores = (x * of_y + y * of_x).sum(axis=0)  # the residual's covariance with each control
    leverages = 2 * (x * (inverse @ y)).sum(axis=(0, 2))
    left_out = 1 / (1 - np.clip(leverages, 0, MOST_LEVERAGE))
    moves = (inverse @ scores) * left_out[:, None]
    left = (residual_variances * left_out**2).sum(axis=1)
    bias = (moves * keys.excess[:, 1:]).sum(axis=(1, 2))  # that comes of fitting the slopes
    by_chance = (moves * scores).sum(axis=(1, 2))

    explained = (slopes * covariance[:, 0, 1:]).sum(axis=1)
    trust = np.where(explained > 0, np.clip(1 - CAUTION * by_chance / explained, 0, 1), 0.0)
    sums = keys.by_key.sum(axis=2)
    values = sums[:, 0] - trust * (slopes * (sums[:, 1:] - known)).sum(axis=1) + bias * (trust > 0)
    variances = trust * left + (1 - trust) * covariance[:, 0, 0]
    return values, np.sqrt(np.maximum(variances, 0.0)), trust * np.linalg.norm(slopes, axis=1)

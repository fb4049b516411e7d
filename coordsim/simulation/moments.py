"""Each key's exact variance, and the least possible, for whole populations."""

from collections.abc import Callable

import numpy as np

from coordsim.estimators.outcomes import for_each_key
from coordsim.estimators.two_rows import standard_keys
from coordsim.jit import Array
from coordsim.sampling.schemes import LINEAR
from coordsim.simulation.thresholds import threshold_for

# From values and thresholds (rows by keys) to variances over the true value squared.
Factors = Callable[[Array, Array], Array]

MOST_KEYS_ONE_BY_ONE = 50_000
LOGITS = np.linspace(-37, 37, 8193)  # beyond these, a ratio of two floats is 0 or 1


def excess_factors(factors: Factors, shape: int, values: Array, thresholds: Array) -> Array:
    """Each key's variance over its true value squared. `thresholds` has one for each row.

    `factors` gives that for some keys, at microseconds a key, so it is asked as little as may be.
    """
    if shape != LINEAR or len(values) != 2 or values.shape[1] <= MOST_KEYS_ONE_BY_ONE:
        return _each_once(factors, values, thresholds)
    excess, rest = np.empty(values.shape[1]), np.ones(values.shape[1], bool)
    for high, low in ((0, 1), (1, 0)) if thresholds.all() else ():
        light = np.flatnonzero((values[high] > values[low]) & (values[high] <= thresholds[high]))
        highs = values[high].take(light)
        ratios = values[low].take(light) / highs
        curve = _along_curve(factors, ratios, min(1.0, thresholds[low] / thresholds[high]))
        excess[light], rest[light] = np.maximum(curve * (thresholds[low] / highs) - 1, 0), False
    excess[rest] = _each_once(factors, values[:, rest], thresholds)
    return excess


def _each_once(factors: Factors, values: Array, thresholds: Array) -> Array:
    order = np.lexsort(values)
    ordered = values.take(order, axis=1)
    first = np.ones(len(order), bool)
    first[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    distinct = ordered.compress(first, axis=1)
    excess = np.empty(len(order))
    found = factors(distinct, for_each_key(thresholds, distinct.shape[1]))
    excess[order] = found[np.cumsum(first) - 1]
    return excess


def _along_curve(factors: Factors, ratios: Array, s: float) -> Array:
    """Second moments in the standard two-row form, for keys that a row may miss.

    These differ only in the ratio of their values, so one curve serves them all. Interpolating it
    is good to about 1e-5.
    """
    nodes = np.minimum(s / (1 + np.exp(-LOGITS)), np.nextafter(1, 0))
    second_moments = 1 + factors(*standard_keys(nodes, s))
    curve = np.log(second_moments)
    shares = np.clip(ratios / s, 1e-16, np.nextafter(1, 0))
    position = (np.log(shares / (1 - shares)) - LOGITS[0]) / (LOGITS[1] - LOGITS[0])
    cell = position.astype(np.int64)
    moments: Array = np.exp(curve.take(cell) + (position - cell) * np.diff(curve).take(cell))
    return moments


def representatives(values: Array, thresholds: Array, p: float, size: int) -> tuple[Array, Array]:
    """About `size` keys and their weights: a systematic sample by rough second moment."""
    high, low = values.max(axis=0), values.min(axis=0)
    with np.errstate(all="ignore"):
        rough = ((high - low) / high.max()) ** (2 * p) * (1 + thresholds.max() / high)
        # Half of the sample is even, so that no subset of light keys goes unrepresented.
        cut = threshold_for(LINEAR, rough, size / 2)
        chances = np.minimum(1, size / 2 / len(high) + np.where(rough > 0, rough / cut, 0))
    order = np.argsort(low / high)  # keys with one ratio have one variance for their size
    chosen = np.sort(order[np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0) > 0])
    return chosen, 1 / chances[chosen]

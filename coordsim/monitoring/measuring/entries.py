"""The sampled keys of some rows, each once, with the value that it stands for."""

from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.sampling.schemes import FLAT
from coordsim.sampling.sketch import KEPT, Sketch
from coordsim.sampling.weights import levels_at, weights


class RowKeys(NamedTuple):
    """By row, and then by key."""

    rows: Array  # in the sketch
    keys: Array
    entries: Array  # one in the sketch for each
    values: Array  # its own, over all parts of the row
    amounts: Array  # magnitudes, which add up to the row's own
    is_compared: Array  # the keys that a single sample of the row would have had


def unit_of(sketch: Sketch) -> float:
    """What values are divided by, against overflow. A power of two changes no digit."""
    return float(2.0 ** (np.frexp(sketch.largest.max(initial=0))[1] - 1))


def row_keys(sketch: Sketch, rows: Array) -> RowKeys:
    """`rows` ascend. Values and amounts are in the sketch's unit."""
    unit = unit_of(sketch)
    parts = np.array(sketch.parts_of(rows.tolist()), np.int64)
    places, entries = sketch.entries_of(parts)
    owners = sketch.part_rows[parts][places]
    keys = sketch.key_index[entries].astype(np.int64)
    values = sketch.values[entries]
    inclusion = sketch.inclusions_of(entries, parts[places])
    amounts: Array = np.abs(values) / unit / inclusion
    if len(parts) > len(rows):
        _, firsts, at = np.unique(owners * len(sketch.hashes) + keys, True, True)
        owners = owners[firsts]
        keys = keys[firsts]
        entries = entries[firsts]
        values = np.bincount(at, values)
        amounts = np.bincount(at, amounts)
    # Where no value is negative, the exact total is the sum of the magnitudes.
    estimates = np.bincount(owners, amounts, len(sketch.labels))[owners]
    totals = sketch.by_row(sketch.totals)[owners] / unit
    is_signed = sketch.signed_rows[owners]
    amounts = np.where(is_signed, amounts, amounts * (totals / estimates))
    is_compared = _as_one_sample(sketch, rows, owners, keys, values)
    return RowKeys(owners, keys, entries, values / unit, amounts, is_compared)


def are_whole(sketch: Sketch) -> Array:
    """Whether each row's sample has all of its keys."""
    return np.asarray(sketch.by_row(sketch.thresholds[:, KEPT], np.maximum) == 0)


def _as_one_sample(sketch: Sketch, rows: Array, owners: Array, keys: Array, values: Array) -> Array:
    """Late lines are kept whole, and their light keys must not pass for new ones."""
    is_compared = np.ones(len(keys), bool)
    distribution = sketch.scheme.distribution
    sizes = sketch.by_row(np.diff(sketch.starts), np.maximum)
    is_sum = (np.diff(sketch.part_starts) > 1) & ~are_whole(sketch)
    for row in rows[is_sum[rows] & (sizes[rows] > 0)]:
        span = slice(*np.searchsorted(owners, [row, row + 1]))
        key_weights = weights(values[span], 0.0 if distribution == FLAT else sketch.power)
        priorities = key_weights / levels_at(distribution, sketch.seeds[keys[span]])
        is_compared[span] = priorities >= np.sort(priorities)[-sizes[row]]
    return is_compared

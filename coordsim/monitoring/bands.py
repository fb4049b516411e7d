"""What the next value of each signal should be, and how far off it usually is."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from coordsim.core import Array

LEVEL_ROWS = 14  # the recent rows that set the level. Under half of them may be an incident.
CLIP = 2.5  # scales; a residual beyond this is an incident, and counts as no larger
CHANCE = 0.1  # about how much noisier a season seems by luck
FEW_ROWS = 8  # with so few to spare, the scale is doubled
MAD = 1.4826  # a normal standard deviation over the median size
_KEPT_BY_CLIP = 0.978  # of a normal variable's variance


class Band(NamedTuple):
    expected: Array
    scale: Array
    residuals: Array  # of the earlier rows


def median(values: Array, axis: int = 0) -> Array:
    """Without NaN, or NaN if there is nothing else. numpy's own is slow on small arrays."""
    ordered, counts = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    lower, upper = (
        np.take_along_axis(ordered, at, axis) for at in ((counts - 1) // 2, counts // 2)
    )
    return np.asarray((lower + upper).squeeze(axis) / 2)


@np.errstate(all="ignore")
def next_band(values: Array, seasons: Array, season: int, floors: Array) -> Band:
    """From earlier `values`, rows by signals: the recent level, plus a drift and a season's effect.

    Each earlier row is forecast as the next one is, so its residual shows the true error.
    """
    members = [seasons == each for each in np.unique(seasons)]
    effects = np.zeros(values.shape)
    around = values - _levels(values, is_centred=True)
    for rows in members if len(members) > 1 else ():
        effects[rows] = median(around[rows])
    levels = _levels(values - effects, is_centred=False)
    residuals = values - effects - levels[:-1]
    centre, scale = median(residuals), _scale(residuals - median(residuals), floors)
    expected = levels[-1].copy()
    for rows in members:
        # A mean is steadier than the median, once incidents are clipped.
        clipped = np.clip(residuals[rows] - centre, -CLIP * scale, CLIP * scale)
        count = np.isfinite(clipped).sum(axis=0)
        shift = centre + np.nansum(clipped, axis=0) / count
        # A row helped to set its own season's effect, which the next row will not have.
        residuals[rows] = (residuals[rows] - shift) * np.sqrt((count + 1) / (count - 1))
        if seasons[rows][0] == season:
            expected += shift + effects[rows][0]
    residuals[~np.isfinite(residuals)] = np.nan
    freedom = np.isfinite(residuals).sum(axis=0) - len(members)
    scale = _scale(residuals, floors)
    # A quiet weekday is noisier in most signals at once, so all of them tell by how much.
    of_season = np.abs(residuals[seasons == season] / scale)[:, scale > floors]
    noisier = np.fmax(MAD * median(np.append(of_season, np.nan)) - CHANCE, 1)
    # A scale from few rows may be far too small by chance.
    scale = np.where(freedom > 4, scale * noisier * (1 + (FEW_ROWS / freedom) ** 2), np.nan)
    return Band(expected, scale, residuals)


def _levels(values: Array, is_centred: bool) -> Array:
    """Medians around each row, or else before each row and before the next one."""
    before = LEVEL_ROWS // 2 if is_centred else LEVEL_ROWS
    after = max(LEVEL_ROWS - before - 1, 0)
    padded = np.pad(values, [(before, after), (0, 0)], constant_values=np.nan)
    return median(sliding_window_view(padded, LEVEL_ROWS, 0), -1)


def _scale(residuals: Array, floors: Array) -> Array:
    """Huber's scale: from the median size, by steps that clip what lies far out."""
    scale = np.fmax(MAD * median(np.abs(residuals)), floors)
    count = np.isfinite(residuals).sum(axis=0)
    for _ in range(2):
        squares = np.nansum(np.minimum(np.abs(residuals), CLIP * scale) ** 2, axis=0)
        scale = np.fmax(np.sqrt(squares / count / _KEPT_BY_CLIP), floors)
    return np.asarray(scale)

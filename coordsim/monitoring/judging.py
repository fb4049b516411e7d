"""Scores of one row of a series, by the comparable rows before it."""

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from coordsim.core import Array
from coordsim.labels.calendar import Calendar
from coordsim.monitoring.bands import median, next_band
from coordsim.monitoring.signals import FIXED, KEYS, LEAST_GROUP, SIZES, Groups, Series, Signal

MEMORIES = (56, 28, 14, 7)  # rows in which a key is looked for: at most half of the earlier ones
REFERENCE = 84  # rows that show what is usual
REACH = MEMORIES[0] + REFERENCE
NEW_GROUP = 0.05  # a group that is seldom large is still judged on a day when it holds this much
LEAST_ERROR = 0.01  # of a size, for one that never varied
LUMPY = 3  # see `_lumpiness`
GRAIN = 0.5  # the least error of a share, as a part of what sampling its keys afresh would give
_KEYS = FIXED.index(KEYS)


@dataclass(frozen=True)
class Scores:
    """Of each signal that could be judged. Bands are on a scale that steadies the variance."""

    signals: list[Signal]
    values: Array
    centres: Array
    scales: Array
    steadied: Array
    units: Array  # see `_units`; 0 for a share
    alike: list[int]  # the latest earlier rows of the same season that were not unusual
    is_seasonal: bool

    @property
    def signed(self) -> Array:
        return np.asarray((self.steadied - self.centres) / self.scales)

    @property
    def scores(self) -> Array:
        sides = np.array([signal.side for signal in self.signals])
        return np.where(sides == 0, np.abs(self.signed), np.maximum(sides * self.signed, 0.0))

    def limits(self, max_score: float) -> tuple[Array, Array]:
        """The least and the most that are not unusual."""
        sides = np.array([signal.side for signal in self.signals])
        lows, highs = self.at(-max_score), self.at(max_score)
        return np.where(sides > 0, 0.0, lows), np.where(sides < 0, 1.0, highs)

    def at(self, score: float) -> Array:
        """The values that would have this signed score."""
        steadied, is_size = self.centres + score * self.scales, self.units > 0
        with np.errstate(over="ignore"):
            sizes = self.units * np.sinh(steadied)
        sizes = np.where([signal == KEYS for signal in self.signals], sizes.clip(0), sizes)
        return np.where(is_size, sizes, np.sin(np.clip(steadied, 0, np.pi / 2)) ** 2)


class Lack(NamedTuple):
    """Too little history."""

    has: int
    needs: int
    is_of_season: bool = False


def seasons_of(calendar: Calendar) -> Array:
    """Weekdays of hours and days, and months of months and quarters. Other rows have one season."""
    times, every = calendar.times, calendar.every
    if times is None or every not in ("hour", "day", "month", "quarter"):
        return np.zeros(len(calendar), np.int64)
    unit, cycle = ("D", 7) if every in ("hour", "day") else ("M", 12)
    return np.asarray(times.astype(f"M8[{unit}]").view(np.int64) % cycle)


def least_rows(every: str | None) -> int:
    """Where weekdays differ, that is three of each."""
    return 21 if every in ("hour", "day") else 14


@np.errstate(all="ignore")
def judge(
    series: Series, at: int, every: str | None, seasons: Array, spanned: float
) -> Scores | Lack:
    """The series' row `at`, whose data spans this share of what the other rows' does."""
    needs = least_rows(every)
    if at < needs:
        return Lack(at, needs)
    first, season = max(at - REFERENCE, 0), seasons[at]
    earlier = seasons[first:at]
    if (count := int(np.sum(earlier == season))) < 2:
        if every in ("hour", "day"):
            return Lack(count, 2, True)
        earlier, season = 0 * earlier, 0  # months, before there are two years of them
    shares, rows = series.groups.values, slice(first, at + 1)
    groups = np.flatnonzero((median(shares[first:at]) >= LEAST_GROUP) | (shares[at] >= NEW_GROUP))
    signals, values = series.measured(rows, next(n for n in MEMORIES if 2 * n <= at), groups)
    is_size = np.array([signal in SIZES for signal in signals])
    units = np.where(is_size, _units(values[:-1]), 0.0)
    steadied = np.where(is_size, np.arcsinh(values / units), np.arcsin(np.sqrt(values)))
    floors = _floors(values[:-1], units, series.sampled[rows])
    of_values = slice(len(FIXED), len(FIXED) + len(groups))
    if series.is_whole[rows].all():  # then a group's share is exact, and moves by no whole key
        floors[of_values] = np.minimum(floors[of_values], LEAST_ERROR)
    band = next_band(steadied[:-1], earlier, season, floors)

    # Part of a period has less, by a share that is unsure, but no more than the whole would have.
    spans = np.where(is_size & (steadied[-1] > band.expected), 1.0, spanned)
    centres = np.where(is_size, np.arcsinh(np.sinh(band.expected) * spans), band.expected)
    variances = band.scale**2 + ((1 - spans) * np.where(is_size, 1.0, 0.25)) ** 2
    variances[_KEYS] += (series.count_errors[at] / np.hypot(values[-1, _KEYS], units[_KEYS])) ** 2
    variances[of_values] *= _lumpiness(series.groups, rows, groups)

    is_judged = np.isfinite(steadied[-1] + centres + variances)
    was_usual = np.sum(np.abs(band.residuals) > 4 * band.scale, axis=1) == 0
    of_season = np.flatnonzero(earlier == season)
    alike = first + (of_season[was_usual[of_season]] if was_usual[of_season].any() else of_season)
    figures = np.array([values[-1], centres, np.sqrt(variances), steadied[-1], units])
    values, centres, scales, steadied, units = figures[:, is_judged]
    signals, latest = list(compress(signals, is_judged)), [series.rows[row] for row in alike[-4:]]
    return Scores(signals, values, centres, scales, steadied, units, latest, bool(np.ptp(earlier)))


def _floors(values: Array, units: Array, sampled: Array) -> Array:
    """The least scales, so that a signal that never varied is no alarm at the first small step."""
    typical = np.abs(median(values))
    steps = LEAST_ERROR * typical
    steps[_KEYS] = max(steps[_KEYS], 0.5)
    of_sizes = np.where(steps > 0, steps / np.hypot(typical, units), LEAST_ERROR)
    return np.where(units > 0, of_sizes, GRAIN / 2 / np.sqrt(max(np.median(sampled[:-1]), 1)))


def _lumpiness(of_all: Groups, rows: slice, groups: Array) -> Array:
    """One bulk order says little of its group. A share's variance grows with its keys' sizes.

    Sizes must be over `LUMPY` times the usual to count, so a group that grows as a whole is spared.
    """
    sizes = of_all.squares[rows][:, groups] / of_all.values[rows][:, groups]
    usual = np.fmax(median(sizes[:-1]), median(np.append(sizes[:-1], np.nan)))
    return np.asarray(np.fmax(sizes[-1] / usual / LUMPY, 1))


def _units(values: Array) -> Array:
    """Sizes go on the scale asinh(size / unit): like a logarithm, unless often 0 or less."""
    typical, most = median(values), np.fmax.reduce(np.abs(values))
    is_positive = (values > 0).mean(axis=0) >= 0.9
    return np.where(is_positive, typical / 100, np.where(most > 0, 10 * most, 1.0))

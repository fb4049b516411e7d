"""How the sides' intervals widen as a key's seed grows from the one drawn towards 1.

At level l (`level_at` of the seed), a row with threshold t hides values under (t l)^(1 / power).
That is the row's rate t^(1 / power) times the clock l^(1 / power), so on this clock the ends of
each side's interval move in straight lines. A stage is a stretch on which the highest low end (the
top) and the lowest high end (the bottom) each stay on one line.
"""

import math
from typing import NamedTuple

import numpy as np

from coordsim.errors import CoordsimError
from coordsim.estimators.outcomes import Outcomes, levels_at
from coordsim.jit import Array, kernel
from coordsim.sampling.schemes import EXPONENTIAL, FLAT, weights

LAST_EXPONENTIAL_LEVEL = 40.0  # the seed there is 1 in floating point


class Stages(NamedTuple):
    """Each key's stages lie together, in order, and cover its seeds up to 1."""

    keys: Array
    starts: Array  # on the clock
    ends: Array
    tops: Array  # at clock 0, on the stage's line
    top_rates: Array  # how fast the top falls
    bottoms: Array
    bottom_rates: Array  # how fast the bottom rises
    rising: Array  # whether the top is the second side

    def take(self, at: Array) -> "Stages":
        return Stages(*(column[at] for column in self))

    def nearest_ends(self, clocks: Array) -> tuple[Array, Array, Array]:
        """The arguments of `Change.between`."""
        tops = self.tops - self.top_rates * clocks
        return tops, self.bottoms + self.bottom_rates * clocks, self.rising


class Clock(NamedTuple):
    """What the stages are made from."""

    values: Array  # rows by keys
    rates: Array
    hidden_from: Array  # the time at which each row loses sight of each key
    signed: Array
    side_starts: Array
    starts: Array  # each key's own seed
    end: float  # seed 1

    @classmethod
    def of(cls, outcomes: Outcomes) -> "Clock":
        outcomes = outcomes.packed
        shape, values, thresholds = outcomes.shape, outcomes.values, outcomes.thresholds
        exponent = 1 / outcomes.power
        starts = weights(levels_at(shape, outcomes.seeds), exponent)
        end = float(np.power(LAST_EXPONENTIAL_LEVEL if shape == EXPONENTIAL else 1.0, exponent))
        starts = np.minimum(starts, np.nextafter(end, 0))  # so that every key has a stage
        if shape == FLAT:
            rates, hidden_from = np.full(values.shape, np.inf), 1 / thresholds
        else:
            rates = weights(thresholds, exponent)
            hidden_from = np.where(thresholds > 0, np.abs(values) / rates, np.inf)
            if not np.isfinite(rates * end).all() or ((starts == 0) & (outcomes.seeds > 0)).any():
                raise CoordsimError(
                    f"at power {outcomes.power:g}, the bounds on hidden values leave the range of "
                    "floats; sample with a higher power, or rescale the values"
                )
        # Rounding must not hide a value that was kept.
        soonest = np.where(values != 0, np.nextafter(starts, np.inf), 0.0)
        hidden_from = np.minimum(np.maximum(hidden_from, soonest), end)
        signed = np.zeros(values.shape, bool) if outcomes.signed is None else outcomes.signed
        side_starts = np.array(outcomes.side_bounds)
        return cls(values, rates, hidden_from, signed.copy("C"), side_starts, starts, end)

    def stages(self) -> Stages:
        room = 2 * (len(self.starts) + int(np.count_nonzero(self.values)))
        while True:
            table = np.empty((len(Stages._fields), room))
            count = _fill(self, table)
            if count <= room:
                keys, *lines, rising = table[:, :count]
                return Stages(keys.astype(np.int64), *lines, rising > 0)  # type: ignore[call-arg]
            room = count


@kernel
def _fill(clock: Clock, table: Array) -> int:
    """Write as many stages as `table` has room for, and return how many there are."""
    sides = len(clock.side_starts) - 1
    known, falls, rises = np.empty(sides), np.empty(sides), np.empty(sides)
    count = 0
    for key in range(len(clock.starts)):
        now = clock.starts[key]
        while now < clock.end:
            until, top, bottom = _survey(clock, key, now, known, falls, rises)
            while now < until:
                end, next_top, next_bottom = until, top, bottom
                gap, speed = known[top] - known[bottom], falls[top] + rises[bottom]
                is_open = gap > 0 and speed < math.inf and (speed == 0 or gap / speed > now)
                if is_open and speed > 0:
                    end = min(end, gap / speed)
                    for side in range(sides):  # a side that moves more slowly may take over
                        if falls[side] < falls[top]:
                            meet = (known[top] - known[side]) / (falls[top] - falls[side])
                            if meet < end:
                                end, next_top, next_bottom = meet, side, bottom
                        if rises[side] < rises[bottom]:
                            meet = (known[side] - known[bottom]) / (rises[bottom] - rises[side])
                            if meet < end:
                                end, next_top, next_bottom = meet, top, side
                if end > now:
                    if count < table.shape[1]:
                        table[0, count], table[1, count], table[2, count] = key, now, end
                        table[3:, count] = 0.0  # once the intervals overlap, nothing is proved
                        if is_open:
                            table[3, count], table[4, count] = known[top], falls[top]
                            table[5, count], table[6, count] = known[bottom], rises[bottom]
                            table[7, count] = top == 1
                    now, count = end, count + 1
                top, bottom = next_top, next_bottom
    return count


@kernel
def _survey(
    clock: Clock, key: int, now: float, known: Array, falls: Array, rises: Array
) -> tuple[float, int, int]:
    """Fill in each side's line just after `now`. Returns how long they last, and two sides."""
    until, top, bottom = clock.end, 0, 0
    highest, lowest = -math.inf, math.inf
    for side in range(len(known)):
        total = fall = rise = 0.0
        for row in range(clock.side_starts[side], clock.side_starts[side + 1]):
            if clock.hidden_from[row, key] > now:
                total += clock.values[row, key]
                until = min(until, clock.hidden_from[row, key])
            else:
                rise += clock.rates[row, key]
                fall += clock.rates[row, key] if clock.signed[row, key] else 0.0
        known[side], falls[side], rises[side] = total, fall, rise
        low = total - fall * now if fall < math.inf else -math.inf
        high = total + rise * now if rise < math.inf else math.inf
        if low > highest:
            top, highest = side, low
        if high < lowest:
            bottom, lowest = side, high
    return until, top, bottom

"""Whether new lines look like a row's earlier ones, by their samples alone.

Seeds are shared, so a line or a key that comes again with the same value is kept again.
"""

import itertools
import math

import numpy as np

from coordsim.core import Array
from coordsim.history.parts import Part, Span
from coordsim.history.tallying import pick_limit, picks_in

CHANCE = 1e-3  # below which a likeness, or a difference, is not put down to luck
MOST_CHANCE_OF_MATCH = 1 / math.e  # that a Poisson count equals a given count above 0
MOST_COMBINED = 12  # parts whose every subset is tried
_SMALL_RATIOS = np.log([3 / 2, 2, 3])


def _same(values: Array, others: Array) -> Array:
    return np.isclose(values, others, rtol=1e-6, atol=0)  # a file may have held them as float32


def repeats(new: Part, old: Part, tries: int) -> str | None:
    """Words for what the two share, if that is too much for new lines.

    `tries` is the number of parts that `new` is compared with.
    """
    for what, count_matches in (("sampled lines", _line_matches), ("keys", _key_matches)):
        matches, count, by_luck = count_matches(new, old)
        expected = min(by_luck, MOST_CHANCE_OF_MATCH * count)
        is_many = matches > 0 and matches >= min(2 * expected, count / 2)
        if is_many and _binomial_tail(matches, count, expected / count) * tries < CHANCE:
            return f"{matches:,} of {count:,} {what} come again with the same value"
    return None


def _line_matches(new: Part, old: Part) -> tuple[int, int, float]:
    """Among the picked lines of the time that both cover, as `_key_matches` gives them."""
    each = [picks_in(part.origin.picks) for part in (new, old)]
    if not all(map(len, each)):
        return 0, 0, 0
    limit = min(pick_limit(part.lines or 0) for part in (new, old))
    first = max(picks["time"].min() for picks in each)
    last = min(picks["time"].max() for picks in each)
    each = [x[(x["hash"] < limit) & (first <= x["time"]) & (x["time"] <= last)] for x in each]
    return len(np.intersect1d(each[0], each[1])), min(map(len, each)), math.inf


def _key_matches(new: Part, old: Part) -> tuple[int, int, float]:
    """How many keys have one value in both, how many could, and how many may do so by luck."""
    smaller, larger = sorted((new, old), key=lambda part: part.key_count)
    can_match = larger.would_keep(smaller)
    values = smaller.values[can_match]
    others = larger.values_of(smaller)[can_match]
    is_match = _same(values, others)
    return int(is_match.sum()), len(values), _chance_matches(values, others, is_match)


def _chance_matches(values: Array, others: Array, is_match: Array) -> float:
    """About the most matches that lines drawn afresh would give.

    A key matches by luck if its value is a common one. It also does if it has a price of its own
    and sells once in each part, but then other keys sell once and twice. For Poisson counts of any
    rates, Cauchy-Schwarz bounds the number of the first kind by that of the second.
    """
    is_shared = others != 0
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    of_common_values = ((counts[which] - 1) / len(values))[is_shared].sum()
    differs = is_shared & ~is_match
    ratios = np.abs(np.log(np.abs(values[differs] / others[differs])))
    multiples = np.isclose(ratios[:, None], _SMALL_RATIOS).sum()
    return float(of_common_values + math.sqrt(2 * len(values) * (multiples + 1)))


def _binomial_tail(successes: int, trials: int, chance: float) -> float:
    from scipy.special import bdtrc  # slow to import, and seldom needed

    return float(bdtrc(successes - 1, trials, chance))


def summed_parts(new: Part, held: list[Part]) -> int:
    """How many of these parts add up to `new`, as when files were compacted, or 0 if none do."""
    inside = [
        part
        for part in held
        if 0 < part.key_count <= new.key_count
        and new.span.begins <= part.span.begins
        and part.span.ends <= new.span.ends
    ]
    if len(inside) < 2:
        return 0
    choices = _subsets(len(inside))
    totals = choices @ np.array([part.total for part in inside])
    for choice in choices[_same(totals, np.array(new.total)) & (choices.sum(axis=1) > 1)]:
        if _adds_up(list(itertools.compress(inside, choice)), new):
            return int(choice.sum())
    return 0


def _subsets(count: int) -> Array:
    """As rows of flags: each subset of the latest parts, and each run from the first or last."""
    latest = min(count, MOST_COMBINED)
    subsets = np.zeros((2**latest, count), bool)
    subsets[:, -latest:] = np.arange(2**latest)[:, None] >> np.arange(latest) & 1
    runs = np.tri(count, dtype=bool)
    return np.vstack((subsets, runs, ~runs))


def _adds_up(parts: list[Part], new: Part) -> bool:
    if Span.around([part.span for part in parts]) != new.span:
        return False
    each = np.array([part.values_of(new) for part in parts])
    is_whole = np.array([len(part.hashes) == part.key_count for part in parts])
    is_known = ((each != 0) | is_whole[:, None]).all(axis=0)
    sums = each.sum(axis=0)
    # A part that did not keep a key may still have had some of it.
    has_room = ~is_known & ((sums < new.values) | new.is_signed)
    return bool((_same(sums, new.values) | has_room).all())

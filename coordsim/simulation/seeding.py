"""A trial's candidates: the keys whose seed is low enough that some row might keep them."""

import math
from typing import NamedTuple

import numpy as np

from coordsim.jit import Array, kernel
from coordsim.sampling.hashing import START, hash_word, seed_of, uniform_from
from coordsim.sampling.selection import flagged, group_by_row

CLASSES_PER_OCTAVE = 8
OCTAVES = 40
DRAWS = 64  # made together
ROUGHNESS = 1e-11  # relative; the series in `_draw_roughly` errs by a seventh of this
BITS_OF_ROOT_2 = np.float64(math.sqrt(2)).view(np.uint64)


class Seeder(NamedTuple):
    ideal: bool
    hashes: Array  # hashed seeds: each key's hash
    starts: Array  # ideal seeds: where each class of keys starts
    reach: Array  # for each key, or each class: candidates have seeds up to this
    mean_steps: Array  # ideal seeds: from one of a class's candidates to the next


def hashed_seeder(hashes: Array, reach: Array) -> Seeder:
    return Seeder(False, hashes, np.zeros(1, np.int64), reach, np.empty(0))


def ideal_seeder(reach: Array) -> tuple[Seeder, Array]:
    """Sort keys into classes of nearly one reach. Returns the order to put them in, too."""
    count = CLASSES_PER_OCTAVE * OCTAVES
    depth = -CLASSES_PER_OCTAVE * np.log2(np.clip(reach, 2.0**-OCTAVES, 1))
    order, starts = group_by_row(depth.astype(np.int32), count + 1)
    filled = np.flatnonzero(np.diff(starts))
    tops = np.maximum.reduceat(reach[order], starts[filled])
    steps = np.array([-1 / math.log1p(-top) if top < 1 else 0.0 for top in tops])
    starts = np.append(starts[filled], len(reach))
    return Seeder(True, np.empty(0, np.uint64), starts, tops, steps), order


@kernel
def candidates(seeder: Seeder, salt: int, keys: Array, seeds: Array) -> int:
    """Fill `keys` and `seeds`, and return how many there are."""
    if seeder.ideal:
        return _skip_to_candidates(seeder, salt, keys, seeds)
    count, block = 0, 4096
    flags = np.zeros(block, np.uint8)
    for start in range(0, len(seeder.hashes), block):
        hashes, reach = seeder.hashes[start : start + block], seeder.reach[start : start + block]
        for i in range(len(hashes)):  # this loop vectorises; few keys reach the next
            flags[i] = seed_of(hashes[i], salt) <= reach[i]
        own = keys[count:]
        for at in range(flagged(flags, len(hashes), own)):
            own[at] += start
            count += 1
    for at in range(count):
        seeds[at] = seed_of(seeder.hashes[keys[at]], salt)
    return count


@kernel
def _random(stream: np.uint64, position: int) -> float:
    return uniform_from(hash_word(hash_word(np.uint64(position), stream), stream))


@kernel
def _draw_roughly(stream: np.uint64, drawn: int, draws: Array) -> None:
    """-log of the next uniforms, to within ROUGHNESS. Unlike the library's, this vectorises."""
    for at in range(len(draws)):
        draws[at] = _random(stream, -(drawn + at + 1))
    words = draws.view(np.uint64)
    for at in range(len(draws)):
        # A uniform is m / 2^halvings with m within a factor √2 of 1, and log m = 2 artanh(s).
        halvings = (BITS_OF_ROOT_2 - words[at]) >> np.uint64(52)
        m = np.uint64(words[at] + (halvings << np.uint64(52))).view(np.float64)
        s, series = (m - 1) / (m + 1), 0.0
        for order in (13, 11, 9, 7, 5, 3, 1):
            series = series * (s * s) + 2 / order
        draws[at] = np.int32(halvings) * math.log(2.0) - s * series


@kernel
def _skip_to_candidates(seeder: Seeder, salt: int, keys: Array, seeds: Array) -> int:
    """Within a class, candidates are geometric steps apart, and uniform below its reach."""
    stream, count, steps = hash_word(np.uint64(salt), START), 0, 0
    draws = np.empty(DRAWS)
    for group in range(len(seeder.reach)):
        reach, end = min(seeder.reach[group], 1.0), seeder.starts[group + 1]
        key, mean_step = seeder.starts[group] - 1, seeder.mean_steps[group]
        while True:
            if steps % DRAWS == 0:
                _draw_roughly(stream, steps, draws)
            rough = min(draws[steps % DRAWS] * mean_step, end + 0.5)
            steps += 1
            skipped = int(rough * (1 - ROUGHNESS))
            if skipped != int(rough * (1 + ROUGHNESS)):
                skipped = int(-math.log(_random(stream, -steps)) * mean_step)
            key += 1 + skipped
            if key >= end:
                break
            keys[np.uint64(count)], seeds[np.uint64(count)] = key, reach
            count += 1
    for at in range(count):
        seeds[at] *= _random(stream, keys[at])
    return count


@kernel
def every_key(seeder: Seeder, salt: int, keys: Array, seeds: Array, count: int) -> int:
    """Widen `count` candidates to all keys, for the rare trial in which they were too few."""
    if not seeder.ideal:
        for key in range(len(seeder.hashes)):
            keys[key], seeds[key] = key, seed_of(seeder.hashes[key], salt)
        return len(seeder.hashes)
    stream, last = hash_word(np.uint64(salt), START), count - 1
    for group in range(len(seeder.reach) - 1, -1, -1):  # backwards, so that it works in place
        reach = seeder.reach[group]
        for key in range(seeder.starts[group + 1] - 1, seeder.starts[group] - 1, -1):
            if last >= 0 and keys[last] == key:
                seed, last = seeds[last], last - 1
            else:
                seed = reach + (1 - reach) * _random(stream, key)
            keys[key], seeds[key] = key, seed
    return int(seeder.starts[-1])

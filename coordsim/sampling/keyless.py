"""Samples without keys, in which a key's seed stands for it.

Their "hashes" are the bits of the seeds, so they sort as the seeds do, and their one key column is
the seed. Seeds are whole unless a compact file rounded them. docs/keyless.md has the chances.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from coordsim.arrays import ascending_distinct
from coordsim.core import Array
from coordsim.core.sieve import COUNT, LARGEST
from coordsim.errors import warn
from coordsim.layout import ROUNDED_BITS, SEED, Layout
from coordsim.sampling.hashing import rounded_seeds
from coordsim.sampling.pool import Entries, Pool
from coordsim.sampling.schemes import Ranking
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.wording import percent

# A key is taken for one of n others with a chance of at most n / 2^bits.
WRITTEN_CHANCE = 2.0**-13  # against a row like those of its own file
REFUSED_CHANCE = 2.0**-10  # against the largest part of a merge
WARNED_CHANCE = 2.0**-7  # against all keys of a merge
UNLIKELY = 1e-4  # shards that share more seeds than this chance explains share keys


def without_keys(sketch: Sketch) -> Sketch:
    layout = sketch.layout.without_keys()
    return sketch if layout == sketch.layout else _by_seeds(sketch, layout)


def rounded(sketch: Sketch, bits: int) -> Sketch:
    """A sketch without keys, with seeds of at most so many bits."""
    if bits >= sketch.layout.seed_bits:
        return sketch
    return _by_seeds(sketch, replace(sketch.layout, seed_bits=bits))


def _by_seeds(sketch: Sketch, layout: Layout) -> Sketch:
    pool = sketch.pool()
    seeds = rounded_seeds(sketch.stored_seeds, layout.seed_bits)[sketch.key_index]
    pool = known_by(seeds, pool, layout, sketch.ranking)
    return assemble(pool, layout, sketch.ranking, sketch.extents, sketch.files)


def known_by(seeds: Array, pool: Pool, layout: Layout, ranking: Ranking) -> Pool:
    """With these seeds in place of the entries' keys. Keys with one seed become one key."""
    entries = pool.entries
    columns = {SEED: seeds}
    if entries.keys is not None:
        columns |= {name: entries.keys[name] for name in layout.attributes}
    by_seed = Entries(entries.rows, seeds.view(np.uint64), entries.values, pa.table(columns))
    pool = replace(pool, entries=by_seed)
    if len(ascending_distinct(seeds)) < len(ascending_distinct(entries.hashes)):
        return with_repeats_summed(pool, ranking)
    return pool


def compact_bits(sketch: Sketch) -> int:
    """The fewest that tell all of its keys apart, and seldom match a key of another such file."""
    kept = sketch.by_row(np.diff(sketch.starts))
    largest_row = max(sketch.sizes.max(initial=1), kept.max(initial=1))
    bits = max(ROUNDED_BITS, int(np.ceil(np.log2(largest_row / WRITTEN_CHANCE))))
    seeds = sketch.stored_seeds
    while bits < sketch.layout.seed_bits and not np.diff(rounded_seeds(seeds, bits)).all():
        bits += 1
    return min(bits, sketch.layout.seed_bits)


def too_few_bits(pools: list[Pool], layout: Layout) -> str:
    """Words for why these samples should not be rounded as in `layout`, if they should not."""
    if not layout.is_rounded or len(pools) < 2:
        return ""
    largest_part = max(np.bincount(pool.entries.rows).max(initial=0) for pool in pools)
    most = int(REFUSED_CHANCE * 2**layout.seed_bits)
    if largest_part <= most:
        return ""
    return (
        f"a compact file without keys has seeds of {layout.seed_bits} bits, which serve up to "
        f"k = {most:,}, and another row kept {largest_part:,} keys"
    )


def alike_in_bits(pools: list[Pool], layout: Layout, ranking: Ranking) -> list[Pool]:
    """The pools of samples that are to be compared, with all seeds rounded as in `layout`."""
    if not layout.is_rounded or len(pools) < 2:
        return pools
    bits = layout.seed_bits
    seeds = [rounded_seeds(pool.entries.hashes.view(np.float64), bits) for pool in pools]
    keys = len(ascending_distinct(np.concatenate(seeds)))
    if keys > WARNED_CHANCE * 2**bits:
        warn(
            f"{keys:,} keys have seeds of only {bits} bits, so up to "
            f"{percent(min(keys / 2**bits, 1), 2)} of them may be taken for another. That biases "
            "groups and sums of many rows most; use samples that were not saved with compact"
        )
    return [known_by(own, pool, layout, ranking) for own, pool in zip(seeds, pools, strict=True)]


def _runs(entries: Entries) -> tuple[Array, Array]:
    """An order of the entries by part and seed, and where each distinct pair starts in it."""
    order = np.lexsort((entries.hashes, entries.rows))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(entries.rows[order]) != 0) | (np.diff(entries.hashes[order]) != 0)
    return order, np.flatnonzero(is_first)


def repeats_are_chance(pool: Pool, bits: int) -> bool:
    """Whether rounding can explain the seeds that occur twice in a part."""
    from scipy.special import pdtrc  # slow to import, and seldom needed

    repeats = len(pool.entries.rows) - len(_runs(pool.entries)[1])
    pairs = (np.bincount(pool.entries.rows) ** 2.0).sum() / 2
    return repeats == 0 or bool(pdtrc(repeats - 1, pairs / 2**bits) > UNLIKELY)


def with_repeats_summed(pool: Pool, ranking: Ranking) -> Pool:
    """Entries of one part with one seed become one, as the lines of one key do."""
    order, firsts = _runs(pool.entries)
    if len(firsts) == len(order):
        return pool
    sums = np.add.reduceat(pool.entries.values[order], firsts)
    entries = replace(pool.entries.take(order[firsts]), values=sums).take(np.flatnonzero(sums))
    stats = pool.stats.copy()
    stats[:, COUNT] -= np.bincount(pool.entries.rows, minlength=len(stats))
    stats[:, COUNT] += np.bincount(entries.rows, minlength=len(stats))
    np.maximum.at(stats[:, LARGEST], entries.rows, np.abs(entries.values))
    # Values of both signs may add up to one that the part would not have kept.
    return replace(pool, stats=stats, entries=entries).thinned(ranking._replace(has_keys=False))

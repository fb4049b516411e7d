"""Picks each row's likeliest neighbours by the sampled keys that it shares with them.

Only shared keys add to a sum of minima or of products. With the rows' sizes, such a sum gives a
rough answer against every row at once. That only chooses which pairs are estimated.

A kept entry is read in two ways, and each reading fills half of the shortlist:

- As its VALUE, for each of its STAND_INS: 1 over its chance of being kept. That is unbiased. But a
  key just above one row's threshold, and just below the other's, then sets like rows far apart.
- As what L* makes of it ALONE, against a row that missed it at the same threshold. That is near 0
  for such a key. For rows with one threshold, it gives the very L1 distance that is estimated.
"""

from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from coordsim.arrays import places_in
from coordsim.core import Array
from coordsim.core.postings import ALONE, STAND_INS, VALUE, shared_sums
from coordsim.core.tables import counting_order
from coordsim.errors import CoordsimError
from coordsim.estimators.changes import Range
from coordsim.estimators.key_estimates import change_estimates
from coordsim.estimators.outcomes import Outcomes
from coordsim.estimators.registry import find_estimator
from coordsim.parallel import ordered_map, progress_bar
from coordsim.queries.query import Question, Sharing
from coordsim.queries.registry import QUERIES
from coordsim.queries.subsets import Where
from coordsim.sampling.hashing import rounded_seeds
from coordsim.sampling.sketch import KEPT, Sketch

BLOCK_ROWS = 64  # for a thread at once
BLOCK_ENTRIES = 2**18
_REMEDY = "leave out shortlist, and every pair is estimated"


class Postings(NamedTuple):
    """A sketch's entries by key."""

    starts: Array  # key i has those from starts[i] to starts[i + 1]
    parts: Array
    entries: Array
    sizes: Array  # readings by parts


# For each sketch that is still in use, those of its last search, and what they were made for.
_POSTINGS = WeakKeyDictionary[Sketch, tuple[tuple[int, bool], Postings]]()


def sharing_for(question: Question, where: Where | None) -> Sharing:
    sharing = question.query.sharing(question.p)
    if sharing is None:
        served = ", ".join(name for name, query in QUERIES.items() if query.sharing(1))
        asked = question.query.describe(question.p, 2)
        raise CoordsimError(f"shortlist serves {served}, with p = 1; for {asked}, {_REMEDY}")
    if where is not None:
        raise CoordsimError(f"shortlist ranks whole rows, so it takes no where; {_REMEDY}")
    return sharing


def shortlists(
    question: Question,
    asking: Sketch,
    rows: Array,
    searched: Sketch,
    among: Array,
    length: int,
    threads: int,
    skips_own: bool,
) -> Array:
    """For each of `rows`, a line of so many candidates from `among`, in the order of those.

    With `skips_own`, `rows` and `among` are the same rows, and none is its own candidate.
    """
    sharing = sharing_for(question, None)
    is_scaled = question.normalize or sharing.degree == 2
    own_parts = _parts(asking, rows, sharing)
    parts = _parts(searched, among, sharing)
    postings = _postings(searched, sharing.degree, is_scaled)
    owners, entries = asking.entries_of(own_parts)
    own_entries, own_sizes = _read(asking, entries, sharing.degree, is_scaled)
    own_sizes = own_sizes[:, own_parts]
    sizes = postings.sizes.take(parts, axis=1)
    if not np.isfinite(sizes).all() or not np.isfinite(own_sizes).all():
        raise CoordsimError(f"these values are too large or too small to rank; {_REMEDY}")
    keys = _keys_in(searched, asking, asking.key_index[entries])
    own_entries = own_entries[keys >= 0]
    own_starts = np.searchsorted(owners[keys >= 0], np.arange(len(rows) + 1))
    keys = keys[keys >= 0]
    sums_with = partial(
        shared_sums,
        sharing.degree == 2,
        len(searched.sizes),
        postings.starts,
        postings.parts,
        postings.entries,
    )

    @np.errstate(all="ignore")
    def best(at: int) -> Array:
        own = slice(own_starts[at], own_starts[at + 1])
        ranked = []
        for reading, shared in enumerate(sums_with(keys[own], own_entries[own])):
            rough = sharing.answer(shared.take(parts), own_sizes[reading, at], sizes[reading])
            apartness = question.query.apartness(rough)
            if skips_own:
                apartness[at] = np.inf
            ranked.append(_least(apartness, length))
        in_turn = np.column_stack(ranked).ravel()
        firsts = np.sort(np.unique(in_turn, return_index=True)[1])
        return np.sort(in_turn[firsts[:length]])

    def best_of_block(start: int) -> list[Array]:
        return [best(at) for at in range(start, min(start + BLOCK_ROWS, len(rows)))]

    lines: list[Array] = []
    with progress_bar("shortlisting", len(rows), "rows") as bar:
        for more in ordered_map(best_of_block, range(0, len(rows), BLOCK_ROWS), threads):
            lines += more
            bar.update(len(more))
    return np.asarray(among[np.array(lines, np.int64).reshape(len(rows), length)])


def _least(numbers: Array, count: int) -> Array:
    """The places of the least, in order. The first of equals wins, as among the estimates."""
    cut = np.partition(numbers, count - 1)[count - 1]
    below = np.flatnonzero(numbers < cut)
    below = below[np.argsort(numbers[below], kind="stable")]
    return np.append(below, np.flatnonzero(numbers == cut)[: count - len(below)])


def _parts(sketch: Sketch, rows: Array, sharing: Sharing) -> Array:
    """The one part of each row."""
    parts: Array = sketch.part_starts[rows]
    faults = {
        "is a sum of several parts": sketch.part_starts[rows + 1] - parts > 1,
        "has negative values": sketch.signed[parts] & (sharing.degree != 2),
    }
    for fault, has_it in faults.items():
        if has_it.any():
            row = sketch.calendar.text(rows[has_it.argmax()])
            raise CoordsimError(f"shortlist cannot rank row {row}, which {fault}; {_REMEDY}")
    return parts


def _postings(sketch: Sketch, degree: int, is_scaled: bool) -> Postings:
    made_for, postings = _POSTINGS.get(sketch, (None, None))
    if postings is None or made_for != (degree, is_scaled):
        order, starts = counting_order(sketch.key_index, len(sketch.hashes))
        entries, sizes = _read(sketch, np.arange(len(order)), degree, is_scaled)
        postings = Postings(starts, sketch.entry_rows[order], entries.take(order, axis=0), sizes)
        _POSTINGS[sketch] = (degree, is_scaled), postings
    return postings


@np.errstate(all="ignore")
def _read(sketch: Sketch, entries: Array, degree: int, is_scaled: bool) -> tuple[Array, Array]:
    """A table of all entries of some parts, and each part's size by each reading.

    If they are scaled, a part's true size is 1.
    """
    parts = sketch.entry_rows[entries]
    values = sketch.values[entries]
    chances = sketch.inclusions_of(entries, parts)
    table = np.ones((len(entries), ALONE + 1))
    table[:, STAND_INS] = 1 / chances
    if degree:
        seeds = sketch.seeds[sketch.key_index[entries]]
        thresholds = sketch.thresholds[parts, KEPT]
        alone = _against_nothing(sketch, np.abs(values), thresholds, seeds, degree)
        table[:, VALUE] = values
        table[:, ALONE] = np.copysign(alone ** (1 / degree), values)
    terms = table[:, VALUE] ** degree / chances, table[:, ALONE] ** degree
    sizes = np.array([np.bincount(parts, each, len(sketch.sizes)) for each in terms], np.float64)
    if is_scaled:
        known = sketch.totals if degree == 1 else sketch.squares
        wholes = np.where(np.isnan(known), sizes[0], known)
        sizes /= wholes
        for column in (VALUE, ALONE):
            table[:, column] /= (wholes ** (1 / degree))[parts]
    return table, sizes


def _against_nothing(
    sketch: Sketch, values: Array, thresholds: Array, seeds: Array, p: int
) -> Array:
    """L* of each value's difference to the power p from a row that missed it."""
    lstar = find_estimator("lstar", p)
    estimates = np.empty(len(values))
    for start in range(0, len(values), BLOCK_ENTRIES):
        block = slice(start, start + BLOCK_ENTRIES)
        pair = np.array([values[block], np.zeros_like(values[block])])
        held = np.array([thresholds[block]] * 2)
        seen = Outcomes(sketch.scheme.distribution, pair, held, seeds[block], sketch.power)
        estimates[block] = change_estimates(lstar, Range(p), seen, False).values
    return estimates


def _keys_in(searched: Sketch, asking: Sketch, keys: Array) -> Array:
    """For some keys of one sketch, the same key of the other, or -1."""
    if asking is searched:
        return keys.astype(np.int64)
    if searched.layout.has_keys and asking.layout.has_keys:
        return searched.find(asking.hashes[keys])
    bits = min(searched.layout.seed_bits, asking.layout.seed_bits)
    seeds = rounded_seeds(searched.stored_seeds, bits)
    order = np.argsort(seeds, kind="stable")  # quick if there are no keys, as they are sorted
    places = places_in(seeds[order], rounded_seeds(asking.stored_seeds[keys], bits))
    return np.append(order, -1)[places]

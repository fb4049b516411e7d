"""Merging samples and making them smaller. Both give what sampling the data afresh would."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from coordsim.core import Array
from coordsim.core.sieve import DROPPED_WEIGHTS, LOW, THRESHOLD, pps_threshold
from coordsim.errors import CoordsimError, check_choice, setting, warn
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import index_labels, label_text, sorted_distinct
from coordsim.labels.periods import Period
from coordsim.labels.texts import refuse_one_day_twice
from coordsim.layout import Layout, united_orders
from coordsim.reading.names import fold
from coordsim.sampling import keyless
from coordsim.sampling.options import check_k
from coordsim.sampling.pool import Pool, join, stack
from coordsim.sampling.schemes import Ranking
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.sampling.weights import weights

EXISTING = ("error", "replace", "add")
_OR_ADD = f"split the data by key, or leave out disjoint and set {setting('existing', 'add')}"


def merge(
    sketches: Sequence[Sketch],
    names: Sequence[str],
    disjoint: bool,
    existing: str = "error",
    attributes_may_change: bool = False,
) -> Sketch:
    if check_choice("existing", existing, EXISTING) != "error" and disjoint:
        raise CoordsimError("disjoint and existing both say what a shared row means; give one")
    sketches = of_one_kind(sketches)
    layout = common_layout(sketches, names)
    ranking = sketches[0].ranking
    pools = [pool_in(layout, sketch) for sketch in sketches]
    if fault := keyless.too_few_bits(pools, layout):
        raise CoordsimError(f"{fault}; downsample that row, or save without compact")
    pools = keyless.alike_in_bits(pools, layout, ranking)
    files = tuple(dict.fromkeys(file for sketch in sketches for file in sketch.files))
    pool = stack(pools)
    extents = np.concatenate([sketch.extents for sketch in sketches])
    refuse_one_day_twice(sorted_distinct(pool.labels))
    _note_periods(sketches, layout.calendar(pool.labels), extents)
    # For each part: the sample that it comes from, its row's first part, and its row's last sample.
    owners = np.repeat(np.arange(len(pools)), [len(each.labels) for each in pools])
    firsts = index_labels(pool.labels, pool.labels)
    latest = owners[::-1][index_labels(pool.labels, pool.labels[::-1])]

    def refuse(parts: Array, reason: str) -> None:
        shared = np.flatnonzero(parts & (owners[firsts] != latest))
        if len(shared):
            part = shared[0]
            both = f"{names[owners[firsts[part]]]} and {names[latest[part]]}"
            raise CoordsimError(f"row {label_text(pool.labels, part)} is in both {both}{reason}")

    everys = extents["every"].copy()
    is_known = extents["every"] != ""
    everys[firsts[is_known]] = everys[is_known]
    refuse(is_known & (extents["every"] != everys[firsts]), ", for different periods; drop one")
    extents["every"] = everys[firsts]
    if disjoint:
        is_fixed = pool.sizes == 0
        refuse(
            is_fixed != is_fixed[firsts],
            ", sampled once by k and once by threshold; sample its shards one way",
        )
        if not any(sketch.has_sums for sketch in sketches):
            return _warned(_of_shards(join(pools), pool.labels, extents, layout, ranking, files))
        # Shards of sums stay parts of their row.
        refuse(_shares_a_key(pool, firsts, owners), f", which are not disjoint; {_OR_ADD}")
    elif existing == "error":
        refuse(
            owners >= 0,
            f'; set {setting("existing", "replace")} to keep the later one, or "add" to sum them, '
            "as for late lines. For shards with no key in common, set disjoint=True (--disjoint)",
        )
    elif existing == "replace":
        kept = np.flatnonzero(owners == latest)
        pool = pool.take(kept)
        extents = extents[kept]
    # Parts of a history already allow for a key whose attributes change.
    may_change = attributes_may_change or any(x.origins or x.changed_attributes for x in sketches)
    may_change = may_change or layout.is_rounded  # two keys may have one seed
    return _warned(
        assemble(pool, layout, ranking, extents, files, attributes_may_change=may_change)
    )


def of_one_kind(sketches: Sequence[Sketch]) -> Sequence[Sketch]:
    """If one has no keys, none has."""
    if all(sketch.layout.has_keys for sketch in sketches):
        return sketches
    return [keyless.without_keys(sketch) for sketch in sketches]


def _shares_a_key(pool: Pool, rows: Array, owners: Array) -> Array:
    """For each part, whether another sample's part of its row has one of its keys."""
    parts = pool.entries.rows
    columns = owners[parts], pool.entries.hashes, rows[parts]
    order = np.lexsort(columns)
    same_owner, same_key, same_row = (np.diff(column[order]) == 0 for column in columns)
    return np.isin(np.arange(len(owners)), parts[order[1:][same_row & same_key & ~same_owner]])


def _of_shards(
    joined: Pool,
    labels: pa.Array,
    extents: Array,
    layout: Layout,
    ranking: Ranking,
    files: tuple[str, ...],
) -> Sketch:
    """`labels` and `extents` are those of the shards."""
    rows = index_labels(labels, joined.labels)
    united = extents[index_labels(joined.labels, labels)]
    with np.errstate(invalid="ignore"):
        np.minimum.at(united["begins"], rows, extents["begins"])
        np.maximum.at(united["ends"], rows, extents["ends"])
    # Look for shared keys before thinning, which could drop the evidence.
    if layout.is_rounded and keyless.repeats_are_chance(joined, layout.seed_bits):
        joined = keyless.with_repeats_summed(joined, ranking)
    may_change = layout.is_rounded
    union = assemble(joined, layout, ranking, united, files, attributes_may_change=may_change)
    if repeated := union.repeated_entry():
        raise CoordsimError(f"the shards are not disjoint: two hold {repeated}; {_OR_ADD}")
    return _thinned(union, union.pool()) if len(labels) > len(joined.labels) else union


def _note_periods(sketches: Sequence[Sketch], merged: Calendar, extents: Array) -> None:
    """Note the period that a sample's labels suggest, if it records none and merging hides it."""
    if extents["every"].all() or not any(pa.types.is_temporal(c.type) for c in merged.columns):
        return
    guesses = np.concatenate([each.calendar.everys[each.part_rows] for each in sketches])
    counts = np.concatenate([np.full(len(each.sizes), len(each.labels)) for each in sketches])
    is_hidden = (extents["every"] == "") & (guesses != merged.everys) & (counts > 2)
    is_hidden &= np.isin(guesses, ("week", "month", "quarter", "year"))
    extents["every"][is_hidden] = guesses[is_hidden]
    extents["is_guessed"][is_hidden] = True


def _warned(merged: Sketch) -> Sketch:
    calendar = merged.calendar
    if calendar.extents["every"].any() and (clash := calendar.overlap(range(len(calendar)))):
        warn(f"{calendar.overlap_words(*clash)}, so these rows must not be summed together")
    return merged


def downsample(sketch: Sketch, k: int) -> Sketch:
    k = check_k(k)
    for row in np.flatnonzero(sketch.sizes < k):
        values = sketch.values[sketch.starts[row] : sketch.starts[row + 1]]
        label = label_text(sketch.part_labels, int(row))
        stats = sketch.stats[row]
        threshold = stats[THRESHOLD]
        dropped = stats[[DROPPED_WEIGHTS, DROPPED_WEIGHTS + LOW]]
        if sketch.sizes[row]:
            held = f"k = {sketch.sizes[row]}"
        elif sketch.counts[row] > k and threshold <= pps_threshold(
            weights(values, sketch.power), float(k), *dropped
        ):
            continue
        else:
            held = f"threshold {threshold:g}, a smaller sample"
        raise CoordsimError(
            f"cannot raise k to {k}: row {label} was sampled with {held}; "
            "choose a smaller k, or sample the data again"
        )
    return _thinned(sketch, replace(sketch.pool(), sizes=np.full(len(sketch.sizes), k)))


def _thinned(like: Sketch, pool: Pool) -> Sketch:
    return assemble(pool.thinned(like.ranking), like.layout, like.ranking, like.extents, like.files)


def common_layout(sketches: Sequence[Sketch], names: Sequence[str]) -> Layout:
    """The one check that samples are coordinated. Columns take the first sample's names."""
    first = sketches[0]
    types = [sketch.layout.key_types for sketch in sketches]
    # A column with no lines, or with missing keys alone, has any type.
    most_typed = min(range(len(types)), key=lambda at: types[at].count("unknown"))
    known = [
        next((kind for kind in column if kind != "unknown"), "unknown")
        for column in zip(types[most_typed], *types, strict=False)
    ]

    def require(what: str, base: int, other: int, values: Sequence[object], remedy: str) -> None:
        if values[base] != values[other]:
            raise CoordsimError(
                f"{what} differs: {values[base]} in {names[base]}, "
                f"{values[other]} in {names[other]}; sample both with the same {remedy}"
            )

    salts = [sketch.salt for sketch in sketches]
    schemes = [sketch.scheme.name for sketch in sketches]
    powers = [sketch.power for sketch in sketches]
    kinds = [
        " + ".join(b if a == "unknown" else a for a, b in zip(each, known, strict=False))
        for each in types
    ]
    attributes = [sorted(map(fold, sketch.layout.attributes)) for sketch in sketches]
    # One key column may be renamed. Of several, the order decides the seeds.
    keys = [[fold(name) for name in sketch.layout.key] for sketch in sketches]
    keys = [key if len(key) > 1 else ["one column"] for key in keys]
    # Of several row columns too, the order decides what a label means.
    rows = [_row_columns(sketch.layout) for sketch in sketches]
    for other in range(len(sketches)):
        require("salt", 0, other, salts, "salt (--salt)")
        require("scheme", 0, other, schemes, "scheme (--scheme)")
        require("power", 0, other, powers, "power (--power)")
        require("key", 0, other, keys, "key columns in the same order (--key)")
        require("row", 0, other, rows, "row columns in the same order (--row)")
        require("keep", 0, other, attributes, "kept columns (--keep)")
    for other in range(len(sketches)):
        require("key type", most_typed, other, kinds, "key_type, such as --key-type text")
    for sketch, name in zip(sketches, names, strict=True):
        if fold(sketch.layout.value) != fold(first.layout.value):
            values = f"{first.layout.value!r} in {names[0]} and {sketch.layout.value!r} in {name}"
            warn(f"the value is {values}; they are merged as one quantity")
            break
    period = _common_period(sketches, names)
    orders = united_orders([s.layout for s in sketches])
    bits = min(sketch.layout.seed_bits for sketch in sketches)
    return replace(
        first.layout, key_types=tuple(known), period=period, orders=orders, seed_bits=bits
    )


def _common_period(sketches: Sequence[Sketch], names: Sequence[str]) -> Period:
    """What the samples that record a period agree in."""
    periods = {
        sketch.layout.period: name
        for sketch, name in zip(sketches, names, strict=True)
        if sketch.layout.period != Period()
    }
    zones = {period.zone or "UTC": name for period, name in periods.items()}
    if len(zones) > 1:
        (a, in_a), (b, in_b), *_ = zones.items()
        warn(
            f"the timezone is {a} in {in_a} and {b} in {in_b}, so rows with one date cover "
            "different hours; sample both with the same timezone (--timezone)"
        )
    values = zip(Period._fields, map(set, zip(*periods, strict=True)), strict=False)
    return Period(**{name: given.pop() for name, given in values if len(given) == 1})


def _row_columns(layout: Layout) -> list[str]:
    return ["one column"] if isinstance(layout.row, str) else [fold(name) for name in layout.row]


def pool_in(layout: Layout, sketch: Sketch) -> Pool:
    by_fold = {fold(name): name for name in sketch.layout.attributes}
    attributes = [
        name if name in sketch.layout.attributes else by_fold[fold(name)]
        for name in layout.attributes
    ]
    keys = sketch.keys.select([*sketch.layout.stored_key, *attributes])
    keys = keys.rename_columns([*layout.stored_key, *layout.attributes])
    labels = sketch.part_labels
    renamed = dict(zip(attributes, layout.attributes, strict=True))
    recorded = {renamed[name]: cells for name, cells in sketch.recorded.items()}
    if pa.types.is_struct(labels.type):
        labels = pa.StructArray.from_arrays(labels.flatten(), layout.row)
    return replace(sketch, part_labels=labels, keys=keys, recorded=recorded).pool()

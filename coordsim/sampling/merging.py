"""Merging samples and making them smaller. Both give what sampling the data afresh would."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from coordsim.core.sieve import DROPPED_WEIGHTS, LOW, THRESHOLD, pps_threshold
from coordsim.errors import CoordsimError, warn
from coordsim.labels.calendars import refuse_one_day_twice
from coordsim.labels.indexing import index_labels, label_text
from coordsim.labels.unifying import unify_labels
from coordsim.reading.inference import Layout
from coordsim.reading.names import fold
from coordsim.sampling.pool import Pool, join
from coordsim.sampling.schemes import check_k, weights
from coordsim.sampling.sketch import Sketch, assemble


def merge(sketches: Sequence[Sketch], names: Sequence[str], disjoint: bool) -> Sketch:
    layout = _common_layout(sketches, names)
    pools = [_pool_in(layout, sketch) for sketch in sketches]
    joined = join(pools)
    refuse_one_day_twice(joined.labels)
    _check_shared_rows(joined, pools, names, disjoint)
    files = tuple(dict.fromkeys(file for sketch in sketches for file in sketch.files))
    first = sketches[0]
    # Look for shared keys before thinning, which could drop the evidence.
    union = assemble(joined, layout, first.ranking, files)
    if repeated := union.repeated_entry():
        raise CoordsimError(
            f"the shards are not disjoint: two hold {repeated}; "
            "split the data by key, or sample the row from all of its lines at once"
        )
    if len(joined.labels) == sum(len(pool.labels) for pool in pools):
        return union
    return _thinned(union, union.pool())


def downsample(sketch: Sketch, k: int) -> Sketch:
    k = check_k(k)
    for row in np.flatnonzero(sketch.sizes < k):
        values = sketch.values[sketch.starts[row] : sketch.starts[row + 1]]
        label, stats = label_text(sketch.labels, int(row)), sketch.stats[row]
        threshold, dropped = stats[THRESHOLD], stats[[DROPPED_WEIGHTS, DROPPED_WEIGHTS + LOW]]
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
    return _thinned(sketch, replace(sketch.pool(), sizes=np.full(len(sketch.labels), k)))


def _thinned(like: Sketch, pool: Pool) -> Sketch:
    return assemble(pool.thinned(like.ranking), like.layout, like.ranking, like.files)


def _common_layout(sketches: Sequence[Sketch], names: Sequence[str]) -> Layout:
    """The one check that samples are coordinated. Columns take the first sample's names."""
    first, types = sketches[0], [sketch.layout.key_types for sketch in sketches]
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
    return replace(first.layout, key_types=tuple(known))


def _row_columns(layout: Layout) -> list[str]:
    return ["one column"] if isinstance(layout.row, str) else [fold(name) for name in layout.row]


def _pool_in(layout: Layout, sketch: Sketch) -> Pool:
    by_fold = {fold(name): name for name in sketch.layout.attributes}
    attributes = [
        name if name in sketch.layout.attributes else by_fold[fold(name)]
        for name in layout.attributes
    ]
    keys = sketch.keys.select([*sketch.layout.key, *attributes])
    keys, labels = keys.rename_columns([*layout.key, *layout.attributes]), sketch.labels
    if pa.types.is_struct(labels.type):
        labels = pa.StructArray.from_arrays(labels.flatten(), layout.row)
    return replace(sketch, labels=labels, keys=keys).pool()


def _check_shared_rows(
    joined: Pool, pools: Sequence[Pool], names: Sequence[str], disjoint: bool
) -> None:
    owner = np.full(len(joined.labels), -1)
    fixed = np.zeros(len(joined.labels), bool)
    for position, labels in enumerate(unify_labels([pool.labels for pool in pools])):
        if not len(labels):
            continue
        rows = index_labels(labels, joined.labels)
        shared, is_fixed = owner[rows] >= 0, pools[position].sizes == 0
        refused = shared & (fixed[rows] != is_fixed) if disjoint else shared
        if refused.any():
            row = int(rows[refused.argmax()])
            label = label_text(joined.labels, row)
            both = f"row {label} is in both {names[owner[row]]} and {names[position]}"
            raise CoordsimError(
                f"{both}, sampled once by k and once by threshold; sample its shards one way"
                if disjoint
                else f"{both}; if they are shards with no key in common, say so with "
                "disjoint=True (--disjoint)"
            )
        owner[rows], fixed[rows] = position, is_fixed

"""Gives keys back to samples that have none, from candidates whose seeds match."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from coordsim.core import Array
from coordsim.errors import CoordsimError, quietly, warn
from coordsim.layout import WHOLE_BITS, Layout
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import line_hashes
from coordsim.sampling.key_tables import concat_keys, distinct, signed_where_possible
from coordsim.sampling.keyless import without_keys
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.wording import counted, percent

DOUBTED_SHARE = 0.01  # of the names that are found


def with_keys(sketch: Sketch, candidates: object) -> Sketch:
    return _named(sketch, [_as_table(candidates, sketch.layout)])


def with_keys_of(sketch: Sketch, others: list[Sketch]) -> Sketch:
    """With the names that these have."""
    return _named(sketch, [_names_in(other, sketch.layout) for other in others])


def _names_in(sketch: Sketch, layout: Layout) -> pa.Table:
    return sketch.keys.select(sketch.layout.key).rename_columns(layout.key)


def _named(sketch: Sketch, sources: list[object]) -> Sketch:
    """If some key stays without a name, the names are only attributes of the seeds."""
    if sketch.layout.has_keys:
        return sketch
    if sketch.layout.is_partly_named:
        sources = [*sources, _names_in(sketch, sketch.layout)]
    sketch = without_keys(sketch)
    layout = sketch.layout
    lines, hashes, keys, tried = _matches(sketch, sources)
    matches = np.bincount(keys, minlength=len(sketch.hashes))
    _warn_of_doubts(sketch, matches, tried)
    line_of_key = np.zeros(len(matches), np.int64)
    line_of_key[keys] = np.arange(len(keys))
    names = signed_where_possible(lines.take(pa.array(line_of_key, mask=matches != 1)))
    columns = dict(zip(layout.key, names.combine_chunks().columns, strict=True))
    columns |= {name: sketch.keys[name] for name in layout.attributes}
    if (matches != 1).any():
        return replace(
            sketch,
            layout=replace(layout, attributes=tuple(columns)),
            keys=pa.table({name: sketch.keys[name] for name in layout.stored_key} | columns),
        )
    layout = replace(layout, has_keys=True, seed_bits=WHOLE_BITS)
    pool = replace(sketch, hashes=hashes[line_of_key], keys=pa.table(columns)).pool()
    return assemble(pool, layout, sketch.ranking, sketch.extents, sketch.files)


def _as_table(candidates: Any, layout: Layout) -> object:
    """A list holds keys and not files, since keys may well be paths or URLs."""
    if isinstance(candidates, list | tuple | set | range):
        candidates = pd.Series(list(candidates))
    is_column = getattr(candidates, "ndim", None) == 1
    if is_column and len(layout.key) == 1:
        return pd.DataFrame({layout.key[0]: candidates})
    if is_column or isinstance(candidates, np.ndarray):
        raise CoordsimError(f"with_keys needs a table with the columns {', '.join(layout.key)}")
    return candidates


def _matches(sketch: Sketch, sources: list[object]) -> tuple[pa.Table, Array, Array, int]:
    """The distinct candidates with a sampled seed, their hashes, and the keys that they match.

    The last result is at least the number of distinct candidates.
    """
    layout = sketch.layout
    types = dict(zip(layout.key, layout.key_types, strict=True))
    types = {name: kind for name, kind in types.items() if kind != "unknown"}
    options = ReadOptions(key=layout.key, key_type=types, label=0, missing="keep")
    with quietly():  # a sample's own lines are good candidates
        opened = [open_source(source, options) for source in sources]
    tables = []
    found = []
    tried = 0
    for batch in (batch for source in opened for batch in source.batches()):
        hashes = line_hashes(batch.keys, layout)
        lines = distinct(hashes)[1]
        tried += len(lines)
        keys = sketch.find(hashes[lines])
        lines = lines[keys >= 0]
        tables.append(pa.table(take_lines(batch.keys, lines)).rename_columns(layout.key))
        found.append((hashes[lines], keys[keys >= 0]))
    if not tables:
        raise CoordsimError("there are no candidates; give a frame with a line for each key")
    hashes, keys = map(np.concatenate, zip(*found, strict=True))
    hashes, firsts = np.unique(hashes, return_index=True)
    return concat_keys(tables).take(firsts), hashes, keys[firsts], tried


def _warn_of_doubts(sketch: Sketch, matches: Array, tried: int) -> None:
    """`matches` is the number of candidates for each key."""
    if len(matches) and not matches.any():
        kinds = " and ".join(sketch.layout.key_types)
        warn(f"no candidate has the seed of a sampled key; those were of the type {kinds}")
        return
    cause = "since a compact file rounds seeds"
    if (matches > 1).any():
        several = counted(int((matches > 1).sum()), "key")
        warn(f"several candidates have the seed of {several}, {cause}; those get no name")
    # Only a key that is not among the candidates can get another's name.
    widths = np.spacing(sketch.stored_seeds) * 2 ** (WHOLE_BITS - sketch.layout.seed_bits)
    named = int((matches == 1).sum())
    wrong = min(float(np.expm1(tried * widths[matches == 0]).sum()), named)
    if wrong > DOUBTED_SHARE * named:
        warn(
            f"about {percent(wrong / named, 2)} of the {counted(named, 'name')} found may be "
            f"wrong, {cause}; give the keys that were sampled, or fewer candidates"
        )

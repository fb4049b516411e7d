"""Gives keys back to samples that have none, from candidates whose seeds match."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from coordsim.core import Array
from coordsim.core.hashing import seeds_of
from coordsim.errors import CoordsimError, warn
from coordsim.layout import WHOLE_BITS
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import line_hashes, rounded_seeds
from coordsim.sampling.key_tables import concat_keys, signed_where_possible
from coordsim.sampling.keyless import without_keys
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.wording import counted


def with_keys(sketch: Sketch, candidates: object) -> Sketch:
    """If some key stays without a name, the names are only attributes of the seeds."""
    if sketch.layout.has_keys:
        return sketch
    sketch = without_keys(sketch)
    layout = sketch.layout
    lines, hashes, keys = _matches(sketch, candidates)
    matches = np.bincount(keys, minlength=len(sketch.hashes))
    if len(matches) and not len(keys):
        warn("no candidate has the seed of a sampled key; are these the keys that were sampled?")
    if (matches > 1).any():
        warn(
            f"several candidates have the seed of {counted(int((matches > 1).sum()), 'key')}, "
            "since a compact file rounds seeds. Those get no name; give fewer candidates"
        )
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


def _matches(sketch: Sketch, candidates: object) -> tuple[pa.Table, Array, Array]:
    """The distinct candidates with a sampled seed, their hashes, and the keys that they match."""
    layout = sketch.layout
    types = dict(zip(layout.key, layout.key_types, strict=True))
    types = {name: kind for name, kind in types.items() if kind != "unknown"}
    options = ReadOptions(key=layout.key, key_type=types, label=0, missing="keep")
    tables = []
    found = []
    for batch in open_source(candidates, options).batches():
        hashes = line_hashes(batch.keys, layout)
        seeds = rounded_seeds(seeds_of(hashes, sketch.salt), layout.seed_bits)
        keys = sketch.find(seeds.view(np.uint64))
        lines = np.flatnonzero(keys >= 0)
        lines = lines[np.unique(hashes[lines], return_index=True)[1]]
        tables.append(pa.table(take_lines(batch.keys, lines)).rename_columns(layout.key))
        found.append((hashes[lines], keys[lines]))
    if not tables:
        raise CoordsimError("there are no candidates; give a frame with a line for each key")
    hashes, keys = map(np.concatenate, zip(*found, strict=True))
    hashes, firsts = np.unique(hashes, return_index=True)
    return concat_keys(tables).take(firsts), hashes, keys[firsts]

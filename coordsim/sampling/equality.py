"""Whether two sketches are the same samples."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.sampling import keyless
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import EXTENTS, entries_table, header_of

ROUNDING = 1e-6  # a threshold that came from a rounded seed is within this share of the true one


def same_samples(first: Sketch, second: Sketch) -> bool:
    """Whether two sketches agree in all that both know, down to the precision of any answer."""
    if first.layout.has_keys != second.layout.has_keys:
        return False
    bits = min(first.layout.seed_bits, second.layout.seed_bits)
    if not first.layout.has_keys:
        first, second = (keyless.rounded(keyless.without_keys(x), bits) for x in (first, second))
    headers = [header_of(first), header_of(second)]
    squares = [header["rows"].pop("dropped_squares") for header in headers]
    if first.layout.is_rounded:
        names = ("threshold", "threshold_unkept")
        a, b = (np.array([header["rows"].pop(name) for name in names]) for header in headers)
        if a.shape != b.shape or not np.allclose(a, b, rtol=ROUNDING, atol=0):
            return False
    everys = zip(first.extents["every"], second.extents["every"], strict=False)
    for header in headers:
        # With no lines the types mean nothing, and otherwise the lines show them.
        for name in ("types", "period", "categories", "origins"):
            header.pop(name, None)
        rows = header["rows"].items()
        header["rows"] = {n: x for n, x in rows if not n.endswith("_low") and n not in EXTENTS}
    return (
        headers[0] == headers[1]
        and all(a == b or "" in (a, b) for a, b in everys)
        and all(a == b or None in (a, b) for a, b in zip(*squares, strict=True))
        and (not len(first.values) or _lines(first).equals(_lines(second)))
    )


def _lines(sketch: Sketch) -> pa.Table:
    """The entries, where a column with nothing in it has no type.

    An attribute that a part lacked is its key's, as it would be had all been sampled at once.
    """
    filled = {
        name: pc.coalesce(sketch.recorded[name], sketch.keys[name].take(sketch.key_index))
        for name in sketch.changed_attributes
    }
    table = entries_table(replace(sketch, recorded=filled))
    columns = [pa.nulls(len(cells)) if cells.null_count == len(cells) else cells for cells in table]
    return pa.table(columns, table.column_names)

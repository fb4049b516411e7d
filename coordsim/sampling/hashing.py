"""Keys to seeds. This hash is part of the file format, and equals Spark SQL's xxhash64.

h = 42;  for part in key columns: h = XXH64(bytes(part), seed=h)     the key's hash
u = ((XXH64(bytes(salt), seed=h) >> 12) + 0.5) / 2**52               its seed

Spark passes over a missing part, which would make (null, x) one key with (x, null).
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import flags, plain, scratch, slots
from coordsim.core import Array
from coordsim.core.hashing import chain_texts, chain_views, chain_words, seeds_of
from coordsim.layout import ROUNDED_BITS, WHOLE_BITS, Layout
from coordsim.reading.views import text_buffers, view_words

HASH_NAME = "xxh64-chain-42"
# The bytes of a missing part, whatever its column's type. They are neither UTF-8 nor 8 long.
MISSING_PART = b"\xffmissing\xff"


def key_hashes(columns: Sequence[pa.Array]) -> Array:
    """The hash of each key, from columns of the reader's canonical types."""
    hashes = scratch(len(columns[0]), np.uint64)
    for position, column in enumerate(columns if len(hashes) else ()):
        if not column.null_count:
            _chain(column, hashes, position == 0)
            continue
        nulls = np.flatnonzero(flags(column.is_null()))
        of_nulls = hashes[nulls]
        _chain(pa.repeat(MISSING_PART, len(nulls)), of_nulls, position == 0)
        _chain(column, hashes, position == 0)
        hashes[nulls] = of_nulls
    return hashes


def _chain(column: pa.Array, hashes: Array, is_first: bool) -> None:
    if pa.types.is_dictionary(column.type):
        if is_first:
            _by_index(key_hashes([column.dictionary]), column, hashes)
        else:
            _chain(plain(column), hashes, is_first)
    elif column.type == pa.string_view():
        chain_views(view_words(column), text_buffers(column), hashes, is_first)
    elif column.type in (pa.string(), pa.binary()):
        data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
        chain_texts(slots(column, np.int32, len(hashes) + 1), data, hashes, is_first)
    else:
        if column.type == pa.date32():
            column = column.view(pa.int32())
        if column.type.bit_width < 64:
            column = column.cast(pa.int64())
        chain_words(slots(column, np.uint64, len(hashes)), hashes, is_first)


def _by_index(of_words: Array, column: pa.DictionaryArray, out: Array) -> None:
    """Fill in a figure for each cell from that of its word. That of a null is arbitrary."""
    indices = slots(column.indices, column.indices.type.to_pandas_dtype(), len(column))
    if len(of_words):
        np.take(of_words, indices, out=out, mode="clip")


def line_hashes(keys: pa.RecordBatch, layout: Layout) -> Array:
    """The same for a batch's key columns, which its attributes follow."""
    return key_hashes(keys.columns[: len(layout.key)])


def rounded_seeds(seeds: Array, bits: int) -> Array:
    """Down, to so many bits after the first. A key that was kept then still passes."""
    dropped = np.uint64(WHOLE_BITS - bits)
    return np.asarray((seeds.view(np.uint64) >> dropped << dropped).view(np.float64))


def seed_text(seed: float) -> str:
    """As a name for its key, which a compact file does not change."""
    return f"{rounded_seeds(np.array([seed]), ROUNDED_BITS)[0]:.7g}"


def fingerprints(columns: Sequence[pa.Array]) -> Array:
    """A positive float for each line that differs where any of the columns does."""
    parts = []
    for column in columns:
        data = column if column.type == pa.binary() else column.cast(pa.string())
        parts += [column.is_null(nan_is_null=True), data.fill_null("")]
    return seeds_of(key_hashes(parts), 0)


def attribute_marks(column: pa.Array) -> Array:
    """The fingerprint of each cell, or 0 for a null. It is worked out once for each value."""
    encoded = pc.dictionary_encode(column)
    marks = scratch(len(column), np.float64)
    _by_index(fingerprints([encoded.dictionary]), encoded, marks)
    if column.null_count:
        marks[flags(column.is_null())] = 0
    return marks

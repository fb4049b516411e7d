"""Keys to seeds. This hash is part of the file format, and equals Spark SQL's xxhash64.

    h = 42;  for part in key columns: h = XXH64(bytes(part), seed=h)     the key's hash
    u = ((XXH64(bytes(salt), seed=h) >> 12) + 0.5) / 2**52               its seed

The constants and steps are those of Yann Collet's XXH64 specification.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import xxhash

from coordsim.jit import Array, inlined, kernel, stands_in_for, unaligned_load
from coordsim.reading.arrays import read_only, scratch
from coordsim.reading.batches import Layout
from coordsim.reading.views import Views, text_span, views_of

HASH_NAME = "xxh64-chain-42"

U = np.uint64  # every operand must be unsigned, or numba falls back to signed or float arithmetic
START = U(42)
BITS_OF_ONE = U(0x3FF0000000000000)
PRIME_1 = U(0x9E3779B185EBCA87)
PRIME_2 = U(0xC2B2AE3D27D4EB4F)
PRIME_3 = U(0x165667B19E3779F9)
PRIME_4 = U(0x85EBCA77C2B2AE63)
PRIME_5 = U(0x27D4EB2F165667C5)

_load_8, _load_4, _load_1 = unaligned_load(8), unaligned_load(4), unaligned_load(1)


@kernel
def _rotate(x: np.uint64, bits: int) -> np.uint64:
    # Compiled apart, this is one instruction. Pasted in, its shift would become a second product.
    return (x << U(bits & 63)) | (x >> U(-bits & 63))


@inlined
def _round(lane: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(lane + word * PRIME_2, 31) * PRIME_1


@inlined
def _absorb(h: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(h ^ _round(U(0), word), 27) * PRIME_1 + PRIME_4


@inlined
def _avalanche(h: np.uint64) -> np.uint64:
    h = (h ^ (h >> U(33))) * PRIME_2
    h = (h ^ (h >> U(29))) * PRIME_3
    return h ^ (h >> U(32))


@kernel
def hash_word(word: np.uint64, seed: np.uint64) -> np.uint64:
    """XXH64 of eight little-endian bytes."""
    return _avalanche(_absorb(seed + PRIME_5 + U(8), word))


def integers_behind(hashes: Array) -> Array:
    """The one-column integer keys with these hashes: each step of `hash_word` can be undone."""

    def divide(x: Array, prime: np.uint64) -> Array:
        return x * U(pow(int(prime), -1, 2**64))

    def rotate_back(x: Array, bits: int) -> Array:
        return (x >> U(bits)) | (x << U(64 - bits))

    h = divide(hashes ^ (hashes >> U(32)), PRIME_3)
    h = divide(h ^ (h >> U(29)) ^ (h >> U(58)), PRIME_2)
    h = rotate_back(divide((h ^ (h >> U(33))) - PRIME_4, PRIME_1), 27) ^ (START + PRIME_5 + U(8))
    return divide(rotate_back(divide(h, PRIME_1), 31), PRIME_2).view(np.int64)


@inlined
def _hash_stripes(data: Array, start: int, end: int, seed: np.uint64) -> np.uint64:
    a, b, c, d = seed + PRIME_1 + PRIME_2, seed + PRIME_2, seed, seed - PRIME_1
    for at in range(start, end, 32):
        a = _round(a, _load_8(data, at))
        b = _round(b, _load_8(data, at + 8))
        c = _round(c, _load_8(data, at + 16))
        d = _round(d, _load_8(data, at + 24))
    h = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
    for lane in (a, b, c, d):
        h = (h ^ _round(U(0), lane)) * PRIME_1 + PRIME_4
    return h


@inlined
def _absorb_bytes(data: Array, at: int, end: int, seed: np.uint64) -> np.uint64:
    """XXH64 but for the avalanche, which vectorises in a loop of its own."""
    length, h = end - at, seed + PRIME_5
    if length >= 32:
        h = _hash_stripes(data, at, end - length % 32, seed)
        at = end - length % 32
    h += U(length)
    if length & 16:
        h = _absorb(_absorb(h, _load_8(data, at)), _load_8(data, at + 8))
        at += 16
    if length & 8:
        h = _absorb(h, _load_8(data, at))
        at += 8
    if length & 4:
        h = _rotate(h ^ (_load_4(data, at) * PRIME_1), 23) * PRIME_2 + PRIME_3
        at += 4
    for byte in range(3):
        if byte < length & 3:
            h = _rotate(h ^ (_load_1(data, at + byte) * PRIME_5), 11) * PRIME_1
    return h


@kernel
def _avalanche_all(hashes: Array) -> None:
    for i in range(len(hashes)):
        hashes[i] = _avalanche(hashes[i])


@kernel
def _chain_views(views: Views, hashes: Array, first: bool) -> None:
    words, memory, starts, _ = views
    for i in range(len(hashes)):
        at, end = text_span(words, starts, i)
        hashes[i] = _absorb_bytes(memory, at, end, START if first else hashes[i])
    _avalanche_all(hashes)


@kernel
def _chain_bytes(offsets: Array, data: Array, hashes: Array, first: bool) -> None:
    for i in range(len(hashes)):
        at, end = int(np.int64(offsets[i])), int(np.int64(offsets[i + 1]))
        hashes[i] = _absorb_bytes(data, at, end, START if first else hashes[i])
    _avalanche_all(hashes)


@stands_in_for(_chain_bytes, steps=15)
def _chain_bytes_by_library(offsets: Array, data: Array, hashes: Array, first: bool) -> None:
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    cells = pa.Array.from_buffers(pa.binary(), len(hashes), buffers)
    if first:
        hashes[:] = START
    # Keys repeat from row to row, so each pair of a cell and a seed is hashed once.
    pairs = _codes(pa.array(_codes(cells) * len(cells) + _codes(pa.array(hashes))))
    lines = np.zeros(pairs.max(initial=-1) + 1, np.int64)
    lines[pairs] = np.arange(len(pairs))
    found = map(xxhash.xxh64_intdigest, cells.take(lines).to_pylist(), hashes[lines].tolist())
    hashes[:] = np.fromiter(found, U)[pairs]


def _codes(cells: pa.Array) -> Array:
    return np.asarray(cells.dictionary_encode().indices, np.int64)


@kernel
def _chain_words(words: Array, hashes: Array, first: bool) -> None:
    for i in range(len(words)):
        hashes[i] = hash_word(words[i], START if first else hashes[i])


@stands_in_for(_chain_words, steps=2)
def _chain_words_by_numpy(words: Array, hashes: Array, first: bool) -> None:
    hashes[:] = hash_word(words, START if first else hashes)  # type: ignore[arg-type]


def key_hashes(columns: Sequence[pa.Array]) -> Array:
    """The hash of each key, from columns of the reader's canonical types."""
    hashes = scratch(len(columns[0]), U)
    if not len(hashes):
        return hashes
    for position, column in enumerate(columns):
        if column.type == pa.string_view():
            _chain_views(views_of(column), hashes, position == 0)
        elif column.type in (pa.string(), pa.binary()):
            data = np.frombuffer(column.buffers()[2] or b"", np.uint8)
            offsets = _buffer(column, np.int32)[: len(hashes) + 1]
            _chain_bytes(offsets, read_only(data), hashes, position == 0)
        else:
            if column.type == pa.date32():
                column = column.view(pa.int32())
            if column.type.bit_width < 64:
                column = column.cast(pa.int64())
            _chain_words(_buffer(column, U)[: len(hashes)], hashes, position == 0)
    return hashes


def line_hashes(keys: pa.RecordBatch, layout: Layout) -> Array:
    """The same for a batch's key columns, which its kept columns follow."""
    return key_hashes(keys.columns[: len(layout.key)])


def _buffer(column: pa.Array, dtype: type[np.integer[Any]]) -> Array:
    buffer = column.buffers()[1]
    whole = np.frombuffer(buffer, dtype, count=buffer.size // np.dtype(dtype).itemsize)
    return read_only(whole[column.offset :])


@kernel
def uniform_from(bits: np.uint64) -> float:
    """64 random bits as a number strictly inside (0, 1)."""
    # ((bits >> 12) + 0.5) / 2^52, exactly, without a conversion that few processors vectorise.
    above_one: float = U((bits >> U(12)) | BITS_OF_ONE).view(np.float64)
    return above_one - (1 - 2.0**-53)


@kernel
def seed_of(key_hash: np.uint64, salt: int) -> float:
    return uniform_from(hash_word(U(salt), key_hash))


@kernel
def seeds_of(hashes: Array, salt: int) -> Array:
    seeds = np.empty(len(hashes))
    for i in range(len(hashes)):
        seeds[i] = seed_of(hashes[i], salt)
    return seeds


@stands_in_for(seeds_of, steps=2)
def _seeds_by_numpy(hashes: Array, salt: int) -> Array:
    return seed_of(hashes, salt)  # type: ignore[arg-type, return-value]


def fingerprints(columns: Sequence[pa.Array]) -> Array:
    """A positive float for each line that differs where any of the columns does."""
    parts = []
    for column in columns:
        data = column if column.type == pa.binary() else column.cast(pa.string())
        parts += [column.is_null(nan_is_null=True), data.fill_null("")]
    return seeds_of(key_hashes(parts), 0)

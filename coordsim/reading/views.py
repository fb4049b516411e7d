"""Text keys left as Arrow's string views, which Polars gives. A copy costs as much as a hash.

A view is four 32-bit words: a length, and then either the text itself, or its first four letters,
the number of a buffer and an offset in that buffer.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coordsim.jit import Array, inlined, kernel, stands_in_for
from coordsim.reading.arrays import plain, read_only
from coordsim.reading.columns.spelling import FIRST_MARK_BYTE

SHORT = 12  # bytes that a view holds itself


class Views(NamedTuple):
    """As kernels take them."""

    words: Array
    # A kernel cannot take a list of buffers. This spans them all, with gaps that must not be read.
    memory: Array
    starts: Array  # in `memory`, of the words and then of each buffer
    sizes: Array

    def __repr__(self) -> str:
        return f"Views({len(self.words) // 4} cells)"


def view_words(cells: pa.Array) -> Array:
    return np.frombuffer(cells.buffers()[1], np.uint32, 4 * len(cells), 16 * cells.offset)


def views_of(cells: pa.Array) -> Views:
    """`cells` holds at least one view, and no null."""
    words = read_only(view_words(cells))
    buffers = [pa.py_buffer(words), *cells.buffers()[2:]]
    sizes = np.array([buffer.size if buffer else 0 for buffer in buffers], np.int64)
    starts = np.array([(buffer or buffers[0]).address for buffer in buffers], np.int64)
    first, end = starts.min().item(), (starts + sizes).max().item()
    memory = np.frombuffer(pa.foreign_buffer(first, end - first, base=cells), np.uint8)
    return Views(words, read_only(memory), starts - first, sizes)


@inlined
def text_span(words: Array, starts: Array, cell: int) -> tuple[int, int]:
    """Where a cell's text starts and ends in `memory`."""
    view = np.uint64(4 * cell)
    length = np.int64(words[view])
    if length <= SHORT:
        start = starts[0] + 16 * cell + 4
    else:
        start = starts[words[view + np.uint64(2)] + np.uint64(1)] + words[view + np.uint64(3)]
    return start, start + length


def may_stay_views(cells: pa.Array) -> bool:
    """Whether these are views that have no null, and need no check of their Unicode form."""
    is_whole = cells.type == pa.string_view() and len(cells) and not cells.null_count
    return bool(is_whole and _is_surely_composed(views_of(cells)))


@kernel
def _is_surely_composed(views: Views) -> bool:
    """Buffers are searched from their first cell on, unless they mostly hold other text."""
    words, memory, starts, sizes = views
    firsts, short_bits, letters = sizes.copy(), np.uint64(0), np.uint64(0)
    for view in range(np.uint64(0), np.uint64(len(words)), np.uint64(4)):
        length, head = words[view], words[view + np.uint64(1)]
        buffer, offset = words[view + np.uint64(2)], words[view + np.uint64(3)]
        is_long = np.uint64(length > SHORT)
        short_bits |= (head | buffer | offset) & (is_long - np.uint64(1))
        letters += length
        own = is_long * (buffer + np.uint64(1))
        if offset < firsts[own]:
            firsts[own] = offset
    room, highest = 4 * np.int64(letters), np.uint8(0)
    for own in range(np.uint64(1), np.uint64(len(starts))):
        text = memory[starts[own] + firsts[own] : starts[own] + sizes[own]]
        room -= len(text)
        if room < 0:
            return False
        for at in range(len(text)):
            highest = np.uint8(text[at] if text[at] > highest else highest)
    return int(highest) < FIRST_MARK_BYTE and not short_bits & np.uint64(0x80808080)


@stands_in_for(_is_surely_composed, steps=1)
def _never_sure(views: Views) -> bool:
    """Small jobs copy their text."""
    return False


def take_lines(keys: pa.RecordBatch, lines: Array) -> pa.RecordBatch:
    """`keys.take`, which Arrow lacks for views. The result holds none."""
    if pa.string_view() not in keys.schema.types:
        return keys.take(lines)
    return pa.record_batch([_take(column, lines) for column in keys.columns], keys.schema.names)


def _take(cells: pa.Array, lines: Array) -> pa.Array:
    if cells.type != pa.string_view():
        return cells.take(lines)
    words = pa.py_buffer(view_words(cells).view("V16")[lines].view(np.uint8))
    return plain(pa.Array.from_buffers(cells.type, len(lines), [None, words, *cells.buffers()[2:]]))

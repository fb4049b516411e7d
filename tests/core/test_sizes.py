"""Each entry point of the core accepts a good call, and refuses buffers whose sizes disagree."""

import numpy as np
import pytest

from coordsim.core import csv, hashing, hulls, pairs, postings, segments, sieve, tables, trials
from coordsim.sampling.row_stats import new_stats
from coordsim.sampling.schemes import LINEAR


class Free:
    """An array whose length no other argument fixes."""

    def __init__(self, array):
        self.array = array


def i32(*numbers):
    return np.array(numbers, np.int32)


def i64(*numbers):
    return np.array(numbers, np.int64)


def floats(*shape):
    return np.full(shape, 0.5)


def fill(is_ideal, hashes, starts, reach, mean_steps, sizes, floors, weights, keys, table):
    draw = trials.Draw(
        (is_ideal, hashes, starts, reach, mean_steps), (LINEAR, sizes, floors, weights)
    )
    draw.fill(0, 1, keys, table, 1)


HASHES = np.arange(3, dtype=np.uint64)
TEXT = np.frombuffer(b"a\nb\n", np.uint8)
VIEWS = np.zeros((3, 4), np.uint32)
X = np.array([0.0, 0.5, 1.0])
PARENTS = i64(-1, 0, 1)
LINES = Free(i32(0)), i32(0, 0, 0), HASHES, floats(3)  # row_of_code, codes, hashes, values
TWO_ROWS = i64(0, 2, 4), i32(0, pairs.END, 1, pairs.END), floats(4), floats(4), floats(2, 2)
SWEPT = *floats(3, 2, 1), np.array([[0], [1]]), np.zeros((2, 1), bool), i64(0, 1)
POSTINGS = i64(0, 2), i32(0, 1), floats(2, 3)
TRIAL = i64(0), floats(1), floats(3, 1), np.empty(4, np.int32), floats(3, 4)

# Every buffer here is as short as it may be.
CALLS = [
    (csv.scan, Free(TEXT), ord(","), -1, TEXT, np.empty(5, np.int32), np.empty((2, 2), np.int32)),
    (csv.gather, TEXT, Free(i32(0, 2, 4)), 1, Free(i32(0)), TEXT, i32(0, 0, 0)),
    (hashing.chain_words, HASHES, HASHES, True),
    (hashing.chain_texts, i32(0, 1, 2, 4), TEXT, HASHES, True),
    (hashing.chain_views, VIEWS, [], HASHES, True),
    (hashing.survey_views, Free(VIEWS), Free(i64())),
    (hulls.hull_vertices, X, X),
    (hulls.hull_moments, X, X, Free(i64(0, 3))),
    (hulls.tight_points, X, floats(3), floats(3), 2.0),
    (hulls.path_hulls, PARENTS, X[::-1] / 2, X),
    (hulls.fold_down, PARENTS, X, X),
    (hulls.fold_up, PARENTS, X),
    (pairs.align_pairs, *TWO_ROWS, Free(np.array([[0, 1]])), floats(2, 2), floats(2, 2), floats(2)),
    (pairs.lstar_l1, *floats(5, 3)),
    (postings.shared_sums, False, 2, *POSTINGS, i64(0), floats(1, 3)),
    (segments.sweep, *SWEPT, 2, False, floats(1), 1.0, floats(8, 0), np.empty((2, 1), np.int64)),
    (sieve.sieve, LINEAR, True, 0, i64(2), new_stats(1), *LINES, floats(3), True),
    (sieve.priorities_of, LINEAR, floats(3), floats(3)),
    (sieve.add_to_sums, floats(2), floats(2), floats(3), i64(0, 1, 3)),
    (tables.split, *LINES, np.empty(3, tables.LINE)),
    (tables.Totals().add_until, 10, *LINES),
    (tables.number_cells, i64(7, 8, 7), i32(0, 0, 0)),
    (tables.least_and_most, i32(0, 0, 1), i64(7, 8, 9), 2),
    (tables.first_matches, Free(HASHES), HASHES, i32(0, 3, 3), 63, np.zeros(3, bool)),
    (fill, False, HASHES, Free(i64(0)), floats(3), Free(floats(0)), *TRIAL),
    (fill, True, Free(HASHES[:0]), i64(0, 3), floats(1), floats(1), *TRIAL),
]


def fresh(arguments):
    """Copies, since the loops write to some."""
    plain = (each.array if isinstance(each, Free) else each for each in arguments)
    return [each.copy() if isinstance(each, np.ndarray) else each for each in plain]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__name__)
def test_a_buffer_that_is_one_short_along_any_axis_is_refused(call):
    function, *arguments = call
    function(*fresh(arguments))
    for at, argument in enumerate(arguments):
        for axis, size in enumerate(np.shape(fresh(arguments)[at])):
            if size == 0 or (axis == 0 and isinstance(argument, Free)):
                continue
            short = fresh(arguments)
            short[at] = np.ascontiguousarray(np.delete(short[at], -1, axis))
            with pytest.raises(ValueError, match=r"differ|must|need|too little|too few|outside"):
                function(*short)


def test_room_is_needed_for_every_key_of_every_pair():
    with pytest.raises(ValueError, match="too little room"):
        pairs.align_pairs(*TWO_ROWS, np.array([[0, 1]]), floats(2, 1), floats(2, 1), floats(1))

"""The core's hash against the xxHash library, in each form that Arrow gives text."""

import numpy as np
import pyarrow as pa
import pytest
import twins
from hypothesis import given
from hypothesis import strategies as st

from coordsim.core.hashing import chain_texts, chain_views, integers_of, seeds_of, survey_views
from coordsim.sampling.hashing import key_hashes

INTEGERS = st.integers(-(2**63), 2**63 - 1)


@given(st.lists(st.tuples(st.text(max_size=90), INTEGERS, st.binary(max_size=140))), INTEGERS)
def test_seeds_equal_the_librarys(keys, salt):
    for text in (pa.string(), pa.string_view()):
        kinds = text, pa.int64(), pa.binary()
        lines = [("a slice starts after this", 0, b""), *keys]
        columns = [pa.array([line[at] for line in lines], kinds[at])[1:] for at in range(3)]
        for order in ([0], [1], [2], [0, 1, 2], [2, 1, 0]):
            seeds = seeds_of(key_hashes([columns[at] for at in order]), salt)
            assert seeds.tolist() == [twins.seed([key[at] for at in order], salt) for key in keys]


@given(st.lists(INTEGERS))
def test_an_integers_hash_can_be_undone(keys):
    assert integers_of(key_hashes([pa.array(keys, pa.int64())])).tolist() == keys


@pytest.mark.parametrize("offsets", [[0, 9], [3, 2], [-1, 2]])
def test_offsets_outside_the_text_are_refused(offsets):
    with pytest.raises(ValueError, match="outside"):
        chain_texts(np.array(offsets, np.int32), np.zeros(8, np.uint8), np.empty(1, "u8"), True)


@pytest.mark.parametrize("view", [[13, 0, 1, 0], [13, 0, 0, 8], [2**32 - 1, 0, 0, 2**32 - 1]])
def test_views_outside_the_text_are_refused(view):
    views = np.array([view], np.uint32)
    with pytest.raises(ValueError, match="outside"):
        survey_views(views, np.array([20]))
        chain_views(views, [pa.py_buffer(bytes(20))], np.empty(1, "u8"), True)

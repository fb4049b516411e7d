"""Buffers that start at an odd byte, as those from a wire may. `make test-checked` sees a fault."""

import numpy as np
import pyarrow as pa
import pytest

import coordsim as cs


def shifted(array):
    """The same array, with each buffer one byte past a boundary."""
    buffers = [b and pa.py_buffer(bytearray(1) + b.to_pybytes()).slice(1) for b in array.buffers()]
    assert buffers[1].address % 2
    return pa.Array.from_buffers(array.type, len(array), buffers)


@pytest.mark.parametrize("key_type", [pa.int64(), pa.string(), pa.large_string(), pa.string_view()])
def test_misaligned_columns_give_the_same_sample(key_type):
    random = np.random.default_rng(0)
    columns = {
        "row": pa.array(random.integers(0, 3, 500)),
        "key": pa.array(random.integers(0, 10**14, 500)).cast(pa.string()).cast(key_type),
        "value": pa.array(random.pareto(1.0, 500)),
    }
    tables = pa.table(columns), pa.table({name: shifted(a) for name, a in columns.items()})
    usual, odd = (cs.sample(t, row="row", key="key", value="value", k=20) for t in tables)
    assert len(odd.to_pandas()) == 60
    assert odd.to_pandas().equals(usual.to_pandas())

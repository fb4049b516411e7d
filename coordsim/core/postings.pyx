"""What one row shares with every other, from the list of rows that kept each of its keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from coordsim.core.common cimport require


def shared_sums(
    bint multiplies,
    Py_ssize_t row_count,
    const int64_t[::1] starts,
    const int32_t[::1] rows,
    const double[::1] values,
    const double[::1] stand_ins,
    const int64_t[::1] own_keys,
    const double[::1] own_values,
    const double[::1] own_stand_ins,
):
    """For each row, the sum over the keys that it shares of the lesser value, or of the product.

    Key i has the postings from starts[i] to starts[i + 1]. Each is a row that kept it, its value
    there, and the number of keys that it stands in for. The last three are the one row's entries.
    """
    require(
        len(rows) == len(values) == len(stand_ins), "rows, values and stand_ins differ in length"
    )
    require(len(starts) > 0 and starts[len(starts) - 1] == len(rows), "starts must end with rows")
    require(len(own_keys) == len(own_values) == len(own_stand_ins), "own entries differ in length")
    cdef double[::1] sums = np.zeros(row_count)
    cdef Py_ssize_t own, at
    cdef double own_value, own_stand_in, term
    with nogil:
        for own in range(own_keys.shape[0]):
            own_value = own_values[own]
            own_stand_in = own_stand_ins[own]
            for at in range(starts[own_keys[own]], starts[own_keys[own] + 1]):
                term = values[at] * own_value if multiplies else min(values[at], own_value)
                # With one seed, both rows keep the key as often as the less likely of them does.
                sums[rows[at]] += term * max(stand_ins[at], own_stand_in)
    return sums.base

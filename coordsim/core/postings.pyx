"""What one row shares with every other, from the list of rows that kept each of its keys."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from coordsim.core.common cimport require

# The columns of a table of entries. queries/shortlist.py says what they are.
cpdef enum:
    VALUE, STAND_INS, ALONE


def shared_sums(
    bint multiplies,
    Py_ssize_t row_count,
    const int64_t[::1] starts,
    const int32_t[::1] rows,
    const double[:, ::1] entries,
    const int64_t[::1] own_keys,
    const double[:, ::1] own_entries,
):
    """For each row, two sums over the keys that it shares: of the lesser number, or the product.

    The first is of VALUE, with each term counted for its stand-ins, and the second is of ALONE.
    Key i has the postings from starts[i] to starts[i + 1]: a row that kept it, and its entry there.
    """
    require(len(rows) == len(entries), "rows and entries differ in length")
    require(len(own_keys) == len(own_entries), "own_keys and own_entries differ in length")
    require(entries.shape[1] == own_entries.shape[1] == ALONE + 1, "an entry must have 3 columns")
    require(len(starts) > 0 and starts[len(starts) - 1] == len(rows), "starts must end with rows")
    cdef double[::1] of_values = np.zeros(row_count), of_alone = np.zeros(row_count)
    cdef Py_ssize_t own, at, row
    cdef double value, stand_ins, alone
    cdef const double* entry
    with nogil:
        for own in range(own_keys.shape[0]):
            value = own_entries[own, VALUE]
            stand_ins = own_entries[own, STAND_INS]
            alone = own_entries[own, ALONE]
            for at in range(starts[own_keys[own]], starts[own_keys[own] + 1]):
                row = rows[at]
                entry = &entries[at, 0]
                # With one seed, both rows keep the key as often as the less likely of them does.
                of_values[row] += (
                    term(multiplies, entry[VALUE], value) * max(entry[STAND_INS], stand_ins)
                )
                of_alone[row] += term(multiplies, entry[ALONE], alone)
    return of_values.base, of_alone.base


cdef inline double term(bint multiplies, double a, double b) noexcept nogil:
    return a * b if multiplies else min(a, b)

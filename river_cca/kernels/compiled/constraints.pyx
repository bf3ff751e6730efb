# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The projections of MSG and MEG."""

include "shared.pxi"
include "pointers.pxi"

from libc.math cimport INFINITY, exp, log, log1p


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef cnp.ndarray ascending(object values):
    cdef int flags = cnp.NPY_ARRAY_CARRAY | cnp.NPY_ARRAY_ENSURECOPY
    cdef cnp.ndarray result = cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 1, 1, flags)
    cnp.PyArray_Sort(result, 0, cnp.NPY_MERGESORT)
    return result


cdef double clipped_sum(double* values, Py_ssize_t size, double shift) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0.0
    for i in range(size):
        total += clip(values[i] - shift, 0.0, 1.0)
    return total


def shift_and_clip(cnp.ndarray values not None, Py_ssize_t k):
    cdef Py_ssize_t i, size = len(values)
    result = values.copy()
    cdef double* value = doubles(result, size)
    cdef double pivot, shift = 0.0
    if k < 1:
        raise ValueError("k must be positive")
    if clipped_sum(value, size, 0.0) > k:
        order = ascending(values)
        pivot = doubles(order, size)[size - k]
        for i in range(size):
            value[i] = clip(value[i] - pivot, -2.0, 2.0)
        shift = shift_for(value, size, k)
    for i in range(size):
        value[i] = clip(value[i] - shift, 0.0, 1.0)
    return result


cdef double shift_for(double* values, Py_ssize_t size, Py_ssize_t k) noexcept nogil:
    """Interpolates between the two corners on either side of a sum of k."""
    cdef Py_ssize_t i
    cdef double corner, total, low = -INFINITY, high = INFINITY, low_total = 0, high_total = 0
    for i in range(2 * size):
        corner = values[i // 2] - i % 2
        if low < corner < high:
            total = clipped_sum(values, size, corner)
            if total >= k:
                low, low_total = corner, total
            else:
                high, high_total = corner, total
    return low + (high - low) * (low_total - k) / (low_total - high_total)


def entropic_cap(cnp.ndarray logs not None, Py_ssize_t k, Py_ssize_t n_zeros=0):
    cdef Py_ssize_t left_out, size = len(logs)
    order = ascending(logs)
    cdef double* value = doubles(order, size)
    cdef double term, tail = log(n_zeros) if n_zeros else -INFINITY, cap = INFINITY
    for left_out in range(size, -1, -1):
        if left_out < k:
            cap = min(cap, tail - log(k - left_out))
        if left_out:
            term = value[size - left_out]
            tail = max(tail, term) + log1p(exp(-fabs(tail - term)))
    return cap

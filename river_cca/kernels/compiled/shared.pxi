# What every compiled module starts with.

cimport numpy as cnp
from libc.math cimport NAN, fabs, isnan, sqrt

import numpy as np

from river_cca.common import limits

cnp.import_array()

cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef double NEGLIGIBLE = limits.NEGLIGIBLE

cdef extern from *:
    """
    /* Where the loader can choose between versions, add AVX2 and AVX-512. All round alike. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default"))) void
    #else
    #define VECTORISED void
    #endif
    """
    ctypedef void VECTORISED
    # A pointer through which alone its numbers are reached, so that loops over it can be vectorised.
    ctypedef double* Unshared "double* __restrict"

include "groups.pxi"


cdef inline double clipped(double value, double most) noexcept nogil:
    """NaN stays."""
    value = most if value > most else value
    return -most if value < -most else value


cdef inline void add_scaled(
    double* total, double scale, double* terms, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(size):
        total[c] += scale * terms[c]


cdef inline double dot(double* a, double* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, whole = size // GROUP * GROUP
    cdef double[GROUP] sums
    cdef double rest = 0.0
    for j in range(whole, size):
        rest += a[j] * b[j]
    if not whole:
        return rest
    for j in range(GROUP):
        sums[j] = 0.0
    for j in range(size // GROUP):
        add_products(sums, a + j * GROUP, b + j * GROUP)
    for j in range(4):
        sums[j] += sums[j + 4]
    return ((sums[0] + sums[2]) + (sums[1] + sums[3])) + rest


cdef inline VECTORISED count_gaps(
    double* values, Py_ssize_t size, Py_ssize_t* count
) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(size):
        found += values[i] != values[i]
    count[0] = found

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
    cdef Py_ssize_t j
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    for j in range(0, size - 3, 4):
        s0 += a[j] * b[j]
        s1 += a[j + 1] * b[j + 1]
        s2 += a[j + 2] * b[j + 2]
        s3 += a[j + 3] * b[j + 3]
    for j in range(size - size % 4, size):
        s0 += a[j] * b[j]
    return (s0 + s1) + (s2 + s3)


cdef inline VECTORISED count_gaps(
    double* values, Py_ssize_t size, Py_ssize_t* count
) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(size):
        found += values[i] != values[i]
    count[0] = found

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Lanczos' recurrence, for a symmetric matrix whose blocks on the diagonal are zero."""

include "shared.pxi"
include "pointers.pxi"

from libc.string cimport memset

from river_cca.kernels.twins import krylov as twins

cdef double EXHAUSTED = twins.EXHAUSTED
cdef double MUCH_CANCELLED = 0.5  # if less of a squared length is left, orthogonalise again

cdef enum:
    LANES = 16  # separate sums, which the processor can add side by side


cdef inline double long_dot(double* a, double* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double total = 0.0
    cdef double[LANES] sums
    for j in range(LANES):
        sums[j] = 0.0
    for i in range(size // LANES):
        for j in range(LANES):
            sums[j] += a[i * LANES + j] * b[i * LANES + j]
    for j in range(size % LANES):
        sums[j] += a[size - 1 - j] * b[size - 1 - j]
    for j in range(LANES // 4):
        total += (sums[j] + sums[j + LANES // 4]) + (sums[j + LANES // 2] + sums[j + 3 * LANES // 4])
    return total


cdef VECTORISED multiply(
    double* upper, cnp.npy_intp* starts, double* given, double* image, Py_ssize_t size
) noexcept nogil:
    """Each stored entry is fetched once, for both of its places in the matrix."""
    cdef Py_ssize_t r, start
    cdef double* row
    memset(image, 0, size * sizeof(double))
    for r in range(size):
        start = starts[r]
        if 0 <= start < size:
            row = upper + r * size + start
            image[r] += long_dot(row, given + start, size - start)
            add_scaled(image + start, given[r], row, size - start)


cdef VECTORISED remove(double* image, double* rows, Py_ssize_t count, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t r
    for r in range(count):
        add_scaled(image, -long_dot(image, rows + r * size, size), rows + r * size, size)


def lanczos_steps(
    cnp.ndarray upper, cnp.ndarray starts, cnp.ndarray basis, cnp.ndarray bands,
    Py_ssize_t first, Py_ssize_t last,
):
    cdef Py_ssize_t i, j, size = upper.shape[0]
    cdef double* entries = doubles(upper, size * size)
    cdef cnp.npy_intp* start = integers(starts, size)
    cdef double* rows = doubles(basis, (last + 1) * size)
    cdef double* band = doubles(bands, 2 * last)
    cdef double* image
    cdef double before, after
    with nogil:
        for i in range(first, last):
            image = rows + (i + 1) * size
            multiply(entries, start, image - size, image, size)
            band[2 * i], band[2 * i + 1] = long_dot(image, image - size, size), 0.0
            j = min(2, i + 1)  # nearly all that is to go lies along the last two rows
            remove(image, image - j * size, j, size)
            before = long_dot(image, image, size)
            remove(image, rows, i + 1, size)
            if long_dot(image, image, size) < MUCH_CANCELLED * before:
                remove(image, rows, i + 1, size)
            after = sqrt(long_dot(image, image, size))
            if not after > EXHAUSTED:
                last = i + 1
                break
            band[2 * i + 1] = after
            for j in range(size):
                image[j] /= after
    return last

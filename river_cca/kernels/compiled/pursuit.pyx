# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Regression on a few features, chosen one at a time."""

include "shared.pxi"
include "pointers.pxi"

from libc.string cimport memcpy

from river_cca.kernels.twins import pursuit as twins

cdef double SMALLEST_NOVELTY = twins.SMALLEST_NOVELTY
cdef double SMALLEST_GAIN = twins.SMALLEST_GAIN
cdef double CLEARLY_MORE = twins.CLEARLY_MORE


cdef Py_ssize_t best_feature(
    double* residual, double* novelty, double* least, double* gains, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double largest = 0.0
    for j in range(size):
        gains[j] = residual[j] * residual[j] / novelty[j] if novelty[j] > least[j] else 0.0
        if gains[j] > largest:
            largest = gains[j]
    for j in range(size):
        if gains[j] * CLEARLY_MORE >= largest:
            return j
    return 0


cdef VECTORISED eliminate(
    double* factor, Py_ssize_t count, Py_ssize_t pivot, double root, double* novelty, Py_ssize_t size
) noexcept nogil:
    """Turn row `count` of `factor` from the pivot's row of the Gram matrix into Cholesky's."""
    cdef Py_ssize_t i, j
    cdef double* row = factor + count * size
    cdef double scale = 1 / root
    for i in range(count):
        add_scaled(row, -factor[i * size + pivot], factor + i * size, size)
    for j in range(size):
        row[j] *= scale
        novelty[j] -= row[j] * row[j]
    novelty[pivot] = 0.0


def forward_selection(cnp.ndarray gram, cnp.ndarray target, Py_ssize_t most):
    cdef Py_ssize_t i, j, best, count = 0, size = target.shape[0]
    most = min(most, size)
    cdef cnp.ndarray scratch = matrix(most + 5, size, False), weights = np.zeros(size)
    cdef cnp.ndarray positions = vector(size, cnp.NPY_INTP)
    cdef double* entries = doubles(gram, size * size)
    cdef double* given = doubles(target, size)
    cdef double* out = doubles(weights, 0)
    cdef double* residual = doubles(scratch, 0)
    cdef double* novelty = residual + size
    cdef double* least = novelty + size
    cdef double* gains = least + size
    cdef double* whitened = gains + size
    cdef double* factor = whitened + size
    cdef cnp.npy_intp* chosen = integers(positions, 0)
    cdef double root, explained = 0.0
    with nogil:
        for j in range(size):
            residual[j], novelty[j] = given[j], entries[j * size + j]
            least[j] = SMALLEST_NOVELTY * fabs(novelty[j])
        while count < most:
            best = best_feature(residual, novelty, least, gains, size)
            if not gains[best] > SMALLEST_GAIN * explained:
                break
            explained += gains[best]
            root = sqrt(novelty[best])
            chosen[count], whitened[count] = best, residual[best] / root
            memcpy(factor + count * size, entries + best * size, size * sizeof(double))
            eliminate(factor, count, best, root, novelty, size)
            add_scaled(residual, -whitened[count], factor + count * size, size)
            count += 1
        for i in range(count - 1, -1, -1):
            for j in range(i + 1, count):
                whitened[i] -= factor[i * size + chosen[j]] * out[chosen[j]]
            out[chosen[i]] = whitened[i] / factor[i * size + chosen[i]]
    return weights

"""Regression on a few features, chosen one at a time."""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

import numpy as np

from river_cca.kernels.compiled.arrays cimport doubles, integers, new_array, new_matrix
from river_cca.kernels.compiled.vectors cimport VECTORISED, add_scaled
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double COLLINEARITY_TOLERANCE = conventions.COLLINEARITY_TOLERANCE
cdef double SMALLEST_GAIN = conventions.SMALLEST_GAIN
cdef double CLEARLY_MORE = conventions.CLEARLY_MORE


cdef Py_ssize_t best_feature(
    double* residual, double* unexplained, double* least, double* gains, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double largest = 0.0
    for j in range(size):
        gains[j] = residual[j] * residual[j] / unexplained[j] if unexplained[j] > least[j] else 0.0
        if gains[j] > largest:
            largest = gains[j]
    for j in range(size):
        if gains[j] * CLEARLY_MORE >= largest:
            return j
    return 0


cdef VECTORISED eliminate(
    double* factor, Py_ssize_t count, Py_ssize_t pivot, double root, double* unexplained, Py_ssize_t size
) noexcept nogil:
    """Turn row `count` of `factor` from the pivot's row of the Gram matrix into Cholesky's."""
    cdef Py_ssize_t i, j
    cdef double* row = factor + count * size
    cdef double scale = 1 / root
    for i in range(count):
        add_scaled(row, -factor[i * size + pivot], factor + i * size, size)
    for j in range(size):
        row[j] *= scale
        unexplained[j] -= row[j] * row[j]
    unexplained[pivot] = 0.0


def forward_selection(cnp.ndarray gram, cnp.ndarray target, Py_ssize_t most):
    cdef Py_ssize_t i, j, best, count = 0, size = target.shape[0]
    most = min(most, size)
    cdef cnp.ndarray scratch = new_matrix(most + 5, size), weights = np.zeros(size)
    cdef cnp.ndarray positions = new_array(size, cnp.NPY_INTP)
    cdef double* entries = doubles(gram, size * size)
    cdef double* given = doubles(target, size)
    cdef double* out = doubles(weights, 0)
    cdef double* residual = doubles(scratch, 0)
    cdef double* unexplained = residual + size
    cdef double* least = unexplained + size
    cdef double* gains = least + size
    cdef double* whitened = gains + size
    cdef double* factor = whitened + size
    cdef cnp.npy_intp* chosen = integers(positions, 0)
    cdef double root, explained = 0.0
    with nogil:
        for j in range(size):
            residual[j], unexplained[j] = given[j], entries[j * size + j]
            least[j] = COLLINEARITY_TOLERANCE * fabs(unexplained[j])
        while count < most:
            best = best_feature(residual, unexplained, least, gains, size)
            if not gains[best] > SMALLEST_GAIN * explained:
                break
            explained += gains[best]
            root = sqrt(unexplained[best])
            chosen[count], whitened[count] = best, residual[best] / root
            memcpy(factor + count * size, entries + best * size, size * sizeof(double))
            eliminate(factor, count, best, root, unexplained, size)
            add_scaled(residual, -whitened[count], factor + count * size, size)
            count += 1
        for i in range(count - 1, -1, -1):
            for j in range(i + 1, count):
                whitened[i] -= factor[i * size + chosen[j]] * out[chosen[j]]
            out[chosen[i]] = whitened[i] / factor[i * size + chosen[i]]
    return weights

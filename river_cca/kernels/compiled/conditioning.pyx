"""The kernels of a Gaussian model: standardising, conditioning on a row's values, and distance."""

cimport numpy as cnp
from libc.math cimport NAN, isnan, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from river_cca.kernels.compiled.arrays cimport (
    Matrix, as_doubles, doubles, entry, in_rows, integers, matrix_of, new_array, new_matrix,
    new_vector, size_of, slots_within, zero_matrix,
)
from river_cca.kernels.compiled.vectors cimport VECTORISED, add_scaled, clipped, dot
from river_cca.common import limits

cnp.import_array()

cdef double LARGEST_DEVIATION = limits.LARGEST_DEVIATION
cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef double NEGLIGIBLE = limits.NEGLIGIBLE


def correlations(cnp.ndarray covariance not None, ridge, double least_ridge):
    covariance = in_rows(covariance)
    cdef Py_ssize_t i, j, size = covariance.shape[0]
    cdef cnp.ndarray given = cnp.PyArray_FROM_OTF(ridge, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY)
    cdef bint is_shared = given.ndim == 0
    results = new_vector(size), new_vector(size), new_matrix(size, size), new_matrix(size, size)
    cdef double* entries = doubles(covariance, size * size)
    cdef double* shares = doubles(given, 1 if is_shared else size)
    cdef double* spread = doubles(results[0], 0)
    cdef double* ridges = doubles(results[1], 0)
    cdef double* correlation = doubles(results[2], 0)
    cdef double* ridged = doubles(results[3], 0)
    cdef double* per_spread = ridges  # for the time being
    for i in range(size):
        spread[i] = sqrt(entries[i * size + i])
        per_spread[i] = 1 / spread[i]
    for i in range(size):
        for j in range(size):
            correlation[i * size + j] = entries[i * size + j] * per_spread[j] * per_spread[i]
    memcpy(ridged, correlation, size * size * sizeof(double))
    for i in range(size):
        ridges[i] = max(shares[0 if is_shared else i], least_ridge)
        ridged[i * size + i] += ridges[i]
    return results


def standardised(
    cnp.ndarray rows not None, cnp.ndarray slots not None, cnp.ndarray mean not None,
    cnp.ndarray spread not None, double most,
):
    rows, mean = in_rows(rows), cnp.PyArray_GETCONTIGUOUS(mean)
    cdef Matrix values = matrix_of(rows)
    cdef Py_ssize_t t, j, size = size_of(slots)
    cdef cnp.ndarray result = new_matrix(values.height, size)
    cdef cnp.npy_intp* slot = slots_within(slots, size, values.width)
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* out = doubles(result, 0)
    cdef double score
    for t in range(values.height):
        for j in range(size):
            score = (entry(values, t, slot[j])[0] - centre[j]) / unit[j]
            out[t * size + j] = clipped(score, most)
    return result


def extra_work_on_gaps(cnp.ndarray rows not None):
    cdef Py_ssize_t t, height = rows.shape[0], size = rows.shape[1]
    cdef double* row = doubles(rows, height * size)
    cdef double n_gaps, n_values, total = 0.0
    for t in range(height):
        n_gaps = most_gaps(row + t * size, 1, size)
        n_values = size - n_gaps
        total += n_gaps * n_gaps * n_gaps - n_values * n_values * n_values
    return total


def with_guesses(
    cnp.ndarray rows not None, cnp.ndarray slots not None, cnp.ndarray mean not None,
    cnp.ndarray spread not None, cnp.ndarray guesses not None,
):
    mean = cnp.PyArray_GETCONTIGUOUS(mean)
    cdef cnp.ndarray result = cnp.PyArray_NewCopy(as_doubles(rows), cnp.NPY_CORDER)
    cdef Matrix values = matrix_of(result)
    cdef Py_ssize_t t, j, size = size_of(slots)
    cdef cnp.npy_intp* slot = slots_within(slots, size, values.width)
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* guess = doubles(guesses, values.height * size)
    cdef double* value
    for t in range(values.height):
        for j in range(size):
            value = entry(values, t, slot[j])
            if isnan(value[0]):
                value[0] = clipped(centre[j] + guess[t * size + j] * unit[j], LARGEST_VALUE)
    return result


# The E-step of expectation maximisation. Each row has gaps of its own, and so a small matrix of
# its own to invert: too small for LAPACK's overhead to pay.


cdef VECTORISED invert(double* a, Py_ssize_t size) noexcept nogil:
    """Gauss-Jordan elimination in place. A positive definite matrix needs no pivoting."""
    cdef Py_ssize_t i, j, p
    cdef double factor
    cdef double *pivot_row
    cdef double *row
    for p in range(size):
        pivot_row = a + p * size
        factor = 1 / pivot_row[p] if pivot_row[p] > NEGLIGIBLE else 0.0
        pivot_row[p] = 1.0
        for j in range(size):
            pivot_row[j] *= factor
        for i in range(size):
            if i != p:
                row = a + i * size
                factor, row[p] = row[p], 0.0
                add_scaled(row, -factor, pivot_row, size)


cdef void invert_part(
    double* whole, Py_ssize_t size, cnp.npy_intp* at, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        for j in range(count):
            out[i * count + j] = whole[at[i] * size + at[j]]
    invert(out, count)


def fill_gaps(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray precision):
    cdef Py_ssize_t t, i, s, height = rows.shape[0], size = rows.shape[1], n_sums = len(weights)
    cdef Py_ssize_t count = 0, most = most_gaps(doubles(rows, height * size), height, size)
    cdef cnp.ndarray filled = new_matrix(height, size), pulls = new_vector(size)
    cdef cnp.ndarray uncertainty = np.zeros((n_sums, size, size))
    cdef cnp.ndarray scratch = new_matrix(most, most), positions = new_array(size, cnp.NPY_INTP)
    cdef double* row = doubles(rows, height * size)
    cdef double* weight = doubles(weights, n_sums * height)
    cdef double* inverse = doubles(precision, size * size)
    cdef double* out = doubles(filled, 0)
    cdef double* pull = doubles(pulls, 0)
    cdef double* total = doubles(uncertainty, 0)
    cdef double* covariance = doubles(scratch, 0)
    cdef cnp.npy_intp* gap = integers(positions, 0)
    with nogil:
        for t in range(height):
            if not copy_without_gaps(row, out, size):
                row, out = row + size, out + size
                continue
            if not has_gaps_at(row, size, gap, count):  # else the last covariance serves again
                count = find_gaps(row, size, gap)
                invert_part(inverse, size, gap, count, covariance)
            for i in range(count):
                pull[i] = dot(inverse + gap[i] * size, out, size)
            for i in range(count):
                out[gap[i]] = -dot(covariance + i * count, pull, count)
            for s in range(n_sums):
                if weight[s * height + t]:
                    add_at(
                        total + s * size * size, size, weight[s * height + t], covariance, gap, count
                    )
            row, out = row + size, out + size
    return filled, uncertainty


def solve_observed(cnp.ndarray rows, cnp.ndarray weights, cnp.ndarray covariance):
    cdef Py_ssize_t t, i, j, s, count
    cdef Py_ssize_t height = rows.shape[0], size = rows.shape[1], n_sums = len(weights)
    cdef cnp.ndarray solved = zero_matrix(height, size), sums = np.zeros((n_sums, size, size))
    cdef cnp.ndarray scratch = new_matrix(size, size), positions = new_array(size, cnp.NPY_INTP)
    cdef double* row = doubles(rows, height * size)
    cdef double* weight = doubles(weights, n_sums * height)
    cdef double* whole = doubles(covariance, size * size)
    cdef double* out = doubles(solved, 0)
    cdef double* total = doubles(sums, 0)
    cdef double* inverse = doubles(scratch, 0)
    cdef cnp.npy_intp* seen = integers(positions, 0)
    with nogil:
        for t in range(height):
            count = 0
            for j in range(size):
                seen[count] = j
                count += not isnan(row[j])
            invert_part(whole, size, seen, count, inverse)
            for i in range(count):
                for j in range(count):
                    out[seen[i]] += inverse[i * count + j] * row[seen[j]]
            for s in range(n_sums):
                add_at(total + s * size * size, size, weight[s * height + t], inverse, seen, count)
            row, out = row + size, out + size
    return solved, sums


cdef Py_ssize_t most_gaps(double* rows, Py_ssize_t height, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t t, j, count, most = 0
    for t in range(height):
        count = 0
        for j in range(size):
            count += isnan(rows[t * size + j]) != 0
        most = max(most, count)
    return most


cdef bint copy_without_gaps(double* row, double* out, Py_ssize_t size) noexcept nogil:
    """With 0 for each NaN. Returns whether there was one."""
    cdef Py_ssize_t j
    cdef bint has_gaps = False
    for j in range(size):
        has_gaps |= isnan(row[j]) != 0
        out[j] = 0.0 if isnan(row[j]) else row[j]
    return has_gaps


cdef Py_ssize_t find_gaps(double* row, Py_ssize_t size, cnp.npy_intp* gap) noexcept nogil:
    cdef Py_ssize_t j, count = 0
    for j in range(size):
        if isnan(row[j]):
            gap[count] = j
            count += 1
    return count


cdef bint has_gaps_at(
    double* row, Py_ssize_t size, cnp.npy_intp* gap, Py_ssize_t count
) noexcept nogil:
    """At these places, and nowhere else."""
    cdef Py_ssize_t i
    for i in range(count):
        if not isnan(row[gap[i]]):
            return False
    return most_gaps(row, 1, size) == count


cdef void add_at(
    double* total, Py_ssize_t size, double weight, double* terms, cnp.npy_intp* at, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t i, j
    for i in range(count):
        for j in range(count):
            total[at[i] * size + at[j]] += weight * terms[i * count + j]


def squared_distance(
    cnp.ndarray row, cnp.ndarray slots, cnp.ndarray mean, cnp.ndarray spread, cnp.ndarray root,
    bint is_triangular,
):
    cdef Py_ssize_t j, size = len(slots)
    cdef cnp.ndarray scratch = new_vector(2 * size)
    cdef cnp.npy_intp* slot = integers(slots, size)
    cdef double* value = doubles(row, slot[size - 1] + 1 if size else 0)  # the slots ascend
    cdef double* centre = doubles(mean, size)
    cdef double* unit = doubles(spread, size)
    cdef double* scores = doubles(scratch, 0)
    cdef double* whitened = scores + size
    cdef double total = 0.0
    for j in range(size):
        if isnan(value[slot[j]]):
            return NAN
        scores[j] = clipped((value[slot[j]] - centre[j]) / unit[j], LARGEST_DEVIATION)
    combine_rows(scores, doubles(root, size * size), size, is_triangular, whitened)
    for j in range(size):
        total += whitened[j] * whitened[j]
    return total


cdef VECTORISED combine_rows(
    double* scores, double* root, Py_ssize_t size, bint is_triangular, double* out
) noexcept:
    cdef Py_ssize_t i, start
    memset(out, 0, size * sizeof(double))
    for i in range(size):
        start = i * is_triangular
        add_scaled(out + start, scores[i], root + i * size + start, size - start)

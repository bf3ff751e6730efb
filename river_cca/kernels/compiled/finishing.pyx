"""The last passes over the features in a solve."""

cimport numpy as cnp
from libc.math cimport fabs

from river_cca.kernels.compiled.arrays cimport (
    Matrix, doubles, entry, flags, in_rows, in_rows_or_columns, integers, matrix_of, new_vector,
    part, rows_at, slots_within, zero_matrix,
)
from river_cca.kernels.compiled.blas cimport gemm
from river_cca.kernels.compiled.vectors cimport add_scaled
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double LARGE_WEIGHT = conventions.LARGE_WEIGHT
cdef double NO_AGREEMENT = conventions.NO_AGREEMENT


def mixed(
    cnp.ndarray basis not None, cnp.ndarray covariances not None,
    cnp.ndarray x_mix not None, cnp.ndarray y_mix not None, Py_ssize_t k,
    cnp.ndarray view not None, cnp.ndarray mean not None, cnp.ndarray zero_filled not None,
):
    basis, covariances = in_rows(basis), in_rows(covariances)
    x_mix, y_mix = in_rows(x_mix), in_rows(y_mix)
    cdef Matrix b = matrix_of(basis), c = matrix_of(covariances)
    cdef Matrix x = matrix_of(x_mix), y = matrix_of(y_mix)
    cdef Py_ssize_t i, j, size = b.height, found = min(k, x.width, y.width)
    if c.height != size or not b.width == c.width == x.height + y.height:
        raise ValueError("the shapes do not match")
    results = zero_matrix(size, k), zero_matrix(size, k), zero_matrix(size, k), zero_matrix(2, k)
    cdef Matrix weights = part(matrix_of(results[0]), 0, 0, size, found)
    cdef Matrix own = part(matrix_of(results[1]), 0, 0, size, found)
    cdef Matrix cross = part(matrix_of(results[2]), 0, 0, size, found)
    cdef double* baseline = doubles(results[3], 2 * k)
    cdef double* centre = doubles(mean, size)
    cdef cnp.npy_bool* is_zero = flags(zero_filled, size)
    cdef cnp.npy_intp* side = integers(view, size)
    cdef double absent
    x.width = y.width = found
    with nogil:
        gemm(1.0, part(b, 0, 0, size, x.height), x, 0.0, weights)
        gemm(1.0, part(b, 0, x.height, size, y.height), y, 1.0, weights)
        gemm(1.0, part(c, 0, 0, size, x.height), x, 0.0, own)
        gemm(1.0, part(c, 0, x.height, size, y.height), y, 0.0, cross)
        for i in range(size):
            absent = -centre[i] * is_zero[i]
            add_scaled(baseline + k * (side[i] != 0), absent, entry(weights, i, 0), found)
            for j in range(i * k, i * k + found if side[i] else 0):
                own.data[j], cross.data[j] = cross.data[j], own.data[j]
    return results


def joint_basis(
    Py_ssize_t size, cnp.ndarray x_slots not None, u, cnp.ndarray y_slots not None, v
):
    cdef cnp.ndarray x_columns = in_rows_or_columns(u), y_columns = in_rows_or_columns(v)
    cdef Matrix x = matrix_of(x_columns), y = matrix_of(y_columns)
    result = zero_matrix(size, x.width + y.width)
    cdef Matrix out = rows_at(doubles(result, 0), size, x.width + y.width)
    place_rows(x, x_slots, out)
    place_rows(y, y_slots, part(out, 0, x.width, size, y.width))
    return result


cdef int place_rows(Matrix rows, cnp.ndarray slots, Matrix out) except -1:
    cdef Py_ssize_t i, j
    cdef cnp.npy_intp* slot = slots_within(slots, rows.height, out.height)
    for i in range(rows.height):
        for j in range(rows.width):
            entry(out, slot[i], j)[0] = entry(rows, i, j)[0]
    return 0


def clear_signs(cnp.ndarray earlier not None, cnp.ndarray own not None, double least):
    earlier, own = in_rows(earlier), in_rows(own)
    cdef Matrix a = matrix_of(earlier), b = matrix_of(own)
    cdef Py_ssize_t i, c, k = b.width
    if a.width < k or a.height > b.height:
        return None
    result, sums = zero_matrix(k, k), zero_matrix(1, k)
    cdef double *signs = doubles(result, 0)
    cdef double *agreements = doubles(sums, 0)
    for i in range(a.height):
        for c in range(k):
            agreements[c] += a.data[i * a.width + c] * b.data[i * k + c]
    for c in range(k):
        if not fabs(agreements[c]) >= least:
            return None
        signs[c * k + c] = 1.0 if agreements[c] > 0 else -1.0
    return result


def steady_signs(cnp.ndarray agreements not None, cnp.ndarray standardised_weights not None):
    agreements, weights = cnp.PyArray_GETCONTIGUOUS(agreements), in_rows(standardised_weights)
    cdef Matrix columns = matrix_of(weights)
    cdef cnp.ndarray signs = new_vector(columns.width)
    cdef double* agreement = doubles(agreements, columns.width)
    cdef double leaning
    cdef Py_ssize_t c
    for c in range(columns.width):
        leaning = agreement[c] if fabs(agreement[c]) >= NO_AGREEMENT else skew(columns, c)
        doubles(signs, 0)[c] = 1.0 if leaning >= 0 else -1.0
    return signs


cdef double skew(Matrix weights, Py_ssize_t c) noexcept:
    cdef Py_ssize_t i
    cdef double share, largest = 0.0, cubes = 0.0, first_large = 0.0
    for i in range(weights.height):
        largest = max(largest, fabs(entry(weights, i, c)[0]))
    for i in range(weights.height if largest else 0):
        share = entry(weights, i, c)[0] / largest
        cubes += share * share * share
        if not first_large and fabs(share) > LARGE_WEIGHT:
            first_large = share
    return cubes if fabs(cubes) > NO_AGREEMENT else first_large


def rotated(cnp.ndarray rotation not None, *matrices):
    rotation = in_rows(rotation)
    cdef Matrix by = matrix_of(rotation), given
    cdef Py_ssize_t i, c, n_off_diagonal = by.height != by.width
    cdef list results = []
    for i in range(by.height):
        for c in range(by.width):
            n_off_diagonal += i != c and entry(by, i, c)[0] != 0
    for columns in matrices:
        columns = in_rows(columns)
        given = matrix_of(columns)
        if given.width != by.height:
            raise ValueError("the shapes do not match")
        result = zero_matrix(given.height, by.width)
        if n_off_diagonal:
            gemm(1.0, given, by, 1.0, matrix_of(result))
        else:  # most often, only signs change
            add_times_diagonal(given, by, matrix_of(result))
        results.append(result)
    return results


cdef inline void add_times_diagonal(Matrix a, Matrix by, Matrix out) noexcept:
    cdef Py_ssize_t i, c
    for i in range(out.height):
        for c in range(out.width):
            out.data[i * out.width + c] += a.data[i * out.width + c] * entry(by, c, c)[0]

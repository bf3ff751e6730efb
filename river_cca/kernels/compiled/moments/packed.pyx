"""Packed symmetric matrices. BLAS wants rectangles, so they go to it a band of rows at a time."""

cimport numpy as cnp
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    Matrix, doubles, entry, in_rows, integers, matrix_of, new_array, new_matrix, new_vector, part,
    rows_at, side_of, size_of, slots_within, transposed, triangle, zero_matrix,
)
from river_cca.kernels.compiled.blas cimport WORTH_THREADS, gemm, syrk
from river_cca.kernels.compiled.moments.blocks cimport recentred
from river_cca.kernels.compiled.vectors cimport add_scaled, clipped

cnp.import_array()

cdef enum:
    BAND = 32  # rows. Wider bands make fewer calls, and compute more of the unused triangle


cpdef cnp.ndarray add_gram(cnp.ndarray packed, cnp.ndarray rows, double decay):
    rows = in_rows(rows)
    cdef Matrix given = matrix_of(rows)
    cdef Py_ssize_t size = given.width, known = triangle(min(size, side_of(len(packed))))
    cdef bint is_large = given.height * triangle(size) >= WORTH_THREADS
    result = scaled_copy(packed, known, decay, triangle(size))
    scratch = new_matrix(size if is_large else BAND, size)
    cdef Matrix room = matrix_of(scratch)
    cdef double* out = doubles(result, 0)
    with nogil:
        if is_large:
            syrk(given, room)
            add_band(out, 0, room)
        else:
            add_gram_by_bands(out, given, room)
    return result


cdef void add_gram_by_bands(double* packed, Matrix rows, Matrix room) noexcept nogil:
    cdef Py_ssize_t end, top = 0
    cdef Matrix band, columns
    while top < rows.width:
        end = min(top + BAND, rows.width)
        band, columns = part(room, 0, 0, end - top, end), part(rows, 0, top, rows.height, end - top)
        gemm(1.0, transposed(columns), part(rows, 0, 0, rows.height, end), 0.0, band)
        add_band(packed, top, band)
        top = end


cdef void add_band(double* packed, Py_ssize_t top, Matrix band) noexcept nogil:
    """To the rows from `top` on, as far as the diagonal."""
    cdef Py_ssize_t i
    for i in range(top, top + band.height):
        add_scaled(packed + triangle(i), 1.0, entry(band, i - top, 0), i + 1)


def add_centred(
    cnp.ndarray packed not None, cnp.ndarray values not None, cnp.ndarray weights not None,
    cnp.ndarray mean not None, double weight,
):
    rows, new_mean = recentred(values, weights, mean, weight)
    return add_gram(packed, rows, 1.0), new_mean


def pooled(list matrices not None, tuple means not None, tuple weights not None):
    cdef Py_ssize_t t, height = len(means) - 1, width = len(means[0])
    if len(weights) != len(means):
        raise ValueError("the heights do not match")
    values, shares = new_matrix(height, width), new_vector(height)
    for t in range(height):
        memcpy(doubles(values, 0) + t * width, doubles(means[t + 1], width), width * sizeof(double))
        doubles(shares, 0)[t] = weights[t + 1]
    return add_centred(summed(matrices), values, shares, means[0], weights[0])


def summed(list matrices not None):
    cdef Py_ssize_t size = 0
    for packed in matrices:
        size = max(size, len(packed))
    cdef cnp.npy_intp length = size
    result = cnp.PyArray_ZEROS(1, &length, cnp.NPY_DOUBLE, 0)
    for packed in matrices:
        add_scaled(doubles(result, 0), 1.0, doubles(packed, 0), len(packed))
    return result


cdef cnp.ndarray scaled_copy(
    cnp.ndarray packed, Py_ssize_t known, double factor, Py_ssize_t length
):
    """The first `known` entries times `factor`, and then zeros."""
    cdef cnp.ndarray result = new_vector(length)
    cdef double* old = doubles(packed, known)
    cdef double* new = doubles(result, known)
    cdef Py_ssize_t i
    for i in range(known):
        new[i] = factor * old[i]
    memset(new + known, 0, (length - known) * sizeof(double))
    return result


def scaled(cnp.ndarray packed not None, double factor, cnp.ndarray diagonal not None):
    cdef Py_ssize_t i, size = size_of(diagonal), known = size_of(packed)
    cdef cnp.ndarray result = scaled_copy(packed, known, factor, max(known, triangle(size)))
    cdef double* added = doubles(diagonal, size)
    cdef double* new = doubles(result, 0)
    for i in range(size):
        new[triangle(i + 1) - 1] += added[i]
    return result


cpdef cnp.ndarray gather(cnp.ndarray packed, cnp.ndarray rows, cnp.ndarray columns):
    cdef Py_ssize_t i, j, at, start, height = len(rows), width = len(columns)
    cdef Py_ssize_t known = triangle(side_of(len(packed)))
    cdef cnp.ndarray result = new_matrix(height, width), scratch = new_array(width, cnp.NPY_INTP)
    cdef cnp.npy_intp* row = integers(rows, height)
    cdef cnp.npy_intp* column = integers(columns, width)
    cdef cnp.npy_intp* starts = integers(scratch, width)
    cdef double* entries = doubles(packed, known)
    cdef double* out = doubles(result, 0)
    with nogil:
        for j in range(width):
            starts[j] = triangle(column[j])
        for i in range(height):
            start = triangle(row[i])
            for j in range(width):  # of an entry's two places, the later is in the lower triangle
                at = max(start + column[j], starts[j] + row[i])
                out[i * width + j] = entries[at] if at < known else 0.0
    return result


def gather_ridged(
    cnp.ndarray packed not None, cnp.ndarray slots not None, cnp.ndarray ridges not None
):
    cdef cnp.ndarray result = gather(packed, slots, slots)
    cdef Py_ssize_t i, size = len(slots), n_ridges = size_of(ridges)
    cdef cnp.npy_intp* slot = slots_within(slots, size, n_ridges)
    cdef double* ridge = doubles(ridges, n_ridges)
    cdef double* out = doubles(result, 0)
    for i in range(size):
        out[i * size + i] += ridge[slot[i]]
    return result


def times(cnp.ndarray packed not None, cnp.ndarray columns not None):
    columns = in_rows(columns)
    cdef Py_ssize_t i, end, top = 0, size = columns.shape[0], k = columns.shape[1]
    cdef Py_ssize_t known = min(size, side_of(len(packed)))
    cdef cnp.ndarray result = zero_matrix(size, k), scratch = new_matrix(BAND, known)
    cdef Matrix given = matrix_of(columns), out = matrix_of(result), band
    cdef double* entries = doubles(packed, triangle(known))
    cdef double* room = doubles(scratch, 0)
    cdef double* row
    with nogil:
        while top < known:  # the matrix is L + Lᵀ, where L has half of the diagonal
            end = min(top + BAND, known)
            band = rows_at(room, end - top, end)
            for i in range(top, end):
                row = entry(band, i - top, 0)
                memcpy(row, entries + triangle(i), (i + 1) * sizeof(double))
                memset(row + i + 1, 0, (end - i - 1) * sizeof(double))
                row[i] /= 2
            gemm(1.0, band, part(given, 0, 0, end, k), 1.0, part(out, top, 0, end - top, k))
            gemm(
                1.0, transposed(band), part(given, top, 0, end - top, k), 1.0, part(out, 0, 0, end, k)
            )
            top = end
    return result


def score_covariances(
    cnp.ndarray packed not None, cnp.ndarray weights not None, cnp.ndarray view not None,
    Py_ssize_t n_views,
):
    weights = in_rows(weights)
    cdef Py_ssize_t j, c, other, size = weights.shape[0], k = weights.shape[1]
    cdef cnp.ndarray basis = zero_matrix(size, n_views * k), result = zero_matrix(n_views**2, k)
    cdef cnp.npy_intp* side = integers(view, size)
    cdef double* weight = doubles(weights, size * k)
    cdef double* out = doubles(result, 0)
    for j in range(size):
        if 0 <= side[j] < n_views:
            memcpy(
                doubles(basis, 0) + (j * n_views + side[j]) * k, weight + j * k, k * sizeof(double)
            )
    cdef cnp.ndarray products = times(packed, basis)
    cdef double* product = doubles(products, 0)
    for j in range(size):
        for other in range(n_views if 0 <= side[j] < n_views else 0):
            for c in range(k):
                out[(side[j] * n_views + other) * k + c] += (
                    weight[j * k + c] * product[(j * n_views + other) * k + c]
                )
    return result.reshape(n_views, n_views, k)


def mean_correlations(cnp.ndarray covariances not None):
    covariances = cnp.PyArray_GETCONTIGUOUS(covariances)
    if covariances.ndim != 4 or covariances.shape[1] != covariances.shape[2]:
        raise ValueError("the shapes do not match")
    cdef Py_ssize_t i, a, b, c, n_views = covariances.shape[1], k = covariances.shape[3]
    cdef cnp.ndarray result = new_matrix(covariances.shape[0], k)
    cdef double* given = doubles(covariances, 0)
    cdef double total, correlation
    for i in range(result.shape[0]):
        for c in range(k):
            total = 0.0
            for a in range(n_views):
                for b in range(a + 1, n_views):
                    correlation = given[(a * n_views + b) * k + c] / (
                        sqrt(given[a * (n_views + 1) * k + c]) * sqrt(given[b * (n_views + 1) * k + c])
                    )
                    total += correlation if isfinite(correlation) else 0.0
            doubles(result, 0)[i * k + c] = clipped(total / triangle(n_views - 1), 1.0)
        given += n_views * n_views * k
    return result

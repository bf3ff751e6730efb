"""A block of rows: its weights, its gaps, and its rows about a mean that takes them in."""

cimport numpy as cnp
from libc.math cimport NAN, exp, expm1, floor, isnan, log1p, sqrt

from river_cca.kernels.compiled.arrays cimport (
    LINE, Matrix, aligned, doubles, entry, in_lines, in_rows, integers, matrix_of, new_array,
    new_matrix, new_vector, size_of, zero_matrix,
)
from river_cca.kernels.compiled.vectors cimport VECTORISED, Unshared
from river_cca.kernels.conventions.moments import Faded

cnp.import_array()


def total(cnp.ndarray weights not None, double start=0.0):
    weights = cnp.PyArray_GETCONTIGUOUS(weights)
    cdef Py_ssize_t t, height = size_of(weights)
    cdef double* given = doubles(weights, height)
    for t in range(height):
        start += given[t]
    return start


def faded(cnp.ndarray weights not None, fading):
    weights = cnp.PyArray_GETCONTIGUOUS(weights)
    cdef Py_ssize_t t, height = size_of(weights)
    cdef cnp.ndarray on_arrival = new_vector(height), decays = new_vector(height)
    cdef cnp.ndarray final = new_vector(height)
    cdef double* given = doubles(weights, height)
    cdef double* arriving = doubles(on_arrival, 0)
    cdef double* decay = doubles(decays, 0)
    cdef double* last = doubles(final, 0)
    cdef double factor = fading or 0.0, rate = log1p(-factor)
    cdef double remaining = 1.0, total = 0.0, squares = 0.0, left
    cdef double weight = NAN, gain = 0.0, kept = 1.0
    cdef bint are_whole = True
    for t in range(height - 1, -1, -1):
        if given[t] != weight:
            weight = given[t]
            gain, kept = -expm1(weight * rate) / factor if factor else weight, exp(weight * rate)
            are_whole &= floor(weight) == weight
        left = gain * remaining
        arriving[t], decay[t], last[t] = gain, kept, left
        remaining, total, squares = remaining * kept, total + left, squares + left * left
    return Faded(on_arrival, decays, final, remaining, total, squares, are_whole)


def has_gaps(cnp.ndarray rows not None):
    rows = cnp.PyArray_GETCONTIGUOUS(rows)
    return contains_gap(doubles(rows, 0), size_of(rows))


cdef bint contains_gap(double* values, Py_ssize_t size) noexcept nogil:
    """Whether any is NaN."""
    cdef Py_ssize_t count
    count_gaps(values, size, &count)
    return count > 0


cdef VECTORISED count_gaps(double* values, Py_ssize_t size, Py_ssize_t* count) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    for i in range(size):
        found += values[i] != values[i]
    count[0] = found


def relating_views(cnp.ndarray rows not None, cnp.ndarray view not None):
    cdef Py_ssize_t t, j, last = -1, other = -1, height = rows.shape[0], width = rows.shape[1]
    cdef cnp.ndarray result = new_array(height, cnp.NPY_BOOL)
    cdef double* values = doubles(rows, height * width)
    cdef cnp.npy_intp* side = integers(view, width)
    cdef char* relates = result.data
    cdef bint all_do = True
    for j in range(width):  # a slot of each of two views, and near each other, settle most rows
        if side[j] >= 0:
            if last >= 0 and side[j] != side[last]:
                other = j
                break
            last = j
    if last < 0:
        return None
    for t in range(height):
        if other >= 0 and not isnan(values[t * width + last] + values[t * width + other]):
            relates[t] = True
        else:
            relates[t] = has_views(values + t * width, side, width, other >= 0)
            all_do &= relates[t]
    return None if all_do else result


cdef bint has_views(double* row, cnp.npy_intp* view, Py_ssize_t width, bint needs_two) noexcept:
    cdef Py_ssize_t j, seen = -1
    for j in range(width):
        if view[j] >= 0 and not isnan(row[j]):
            if not needs_two or 0 <= seen != view[j]:
                return True
            seen = view[j]
    return False


cpdef tuple recentred(cnp.ndarray values, cnp.ndarray weights, cnp.ndarray mean, double weight):
    """Each row becomes (row − origin − shift) √weight, with 0 for a gap."""
    values = in_rows(values)
    cdef Matrix block = matrix_of(values)
    cdef Py_ssize_t t, j, height = block.height, width = block.width
    rows, new_mean = new_matrix(height, width), new_vector(width)
    room = zero_matrix(1, LINE + 2 * in_lines(width))
    cdef double* old = doubles(mean, width)
    cdef double* new = doubles(new_mean, width)
    cdef double* origin = aligned(room)
    cdef double* shift = origin + in_lines(width)
    cdef double* given = doubles(weights, height)
    cdef double past, kept, total, whole = 0.0
    for j in range(width):
        origin[j], t = old[j], 0
        while isnan(origin[j]) and t < height:
            origin[j], t = entry(block, t, j)[0], t + 1
    add_deviations(block.data, given, height, width, origin, shift, &whole)
    for j in range(width):
        total = whole
        if isnan(shift[j]):
            shift[j], total = deviations_around_gaps(block, j, given, origin[j])
        shift[j] = shift[j] / total if total > 0 else 0.0
        past = 0.0 if isnan(old[j]) else weight
        kept = past / (past + total) if past > 0 else 0.0
        new[j] = origin[j] + (1 - kept) * shift[j]
        shift[j] *= 1 - sqrt(kept)
    center_rows(block.data, given, height, width, origin, shift, doubles(rows, 0))
    return rows, new_mean


cdef VECTORISED add_deviations(
    Unshared values, Unshared weights, Py_ssize_t height, Py_ssize_t width, Unshared origin,
    Unshared shift, Unshared total,
) noexcept nogil:
    """A feature with a gap is left with NaN."""
    cdef Py_ssize_t t, j
    for t in range(height):
        total[0] += weights[t]
        for j in range(width):
            shift[j] += weights[t] * (values[t * width + j] - origin[j])


cdef (double, double) deviations_around_gaps(
    Matrix values, Py_ssize_t j, double* weights, double origin
) noexcept nogil:
    """Their sum for feature j, and their weight."""
    cdef Py_ssize_t t
    cdef double term, shift = 0.0, total = 0.0
    for t in range(values.height):
        term = weights[t] * (entry(values, t, j)[0] - origin)
        if term == term:
            shift, total = shift + term, total + weights[t]
    return shift, total


cdef VECTORISED center_rows(
    Unshared values, Unshared weights, Py_ssize_t height, Py_ssize_t width, Unshared origin,
    Unshared shift, Unshared out,
) noexcept nogil:
    cdef Py_ssize_t t, j
    cdef double scale, term
    for t in range(height):
        scale = sqrt(weights[t])
        for j in range(width):
            term = ((values[t * width + j] - origin[j]) - shift[j]) * scale
            out[t * width + j] = term if term == term else 0.0

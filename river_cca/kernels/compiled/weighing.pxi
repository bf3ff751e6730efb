# A block's weights, and its rows about a mean that takes them in.

from libc.math cimport exp, expm1, floor, log1p

cdef object Faded = conventions.Faded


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
    cdef double remaining = 1.0, total = 0.0, squares = 0.0
    cdef bint are_whole = True
    for t in range(height - 1, -1, -1):
        if t + 1 < height and given[t] == given[t + 1]:
            arriving[t], decay[t] = arriving[t + 1], decay[t + 1]
        else:
            arriving[t] = -expm1(given[t] * rate) / factor if factor else given[t]
            decay[t] = exp(given[t] * rate)
            are_whole &= floor(given[t]) == given[t]
        last[t] = arriving[t] * remaining
        remaining *= decay[t]
        total += last[t]
        squares += last[t] * last[t]
    return Faded(on_arrival, decays, final, remaining, total, squares, are_whole)


def recentred(
    cnp.ndarray values not None, cnp.ndarray weights not None, cnp.ndarray mean not None,
    double weight,
):
    values = in_rows(values)
    cdef Py_ssize_t t, j, height = values.shape[0], width = values.shape[1]
    cdef cnp.ndarray rows = new_matrix(height, width), new_mean = new_vector(width)
    cdef cnp.ndarray scratch = matrix(3, width, True)
    cdef double* value = doubles(values, height * width)
    cdef double* given = doubles(weights, height)
    cdef double* old = doubles(mean, width)
    cdef double* row = doubles(rows, 0)
    cdef double* new = doubles(new_mean, 0)
    cdef double* origin = doubles(scratch, 0)
    cdef double* shift = origin + width
    cdef double* total = shift + width
    cdef double past, kept
    with nogil:
        for j in range(width):
            origin[j], t = old[j], 0
            while isnan(origin[j]) and t < height:
                origin[j], t = value[t * width + j], t + 1
        for t in range(height):
            add_deviations(value + t * width, given[t], origin, shift, total, width)
        for j in range(width):
            shift[j] = shift[j] / total[j] if total[j] > 0 else 0.0
            past = 0.0 if isnan(old[j]) else weight
            kept = past / (past + total[j]) if past > 0 else 0.0
            new[j] = origin[j] + (1 - kept) * shift[j]
            shift[j] *= 1 - sqrt(kept)
        for t in range(height):
            scale_deviations(value + t * width, sqrt(given[t]), origin, shift, row + t * width, width)
    return rows, new_mean


cdef VECTORISED add_deviations(
    Unshared value, double weight, Unshared origin, Unshared shift, Unshared total, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double term
    for j in range(width):
        term = weight * (value[j] - origin[j])
        shift[j] += term if term == term else 0.0
    for j in range(width):
        term = weight if value[j] == value[j] else 0.0
        total[j] += term


cdef VECTORISED scale_deviations(
    Unshared value, double scale, Unshared origin, Unshared shift, Unshared row, Py_ssize_t width
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double term
    for j in range(width):
        term = ((value[j] - origin[j]) - shift[j]) * scale
        row[j] = term if term == term else 0.0

# A block's weights, and its rows about a mean that takes them in.

from libc.math cimport exp, expm1, floor, log1p

cdef object Faded = conventions.Faded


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


# What takes a row to its part in a scatter: (row − origin − shift) √weight, with 0 for a gap.
cdef struct Centring:
    double* origin
    double* shift
    double* weights


cdef cnp.ndarray room_to_center(Py_ssize_t width):
    return matrix(1, LINE + 2 * in_lines(width), True)


cdef Centring centring_of(
    Matrix values, cnp.ndarray weights, cnp.ndarray mean, double weight, cnp.ndarray room,
    cnp.ndarray new_mean,
) except *:
    """It points into `room`, and fills in `new_mean`."""
    cdef Py_ssize_t t, j, width = values.width
    cdef double* old = doubles(mean, width)
    cdef double* new = doubles(new_mean, width)
    cdef double* origin = aligned(room)
    cdef double* shift = origin + in_lines(width)
    cdef double* given = doubles(weights, values.height)
    cdef double past, kept, total, whole = 0.0
    for j in range(width):
        origin[j], t = old[j], 0
        while isnan(origin[j]) and t < values.height:
            origin[j], t = entry(values, t, j)[0], t + 1
    add_deviations(values.data, given, values.height, width, origin, shift, &whole)
    for j in range(width):
        total = whole
        if isnan(shift[j]):
            shift[j], total = deviations_around_gaps(values, j, given, origin[j])
        shift[j] = shift[j] / total if total > 0 else 0.0
        past = 0.0 if isnan(old[j]) else weight
        kept = past / (past + total) if past > 0 else 0.0
        new[j] = origin[j] + (1 - kept) * shift[j]
        shift[j] *= 1 - sqrt(kept)
    return Centring(origin, shift, given)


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


cdef inline void center_values(
    Unshared value, double scale, Unshared origin, Unshared shift, Unshared out, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double term
    for j in range(count):
        term = ((value[j] - origin[j]) - shift[j]) * scale
        out[j] = term if term == term else 0.0


cdef VECTORISED center_rows(Matrix values, Centring by, double* out) noexcept nogil:
    cdef Py_ssize_t t, width = values.width
    for t in range(values.height):
        center_values(
            entry(values, t, 0), sqrt(by.weights[t]), by.origin, by.shift, out + t * width, width
        )


def recentred(
    cnp.ndarray values not None, cnp.ndarray weights not None, cnp.ndarray mean not None,
    double weight,
):
    values = in_rows(values)
    cdef Matrix given = matrix_of(values)
    cdef cnp.ndarray rows = new_matrix(given.height, given.width)
    room, new_mean = room_to_center(given.width), new_vector(given.width)
    center_rows(given, centring_of(given, weights, mean, weight, room, new_mean), doubles(rows, 0))
    return rows, new_mean

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""A view's triangular factor: updates by plane rotations, solves, and the upkeep of its ridge."""

include "shared.pxi"
include "products.pxi"
include "groups.pxi"

from libc.string cimport memcpy, memset

from river_cca.kernels.conventions import whitening as conventions

cdef double LARGEST_SHORTFALL = conventions.LARGEST_SHORTFALL
cdef double CLOSE_ENOUGH = conventions.CLOSE_ENOUGH
cdef Py_ssize_t ROUTINE_TOP_UPS = conventions.ROUTINE_TOP_UPS
cdef Py_ssize_t LATE_PER_EVENT = conventions.LATE_PER_EVENT

cdef enum:
    LANES = 4  # rows are padded to whole vectors of this many numbers, so that loops have no tails
    ROWS_AT_ONCE = 64  # more would not stay in the cache

cdef double SMALLEST_COSINE_SQUARED = 1e-2  # a steeper rotation does not defer its cosine
cdef double SMALLEST_SCALE_SQUARED = 1e-8  # nor does one whose row has put off this much already


# A plane rotation of a row of R with a sample, in half the multiplications (a fast Givens rotation).
# R's row is held times its pivot, and the sample divided by the cosines that it has met.
cdef struct Rotation:
    double* row
    double gain, loss, keep  # upper += gain·row, and row = keep·row − loss·upper; keep is mostly 1


cdef inline double rotate(double upper, Rotation* by, Unshared entry) noexcept nogil:
    cdef double old = entry[0]
    entry[0] = old - by.loss * upper
    return upper + by.gain * old


cdef inline void rotate_four(
    Unshared upper, Unshared p, Unshared q, Unshared r, Unshared s, Rotation* by, Py_ssize_t size
) noexcept nogil:
    cdef Rotation a = by[0], b = by[1], c = by[2], d = by[3]
    cdef Py_ssize_t j
    for j in range(size):
        upper[j] = rotate(
            rotate(rotate(rotate(upper[j], &a, p + j), &b, q + j), &c, r + j), &d, s + j
        )


cdef inline void rotate_one(Unshared upper, Unshared row, Rotation by, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        upper[j], row[j] = upper[j] + by.gain * row[j], by.keep * row[j] - by.loss * upper[j]


cdef VECTORISED rotate_all(
    double* upper, Py_ssize_t start, Py_ssize_t end, Rotation* by, Py_ssize_t count
) noexcept nogil:
    """Apply the rotations in order, where possible four to each pass over `upper`."""
    cdef Rotation* last = by + count
    cdef Py_ssize_t size = (end - start) // LANES * LANES
    while by < last:
        if by + 4 <= last and by[0].keep == by[1].keep == by[2].keep == by[3].keep == 1:
            rotate_four(
                upper + start, by[0].row + start, by[1].row + start, by[2].row + start,
                by[3].row + start, by, size,
            )
            by += 4
        else:
            rotate_one(upper + start, by.row + start, by[0], size)
            by += 1


cdef VECTORISED scale_into(double* out, double scale, double* terms, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] = scale * terms[j]


cdef void fold_in(
    Matrix old, double scale, Matrix new, Matrix rows, double* signs, double* whitened
) noexcept nogil:
    """Row i of R meets every sample before row i + 1 meets any.

    The result is that of one sample at a time, but R is read once, and the divisions do not wait
    for one another. `rows` is padded, has a spare row after it, and is used up.
    """
    cdef Rotation[ROWS_AT_ONCE] rotations
    cdef double[ROWS_AT_ONCE] deferred  # for each sample, its squared cosines that were put off
    cdef double[ROWS_AT_ONCE] applied  # and the product of its other cosines
    cdef Rotation* by
    cdef Py_ssize_t i, b, start, known, size = new.height
    cdef double pivot, square, before, x, inverse, last_inverse, cosine_squared
    cdef double* upper = entry(rows, rows.height, 0)
    for b in range(rows.height):
        deferred[b] = applied[b] = 1.0
    for i in range(size):
        known = max(old.height - i, 0)
        pivot = scale * entry(old, i, i)[0] if known else 0.0
        square, by = pivot * pivot if pivot >= NEGLIGIBLE else 0.0, rotations
        inverse = 1 / square if square else 0.0
        for b in range(rows.height):
            x, entry(rows, b, i)[0] = entry(rows, b, i)[0], 0.0
            if deferred[b] * x * x < NEGLIGIBLE * NEGLIGIBLE:
                continue
            before, last_inverse = square, inverse
            square = max(square + signs[b] * deferred[b] * x * x, square / 4)
            inverse = 1 / square
            by[0] = Rotation(entry(rows, b, 0), signs[b] * deferred[b] * x, x * last_inverse, 1.0)
            if whitened:
                whitened[b * size + i] = by.gain * applied[b] * sqrt(inverse)
            cosine_squared = before * inverse
            if cosine_squared > SMALLEST_COSINE_SQUARED and deferred[b] > SMALLEST_SCALE_SQUARED:
                deferred[b] *= cosine_squared
            else:
                by.keep, by.loss = sqrt(before) * sqrt(inverse), x * sqrt(inverse) * sqrt(last_inverse)
                applied[b] *= by.keep
            by += 1
        memset(entry(new, i, 0), 0, 8 * i)
        if by == rotations:
            scale_into(entry(new, i, i), scale, entry(old, i, i), known)
            memset(entry(new, i, i + known), 0, 8 * (size - i - known))
            continue
        start = (i + 1) // LANES * LANES
        memset(upper + start, 0, 8 * (rows.width - start))
        scale_into(upper + i + 1, scale * pivot, entry(old, i, i + 1), known - 1)
        rotate_all(upper, start, rows.width, rotations, by - rotations)
        entry(new, i, i)[0] = sqrt(square)
        scale_into(entry(new, i, i + 1), sqrt(inverse), upper + i + 1, size - i - 1)


cdef cnp.ndarray checked_factor(cnp.ndarray factor, Py_ssize_t size):
    if factor.ndim != 2 or factor.shape[0] != factor.shape[1] or factor.shape[0] > size:
        raise ValueError("expected a square factor, no wider than what it is applied to")
    return in_rows(factor)


cdef inline Py_ssize_t padded_width(Py_ssize_t size) noexcept:
    return (size + LANES - 1) // LANES * LANES


def add_rows(cnp.ndarray factor not None, cnp.ndarray rows not None):
    rows = in_rows(rows)
    cdef Py_ssize_t b, first = 0, count = rows.shape[0], size = rows.shape[1]
    factor = checked_factor(factor, size)
    result, whitened = new_matrix(size, size), np.zeros((count, size))
    work = new_vector((min(count, ROWS_AT_ONCE) + 1) * padded_width(size) + LINE)
    cdef Matrix old = matrix_of(factor), new = matrix_of(result), source = matrix_of(rows)
    cdef Matrix out = matrix_of(whitened), some = rows_at(aligned(work), 0, padded_width(size))
    cdef double[ROWS_AT_ONCE] signs
    with nogil:
        while first < count or not first:
            some.height = min(ROWS_AT_ONCE, count - first)
            for b in range(some.height):
                signs[b] = 1.0
                memset(entry(some, b, 0), 0, 8 * some.width)
                memcpy(entry(some, b, 0), entry(source, first + b, 0), 8 * size)
            fold_in(old, 1.0, new, some, signs, entry(out, first, 0))
            old, first = new, first + ROWS_AT_ONCE
    return result, whitened


def add_diagonal(cnp.ndarray factor not None, double decay, const double[::1] changes not None):
    cdef Py_ssize_t i = 0, size = changes.shape[0]
    factor = checked_factor(factor, size)
    result, work = new_matrix(size, size), new_vector((ROWS_AT_ONCE + 1) * padded_width(size) + LINE)
    cdef Matrix old = matrix_of(factor), new = matrix_of(result)
    cdef Matrix some = rows_at(aligned(work), 0, padded_width(size))
    cdef double[ROWS_AT_ONCE] signs
    cdef double scale = sqrt(decay)
    with nogil:
        while i < size:
            some.height = 0
            while i < size and (some.height < ROWS_AT_ONCE or not changes[i]):
                if changes[i]:
                    signs[some.height] = 1.0 if changes[i] > 0 else -1.0
                    memset(entry(some, some.height, 0), 0, 8 * some.width)
                    entry(some, some.height, i)[0] = sqrt(fabs(changes[i]))
                    some.height += 1
                i += 1
            fold_in(old, scale, new, some, signs, NULL)
            old, scale = new, 1.0
    return result


def ridge_changes(
    const double[::1] held not None, const double[::1] target not None,
    Py_ssize_t cursor, Py_ssize_t n_events,
):
    cdef Py_ssize_t i, place, n_live = 0, size = target.shape[0], moved = -1
    cdef Py_ssize_t budget = LATE_PER_EVENT * n_events
    cdef bint is_due
    if held.shape[0] != size:
        raise ValueError("the shapes do not match")
    changes, positions = np.zeros(size), np.empty(size, np.intp)
    cdef double[::1] change = changes
    cdef Py_ssize_t[::1] live = positions
    for i in range(size):
        if target[i] > 0:
            live[n_live], n_live = i, n_live + 1
    for place in range(n_live):
        i = live[(cursor + place) % n_live]
        is_due = (
            n_live <= n_events or place < ROUTINE_TOP_UPS or target[i] > LARGEST_SHORTFALL * held[i]
        )
        if fabs(target[i] - held[i]) > CLOSE_ENOUGH * target[i]:
            is_due, budget = is_due or budget > 0, budget - 1
            if budget == -1:
                moved = place
        if is_due:
            change[i] = max(target[i] - held[i], -held[i] / 2)
    if n_live:
        cursor = (cursor + (ROUTINE_TOP_UPS if moved < 0 else moved)) % n_live
    return changes, cursor


def solve(cnp.ndarray factor not None, cnp.ndarray rows not None, bint transpose):
    # BLAS would start threads for several rows, and read R again for each if given them singly.
    rows = in_rows(rows)
    factor = checked_factor(factor, rows.shape[1])
    result = new_matrix(rows.shape[0], rows.shape[1])
    work = new_vector(GROUP * rows.shape[1] + LINE)
    cdef Matrix r = matrix_of(factor), source = matrix_of(rows), out = matrix_of(result)
    cdef double* z = aligned(work)
    cdef Py_ssize_t c, j, count, first = 0
    with nogil:
        while first < source.height:
            count = min(GROUP, source.height - first)
            memset(z, 0, 8 * GROUP * source.width)
            for c in range(count):
                for j in range(r.height):
                    z[j * GROUP + c] = entry(source, first + c, j)[0]
            if transpose:
                substitute_forwards(r.data, r.height, z)
            else:
                substitute_backwards(r.data, r.height, z)
            for c in range(count):
                for j in range(source.width):
                    entry(out, first + c, j)[0] = z[j * GROUP + c]
            first += GROUP
    return result


cdef VECTORISED substitute_forwards(Unshared r, Py_ssize_t size, Unshared z) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double[GROUP] solved
    for i in range(size):
        memset(solved, 0, sizeof(solved))
        if r[i * size + i]:
            add_group(solved, 1 / r[i * size + i], z + i * GROUP)
        memcpy(z + i * GROUP, solved, sizeof(solved))
        for j in range(i + 1, size):
            add_group(z + j * GROUP, -r[i * size + j], solved)


cdef VECTORISED substitute_backwards(Unshared r, Py_ssize_t size, Unshared z) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double[GROUP] known
    for i in range(size - 1, -1, -1):
        memset(known, 0, sizeof(known))
        for j in range(size - 1, i, -1):
            add_group(known, r[i * size + j], z + j * GROUP)
        add_group(known, -1.0, z + i * GROUP)
        memset(z + i * GROUP, 0, sizeof(known))
        if r[i * size + i]:
            add_group(z + i * GROUP, -1 / r[i * size + i], known)

"""A view's triangular factor R: making it, updating it, and its ridge's upkeep.

Samples are folded in by fast Givens rotations (Gentleman 1973). A rotation takes half the usual
multiplications, because R's row is held times its pivot, and the sample divided by the cosines that
it has met. A few rows of R meet every sample before the next few meet any. The result is that of
one sample at a time, but R stays in registers.
"""

cimport numpy as cnp
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from river_cca.kernels.compiled.arrays cimport (
    LINE, Matrix, aligned, doubles, entry, in_lines, in_rows, integers, matrix_of, new_array,
    new_matrix, new_vector, part, rows_at, side_of, size_of, slots_within, triangle, zero_matrix,
)
from river_cca.kernels.compiled.linalg.triangular cimport checked_factor, factorise
from river_cca.kernels.compiled.vectors cimport (
    GROUP, VECTORISED, Unshared, add_group, copy_group, scale_group,
)
from river_cca.common import limits
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double NEGLIGIBLE = limits.NEGLIGIBLE
cdef double LARGEST_SHORTFALL = conventions.LARGEST_SHORTFALL
cdef double CLOSE_ENOUGH = conventions.CLOSE_ENOUGH
cdef Py_ssize_t ROUTINE_TOP_UPS = conventions.ROUTINE_TOP_UPS
cdef Py_ssize_t LATE_PER_EVENT = conventions.LATE_PER_EVENT

cdef enum:
    PIVOTS = 4  # the rows of R that share a pass over the samples
    MOST_SAMPLES = 72  # at a time; more would not stay in the cache

cdef double SMALLEST_COSINE_SQUARED = 1e-2  # a steeper rotation does not defer its cosine
cdef double SMALLEST_SCALE_SQUARED = 1e-8  # nor does one whose sample has put off this much already


# Those from `first` to `end` are in use. The earlier ones are still 0 at the present pivots.
cdef struct Samples:
    double* values  # a GROUP of columns for each sample in turn, then the next GROUP
    Py_ssize_t first, end
    Py_ssize_t start[MOST_SAMPLES]  # each one's first column that is not 0, descending
    double sign[MOST_SAMPLES]  # −1 takes a sample out
    double deferred[MOST_SAMPLES]  # the product of its squared cosines that were put off
    double applied[MOST_SAMPLES]  # and that of its other cosines


# Of one row of R with each sample: row += gain·sample, and sample = keep·sample + loss·row.
cdef struct Rotations:
    double gain[MOST_SAMPLES]
    double loss[MOST_SAMPLES]
    double keep[MOST_SAMPLES]
    double whitened[MOST_SAMPLES]
    double square  # of the new pivot
    bint is_steep  # whether any `keep` is other than 1


def factorised(
    cnp.ndarray packed not None, cnp.ndarray slots not None, cnp.ndarray ridges not None
):
    cdef Py_ssize_t i, j, low, high, size = size_of(slots)
    cdef cnp.npy_intp* slot = slots_within(slots, size, side_of(size_of(packed)))
    cdef double* entries = doubles(packed, 0)
    cdef double* ridge = doubles(ridges, size)
    factor = zero_matrix(size, size)
    cdef Matrix r = matrix_of(factor)
    cdef bint is_definite
    with nogil:
        for i in range(size):  # a feature that is left out has a row of the identity meanwhile
            for j in range(i, size if ridge[i] else i):
                low, high = min(slot[i], slot[j]), max(slot[i], slot[j])
                entry(r, i, j)[0] = entries[triangle(high) + low] if ridge[j] else 0.0
            entry(r, i, i)[0] += ridge[i] if ridge[i] else 1.0
        is_definite = factorise(r)
        for i in range(size):
            entry(r, i, i)[0] *= ridge[i] != 0
            is_definite &= entry(r, i, i)[0] * entry(r, i, i)[0] >= ridge[i] / 2
    return factor if is_definite else None


def updated(
    cnp.ndarray factor not None, double decay, cnp.ndarray changes not None, cnp.ndarray rows not None
):
    rows = in_rows(rows)
    cdef Py_ssize_t t, i, size = rows.shape[1], width = in_lines(size), n_left = rows.shape[0]
    factor = checked_factor(factor, size)
    result, whitened = new_matrix(size, size), new_matrix(rows.shape[0], size)
    cdef double* change = doubles(changes, size)
    for i in range(size):
        n_left += change[i] != 0
    cdef Py_ssize_t n_passes = max(1, (n_left + MOST_SAMPLES - 1) // MOST_SAMPLES)
    work = new_vector((PIVOTS + n_left // n_passes + 1) * width + LINE)
    cdef Matrix old = matrix_of(factor), new = matrix_of(result), source = matrix_of(rows)
    cdef Matrix upper = rows_at(aligned(work), PIVOTS, width), out = matrix_of(whitened)
    cdef Py_ssize_t n_changes, n_rows = 0, column = size
    cdef double scale = sqrt(decay)
    cdef Samples s
    s.values = entry(upper, PIVOTS, 0)
    with nogil:
        while n_passes:
            s.end = n_left // n_passes
            n_changes = min(s.end, n_left - (source.height - n_rows))
            memset(s.values, 0, 8 * s.end * width)
            for t in range(s.end):
                s.start[t], s.sign[t], s.deferred[t], s.applied[t] = 0, 1.0, 1.0, 1.0
            for t in range(n_changes):
                column -= 1
                while not change[column]:
                    column -= 1
                s.start[t], s.sign[t] = column, 1.0 if change[column] > 0 else -1.0
                sample_at(&s, t, column)[0] = sqrt(fabs(change[column]))
            for t in range(n_changes, s.end):
                copy_sample(&s, t, entry(source, n_rows + t - n_changes, 0), size)
            fold_in(old, scale, new, &s, upper, part(out, n_rows, 0, s.end - n_changes, size))
            old, scale, n_rows = new, 1.0, n_rows + s.end - n_changes
            n_left, n_passes = n_left - s.end, n_passes - 1
    return result, whitened


cdef inline void copy_sample(Samples* s, Py_ssize_t t, double* row, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, whole = size // GROUP * GROUP
    for j in range(size // GROUP):
        copy_group(sample_at(s, t, j * GROUP), row + j * GROUP)
    memcpy(sample_at(s, t, whole), row + whole, 8 * (size - whole))


cdef inline double* sample_at(Samples* s, Py_ssize_t t, Py_ssize_t column) noexcept nogil:
    return s.values + (column // GROUP * s.end + t) * GROUP + column % GROUP


cdef VECTORISED plan(
    Unshared column, Py_ssize_t first, Py_ssize_t end, Unshared sign, Unshared deferred,
    Unshared applied, double square, Rotations* by,
) noexcept nogil:
    """The rotations that take a column of the samples into a pivot of this square.

    The loops have choices of values and no branches, so that all but the running sum are vectorised.
    """
    cdef double[MOST_SAMPLES] x
    # Before each sample, and at the end: the pivot's square, and its inverse.
    cdef double[MOST_SAMPLES + 1] squares, inverses
    cdef double value, before, after, put_off, keep, least = NEGLIGIBLE * NEGLIGIBLE
    cdef double steepest = SMALLEST_COSINE_SQUARED, most_deferred = SMALLEST_SCALE_SQUARED
    cdef Py_ssize_t t, n_steep = 0
    for t in range(first, end):
        x[t] = column[t * GROUP]
    for t in range(first, end):
        value = x[t]
        x[t] = value = value if deferred[t] * value * value >= least else 0.0
        by.gain[t] = sign[t] * deferred[t] * value
    squares[first] = square
    for t in range(first, end):
        squares[t + 1] = square = max(square + by.gain[t] * x[t], square / 4)
    for t in range(first, end + 1):
        inverses[t] = 1 / sqrt(squares[t]) if squares[t] else 0.0
    for t in range(first, end):
        value, before, after = x[t], inverses[t], inverses[t + 1]
        keep = squares[t] * before * after  # the cosine
        put_off = keep * keep if keep * keep > steepest else 0.0
        put_off = put_off if deferred[t] > most_deferred else 0.0
        put_off = put_off if value else 1.0
        by.keep[t] = keep = 1.0 if put_off else keep
        by.loss[t] = -value * before * (before if put_off else after)
        by.whitened[t] = by.gain[t] * applied[t] * after
        deferred[t] *= put_off if put_off else 1.0
        applied[t] *= keep
        n_steep += keep != 1
    by.square, by.is_steep = square, n_steep > 0


cdef VECTORISED rotate_one(
    Unshared upper, Unshared values, Py_ssize_t first, Py_ssize_t end, Rotations* by
) noexcept nogil:
    """A GROUP of columns of one row of R, with those of the samples."""
    cdef double[GROUP] row, new
    cdef Py_ssize_t t
    copy_group(row, upper)
    for t in range(first, end):
        scale_group(new, by.keep[t], values + t * GROUP)
        add_group(new, by.loss[t], row)
        add_group(row, by.gain[t], values + t * GROUP)
        copy_group(values + t * GROUP, new)
    copy_group(upper, row)


cdef inline void rotate(double* row, double* sample, Rotations* by, Py_ssize_t t) noexcept nogil:
    cdef double[GROUP] old
    copy_group(old, sample)
    add_group(sample, by.loss[t], row)
    add_group(row, by.gain[t], old)


cdef VECTORISED rotate_four(
    Unshared upper, Py_ssize_t step, Unshared values, Py_ssize_t first, Py_ssize_t end, Rotations* by
) noexcept nogil:
    """`rotate_one` for PIVOTS rows, `step` apart, none of whose rotations is steep."""
    cdef double[GROUP] a, b, c, d, sample
    cdef Py_ssize_t t
    copy_group(a, upper)
    copy_group(b, upper + step)
    copy_group(c, upper + 2 * step)
    copy_group(d, upper + 3 * step)
    for t in range(first, end):
        copy_group(sample, values + t * GROUP)
        rotate(a, sample, by, t)
        rotate(b, sample, by + 1, t)
        rotate(c, sample, by + 2, t)
        rotate(d, sample, by + 3, t)
        copy_group(values + t * GROUP, sample)
    copy_group(upper, a)
    copy_group(upper + step, b)
    copy_group(upper + 2 * step, c)
    copy_group(upper + 3 * step, d)


cdef VECTORISED scale_into(
    double* out, double scale, double* terms, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] = scale * terms[j]


cdef void fold_in(
    Matrix old, double scale, Matrix new, Samples* s, Matrix upper, Matrix whitened
) noexcept nogil:
    """`new` ← scale·old with the samples, which are used up. It may be `old` itself.

    `upper` is room for PIVOTS rows of whole groups. `whitened` has a row for each of the last samples.
    """
    cdef Rotations[PIVOTS] by
    cdef Py_ssize_t p, i, t, height, own, column, known, top = 0, size = new.height
    cdef double pivot
    cdef bint is_plain
    s.first = s.end
    while top < size:
        height, own, is_plain = min(PIVOTS, size - top), top // GROUP * GROUP, True
        while s.first and s.start[s.first - 1] < top + height:
            s.first -= 1
        for p in range(height):
            i, known = top + p, max(old.height, top + p)
            pivot = scale * entry(old, i, i)[0] if i < known else 0.0
            pivot = pivot if pivot >= NEGLIGIBLE else 0.0
            memset(entry(upper, p, own), 0, 8 * GROUP)
            scale_into(entry(upper, p, i), scale * pivot, entry(old, i, i), known - i)
            memset(entry(upper, p, known), 0, 8 * (upper.width - known))
            plan(
                sample_at(s, 0, i), s.first, s.end, s.sign, s.deferred, s.applied, pivot * pivot, by + p
            )
            rotate_one(entry(upper, p, own), sample_at(s, 0, own), s.first, s.end, by + p)
            is_plain &= not by[p].is_steep
        column = own + GROUP
        while column < size:  # so there are PIVOTS rows
            if is_plain:
                rotate_four(
                    entry(upper, 0, column), upper.row_step, sample_at(s, 0, column), s.first, s.end, by
                )
            for p in range(0 if is_plain else height):
                rotate_one(entry(upper, p, column), sample_at(s, 0, column), s.first, s.end, by + p)
            column += GROUP
        for p in range(height):
            i, pivot = top + p, sqrt(by[p].square)
            memset(entry(new, i, 0), 0, 0 if new.data == old.data else 8 * i)
            scale_into(entry(new, i, i), 1 / pivot if pivot else 0.0, entry(upper, p, i), size - i)
            entry(new, i, i)[0] = pivot
        for t in range(whitened.height):
            for p in range(height):
                entry(whitened, t, top + p)[0] = by[p].whitened[s.end - whitened.height + t]
        top += PIVOTS


def ridge_changes(
    cnp.ndarray held not None, cnp.ndarray target not None, Py_ssize_t cursor, Py_ssize_t n_events
):
    cdef Py_ssize_t i, place, n_live = 0, size = size_of(target), moved = -1
    cdef Py_ssize_t budget = LATE_PER_EVENT * n_events
    cdef bint is_due
    if size_of(held) != size:
        raise ValueError("the shapes do not match")
    changes, positions = np.zeros(size), new_array(size, cnp.NPY_INTP)
    cdef double* has = doubles(held, size)
    cdef double* wants = doubles(target, size)
    cdef double* change = doubles(changes, size)
    cdef cnp.npy_intp* live = integers(positions, size)
    for i in range(size):
        if wants[i] > 0:
            live[n_live], n_live = i, n_live + 1
    for place in range(n_live):
        i = live[(cursor + place) % n_live]
        is_due = place < ROUTINE_TOP_UPS or wants[i] > LARGEST_SHORTFALL * has[i]
        if fabs(wants[i] - has[i]) > CLOSE_ENOUGH * wants[i]:
            is_due, budget = is_due or budget > 0, budget - 1
            if budget == -1:
                moved = place
        if is_due:
            change[i] = max(wants[i] - has[i], -has[i] / 2)
    if n_live:
        cursor = (cursor + (ROUTINE_TOP_UPS if moved < 0 else moved)) % n_live
    return changes, cursor

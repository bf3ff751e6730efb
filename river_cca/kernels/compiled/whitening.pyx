# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""A view's triangular factor: making it, updating it, solving with it, and its ridge's upkeep."""

include "shared.pxi"
include "pointers.pxi"
include "products.pxi"

from libc.string cimport memcpy, memset

from river_cca.kernels.conventions import whitening as conventions

cdef double LARGEST_SHORTFALL = conventions.LARGEST_SHORTFALL
cdef double CLOSE_ENOUGH = conventions.CLOSE_ENOUGH
cdef Py_ssize_t ROUTINE_TOP_UPS = conventions.ROUTINE_TOP_UPS
cdef Py_ssize_t LATE_PER_EVENT = conventions.LATE_PER_EVENT

include "rotations.pxi"
include "triangles.pxi"


cdef cnp.ndarray checked_factor(cnp.ndarray factor, Py_ssize_t size):
    if factor.ndim != 2 or factor.shape[0] != factor.shape[1] or factor.shape[0] > size:
        raise ValueError("expected a square factor, no wider than what it is applied to")
    return in_rows(factor)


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
        is_due = place < ROUTINE_TOP_UPS or target[i] > LARGEST_SHORTFALL * held[i]
        if fabs(target[i] - held[i]) > CLOSE_ENOUGH * target[i]:
            is_due, budget = is_due or budget > 0, budget - 1
            if budget == -1:
                moved = place
        if is_due:
            change[i] = max(target[i] - held[i], -held[i] / 2)
    if n_live:
        cursor = (cursor + (ROUTINE_TOP_UPS if moved < 0 else moved)) % n_live
    return changes, cursor

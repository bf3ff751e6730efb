"""From a row to its scores: screening, partialling out and imputation, and then the projection."""

cimport cython
cimport numpy as cnp
from libc.math cimport NAN, isnan
from libc.string cimport memcpy, memset

import numpy as np

from river_cca.kernels.compiled.arrays cimport (
    doubles, flags, integers, new_array, new_matrix, new_vector, size_of, slots_within,
)
from river_cca.kernels.compiled.moments.blocks cimport contains_gap
from river_cca.kernels.compiled.vectors cimport VECTORISED, add_scaled, clipped
from river_cca.common import limits
from river_cca.kernels.compiled.conditioning import fill_gaps

cnp.import_array()

cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef object NO_WEIGHTS = np.zeros((0, 0))

cdef enum:  # the components that share a pass over the values, whose sums stay in registers
    NARROW_PASS = 4
    WIDE_PASS = 32


cdef inline void add_pass(
    Projection p, cnp.npy_intp* slot, double* value, Py_ssize_t size, Py_ssize_t first,
    Py_ssize_t count, double* score,
) noexcept nogil:
    """`count` components from `first` on. It is a constant, so that the loops unroll."""
    cdef double[WIDE_PASS] sums
    cdef Py_ssize_t c, j, view, n_present, i = 0
    cdef double delta
    while i < size:
        if not (0 <= slot[i] < p.width and p.view[slot[i]] >= 0):
            i += 1
            continue
        view, n_present = p.view[slot[i]], 0
        for c in range(count):
            sums[c] = score[view * p.k + first + c]
        while i < size and 0 <= slot[i] < p.width and p.view[slot[i]] == view:
            j = slot[i]
            delta = 0.0 if isnan(value[i]) else value[i] - p.mean[j]
            for c in range(count):
                sums[c] += delta * p.weights[j * p.k + first + c]
            i, n_present = i + 1, n_present + 1
        for c in range(count):
            score[view * p.k + first + c] = sums[c]
        p.n_absent[view] -= 0 if first else n_present


cdef VECTORISED add_passes(
    Projection p, cnp.npy_intp* slot, double* value, Py_ssize_t size, double* score
) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first + WIDE_PASS <= p.k:
        add_pass(p, slot, value, size, first, WIDE_PASS, score)
        first += WIDE_PASS
    while first + NARROW_PASS <= p.k:
        add_pass(p, slot, value, size, first, NARROW_PASS, score)
        first += NARROW_PASS
    if first + 2 <= p.k:
        add_pass(p, slot, value, size, first, 2, score)
    if p.k % 2:
        add_pass(p, slot, value, size, p.k - 1, 1, score)


cdef class Projector:
    def __init__(self, mean, cnp.ndarray weights, view, zero_filled, cnp.ndarray baseline):
        cdef Py_ssize_t j, width = len(mean), k = weights.shape[1], n_views = len(baseline)
        counts = new_array(2 * n_views, cnp.NPY_INTP)
        self.arrays, self.n_views = (mean, weights, view, zero_filled, baseline, counts), n_views
        self.sizes = integers(counts, 0)
        self.p = Projection(
            doubles(mean, width), doubles(weights, width * k), integers(view, width),
            self.sizes + n_views, width, k,
        )
        self.baseline = doubles(baseline, n_views * k)
        self.zero_filled = flags(zero_filled, width)
        memset(self.sizes, 0, n_views * sizeof(cnp.npy_intp))
        for j in range(width):
            if self.p.view[j] >= n_views:
                raise IndexError("a view has no baseline")
            if self.p.view[j] >= 0:
                self.sizes[self.p.view[j]] += 1

    def scores(self, cnp.ndarray slots not None, cnp.ndarray values not None):
        cdef cnp.ndarray scores = new_vector(self.n_views * self.p.k)
        self.project(slots, doubles(values, size_of(slots)), doubles(scores, 0))
        return scores.tolist()

    cdef cnp.ndarray all_slots(self):
        if self.every_slot is None:
            self.every_slot = np.arange(self.p.width, dtype=np.intp)
        return self.every_slot

    cdef int project(self, cnp.ndarray slots, double* value, double* score) except -1:
        cdef Projection p = self.p
        cdef Py_ssize_t i, j, view, size = size_of(slots), k = p.k
        cdef cnp.npy_intp* slot = integers(slots, size)
        memset(score, 0, self.n_views * k * sizeof(double))
        memcpy(p.n_absent, self.sizes, self.n_views * sizeof(cnp.npy_intp))
        add_passes(p, slot, value, size, score)
        for view in range(self.n_views):
            if not p.n_absent[view]:
                continue
            # The baseline has what every feature adds when absent, so take out those that are not.
            add_scaled(score + view * k, 1.0, self.baseline + view * k, k)
            for i in range(size if p.n_absent[view] < self.sizes[view] else 0):
                j = slot[i]
                if 0 <= j < p.width and p.view[j] == view and self.zero_filled[j]:
                    add_scaled(score + view * k, p.mean[j], p.weights + j * k, k)
        return 0


cdef class Imputer:
    """Fills the gaps of a row from one view's `Gaussian`."""

    cdef cnp.ndarray slots, mean, spread, precision

    def __init__(self, gaussian):
        self.slots, self.mean = gaussian.slots, gaussian.mean
        self.spread, self.precision = gaussian.spread, gaussian.precision

    cdef int fill(self, double* row, Py_ssize_t width) except -1:
        cdef Py_ssize_t i, size = size_of(self.slots)
        cdef cnp.npy_intp* slot = slots_within(self.slots, size, width)
        cdef double* mean = doubles(self.mean, size)
        cdef double* spread = doubles(self.spread, size)
        cdef cnp.ndarray scores = new_matrix(1, size)
        cdef double* score = doubles(scores, size)
        for i in range(size):
            score[i] = clipped((row[slot[i]] - mean[i]) / spread[i], LARGEST_VALUE)
        scores = fill_gaps(scores, NO_WEIGHTS, self.precision)[0]
        score = doubles(scores, size)
        for i in range(size):
            if isnan(row[slot[i]]):
                row[slot[i]] = clipped(mean[i] + score[i] * spread[i], LARGEST_VALUE)
        return 0


@cython.final
cdef class Corrector:
    def __init__(self, Projector projector not None, cnp.ndarray bounds, slopes, gaussian):
        self.projector, self.gaussian, self.imputers = projector, gaussian, {}
        self.arrays, self.bounded, self.n_confounders = (bounds, slopes), bounds.shape[1], len(slopes)
        self.bounds = doubles(bounds, 2 * self.bounded)
        self.slopes = doubles(slopes, self.n_confounders * projector.p.width)
        self.width = max(self.bounded, projector.p.width)

    def correct(self, cnp.ndarray rows not None):
        cdef Py_ssize_t t, height = rows.shape[0], width = rows.shape[1]
        cdef double* first = doubles(rows, height * width)
        for t in range(height):
            self.correct_row(first + t * width, width)

    cdef bint has_wild(self, cnp.npy_intp* slots, double* values, Py_ssize_t size) noexcept:
        cdef Py_ssize_t i, count = 0
        for i in range(size):
            count += self.is_wild(slots[i], values[i])
        return count > 0

    cdef bint is_wild(self, Py_ssize_t slot, double value) noexcept:
        if not 0 <= slot < self.bounded:
            return False
        return value < self.bounds[slot] or value > self.bounds[self.bounded + slot]

    cdef int correct_row(self, double* row, Py_ssize_t width) except -1:
        cdef Py_ssize_t j
        if width < self.width:
            raise ValueError("the row is too short")
        for j in range(self.bounded):
            if self.is_wild(j, row[j]):
                row[j] = NAN
        if self.n_confounders:
            self.partial_out(row)
        if self.gaussian is not None and contains_gap(row, self.projector.p.width):
            self.impute(row)
        return 0

    cdef void partial_out(self, double* row) noexcept:
        cdef Py_ssize_t j, i = 0, width = self.projector.p.width
        for j in range(width):
            if self.projector.p.view[j] < 0 and i < self.n_confounders:
                if not isnan(row[j]):
                    add_scaled(
                        row, self.projector.p.mean[j] - row[j], self.slopes + i * width, width
                    )
                i += 1

    cdef int impute(self, double* row) except -1:
        cdef Py_ssize_t j, view, n_gaps, n_values
        for view in range(self.projector.n_views):
            n_gaps = n_values = 0
            for j in range(self.projector.p.width):
                if self.projector.p.view[j] == view:
                    n_gaps += row[j] != row[j]
                    n_values += row[j] == row[j]
            if n_gaps and n_values:
                if view not in self.imputers:
                    self.imputers[view] = Imputer(self.gaussian(view))
                (<Imputer> self.imputers[view]).fill(row, self.projector.p.width)
        return 0

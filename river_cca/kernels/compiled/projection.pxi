# From an event's values to its scores.

cdef enum:  # the components that share a pass over the values, whose sums stay in registers
    NARROW_PASS = 4
    WIDE_PASS = 32


cdef struct Projection:
    double *mean
    double *weights
    cnp.npy_intp* view
    cnp.npy_intp* n_absent  # for each view, of the event at hand
    Py_ssize_t width, k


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
    cdef tuple arrays  # keeps alive what the pointers lead to
    cdef cnp.ndarray every_slot
    cdef Projection p
    cdef double *baseline
    cdef cnp.npy_bool* zero_filled
    cdef cnp.npy_intp* sizes  # of the views
    cdef Py_ssize_t n_views

    def __init__(self, mean, cnp.ndarray weights, view, zero_filled, cnp.ndarray baseline):
        cdef Py_ssize_t j, width = len(mean), k = weights.shape[1], n_views = len(baseline)
        counts = vector(2 * n_views, cnp.NPY_INTP)
        self.arrays, self.n_views = (mean, weights, view, zero_filled, baseline, counts), n_views
        self.sizes = integers(counts, 0)
        self.p = Projection(
            doubles(mean, width), doubles(weights, width * k), integers(view, width),
            self.sizes + n_views, width, k,
        )
        self.baseline = doubles(baseline, n_views * k)
        self.zero_filled = <cnp.npy_bool*> data(zero_filled, cnp.NPY_BOOL, width)
        memset(self.sizes, 0, n_views * sizeof(cnp.npy_intp))
        for j in range(width):
            if self.p.view[j] >= n_views:
                raise IndexError("a view has no baseline")
            if self.p.view[j] >= 0:
                self.sizes[self.p.view[j]] += 1

    def scores(self, cnp.ndarray slots not None, cnp.ndarray values not None):
        cdef cnp.ndarray scores = vector(self.n_views * self.p.k, cnp.NPY_DOUBLE)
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

# What is done to a row before it is projected: screening, partialling out, and imputation.

cdef object NO_WEIGHTS = np.zeros((0, 0))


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
        cdef cnp.ndarray scores = matrix(1, size, False)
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
    cdef Projector projector
    cdef object gaussian
    cdef dict imputers
    cdef tuple arrays  # keeps alive what the pointers lead to
    cdef double *bounds
    cdef double *slopes
    cdef Py_ssize_t bounded, n_confounders, width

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

    cdef inline bint is_wild(self, Py_ssize_t slot, double value) noexcept:
        if not 0 <= slot < self.bounded:
            return False
        return value < self.bounds[slot] or value > self.bounds[self.bounded + slot]

    cdef int correct_row(self, double* row, Py_ssize_t width) except -1:
        cdef Py_ssize_t j, n_gaps = 0
        if width < self.width:
            raise ValueError("the row is too short")
        for j in range(self.bounded):
            if self.is_wild(j, row[j]):
                row[j] = NAN
        if self.n_confounders:
            self.partial_out(row)
        count_gaps(row, self.projector.p.width, &n_gaps)
        return self.impute(row) if n_gaps and self.gaussian is not None else 0

    cdef void partial_out(self, double* row) noexcept:
        cdef Py_ssize_t j, i = 0, width = self.projector.p.width
        for j in range(width):
            if self.projector.p.view[j] < 0 and i < self.n_confounders:
                if not isnan(row[j]):
                    add_scaled(row, self.projector.p.mean[j] - row[j], self.slopes + i * width, width)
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

# The members of the classes in `projection.pyx`.

cimport cython
cimport numpy as cnp


cdef struct Projection:
    double *mean
    double *weights
    cnp.npy_intp* view
    cnp.npy_intp* n_absent  # for each view, of the event at hand
    Py_ssize_t width, k


cdef class Projector:
    cdef tuple arrays  # keeps alive what the pointers lead to
    cdef cnp.ndarray every_slot
    cdef Projection p
    cdef double *baseline
    cdef cnp.npy_bool* zero_filled
    cdef cnp.npy_intp* sizes  # of the views
    cdef Py_ssize_t n_views

    cdef cnp.ndarray all_slots(self)
    cdef int project(self, cnp.ndarray slots, double* value, double* score) except -1


@cython.final
cdef class Corrector:
    cdef Projector projector
    cdef object gaussian
    cdef dict imputers
    cdef tuple arrays  # keeps alive what the pointers lead to
    cdef double *bounds
    cdef double *slopes
    cdef Py_ssize_t bounded, n_confounders, width

    cdef bint has_wild(self, cnp.npy_intp* slots, double* values, Py_ssize_t size) noexcept
    cdef bint is_wild(self, Py_ssize_t slot, double value) noexcept
    cdef int correct_row(self, double* row, Py_ssize_t width) except -1
    cdef void partial_out(self, double* row) noexcept
    cdef int impute(self, double* row) except -1

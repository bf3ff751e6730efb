# `rows.pyx` says what each of these does.

cimport cython
cimport numpy as cnp


@cython.final
cdef class Reader:
    cdef readonly dict index
    cdef tuple required
    cdef tuple memo  # the last event's keys and slots, to skip lookups while the key order holds

    cdef cnp.ndarray read_into(self, dict event, double* numbers, Py_ssize_t* n_unknown)


@cython.final
cdef class Count:
    cdef readonly Py_ssize_t n_events, n_entries
    cdef readonly double weight


cdef double unusual(object value) except? -1
cdef int place(double* row, Py_ssize_t width, cnp.ndarray slots, double* value) except -1

cdef Py_ssize_t row_stride(cnp.ndarray rows) except -1
cdef bint fits_range(cnp.ndarray table) noexcept
cdef int copy_columns(
    cnp.ndarray table, cnp.ndarray indices, double* rows, Py_ssize_t stride, Py_ssize_t width
) except -1
cdef bint is_outside(double* row, double weight, double* control, Py_ssize_t width) noexcept nogil

cdef void copy_lagged(
    double* rows, Py_ssize_t height, Py_ssize_t width, cnp.npy_intp* keys, cnp.npy_intp* lags,
    Py_ssize_t n_slots, double* out, Py_ssize_t stride,
) noexcept nogil
cdef int check_slots(
    cnp.npy_intp* keys, cnp.npy_intp* lags, Py_ssize_t n_slots, Py_ssize_t width, Py_ssize_t depth
) except -1

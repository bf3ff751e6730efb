# The table of features, and what brings one of its rows up to date. See `step.pyx`.

cimport numpy as cnp

cdef enum:  # the columns of the table, as in `conventions.sparse`
    TOTAL, MEAN, SQUARES, MAGNITUDE, BLOCK_SQUARES, IS_RARE, FADED_AT, AVERAGED_AT, WEIGHTS

cdef struct Clocks:
    double weight, faded, averaged

cdef Py_ssize_t row_length(cnp.ndarray table) except -1
cdef Clocks as_clocks(list now) except *
cdef double share_left(double exponent) noexcept nogil
cdef void catch_up_stats(double* row, bint zero_filled, Clocks now) noexcept nogil

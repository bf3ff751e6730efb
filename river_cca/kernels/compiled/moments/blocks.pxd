# `blocks.pyx` says what each of these does.

cimport numpy as cnp

cdef bint contains_gap(double* values, Py_ssize_t size) noexcept nogil
cpdef tuple recentred(cnp.ndarray values, cnp.ndarray weights, cnp.ndarray mean, double weight)

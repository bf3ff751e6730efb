# `triangular.pyx` says what each of these does.

cimport numpy as cnp

from river_cca.kernels.compiled.arrays cimport Matrix

cdef cnp.ndarray factor_of(Matrix given)
cdef bint factorise(Matrix a) noexcept nogil
cdef cnp.ndarray checked_factor(cnp.ndarray factor, Py_ssize_t size)
cdef tuple inverse_root_of(cnp.ndarray covariance, Py_ssize_t start, Py_ssize_t size, double worst)
cpdef cnp.ndarray orthonormal_mixes(cnp.ndarray gram, double tolerance)

# `cholesky.pyx` says what each of these does.

cimport numpy as cnp

cdef tuple inverse_root_of(cnp.ndarray covariance, Py_ssize_t start, Py_ssize_t size)
cdef cnp.ndarray gram_root(cnp.ndarray gram)
cpdef cnp.ndarray orthonormal_mixes(cnp.ndarray gram, double tolerance)

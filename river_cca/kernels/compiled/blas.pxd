# The one door to BLAS and LAPACK. `blas.pyx` says what each call does.

cimport numpy as cnp

from river_cca.kernels.compiled.arrays cimport Matrix

cdef enum:
    WORTH_THREADS = 1 << 27  # the terms of a product that takes a few milliseconds

cdef void gemm(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil
cdef void syrk(Matrix rows, Matrix out) noexcept nogil
cdef cnp.ndarray new_product(Matrix a, Matrix b)
cdef cnp.ndarray symmetric_product(Matrix a, Matrix b)

cdef cnp.ndarray square(cnp.ndarray matrix)
cdef bint potrf(Matrix a) noexcept nogil
cdef void trtri(Matrix a) noexcept nogil
cdef cnp.ndarray pstrf(Matrix a, double tolerance)
cdef tuple syevr(cnp.ndarray matrix, Py_ssize_t k)
cdef tuple gesvd(Matrix a)

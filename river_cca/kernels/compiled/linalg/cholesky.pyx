"""Cholesky factors and their inverses. `blas.pyx` says why small ones are not left to LAPACK."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    Matrix, entry, integers, matrix_of, new_matrix, new_vector, part, rows_at, size_of, transposed,
    zero_matrix,
)
from river_cca.kernels.compiled.blas cimport gemm, new_product, potrf, pstrf, square, trtri
from river_cca.kernels.compiled.vectors cimport add_scaled, dot
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double SMALLEST_PIVOT = conventions.SMALLEST_PIVOT
cdef double SMALLEST_TERM = conventions.SMALLEST_TERM
cdef double WELL_CONDITIONED = conventions.WELL_CONDITIONED

cdef enum:
    LARGEST_WHOLE_CHOLESKY = 16  # above it, products of halves beat a row at a time
    SMALLEST_THREADED_CHOLESKY = 512  # it takes milliseconds, which is worth waking a thread for


def inverse_root(cnp.ndarray covariance not None):
    covariance = square(covariance)
    return inverse_root_of(covariance, 0, len(covariance))


cdef tuple inverse_root_of(cnp.ndarray covariance, Py_ssize_t start, Py_ssize_t size):
    """Of a square on the diagonal."""
    root = root_of(covariance, start, size, WELL_CONDITIONED)
    if root is None:
        return conventions.singular_inverse_root(covariance[start:, start:][:size, :size])
    return root, size


def inverse_cholesky(cnp.ndarray matrix not None, double worst=INFINITY):
    return root_of(square(matrix), 0, len(matrix), worst)


cdef cnp.ndarray root_of(cnp.ndarray matrix, Py_ssize_t start, Py_ssize_t size, double worst):
    """`inverse_cholesky` of a square on the diagonal."""
    inverse = new_matrix(size, size)
    cdef Matrix given = part(matrix_of(matrix), start, start, size, size), a = matrix_of(inverse)
    cdef cnp.ndarray work = new_vector(a.height * a.height // 4)
    cdef double *room = <double*> work.data
    cdef double trace = 0.0
    cdef Py_ssize_t i
    cdef bint is_definite
    with nogil:
        for i in range(size):
            memcpy(entry(a, i, 0), entry(given, i, 0), 8 * size)
        is_definite = a.height > 0 and invert_root(a, room)
        for i in range(a.height):
            trace += entry(given, i, i)[0] * dot(entry(a, i, i), entry(a, i, i), a.height - i)
    return inverse if is_definite and trace <= worst else None


cdef bint invert_root(Matrix a, double* room) noexcept nogil:
    """In place, and by halves: most of the work is then in products, and starts no threads."""
    cdef Py_ssize_t i, half = a.height // 2, rest = a.height - half
    if a.height <= LARGEST_WHOLE_CHOLESKY:
        return invert_root_by_rows(a)
    if a.height >= SMALLEST_THREADED_CHOLESKY:
        return invert_root_by_lapack(a)
    cdef Matrix first = part(a, 0, 0, half, half), second = part(a, half, half, rest, rest)
    cdef Matrix corner = part(a, 0, half, half, rest), coupling = rows_at(room, half, rest)
    if not invert_root(first, room):
        return False
    gemm(1.0, transposed(first), corner, 0.0, coupling)
    gemm(-1.0, transposed(coupling), coupling, 1.0, second)
    gemm(1.0, first, coupling, 0.0, corner)
    if not invert_root(second, room):
        return False
    gemm(-1.0, corner, second, 0.0, coupling)
    for i in range(half):
        memcpy(entry(corner, i, 0), entry(coupling, i, 0), 8 * rest)
    for i in range(half, a.height):
        memset(entry(a, i, 0), 0, 8 * half)
    return True


cdef bint invert_root_by_rows(Matrix a) noexcept nogil:
    """At this size, LAPACK spends most of its time on being called."""
    cdef double[LARGEST_WHOLE_CHOLESKY] row
    cdef Py_ssize_t i, j, n = a.height
    cdef double pivot
    for i in range(n):
        for j in range(i):
            add_scaled(entry(a, i, i), -entry(a, j, i)[0], entry(a, j, i), n - i)
        pivot = sqrt(entry(a, i, i)[0])
        if not pivot >= SMALLEST_PIVOT:
            return False
        pivot = 1 / pivot
        for j in range(n):
            entry(a, i, j)[0] = entry(a, i, j)[0] * pivot if j > i else pivot * (j == i)
    for i in range(n - 2, -1, -1):  # the diagonal is already that of the inverse
        for j in range(i + 1, n):
            row[j], entry(a, i, j)[0] = -entry(a, i, j)[0] * entry(a, i, i)[0], 0.0
        for j in range(i + 1, n):
            add_scaled(entry(a, i, j), row[j], entry(a, j, j), n - j)
    return True


cdef bint invert_root_by_lapack(Matrix a) noexcept nogil:
    cdef Py_ssize_t i
    if not potrf(a):
        return False
    for i in range(a.height):
        if not entry(a, i, i)[0] >= SMALLEST_PIVOT:
            return False
        memset(entry(a, i, 0), 0, 8 * i)
    trtri(a)
    return True


cdef cnp.ndarray gram_root(cnp.ndarray gram):
    """T such that TᵀT = gram: its Cholesky factor, or a shorter one if it is singular."""
    root = square(gram).copy()
    cdef Matrix a = matrix_of(root)
    cdef Py_ssize_t i
    cdef bint is_definite
    with nogil:
        is_definite = potrf(a)
        for i in range(a.height):
            memset(entry(a, i, 0), 0, 8 * i)
    if is_definite:
        return root
    mixes = orthonormal_mixes(gram, a.height * DBL_EPSILON)
    return new_product(matrix_of(mixes), matrix_of(gram))


cpdef cnp.ndarray orthonormal_mixes(cnp.ndarray gram, double tolerance):
    gram = square(gram)
    cdef Py_ssize_t i, j, size = gram.shape[0]
    work = new_matrix(size + 1, size)
    cdef Matrix source = matrix_of(gram), a = part(matrix_of(work), 0, 0, size, size)
    cdef double* scales = entry(a, size, 0)
    for i in range(size):
        scales[i] = sqrt(max(entry(source, i, i)[0], 0.0))
        scales[i] = 1 / scales[i] if scales[i] > SMALLEST_TERM else 0.0
    for i in range(size):
        for j in range(i, size):
            entry(a, i, j)[0] = entry(source, i, j)[0] * scales[i] * scales[j]
    order = pstrf(a, tolerance)
    cdef Py_ssize_t rank = size_of(order)
    cdef cnp.npy_intp* chosen = integers(order, rank)
    mixes = zero_matrix(rank, size)
    cdef Matrix out = matrix_of(mixes)
    with nogil:
        trtri(part(a, 0, 0, rank, rank))
        for j in range(rank):
            for i in range(j, rank):
                entry(out, i, chosen[j])[0] = entry(a, j, i)[0] * scales[chosen[j]]
    return mixes

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Products, factorisations and spectra."""

include "shared.pxi"
include "pointers.pxi"
include "products.pxi"

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dgesvd, dpotrf, dpstrf, dtrtri

from river_cca.kernels.conventions import linalg as conventions

cdef double SMALLEST_PIVOT = conventions.SMALLEST_PIVOT
cdef double SMALLEST_TERM = conventions.SMALLEST_TERM
cdef double SVD_TOLERANCE = conventions.SVD_TOLERANCE
cdef double INDEPENDENCE = conventions.INDEPENDENCE
cdef double WELL_CONDITIONED = conventions.WELL_CONDITIONED
cdef double SMALLEST_CORRELATION = conventions.SMALLEST_CORRELATION
cdef double TIE_BREAK = conventions.TIE_BREAK

include "eigenpairs.pxi"
include "singular.pxi"

cdef enum:
    LARGEST_WHOLE_CHOLESKY = 16  # above it, products of halves beat a row at a time
    SMALLEST_THREADED_CHOLESKY = 512  # it takes milliseconds, which is worth waking a thread for


cpdef cnp.ndarray product(cnp.ndarray left, cnp.ndarray right):
    left, right = in_rows_or_columns(left), in_rows_or_columns(right)
    if left.shape[1] != right.shape[0]:
        raise ValueError("the shapes do not match")
    cdef Matrix a = matrix_of(left), b = matrix_of(right)
    if is_transpose(a, b) and a.height * a.width * b.width < WORTH_THREADS:
        return symmetric_product(a, b)
    return new_product(a, b)


cdef inline bint is_transpose(Matrix a, Matrix b) noexcept nogil:
    cdef bint has_same_steps = a.row_step == b.column_step and a.column_step == b.row_step
    return a.data == b.data and a.height == b.width and has_same_steps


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
    """`a` is not empty. LAPACK is column-major, so its lower triangle is our upper one."""
    cdef Py_ssize_t i
    cdef int info, size = a.height, step = a.row_step
    dpotrf(b"L", &size, a.data, &step, &info)
    for i in range(a.height):
        if info or not entry(a, i, i)[0] >= SMALLEST_PIVOT:
            return False
        memset(entry(a, i, 0), 0, 8 * i)
    dtrtri(b"L", b"N", &size, a.data, &step, &info)
    return not info


cdef cnp.ndarray square(cnp.ndarray matrix):
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("expected a square matrix")
    if matrix.shape[0] * matrix.shape[1] > INT_MAX:
        conventions.check_factorisable(matrix.shape[0], matrix.shape[1])
    return in_rows(matrix)

"""The one door to BLAS and LAPACK, for matrices that are stored by rows.

A threaded BLAS stalls on small problems. Below a few milliseconds of work, waking a second thread
costs more than it saves, and on a busy machine each call waits until that thread gets a core. With
two threads, learning then takes four to ten times as long. So `gemm` hands a product over in chunks
that BLAS keeps on one thread. LAPACK's calls cannot be cut up from outside, which is why `linalg`
has a Cholesky factorisation, a triangular solve and an eigensolver of its own for small matrices.

BLAS and LAPACK store by columns, so they see the transpose of each matrix, and their lower triangle
is our upper one.
"""

cimport numpy as cnp
from libc.limits cimport INT_MAX
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dgesvd, dpotrf, dpstrf, dsyevr, dtrtri
from scipy_integer cimport blas_int  # setup.py writes this, to suit the SciPy at hand

import numpy as np

from river_cca.kernels.compiled.arrays cimport (
    Matrix, copy_matrix, entry, in_lines, in_rows, in_rows_or_columns, matrix_of, new_array,
    new_matrix, new_vector, part, transposed,
)
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef enum:
    CHUNK = 64  # OpenBLAS keeps a product of up to 64³ terms on one thread
    WORTH_SETTING_OUT = 1 << 6  # fewer terms are added up in the time that it takes to call BLAS
    SYMMETRIC_BAND = 24  # columns. Wider bands make fewer calls, and compute more entries twice
    LAPACK_ROOM = 64  # numbers of work space for each row, which is enough for its blocked code

cdef int BLAS_INTEGER = cnp.NPY_INT64 if sizeof(blas_int) == 8 else cnp.NPY_INT32


cdef void gemm(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    """out ← keep·out + sign·a b, where the rows of `out` are contiguous."""
    if out.height * out.width * a.width < WORTH_SETTING_OUT:
        gemm_by_loops(sign, a, b, keep, out)
    else:
        gemm_in_chunks(sign, a, b, keep, out)


cdef void gemm_by_loops(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    cdef Py_ssize_t i, j, inner
    cdef double total
    for i in range(out.height):
        for j in range(out.width):
            total = 0.0
            for inner in range(a.width):
                total += entry(a, i, inner)[0] * entry(b, inner, j)[0]
            entry(out, i, j)[0] = sign * total + (keep * entry(out, i, j)[0] if keep else 0.0)


cdef void gemm_in_chunks(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    """BLAS is asked for bᵀaᵀ."""
    cdef bint a_rows = a.column_step == 1 and (a.height == 1 or a.row_step >= a.width)
    cdef bint b_rows = b.column_step == 1 and (b.height == 1 or b.row_step >= b.width)
    cdef blas_int lda = max(1, max(a.row_step, a.width) if a_rows else max(a.column_step, a.height))
    cdef blas_int ldb = max(1, max(b.row_step, b.width) if b_rows else max(b.column_step, b.height))
    cdef blas_int m, n, k, ldo = max(out.row_step, out.width)
    cdef char a_form = b"N" if a_rows else b"T"
    cdef char b_form = b"N" if b_rows else b"T"
    cdef double one = 1.0
    cdef Py_ssize_t i, j = 0, inner, height = out.height, width = out.width, depth = a.width
    if height * width * depth < WORTH_THREADS:  # a thin chunk can be longer, so there are fewer
        height, width = chunk_side(height), chunk_side(width)
        depth = CHUNK * CHUNK * CHUNK // (height * width)
    while j < out.width:
        n, i = min(width, out.width - j), 0
        while i < out.height:
            m, inner = min(height, out.height - i), 0
            while inner < a.width:
                k = min(depth, a.width - inner)
                dgemm(
                    &b_form, &a_form, &n, &m, &k, &sign, entry(b, inner, j), &ldb,
                    entry(a, i, inner), &lda, &one if inner else &keep, entry(out, i, j), &ldo,
                )
                inner += depth
            i += height
        j += width


cdef inline Py_ssize_t chunk_side(Py_ssize_t size) noexcept nogil:
    """About CHUNK, and leaving no sliver: each chunk copies its operands, however thin it is."""
    cdef Py_ssize_t n_chunks = max(1, (size + CHUNK // 2) // CHUNK)
    return min(size, in_lines((size + n_chunks - 1) // n_chunks))


cdef void syrk(Matrix rows, Matrix out) noexcept nogil:
    """The lower triangle of `out` ← rowsᵀ rows, in one call, which may use threads."""
    cdef blas_int height = rows.height, size = rows.width
    cdef blas_int step = rows.row_step, out_step = out.row_step
    cdef double one = 1.0, zero = 0.0
    dsyrk(b"U", b"N", &size, &height, &one, rows.data, &step, &zero, out.data, &out_step)


def product(cnp.ndarray left not None, cnp.ndarray right not None):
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


cdef cnp.ndarray new_product(Matrix a, Matrix b):
    result = new_matrix(a.height, b.width)
    cdef Matrix out = matrix_of(result)
    with nogil:
        gemm(1.0, a, b, 0.0, out)
    return result


cdef cnp.ndarray symmetric_product(Matrix a, Matrix b):
    """In about half the time: bands of the upper triangle, and their mirror images."""
    result = new_matrix(a.height, b.width)
    cdef Matrix out = matrix_of(result)
    cdef Py_ssize_t width, end, left = 0
    with nogil:
        while left < out.width:
            width = min(SYMMETRIC_BAND, out.width - left)
            end = left + width
            gemm(
                1.0, part(a, 0, 0, end, a.width), part(b, 0, left, b.height, width), 0.0,
                part(out, 0, left, end, width),
            )
            copy_matrix(
                transposed(part(out, 0, left, left, width)), part(out, left, 0, width, left)
            )
            left = end
    return result


cdef cnp.ndarray square(cnp.ndarray matrix):
    """`in_rows`, for a matrix that is to be factorised."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("expected a square matrix")
    if matrix.shape[0] * matrix.shape[1] > INT_MAX:
        conventions.check_factorisable(matrix.shape[0], matrix.shape[1])
    return in_rows(matrix)


cdef bint potrf(Matrix a) noexcept nogil:
    """The upper triangle ← R, where RᵀR = a. False unless `a` is positive definite."""
    cdef blas_int info, size = a.height, step = max(1, a.row_step)
    dpotrf(b"L", &size, a.data, &step, &info)
    return not info


cdef void trtri(Matrix a) noexcept nogil:
    """Inverts the upper triangle in place. Its diagonal has no 0, so this cannot fail."""
    cdef blas_int info, size = a.height, step = max(1, a.row_step)
    dtrtri(b"L", b"N", &size, a.data, &step, &info)


cdef cnp.ndarray pstrf(Matrix a, double tolerance):
    """`potrf` with pivoting, while a pivot's square is above `tolerance`. Gives the chosen rows."""
    cdef blas_int info, rank = 0, size = a.height, step = max(1, a.row_step)
    cdef cnp.ndarray order = new_array(size, BLAS_INTEGER), work = new_vector(2 * a.height)
    with nogil:  # `info` only says whether the rank is full
        dpstrf(
            b"L", &size, a.data, &step, <blas_int*> order.data, &rank, &tolerance,
            <double*> work.data, &info,
        )
    cdef cnp.ndarray chosen = new_array(rank, cnp.NPY_INTP)
    cdef Py_ssize_t i
    for i in range(rank):
        (<cnp.npy_intp*> chosen.data)[i] = (<blas_int*> order.data)[i] - 1
    return chosen


cdef tuple syevr(cnp.ndarray matrix, Py_ssize_t k):
    """The k largest eigenvalues of a `square`, descending, and their vectors as rows. 1 ≤ k ≤ n."""
    cdef blas_int found, info, size = matrix.shape[0], first = size - k + 1
    cdef blas_int n_work = LAPACK_ROOM * size, n_indices = 10 * size  # it asks for 26 n and 10 n
    cdef cnp.ndarray a = matrix.copy(), values = new_vector(size), vectors = new_matrix(k, size)
    cdef cnp.ndarray work = new_vector(n_work), indices = new_array(n_indices, BLAS_INTEGER)
    cdef cnp.ndarray supports = new_array(2 * k, BLAS_INTEGER)
    cdef double unused = 0.0, default_tolerance = 0.0
    with nogil:
        dsyevr(
            b"V", b"I", b"L", &size, <double*> a.data, &size, &unused, &unused, &first, &size,
            &default_tolerance, &found, <double*> values.data, <double*> vectors.data, &size,
            <blas_int*> supports.data, <double*> work.data, &n_work, <blas_int*> indices.data,
            &n_indices, &info,
        )
    if info or found != k:  # it can miscount inside a cluster of equal values
        values, vectors = np.linalg.eigh(matrix)
        return values[::-1][:k].copy(), vectors.T[::-1][:k].copy()
    return values[:k][::-1].copy(), vectors[::-1].copy()


cdef tuple gesvd(Matrix a):
    """U, s and Vᵀ of a matrix that is finite and not empty, which is used up."""
    cdef Py_ssize_t size = min(a.height, a.width)
    cdef blas_int height = a.height, width = a.width, step = a.row_step, rank = size, info
    cdef blas_int n_work = min(LAPACK_ROOM * (a.height + a.width), INT_MAX)
    cdef cnp.ndarray left = new_matrix(a.height, size), right = new_matrix(size, a.width)
    cdef cnp.ndarray values = new_vector(size), work = new_vector(n_work)
    with nogil:
        dgesvd(
            b"S", b"S", &width, &height, a.data, &step, <double*> values.data,
            <double*> right.data, &width, <double*> left.data, &rank, <double*> work.data, &n_work,
            &info,
        )
    if info:
        raise np.linalg.LinAlgError("SVD did not converge")
    return left, values, right

"""Cholesky factors: making one, solving with it, and inverting it.

Each works on a band of columns at a time, so that most of the work is in products. `blas.pyx` says
why they are not left to LAPACK.
"""

cimport numpy as cnp
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    LINE, Matrix, aligned, copy_matrix, entry, in_lines, in_rows, integers, matrix_of, new_matrix,
    new_vector, part, rows_at, size_of, transposed, zero_matrix,
)
from river_cca.kernels.compiled.blas cimport gemm, potrf, pstrf, square, trtri
from river_cca.kernels.compiled.vectors cimport (
    GROUP, VECTORISED, add_group, add_scaled, copy_group, dot, scale_group,
)
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double SMALLEST_PIVOT = conventions.SMALLEST_PIVOT
cdef double SMALLEST_TERM = conventions.SMALLEST_TERM
cdef double WELL_CONDITIONED = conventions.WELL_CONDITIONED

cdef enum:
    COLUMNS_AT_ONCE = 32
    LARGEST_WHOLE_SOLVE = 16  # rows. Above it, products of halves beat a row at a time
    SMALLEST_THREADED = 512  # rows. It takes milliseconds, which is worth waking a thread for


def cholesky(cnp.ndarray matrix not None):
    matrix = square(matrix)
    return factor_of(matrix_of(matrix))


cdef cnp.ndarray factor_of(Matrix given):
    """`cholesky`, of a view whose rows are contiguous."""
    factor = new_matrix(given.height, given.height)
    cdef Matrix r = matrix_of(factor)
    cdef Py_ssize_t i
    cdef bint is_definite
    with nogil:
        for i in range(r.height):
            memcpy(entry(r, i, 0), entry(given, i, 0), 8 * r.width)
        is_definite = factorise(r)
    return factor if is_definite else None


cdef bint factorise(Matrix a) noexcept nogil:
    """`cholesky` in place. False if there is no factor."""
    cdef Py_ssize_t i
    if not (potrf(a) if a.height >= SMALLEST_THREADED else factorise_by_bands(a)):
        return False
    for i in range(a.height):
        if not entry(a, i, i)[0] >= SMALLEST_PIVOT:
            return False
        memset(entry(a, i, 0), 0, 8 * i)
    return True


cdef bint factorise_by_bands(Matrix a) noexcept nogil:
    cdef Py_ssize_t count, left = 0
    cdef Matrix above, corner
    cdef bint is_definite = True
    while left < a.width and is_definite:
        count = min(COLUMNS_AT_ONCE, a.width - left)
        above, corner = part(a, 0, left, left, count), part(a, left, left, count, count)
        if left:
            substitute(transposed(part(a, 0, 0, left, left)), True, above)
            gemm(-1.0, transposed(above), above, 1.0, corner)
        factorise_by_rows(corner, &is_definite)
        left += count
    return is_definite


cdef VECTORISED factorise_by_rows(Matrix a, bint* is_definite) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double scale
    cdef double* row
    for i in range(a.height):
        row = entry(a, i, 0)
        if not row[i] > 0:
            is_definite[0] = False
            return
        scale = 1 / sqrt(row[i])
        for j in range(i, a.width):
            row[j] *= scale
        for j in range(i + 1, a.height):
            add_scaled(entry(a, j, j), -row[j], row + j, a.width - j)


def solve_triangular(cnp.ndarray factor not None, cnp.ndarray rows not None, bint transpose):
    rows = in_rows(rows)
    factor = checked_factor(factor, rows.shape[1])
    cdef Py_ssize_t count, top = 0, size = len(factor)
    result, work = zero_matrix(len(rows), rows.shape[1]), new_vector(size * COLUMNS_AT_ONCE + LINE)
    cdef Matrix r = matrix_of(factor), source = matrix_of(rows), out = matrix_of(result), z
    cdef double* room = aligned(work)
    with nogil:
        while top < source.height:
            count = min(COLUMNS_AT_ONCE, source.height - top)
            z = rows_at(room, size, in_lines(count))  # whole groups are solved fastest
            if count < z.width:
                memset(room, 0, 8 * size * z.width)
            copy_matrix(transposed(part(source, top, 0, count, size)), z)
            substitute(transposed(r) if transpose else r, transpose, z)
            copy_matrix(part(transposed(z), 0, 0, count, size), part(out, top, 0, count, size))
            top += count
    return result


cdef cnp.ndarray checked_factor(cnp.ndarray factor, Py_ssize_t size):
    """`in_rows`, for a factor that is to meet rows of this size."""
    if factor.ndim != 2 or factor.shape[0] != factor.shape[1] or factor.shape[0] > size:
        raise ValueError("expected a square factor, no wider than what it is applied to")
    return in_rows(factor)


cdef void substitute(Matrix a, bint is_lower, Matrix z) noexcept nogil:
    """z ← a⁻¹ z for a triangle, by halves. A pivot of 0 gives a row of zeros."""
    if a.height <= LARGEST_WHOLE_SOLVE:
        substitute_by_rows(a, is_lower, z)
        return
    cdef Py_ssize_t half = in_lines(a.height // 2), rest = a.height - half
    cdef Matrix top = part(z, 0, 0, half, z.width), bottom = part(z, half, 0, rest, z.width)
    if is_lower:
        substitute(part(a, 0, 0, half, half), True, top)
        gemm(-1.0, part(a, half, 0, rest, half), top, 1.0, bottom)
        substitute(part(a, half, half, rest, rest), True, bottom)
    else:
        substitute(part(a, half, half, rest, rest), False, bottom)
        gemm(-1.0, part(a, 0, half, half, rest), bottom, 1.0, top)
        substitute(part(a, 0, 0, half, half), False, top)


cdef VECTORISED substitute_by_rows(Matrix a, bint is_lower, Matrix z) noexcept nogil:
    cdef Py_ssize_t step, i, j, c, first, end, whole = z.width // GROUP * GROUP
    cdef double[GROUP] sums
    cdef double inverse, total
    for step in range(a.height):
        i = step if is_lower else a.height - 1 - step
        first, end = 0 if is_lower else i + 1, i if is_lower else a.height  # the rows that are done
        inverse = 1 / entry(a, i, i)[0] if entry(a, i, i)[0] else 0.0
        for c in range(z.width // GROUP):
            copy_group(sums, entry(z, i, c * GROUP))
            for j in range(first, end):
                add_group(sums, -entry(a, i, j)[0], entry(z, j, c * GROUP))
            scale_group(entry(z, i, c * GROUP), inverse, sums)
        for c in range(whole, z.width):
            total = entry(z, i, c)[0]
            for j in range(first, end):
                total -= entry(a, i, j)[0] * entry(z, j, c)[0]
            entry(z, i, c)[0] = inverse * total


def inverse_cholesky(cnp.ndarray matrix not None, double worst=INFINITY):
    matrix = square(matrix)
    return inverse_factor_of(matrix_of(matrix), worst)


cdef cnp.ndarray inverse_factor_of(Matrix given, double worst):
    cdef cnp.ndarray factor = factor_of(given) if given.height else None
    if factor is None:
        return None
    cdef bint is_large = given.height >= SMALLEST_THREADED
    inverse = factor if is_large else zero_matrix(given.height, given.width)
    cdef Matrix r = matrix_of(factor), w = matrix_of(inverse)
    cdef Py_ssize_t i
    cdef double trace = 0.0
    with nogil:
        if is_large:
            trtri(w)
        else:
            invert_by_bands(r, w)
        for i in range(w.height):
            trace += entry(given, i, i)[0] * dot(entry(w, i, i), entry(w, i, i), w.height - i)
    return inverse if trace <= worst else None


cdef void invert_by_bands(Matrix r, Matrix out) noexcept nogil:
    """Solves for the identity. `out` holds zeros."""
    cdef Py_ssize_t i, end, left = 0
    while left < r.width:
        end = min(left + COLUMNS_AT_ONCE, r.width)
        for i in range(left, end):
            entry(out, i, i)[0] = 1.0
        substitute(part(r, 0, 0, end, end), False, part(out, 0, left, end, end - left))
        left = end


def inverse_root(cnp.ndarray covariance not None, double worst=WELL_CONDITIONED):
    covariance = square(covariance)
    return inverse_root_of(covariance, 0, len(covariance), worst)


cdef tuple inverse_root_of(cnp.ndarray covariance, Py_ssize_t start, Py_ssize_t size, double worst):
    """Of a square on the diagonal."""
    root = inverse_factor_of(part(matrix_of(covariance), start, start, size, size), worst)
    if root is None:
        return conventions.singular_inverse_root(covariance[start:, start:][:size, :size])
    return root, size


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

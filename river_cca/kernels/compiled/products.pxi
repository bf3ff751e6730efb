# Matrix products that stay on one thread unless they are large. Any topic may include this file.

from scipy.linalg.cython_blas cimport dgemm

include "matrices.pxi"

# OpenBLAS keeps a product of up to 64³ terms on one thread. Below a few milliseconds of work,
# waking another costs more than it saves, and stalls for far longer when the machine is busy.
cdef enum:
    TILE = 64
    WORTH_THREADS = 1 << 27
    WORTH_SETTING_OUT = 1 << 6  # fewer terms are added up in the time that it takes to set out


cdef void small_gemm(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    cdef Py_ssize_t i, j, inner
    cdef double total
    for i in range(out.height):
        for j in range(out.width):
            total = 0.0
            for inner in range(a.width):
                total += entry(a, i, inner)[0] * entry(b, inner, j)[0]
            entry(out, i, j)[0] = sign * total + (keep * entry(out, i, j)[0] if keep else 0.0)


cdef inline Py_ssize_t tile_side(Py_ssize_t size) noexcept nogil:
    """About TILE, and leaving no sliver: each tile copies its operands, however thin it is."""
    cdef Py_ssize_t n_tiles = max(1, (size + TILE // 2) // TILE)
    return min(size, in_lines((size + n_tiles - 1) // n_tiles))


cdef inline void gemm(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    """out ← keep·out + sign·a b, where the rows of `out` are contiguous."""
    if out.height * out.width * a.width < WORTH_SETTING_OUT:
        small_gemm(sign, a, b, keep, out)
    else:
        gemm_by_blas(sign, a, b, keep, out)


cdef void gemm_by_blas(double sign, Matrix a, Matrix b, double keep, Matrix out) noexcept nogil:
    """BLAS is column-major, so it is asked for bᵀaᵀ."""
    cdef bint a_rows = a.column_step == 1 and (a.height == 1 or a.row_step >= a.width)
    cdef bint b_rows = b.column_step == 1 and (b.height == 1 or b.row_step >= b.width)
    cdef int lda = max(1, max(a.row_step, a.width) if a_rows else max(a.column_step, a.height))
    cdef int ldb = max(1, max(b.row_step, b.width) if b_rows else max(b.column_step, b.height))
    cdef int m, n, k, ldo = max(out.row_step, out.width)
    cdef char a_form = b"N" if a_rows else b"T"
    cdef char b_form = b"N" if b_rows else b"T"
    cdef double one = 1.0
    cdef Py_ssize_t i, j = 0, inner, height = out.height, width = out.width, depth = a.width
    if height * width * depth < WORTH_THREADS:  # a thin tile can be longer, so there are fewer
        height, width = tile_side(height), tile_side(width)
        depth = TILE * TILE * TILE // (height * width)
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


cdef inline cnp.ndarray new_product(Matrix a, Matrix b):
    result = new_matrix(a.height, b.width)
    cdef Matrix out = matrix_of(result)
    with nogil:
        gemm(1.0, a, b, 0.0, out)
    return result


cdef inline cnp.ndarray symmetric_product(Matrix a, Matrix b):
    """In about half the time: bands of the upper triangle, and their mirror images."""
    result = new_matrix(a.height, b.width)
    cdef Matrix out = matrix_of(result)
    cdef Py_ssize_t width, end, left = 0
    with nogil:
        while left < out.width:
            width = min(24, out.width - left)
            end = left + width
            gemm(
                1.0, part(a, 0, 0, end, a.width), part(b, 0, left, b.height, width), 0.0,
                part(out, 0, left, end, width),
            )
            copy_matrix(transposed(part(out, 0, left, left, width)), part(out, left, 0, width, left))
            left = end
    return result

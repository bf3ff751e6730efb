# Matrix products, and a factorisation made of them, that stay on one thread unless they are large.

from scipy.linalg.cython_blas cimport dgemm

# OpenBLAS keeps a product of up to 64³ terms on one thread. Below about a millisecond of work,
# waking another costs more than it saves, and stalls for longer still when the machine is busy.
cdef enum:
    TILE = 64
    LEAF = 16
    WORTH_THREADS = 1 << 24


cdef void multiply(
    double sign, const double[:, :] a, const double[:, :] b, double keep, double[:, :] out
):
    """out ← keep·out + sign·a b. Rows of `out` are contiguous, and rows or columns of `a` and `b`.
    BLAS is column-major, so it is asked for bᵀaᵀ."""
    cdef int m, n, k, ldo = max(out.strides[0] // 8, out.shape[1])
    cdef bint a_rows = a.strides[1] == 8 and (a.shape[0] == 1 or a.strides[0] >= 8 * a.shape[1])
    cdef bint b_rows = b.strides[1] == 8 and (b.shape[0] == 1 or b.strides[0] >= 8 * b.shape[1])
    cdef int lda = max(a.strides[not a_rows] // 8, a.shape[a_rows])
    cdef int ldb = max(b.strides[not b_rows] // 8, b.shape[b_rows])
    cdef char a_form = b"N" if a_rows else b"T"
    cdef char b_form = b"N" if b_rows else b"T"
    cdef double one = 1.0
    cdef Py_ssize_t i, j, inner, terms = a.shape[0] * a.shape[1] * b.shape[1]
    cdef Py_ssize_t tile = TILE if terms < WORTH_THREADS else terms
    for j in range(0, out.shape[1], tile):
        n = min(tile, out.shape[1] - j)
        for i in range(0, out.shape[0], tile):
            m = min(tile, out.shape[0] - i)
            for inner in range(0, a.shape[1], tile):
                k = min(tile, a.shape[1] - inner)
                dgemm(
                    &b_form, &a_form, &n, &m, &k, &sign, <double*> &b[inner, j], &ldb,
                    <double*> &a[i, inner], &lda, &one if inner else &keep, &out[i, j], &ldo,
                )


cdef object contiguous(cnp.ndarray array):
    if cnp.PyArray_IS_C_CONTIGUOUS(array) or cnp.PyArray_IS_F_CONTIGUOUS(array):
        return array
    return np.ascontiguousarray(array)


cpdef product(cnp.ndarray left, cnp.ndarray right):
    if left.ndim != 2 or right.ndim != 2 or left.shape[1] != right.shape[0]:
        raise ValueError("the shapes do not match")
    if left.shape[0] * left.shape[1] * right.shape[1] <= TILE * TILE * TILE:
        return left @ right
    out = np.empty((left.shape[0], right.shape[1]))
    multiply(1.0, contiguous(left), contiguous(right), 0.0, out)
    return out


def add_gram(double[:, :] scatter not None, cnp.ndarray rows not None, double decay, bint mirror):
    cdef const double[:, :] block = contiguous(rows if len(rows) else np.zeros((1, rows.shape[1])))
    cdef const double[:, :] columns = block.T
    cdef Py_ssize_t top, end, i, j, size = block.shape[1], band = max(TILE // 2, size // 8)
    check_square(scatter, size)
    for top in range(0, size, band):
        end = top + band
        multiply(1.0, columns[top:end], block[:, top:], decay, scatter[top:end, top:])
    for top in range(0, size if mirror else 0, 16):
        for j in range(top, size):
            for i in range(top, min(top + 16, j)):
                scatter[j, i] = scatter[i, j]


def inverse_cholesky(cnp.ndarray matrix not None):
    inverse = np.array(matrix, order="C")
    check_square(inverse, len(matrix))
    return inverse if len(matrix) and invert_root(inverse, np.empty_like(inverse)) else None


cdef bint invert_root(double[:, :] a, double[:, :] work) except -1:
    """By halves, in place. Returns whether the matrix is positive definite."""
    cdef Py_ssize_t size = a.shape[0], half = size // 2
    if size <= LEAF:
        return invert_leaf(&a[0, 0], size, a.strides[0] // 8)
    cdef double[:, :] first = a[:half, :half], second = a[half:, half:], corner = a[:half, half:]
    cdef double[:, :] coupling = work[:half, half:]
    if not invert_root(first, work[:half, :half]):
        return False
    multiply(1.0, first.T, corner, 0.0, coupling)
    multiply(-1.0, coupling.T, coupling, 1.0, second)
    if not invert_root(second, work[half:, half:]):
        return False
    multiply(1.0, first, coupling, 0.0, corner)
    multiply(-1.0, corner, second, 0.0, coupling)
    corner[:] = coupling
    a[half:, :half] = 0.0
    return True


cdef bint invert_leaf(double* a, Py_ssize_t size, Py_ssize_t stride) noexcept:
    """Elimination turns [A, I] into [R, R⁻ᵀ]."""
    cdef double[LEAF][2 * LEAF] rows
    cdef Py_ssize_t i, j
    cdef double scale
    for i in range(size):
        for j in range(size):
            rows[i][j], rows[i][size + j] = a[i * stride + j], i == j
    for i in range(size):
        if not rows[i][i] >= SMALLEST_PIVOT * SMALLEST_PIVOT:
            return False
        scale = 1 / sqrt(rows[i][i])
        for j in range(i + 1, size + i + 1):
            rows[i][j] *= scale
        for j in range(i + 1, size):
            add_scaled(&rows[j][j], -rows[i][j], &rows[i][j], size + i + 1 - j)
        for j in range(size):
            a[j * stride + i] = rows[i][size + j]
    return True


cdef int check_square(double[:, :] matrix, Py_ssize_t size) except -1:
    if matrix.shape[0] != size or matrix.shape[1] != size or (size > 1 and matrix.strides[1] != 8):
        raise ValueError("expected a square matrix with contiguous rows, as wide as the rows given")
    return 0

# The capped step's SVD, and the partial eigendecomposition that it shares with the exact solver.
# LAPACK's drivers take two to three times as long at these sizes, and start threads.

from libc.math cimport copysign
from scipy.linalg.cython_lapack cimport dpstrf, dstein

cdef enum:
    LARGEST_EIGENPROBLEM = 256  # beyond it, LAPACK's blocked reduction wins


cdef inline double dot(double* a, double* b, Py_ssize_t size) noexcept:
    cdef Py_ssize_t j
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    for j in range(0, size - 3, 4):
        s0 += a[j] * b[j]
        s1 += a[j + 1] * b[j + 1]
        s2 += a[j + 2] * b[j + 2]
        s3 += a[j + 3] * b[j + 3]
    for j in range(size - size % 4, size):
        s0 += a[j] * b[j]
    return (s0 + s1) + (s2 + s3)


cdef VECTORISED tridiagonalise(double* a, Py_ssize_t n, double* d, double* e, double* w) noexcept:
    """Householder's reduction. Row i of `a` keeps its reflector I − v vᵀ, right of the diagonal."""
    cdef Py_ssize_t i, r, j, m
    cdef double norm, scale, v_r, w_r
    cdef double *v
    cdef double *row
    for i in range(n):
        v, m, d[i], e[i] = a + i * n + i + 1, n - i - 1, a[i * n + i], 0.0
        norm = sqrt(dot(v, v, m))
        if norm < 1e-30:  # the matrix has been scaled to entries of at most 1
            for j in range(m):
                v[j] = 0.0
            continue
        e[i] = -copysign(norm, v[0])
        v[0] -= e[i]
        scale = 1 / sqrt(norm * fabs(v[0]))
        for j in range(m):
            v[j] *= scale
            w[j] = 0.0
        for r in range(m):
            add_scaled(w, v[r], v + (r + 1) * n, m)
        add_scaled(w, -dot(v, w, m) / 2, v, m)
        for r in range(m):
            row, v_r, w_r = v + (r + 1) * n, v[r], w[r]
            for j in range(m):
                row[j] -= v_r * w[j] + w_r * v[j]


cdef VECTORISED bisect(
    double* d, double* e, Py_ssize_t n, Py_ssize_t k, double* values, double* q, double* below
) noexcept:
    """The k largest eigenvalues of a tridiagonal matrix, ascending, by Sturm counts in step."""
    cdef Py_ssize_t i, c
    cdef double width = 0.0, square, centre
    for i in range(n):
        width = max(width, fabs(d[i]) + fabs(e[i]) + (fabs(e[i - 1]) if i else 0.0))
    for c in range(k):
        values[c] = 0.0
    for _ in range(56):
        for c in range(k):
            q[c], below[c] = 1.0, 0.0
        for i in range(n):
            # Never 0, so that a zero pivot gives an infinite one next, which counts correctly.
            square, centre = e[i - 1] * e[i - 1] + 1e-200 if i else 0.0, d[i]
            for c in range(k):
                q[c] = (centre - values[c]) - square / q[c]
                below[c] += 0.5 - copysign(0.5, q[c])
        width /= 2
        for c in range(k):
            values[c] += width if below[c] <= n - k + c else -width


cdef VECTORISED reflect_back(double* a, Py_ssize_t n, double* vectors, Py_ssize_t k) noexcept:
    cdef Py_ssize_t i, c
    cdef double *v
    cdef double *tail
    for i in range(n - 2, -1, -1):
        for c in range(k):
            v, tail = a + i * n + i + 1, vectors + c * n + i + 1
            add_scaled(tail, -dot(v, tail, n - i - 1), v, n - i - 1)


cpdef tuple leading_eigenpairs(cnp.ndarray matrix, int k):
    cdef int failed = 0, n = matrix.shape[0]
    cdef double scale = matrix.diagonal().max()
    k = min(k, n)
    if n > LARGEST_EIGENPROBLEM or not scale > 0 or k < 1:
        return twins.leading_eigenpairs(matrix, k)
    values, vectors = np.empty(k), np.empty((k, n))
    cdef double[:, ::1] a = np.divide(matrix, scale, order="C"), z = vectors
    cdef double[:, ::1] work = np.empty((7, n))
    cdef int[:, ::1] counts = np.ones((3, n), np.intc)
    cdef double[::1] w = values
    check_square(a, n)

    tridiagonalise(&a[0, 0], n, &work[0, 0], &work[1, 0], &work[2, 0])
    bisect(&work[0, 0], &work[1, 0], n, k, &w[0], &work[2, 0], &work[3, 0])
    dstein(  # inverse iteration, with the matrix as a single block
        &n, &work[0, 0], &work[1, 0], &k, &w[0], &counts[0, 0], &n,
        &z[0, 0], &n, &work[2, 0], &counts[1, 0], &counts[2, 0], &failed,
    )
    if failed:
        return twins.leading_eigenpairs(matrix, k)
    reflect_back(&a[0, 0], n, &z[0, 0], k)
    return values[::-1] * scale, vectors[::-1].copy()


cdef object gram_root(double[:, ::1] gram):
    """T, with as few rows as the rank of `gram`, such that TᵀT = gram. Overwrites `gram`."""
    cdef int i, j, rank, info, size = gram.shape[0]
    cdef int[::1] order = np.empty(size, np.intc)
    cdef double[::1] work = np.empty(2 * size)
    cdef double tolerance = -1.0
    dpstrf(b"L", &size, &gram[0, 0], &size, &order[0], &rank, &tolerance, &work[0], &info)
    root = np.zeros((rank, size))
    cdef double[:, ::1] entries = root
    for i in range(rank):
        for j in range(i, size):
            entries[i, order[j] - 1] = gram[i, j]
    return root


def truncated_svd(cnp.ndarray left not None, cnp.ndarray right not None, Py_ssize_t rank):
    # With A = LᵀR and R Rᵀ = TᵀT, A Aᵀ has the eigenvalues of the small matrix T L Lᵀ Tᵀ.
    cdef Py_ssize_t i, j, kept = 0, size = left.shape[0]
    cdef double largest = 0.0
    left_gram, right_gram = product(left, left.T), product(right, right.T)
    cdef double[:, ::1] of_left = left_gram, of_right = right_gram
    cdef double[::1] lengths = np.sqrt(right_gram.diagonal()), squares
    if right.shape[0] != size:
        raise ValueError("the shapes do not match")

    # The rank is judged on unit rows, so that a short row is not taken for rounding error.
    for i in range(size):
        if lengths[i] > SMALLEST_TERM:
            largest = max(largest, of_left[i, i] * of_right[i, i])
        for j in range(size):
            if min(lengths[i], lengths[j]) > SMALLEST_TERM:
                of_right[i, j] /= lengths[i] * lengths[j]
            else:
                of_right[i, j] = 0.0
    if largest < SMALLEST_TERM**2:
        return np.zeros((0, left.shape[1])), np.zeros(0), np.zeros((0, right.shape[1]))
    root = gram_root(of_right) * np.asarray(lengths)
    pulled = product(root, left_gram)
    eigenvalues, vectors = leading_eigenpairs(product(pulled, root.T), rank)
    squares = eigenvalues
    largest = max(largest, squares[0])
    while kept < squares.shape[0] and squares[kept] > SVD_TOLERANCE**2 * largest:
        kept += 1
    values = np.sqrt(eigenvalues[:kept])
    vectors = vectors[:kept] / values[:, None]
    return (
        product(product(vectors, root), left),
        values,
        product(product(vectors / values[:, None], pulled), right),
    )

# The SVD of a whitened cross-covariance, by one-sided Jacobi rotations (Hestenes 1958). Such a
# matrix is small and close to diagonal, so that a few sweeps take less time than LAPACK's dgesvd:
# see benchmarks/eigenpairs.py.

cdef enum:
    MOST_SWEEPS = 60  # they converge quadratically: after ten, only rounding error is left to turn


def canonical_pairs(cnp.ndarray covariance not None, Py_ssize_t size):
    covariance = square(covariance)
    cdef Py_ssize_t rest = len(covariance) - size
    if min(size, rest) < 0:
        raise ValueError("the shapes do not match")
    x_root = in_rows(inverse_root_of(covariance, 0, size)[0])
    y_root = in_rows(inverse_root_of(covariance, size, rest)[0])
    cdef Matrix cross = part(matrix_of(covariance), 0, size, size, rest)
    return jacobi_svd(x_root, cross, y_root, SMALLEST_CORRELATION)


def whitened_svd(x_root, cross, y_root, double smallest):
    cross = in_rows(cross)
    return jacobi_svd(in_rows(x_root), matrix_of(cross), in_rows(y_root), smallest)


cdef tuple jacobi_svd(cnp.ndarray x_root, Matrix cross, cnp.ndarray y_root, double smallest):
    cdef cnp.ndarray whitened = between(x_root, cross, y_root)
    cdef Matrix exact = matrix_of(whitened)
    cdef bint is_tall = exact.height > exact.width
    cdef Py_ssize_t i, j, n = min(exact.height, exact.width), m = max(exact.height, exact.width)
    # Each row holds a vector of the longer side, and then the rotations that it has been through.
    cdef cnp.ndarray work = matrix(n, m + n, True), pairs = new_matrix(n, m + n)
    cdef cnp.ndarray values = new_vector(n)
    cdef Matrix rows = matrix_of(work), found = matrix_of(pairs)
    cdef Matrix nudged = transposed(rows) if is_tall else rows
    cdef double* value = <double*> values.data
    cdef double correlation, ceiling = 1.0
    with nogil:
        for i in range(exact.height):
            for j in range(exact.width):
                entry(nudged, i, j)[0] = entry(exact, i, j)[0] * (1 - TIE_BREAK * j)
        for i in range(n):
            entry(rows, i, m + i)[0] = 1.0
        orthogonalise(rows, m, DBL_EPSILON * smallest, value)
        found.height = take_longest(rows, m, value, smallest, found)
    cdef Matrix longer = part(found, 0, 0, found.height, m), shorter = part(found, 0, m, found.height, n)
    cdef Matrix u = longer if is_tall else shorter, v = shorter if is_tall else longer
    for j in range(found.height):
        correlation = 0.0
        for i in range(exact.height):
            correlation += entry(u, j, i)[0] * dot(entry(exact, i, 0), entry(v, j, 0), exact.width)
        ceiling = value[j] = min(correlation, ceiling)
    return (
        new_product(matrix_of(x_root), transposed(u)),
        new_product(matrix_of(y_root), transposed(v)),
        leading(values, found.height),
    )


cdef VECTORISED orthogonalise(
    Matrix rows, Py_ssize_t width, double negligible, double* squares
) noexcept nogil:
    """Rotate pairs of rows until their first `width` entries are orthogonal."""
    cdef Py_ssize_t p, q
    cdef double inner, half_gap, tangent, tolerance = (width * DBL_EPSILON) ** 2
    cdef bint has_converged
    for _ in range(MOST_SWEEPS):
        has_converged = True
        for p in range(rows.height):
            squares[p] = dot(entry(rows, p, 0), entry(rows, p, 0), width)
        for p in range(rows.height):
            for q in range(p + 1, rows.height):
                if not min(squares[p], squares[q]) > negligible * negligible:
                    continue
                inner = dot(entry(rows, p, 0), entry(rows, q, 0), width)
                if inner * inner <= tolerance * squares[p] * squares[q]:
                    continue
                half_gap, has_converged = (squares[q] - squares[p]) / 2, False
                tangent = inner / (half_gap + copysign(sqrt(half_gap**2 + inner**2), half_gap))
                rotate(entry(rows, p, 0), entry(rows, q, 0), rows.width, tangent)
                squares[p], squares[q] = squares[p] - tangent * inner, squares[q] + tangent * inner
        if has_converged:
            return


cdef inline void rotate(Unshared a, Unshared b, Py_ssize_t size, double tangent) noexcept nogil:
    cdef Py_ssize_t j
    cdef double cosine = 1 / sqrt(1 + tangent * tangent), sine = cosine * tangent
    for j in range(size):
        a[j], b[j] = cosine * a[j] - sine * b[j], sine * a[j] + cosine * b[j]


cdef Py_ssize_t take_longest(
    Matrix rows, Py_ssize_t width, double* squares, double shortest, Matrix out
) noexcept nogil:
    """Copy the rows to `out`, longest first, with their first `width` entries at unit length."""
    cdef Py_ssize_t count, j, best
    for count in range(rows.height):
        best = 0
        for j in range(rows.height):
            best = j if squares[j] > squares[best] else best
        if not squares[best] > shortest * shortest:
            return count
        memcpy(entry(out, count, 0), entry(rows, best, 0), rows.width * sizeof(double))
        for j in range(width):
            entry(out, count, j)[0] /= sqrt(squares[best])
        squares[best] = 0.0
    return rows.height

"""A few eigenpairs of a small matrix, by the steps of LAPACK's dsyevr: Householder's reduction,
bisection and twisted factorisation. `blas.pyx` says why they are not left to LAPACK.

LAPACK finds the pairs one at a time, and here they share each pass: see benchmarks/eigenpairs.py.
"""

cimport numpy as cnp
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from river_cca.kernels.compiled.arrays cimport Matrix, entry, matrix_of, new_matrix, new_vector
from river_cca.kernels.compiled.blas cimport square, syevr
from river_cca.kernels.compiled.vectors cimport (
    GROUP, VECTORISED, Unshared, add_group, add_scaled, dot,
)
from river_cca.common import limits
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef enum:
    LARGEST_OWN_EIGENPROBLEM = 512  # beyond it, LAPACK's blocked reduction is well ahead
    BISECTIONS = 56  # one for each bit of a double, and a few for the width of the first interval
    STRIDE = 4  # rows between rescalings of the minors, which cannot underflow in so few

cdef double ROUNDING_DUST = 1e-30  # in a matrix whose entries are at most 1
cdef double LEAST_NEW_PART = 0.25  # a unit vector with less outside the others' span is a repeat
cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef double SMALLEST_PIVOT = conventions.SMALLEST_PIVOT


def leading_eigenpairs(cnp.ndarray matrix not None, Py_ssize_t k):
    matrix = square(matrix)
    cdef Py_ssize_t n = matrix.shape[0]
    k = max(0, min(k, n))
    if k and n > LARGEST_OWN_EIGENPROBLEM:
        return syevr(matrix, k)
    cdef cnp.ndarray values = new_vector(k), vectors = new_matrix(k, n)
    # The matrix and its two bands, and then what the hungriest of the steps needs.
    cdef cnp.ndarray work = new_vector(n * n + 2 * n + (2 * k + GROUP) * (n + STRIDE))
    cdef Matrix a = matrix_of(matrix), out = matrix_of(vectors)
    cdef double *found = <double*> values.data
    cdef double *room = <double*> work.data
    cdef bint is_done
    with nogil:
        is_done = k == 0 or own_eigenpairs(a, found, out, room)
    return (values, vectors) if is_done else syevr(matrix, k)


cdef bint own_eigenpairs(Matrix a, double* values, Matrix vectors, double* room) noexcept nogil:
    """Returns False if it cannot tell the vectors of equal values apart."""
    cdef Py_ssize_t i, n = a.height, k = vectors.height
    cdef double scale = 0.0
    cdef bint are_distinct = True
    cdef double *diagonal = room + n * n
    cdef double *beside = diagonal + n
    cdef double *work = beside + n
    for i in range(n):
        scale = max(scale, entry(a, i, i)[0])
    if not scale > SMALLEST_PIVOT * SMALLEST_PIVOT:
        return False
    memset(room, 0, 8 * n * n)
    add_scaled(room, 1 / scale, a.data, n * n)
    tridiagonalise(room, n, diagonal, beside, work)
    bisect(diagonal, beside, n, k, values, work)
    twist(diagonal, beside, n, k, values, work, work + n * k, vectors.data)
    orthonormalise(vectors, &are_distinct)
    if not are_distinct:
        return False
    reflect_back(room, n, vectors.data, k, work)
    for i in range(k):
        values[i] *= scale
    return True


cdef VECTORISED tridiagonalise(
    double* a, Py_ssize_t n, double* diagonal, double* beside, double* w
) noexcept nogil:
    """Householder's reduction. Row i of `a` keeps its reflector I − v vᵀ, right of the diagonal."""
    cdef Py_ssize_t i, j, m
    cdef double norm, scale
    cdef double *v
    for i in range(n):
        v, m, diagonal[i], beside[i] = a + i * n + i + 1, n - i - 1, a[i * n + i], 0.0
        norm = sqrt(dot(v, v, m))
        if norm < ROUNDING_DUST:
            memset(v, 0, 8 * m)
            continue
        beside[i] = -copysign(norm, v[0])
        v[0] -= beside[i]
        scale = 1 / sqrt(norm * fabs(v[0]))
        for j in range(m):
            v[j] *= scale
        reflect_both_sides(v + n, n, m, v, w)


cdef inline void reflect_both_sides(
    Unshared a, Py_ssize_t step, Py_ssize_t m, Unshared v, Unshared w
) noexcept nogil:
    """A ← (I − v vᵀ) A (I − v vᵀ), which is A − v wᵀ − w vᵀ for the w found first."""
    cdef Py_ssize_t r, j
    cdef double *row
    memset(w, 0, 8 * m)
    for r in range(0, m - 3, 4):
        row = a + r * step
        for j in range(m):
            w[j] += (v[r] * row[j] + v[r + 1] * row[step + j]) + (
                v[r + 2] * row[2 * step + j] + v[r + 3] * row[3 * step + j]
            )
    for r in range(m - m % 4, m):
        add_scaled(w, v[r], a + r * step, m)
    add_scaled(w, -dot(v, w, m) / 2, v, m)
    for r in range(m):
        row = a + r * step
        for j in range(m):
            row[j] -= v[r] * w[j] + w[r] * v[j]


cdef void bisect(
    double* diagonal, double* beside, Py_ssize_t n, Py_ssize_t k, double* values, double* room
) noexcept nogil:
    """The k largest eigenvalues of a tridiagonal matrix, descending, by Sturm counts in step."""
    cdef Py_ssize_t i, c, height = (n + STRIDE - 1) // STRIDE * STRIDE
    cdef double width = 0.0
    cdef double *centres = room
    cdef double *couplings = room + height
    cdef double *changes = room + 2 * height
    for i in range(n):
        width = max(width, fabs(diagonal[i]) + fabs(beside[i]) + (fabs(beside[i - 1]) if i else 0))
    for i in range(height):  # rows beyond n lie above every value, and so change no sign
        centres[i] = diagonal[i] if i < n else 2 * width
        couplings[i] = beside[i - 1] * beside[i - 1] + ROUNDING_DUST**2 if 0 < i < n else 0.0
    memset(values, 0, 8 * k)
    for _ in range(BISECTIONS):
        count_below(centres, couplings, height, values, k, changes, changes + k, changes + 2 * k)
        width /= 2
        for c in range(k):
            values[c] += width if changes[c] < n - c else -width


cdef VECTORISED count_below(
    Unshared centres, Unshared couplings, Py_ssize_t n, Unshared values, Py_ssize_t k,
    Unshared changes, Unshared minors, Unshared earlier,
) noexcept nogil:
    """The changes of sign along the leading minors of T − value·I, which count the lower values."""
    cdef Py_ssize_t i, j, c
    cdef double minor, before, after, count
    for c in range(k):
        minors[c], earlier[c], changes[c] = 1.0, 0.0, n / 2.0
    for i in range(n // STRIDE):
        for c in range(k):
            minor, before, count = minors[c], earlier[c], changes[c]
            for j in range(STRIDE):
                after = (centres[i * STRIDE + j] - values[c]) * minor
                after -= couplings[i * STRIDE + j] * before
                count -= copysign(0.5, after * minor)
                minor, before = after, minor
            after = 1 / (fabs(minor) + fabs(before))
            minors[c], earlier[c], changes[c] = minor * after, before * after, count


cdef inline double inverse_pivot(double pivot) noexcept nogil:
    return 1 / (pivot + copysign(ROUNDING_DUST, pivot))


cdef VECTORISED twist(
    double* diagonal, double* beside, Py_ssize_t n, Py_ssize_t k, double* values,
    Unshared down, Unshared up, double* vectors,
) noexcept nogil:
    """A tridiagonal matrix's eigenvectors, by twisted factorisation.

    Eliminate from the top and from the bottom. A vector is largest where the two pivots leave least,
    and follows from there outwards. `down` and `up` hold inverse pivots, a column for each value.
    """
    cdef Py_ssize_t i, j, c, meeting = 0
    cdef double least, left_over
    cdef double *z
    for c in range(k):
        down[c] = inverse_pivot(diagonal[0] - values[c])
        up[(n - 1) * k + c] = inverse_pivot(diagonal[n - 1] - values[c])
    for i in range(1, n):
        j = n - 1 - i
        for c in range(k):
            down[i * k + c] = inverse_pivot(
                diagonal[i] - values[c] - beside[i - 1] * beside[i - 1] * down[(i - 1) * k + c]
            )
            up[j * k + c] = inverse_pivot(
                diagonal[j] - values[c] - beside[j] * beside[j] * up[(j + 1) * k + c]
            )
    for c in range(k):
        z, least = vectors + c * n, LARGEST_VALUE
        for i in range(n):
            left_over = fabs(1 / down[i * k + c] + 1 / up[i * k + c] - (diagonal[i] - values[c]))
            if left_over < least:
                least, meeting = left_over, i
        z[meeting] = 1.0
        for i in range(meeting - 1, -1, -1):
            z[i] = -beside[i] * down[i * k + c] * z[i + 1]
        for i in range(meeting + 1, n):
            z[i] = -beside[i - 1] * up[i * k + c] * z[i - 1]


cdef VECTORISED orthonormalise(Matrix vectors, bint* are_distinct) noexcept nogil:
    """Gram–Schmidt, which undoes the mixing of vectors whose values are close."""
    cdef Py_ssize_t c, j, n = vectors.width
    cdef double before, after, scale
    cdef double *z
    for c in range(vectors.height):
        z = entry(vectors, c, 0)
        before = dot(z, z, n)
        for j in range(c):
            add_scaled(z, -dot(z, entry(vectors, j, 0), n), entry(vectors, j, 0), n)
        after = dot(z, z, n)
        if not after > LEAST_NEW_PART * before:
            are_distinct[0] = False
            return
        scale = 1 / sqrt(after)
        for j in range(n):
            z[j] *= scale


cdef VECTORISED reflect_back(
    double* a, Py_ssize_t n, double* vectors, Py_ssize_t k, Unshared z
) noexcept nogil:
    """Undo the reduction, for a group of vectors at a time. They lie side by side in `z`."""
    cdef Py_ssize_t i, j, c, first = 0
    cdef double[GROUP] sums
    while first < k:
        memset(z, 0, 8 * GROUP * n)
        for c in range(min(GROUP, k - first)):
            for j in range(n):
                z[j * GROUP + c] = vectors[(first + c) * n + j]
        for i in range(n - 2, -1, -1):
            memset(sums, 0, sizeof(sums))
            for j in range(i + 1, n):
                add_group(sums, a[i * n + j], z + j * GROUP)
            for j in range(i + 1, n):
                add_group(z + j * GROUP, -a[i * n + j], sums)
        for c in range(min(GROUP, k - first)):
            for j in range(n):
                vectors[(first + c) * n + j] = z[j * GROUP + c]
        first += GROUP

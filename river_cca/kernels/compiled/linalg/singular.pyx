"""Singular pairs. Most come from Gram matrices, which are small however wide the views are."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.arrays cimport (
    Matrix, doubles, entry, in_rows, matrix_of, new_matrix, new_vector, part, size_of, transposed,
)
from river_cca.kernels.compiled.blas cimport gesvd, new_product, square, symmetric_product
from river_cca.kernels.compiled.linalg.triangular cimport (
    factor_of, inverse_root_of, orthonormal_mixes,
)
from river_cca.kernels.compiled.vectors cimport VECTORISED, add_scaled, dot
from river_cca.kernels.compiled.linalg.eigenpairs import leading_eigenpairs
from river_cca.kernels.conventions import linalg as conventions

cnp.import_array()

cdef double INDEPENDENCE = conventions.INDEPENDENCE
cdef double SMALLEST_CORRELATION = conventions.SMALLEST_CORRELATION
cdef double SMALLEST_TERM = conventions.SMALLEST_TERM
cdef double SVD_TOLERANCE = conventions.SVD_TOLERANCE
cdef double TIE_BREAK = conventions.TIE_BREAK
cdef double WELL_CONDITIONED = conventions.WELL_CONDITIONED


cdef cnp.ndarray between(cnp.ndarray x_root, Matrix cross, cnp.ndarray y_root):
    """x_rootᵀ cross y_root."""
    if len(x_root) != cross.height or len(y_root) != cross.width:
        raise ValueError("the shapes do not match")
    half = new_product(transposed(matrix_of(x_root)), cross)
    return new_product(matrix_of(half), matrix_of(y_root))


cdef inline cnp.ndarray leading(cnp.ndarray array, Py_ssize_t count):
    return array if count == array.shape[0] else array[:count]


cdef cnp.ndarray gram_of(Matrix a):
    return symmetric_product(a, transposed(a))


cdef cnp.ndarray gram_root(cnp.ndarray gram):
    """T such that TᵀT = gram: its Cholesky factor, or a shorter one if it is singular."""
    gram = square(gram)
    root = factor_of(matrix_of(gram))
    if root is not None:
        return root
    mixes = orthonormal_mixes(gram, len(gram) * DBL_EPSILON)
    return new_product(matrix_of(mixes), matrix_of(gram))


cdef tuple singular_values(cnp.ndarray gram, Py_ssize_t most, double largest_square):
    """The roots of the eigenvalues that stand clear of rounding error, and their vectors."""
    cdef cnp.ndarray values, vectors
    values, vectors = leading_eigenpairs(gram, most)
    cdef double* squares = <double*> values.data
    cdef Py_ssize_t kept = 0
    if values.shape[0]:
        largest_square = max(largest_square, squares[0])
    cdef double cutoff = max(SVD_TOLERANCE**2 * largest_square, SMALLEST_TERM**2)
    while kept < values.shape[0] and squares[kept] > cutoff:
        squares[kept] = sqrt(squares[kept])
        kept += 1
    return leading(values, kept), leading(vectors, kept)


cdef VECTORISED scale_rows(Matrix a, double* factors, bint divide) noexcept:
    cdef Py_ssize_t i, j
    cdef double scale
    for i in range(a.height):
        scale = 1 / factors[i] if divide else factors[i]
        for j in range(a.width):
            a.data[i * a.row_step + j] *= scale


cdef Matrix divided(cnp.ndarray rows, cnp.ndarray divisors) noexcept:
    """Divides each row in place."""
    scale_rows(matrix_of(rows), <double*> divisors.data, True)
    return matrix_of(rows)


cdef tuple dense_svd(Matrix a, Py_ssize_t most, double largest_square):
    if a.height > a.width:
        return dense_svd(transposed(a), most, largest_square)[::-1]
    values, left = singular_values(gram_of(a), most, largest_square)
    right = new_product(matrix_of(left), a)
    divided(right, values)
    return left, values, right


cdef cnp.ndarray stacked(cnp.ndarray top, cnp.ndarray bottom):
    """`top` is widened with zeros to match `bottom`."""
    top, bottom = in_rows(top), in_rows(bottom)
    cdef Py_ssize_t i, height = top.shape[0], known = top.shape[1], width = bottom.shape[1]
    if known > width:
        raise ValueError("the shapes do not match")
    result = new_matrix(height + bottom.shape[0], width)
    cdef Matrix out = matrix_of(result), source = matrix_of(top)
    for i in range(height):
        memcpy(entry(out, i, 0), entry(source, i, 0), 8 * known)
        memset(entry(out, i, known), 0, 8 * (width - known))
    memcpy(entry(out, height, 0), bottom.data, 8 * bottom.size)
    return result


cdef tuple as_product(tuple first, tuple second):
    """L and R, for which the sum of two matrices is LᵀR."""
    left, right = stacked(first[0], second[0]), stacked(first[2], second[2])
    cdef Matrix l = matrix_of(left)
    cdef Py_ssize_t n_first = len(first[1]), n_second = len(second[1])
    if not l.height == len(right) == n_first + n_second:
        raise ValueError("the shapes do not match")
    scale_rows(part(l, 0, 0, n_first, l.width), doubles(first[1], n_first), False)
    scale_rows(part(l, n_first, 0, n_second, l.width), doubles(second[1], n_second), False)
    return left, right


def iterated_svd(tuple first, tuple second, Py_ssize_t rank):
    left, right = as_product(first, second)
    cdef Matrix l = matrix_of(left), r = matrix_of(right)
    cdef Matrix start = part(r, 0, 0, max(0, min(rank, r.height)), r.width)
    cdef Py_ssize_t n_own = rank if len(first[1]) == rank else 0, n_new = l.height - n_own
    overlaps = new_product(start, transposed(part(r, n_own, 0, n_new, r.width)))
    images = new_product(matrix_of(overlaps), part(l, n_own, 0, n_new, l.width))
    add_scaled(doubles(images, 0), 1.0, l.data, n_own * l.width)
    mixes = orthonormal_mixes(gram_of(matrix_of(images)), INDEPENDENCE)
    basis = new_product(matrix_of(mixes), matrix_of(images))
    overlaps = new_product(matrix_of(basis), transposed(l))
    projected = new_product(matrix_of(overlaps), r)
    mixes, values, right = dense_svd(matrix_of(projected), rank, 0.0)
    return new_product(matrix_of(mixes), matrix_of(basis)), values, right


def truncated_svd(tuple first, tuple second, Py_ssize_t rank):
    left, right = as_product(first, second)
    cdef Matrix l = matrix_of(left), r = matrix_of(right)
    cdef Py_ssize_t i
    cdef double largest = 0.0
    for i in range(l.height):
        largest = max(largest, squared_length(l, i) * squared_length(r, i))
    if min(l.width, r.width) <= l.height:
        whole = new_product(transposed(l), r)
        return dense_svd(matrix_of(whole), rank, largest)

    # With A = LᵀR and R Rᵀ = TᵀT, A Aᵀ has the eigenvalues of the small matrix T L Lᵀ Tᵀ.
    root, left_gram = gram_root(gram_of(r)), gram_of(l)
    pulled = new_product(matrix_of(root), matrix_of(left_gram))
    core = new_product(matrix_of(pulled), transposed(matrix_of(root)))
    values, vectors = singular_values(core, rank, largest)
    left_mixes = new_product(divided(vectors, values), matrix_of(root))
    right_mixes = new_product(divided(vectors, values), matrix_of(pulled))
    return new_product(matrix_of(left_mixes), l), values, new_product(matrix_of(right_mixes), r)


cdef inline double squared_length(Matrix a, Py_ssize_t i) noexcept:
    return dot(entry(a, i, 0), entry(a, i, 0), a.width)


def canonical_mixes(
    cnp.ndarray x_gram not None, cnp.ndarray y_gram not None, cnp.ndarray cross not None,
    Py_ssize_t most,
):
    x_gram, y_gram, cross = square(x_gram), square(y_gram), in_rows(cross)
    if cross.shape[0] != x_gram.shape[0] or cross.shape[1] != y_gram.shape[0]:
        raise ValueError("the shapes do not match")
    x_white = orthonormal_mixes(x_gram, INDEPENDENCE)
    y_white = orthonormal_mixes(y_gram, INDEPENDENCE)
    half = new_product(matrix_of(x_white), matrix_of(cross))
    whitened = new_product(matrix_of(half), transposed(matrix_of(y_white)))
    left, values, right = dense_svd(matrix_of(whitened), most, 0.0)
    return (
        new_product(matrix_of(left), matrix_of(x_white)),
        values,
        new_product(matrix_of(right), matrix_of(y_white)),
    )


def whitened_pairs(
    cnp.ndarray x_root not None, cnp.ndarray cross not None, cnp.ndarray y_root not None,
    Py_ssize_t most,
):
    x_root, cross, y_root = in_rows(x_root), in_rows(cross), in_rows(y_root)
    whitened = between(x_root, matrix_of(cross), y_root)
    left, _, right = dense_svd(matrix_of(whitened), most, 0.0)
    return (
        new_product(matrix_of(x_root), transposed(matrix_of(left))),
        new_product(matrix_of(y_root), transposed(matrix_of(right))),
    )


def canonical_pairs(cnp.ndarray covariance not None, Py_ssize_t size):
    covariance = square(covariance)
    cdef Py_ssize_t rest = len(covariance) - size
    if min(size, rest) < 0:
        raise ValueError("the shapes do not match")
    x_root = in_rows(inverse_root_of(covariance, 0, size, WELL_CONDITIONED)[0])
    y_root = in_rows(inverse_root_of(covariance, size, rest, WELL_CONDITIONED)[0])
    cdef Matrix cross = part(matrix_of(covariance), 0, size, size, rest)
    return all_pairs(x_root, cross, y_root, SMALLEST_CORRELATION)


def whitened_svd(x_root, cross, y_root, double smallest):
    cross = in_rows(cross)
    return all_pairs(in_rows(x_root), matrix_of(cross), in_rows(y_root), smallest)


cdef tuple all_pairs(cnp.ndarray x_root, Matrix cross, cnp.ndarray y_root, double smallest):
    """`whitened_svd`. The values are worked out again from the matrix without its nudge."""
    cdef cnp.ndarray whitened = between(x_root, cross, y_root)
    cdef Matrix exact = matrix_of(whitened)
    cdef cnp.ndarray room = new_matrix(exact.height, exact.width)
    cdef Matrix nudged = matrix_of(room)
    cdef Py_ssize_t i, j, kept = 0
    cdef double correlation, ceiling = 1.0, total = 0.0
    for i in range(exact.height):
        for j in range(exact.width):
            entry(nudged, i, j)[0] = entry(exact, i, j)[0] * (1 - TIE_BREAK * j)
            total += entry(exact, i, j)[0]
    if not (size_of(whitened) and isfinite(total)):
        return x_root[:, :0], y_root[:, :0], new_vector(0)
    left, values, right = gesvd(nudged)
    cdef Matrix u = matrix_of(left), v = matrix_of(right)
    cdef double* value = doubles(values, v.height)
    cdef double* pair
    while kept < v.height and value[kept] > smallest:
        correlation, pair = 0.0, entry(v, kept, 0)
        for i in range(exact.height):
            correlation += entry(u, i, kept)[0] * dot(entry(exact, i, 0), pair, v.width)
        ceiling = value[kept] = min(correlation, ceiling)
        kept += 1
    u.width = v.height = kept
    return (
        new_product(matrix_of(x_root), u),
        new_product(matrix_of(y_root), transposed(v)),
        leading(values, kept),
    )

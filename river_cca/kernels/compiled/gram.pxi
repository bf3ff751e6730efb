# Adding rowsᵀ rows to a packed matrix, which is most of the work of learning a table.

from scipy.linalg.cython_blas cimport dsyrk

cdef enum:
    DEPTH = 128
    LARGE_GRAM = 1 << 25  # terms. From here, and beyond DEPTH rows, a second thread makes up for it


def add_gram(cnp.ndarray packed not None, cnp.ndarray rows not None, double decay):
    rows = in_rows(rows)
    return with_gram(packed, decay, matrix_of(rows))


def pooled(list matrices not None, tuple means not None, tuple weights not None):
    cdef Py_ssize_t t, height = len(means) - 1, width = len(means[0])
    if len(weights) != len(means):
        raise ValueError("the heights do not match")
    values, shares = new_matrix(height, width), new_vector(height)
    for t in range(height):
        memcpy(doubles(values, 0) + t * width, doubles(means[t + 1], width), width * sizeof(double))
        doubles(shares, 0)[t] = weights[t + 1]
    return add_centred(summed(matrices), values, shares, means[0], weights[0])


def add_centred(
    cnp.ndarray packed not None, cnp.ndarray values not None, cnp.ndarray weights not None,
    cnp.ndarray mean not None, double weight,
):
    rows, new_mean = recentred(values, weights, mean, weight)
    return with_gram(packed, 1.0, matrix_of(rows)), new_mean


cdef cnp.ndarray with_gram(cnp.ndarray packed, double decay, Matrix rows):
    cdef Py_ssize_t size = rows.width, known = triangle(min(size, side(len(packed))))
    cdef cnp.ndarray result = scaled_copy(packed, known, decay, triangle(size))
    cdef bint is_large = rows.height > DEPTH and rows.height * size * size >= LARGE_GRAM
    scratch = new_matrix(size if is_large else BAND, size)
    add_by_blas(rows, matrix_of(scratch), is_large, doubles(result, 0))
    return result


cdef inline void add_to(Unshared total, Unshared terms, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        total[j] += terms[j]


cdef void add_by_blas(Matrix rows, Matrix room, bint is_whole, double* packed) noexcept:
    """A band of the triangle at a time, as high as `room`."""
    cdef Py_ssize_t i, end, top = 0
    cdef int height = rows.height, size = rows.width
    cdef double one = 1.0, zero = 0.0
    cdef Matrix columns
    with nogil:
        while top < size:
            end = min(top + room.height, size)
            if is_whole:
                dsyrk(b"U", b"N", &size, &height, &one, rows.data, &size, &zero, room.data, &size)
            else:
                columns = transposed(part(rows, 0, top, height, end - top))
                gemm(1.0, columns, part(rows, 0, 0, height, end), 0.0, part(room, 0, 0, end - top, end))
            for i in range(top, end):
                add_to(packed + triangle(i), entry(room, i - top, 0), i + 1)
            top = end

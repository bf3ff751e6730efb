# Adding rowsᵀ rows to a packed matrix, which is most of the work of learning a table.
#
# BLAS copies its operands before it multiplies them, which for a block is a good part of its time.
# Here the one copy also centres the rows, and is followed by our tiles: see benchmarks/gram.py. A
# product that is worth threads, or a processor without AVX2, is left to BLAS.

from scipy.linalg.cython_blas cimport dsyrk

cdef enum:
    LARGE_GRAM = 1 << 25  # terms. From here, and beyond one DEPTH, a second thread makes up for it


def add_gram(cnp.ndarray packed not None, cnp.ndarray rows not None, double decay):
    rows = in_rows(rows)
    return with_gram(packed, decay, matrix_of(rows), NULL)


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
    values = in_rows(values)
    cdef Matrix given = matrix_of(values)
    room, new_mean = room_to_center(given.width), new_vector(given.width)
    cdef Centring by = centring_of(given, weights, mean, weight, room, new_mean)
    return with_gram(packed, 1.0, given, &by), new_mean


cdef cnp.ndarray with_gram(cnp.ndarray packed, double decay, Matrix rows, Centring* by):
    cdef Py_ssize_t size = rows.width, known = triangle(min(size, side(len(packed))))
    cdef cnp.ndarray result = scaled_copy(packed, known, decay, triangle(size)), scratch, centred
    cdef double* new = doubles(result, 0)
    cdef bint is_large = rows.height > DEPTH and rows.height * size * size >= LARGE_GRAM
    if has_tiles() and not is_large:
        scratch = new_vector(LINE + min(rows.height, DEPTH) * (size + PANEL))
        add_by_tiles(rows, by, aligned(scratch), new)
        return result
    if by:
        centred = new_matrix(rows.height, size)
        center_rows(rows, by[0], doubles(centred, 0))
        rows = matrix_of(centred)
    scratch = new_matrix(size if is_large else BAND, size)
    add_by_blas(rows, matrix_of(scratch), is_large, new)
    return result


cdef void add_by_tiles(Matrix rows, Centring* by, double* panels, double* packed) noexcept:
    cdef Py_ssize_t depth, first = 0
    with nogil:
        while first < rows.height:
            depth = min(DEPTH, rows.height - first)
            copy_to_panels(rows, by, first, depth, panels)
            add_tiles(panels, depth, rows.width, packed)
            first += depth


cdef VECTORISED copy_to_panels(
    Matrix rows, Centring* by, Py_ssize_t first, Py_ssize_t depth, double* panels
) noexcept nogil:
    """Each panel holds `depth` rows of PANEL columns. The last one ends in zeros."""
    cdef Py_ssize_t t, left, count, whole = rows.width // PANEL * PANEL
    cdef double *values
    cdef double *out
    cdef double scale
    if whole < rows.width:
        memset(panels + whole * depth, 0, depth * PANEL * sizeof(double))
    for t in range(depth):
        left, scale = 0, sqrt(by.weights[first + t]) if by else 1.0
        while left < rows.width:
            values, out = entry(rows, first + t, left), panels + left * depth + t * PANEL
            count = min(PANEL, rows.width - left)
            if by:
                center_values(values, scale, by.origin + left, by.shift + left, out, count)
            elif count == PANEL:  # a size that is fixed needs no call
                memcpy(out, values, PANEL * sizeof(double))
            else:
                memcpy(out, values, count * sizeof(double))
            left += PANEL


cdef void add_tiles(double* panels, Py_ssize_t depth, Py_ssize_t size, double* packed) noexcept nogil:
    cdef double[STRIP * PANEL] corner  # the tile that the diagonal crosses
    cdef Py_ssize_t i, top, left
    cdef Tile t
    t.sign, t.depth, t.a_step, t.b_step, t.out_across = 1.0, depth, PANEL, PANEL, 1
    top = 0
    while top < size:
        t.height, left = min(STRIP, size - top), 0
        for i in range(STRIP):
            t.rows[i] = panels + top // PANEL * PANEL * depth + top % PANEL + i
        t.width, t.keep, t.out_step, t.growth = PANEL, 1.0, top + 1, 1
        while left + PANEL <= top:
            t.b, t.out = panels + left * depth, packed + triangle(top) + left
            multiply(&t)
            left += PANEL
        t.b, t.width, t.out = panels + left * depth, top - left + STRIP, corner
        t.keep, t.out_step, t.growth = 0.0, PANEL, 0
        multiply(&t)
        for i in range(t.height):
            add_to(packed + triangle(top + i) + left, corner + i * PANEL, top - left + i + 1)
        top += STRIP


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

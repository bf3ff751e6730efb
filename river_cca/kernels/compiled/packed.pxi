# Packed symmetric matrices. BLAS wants rectangles, so they are worked on a band of rows at a time.

from scipy.linalg.cython_blas cimport dgemm, dsyrk

cdef enum:
    BAND = 32
    # Many rows, and this many terms, go to BLAS whole. Thin tiles of them would be slow.
    MANY_ROWS = 256
    WORTH_A_SQUARE = 1 << 23
    ONE_THREAD = 1 << 18  # OpenBLAS keeps a product of up to this many terms on one thread
    WORTH_THREADS = 1 << 27  # below a few milliseconds of work, waking another does not pay


cdef inline Py_ssize_t triangle(Py_ssize_t size) noexcept nogil:
    return size * (size + 1) // 2


cdef inline Py_ssize_t side(Py_ssize_t n_entries) noexcept nogil:
    return <Py_ssize_t> sqrt(2.0 * n_entries)


cdef void multiply(
    char a_form, char b_form, int height, int width, int depth,
    double* a, int lda, double* b, int ldb, double keep, double* out, int ldo,
) noexcept nogil:
    """out ← keep·out + a b, all row-major, where the form b"T" transposes an operand."""
    cdef double one = 1.0
    cdef Py_ssize_t left = 0, terms = <Py_ssize_t> height * depth
    cdef int part, step = width
    if terms * width < WORTH_THREADS:
        step = max(8, ONE_THREAD // max(terms, 1))
    while left < width:
        part = min(step, width - left)
        dgemm(
            &b_form, &a_form, &part, &height, &depth, &one,
            b + left * (ldb if b_form == b"T" else 1), &ldb, a, &lda, &keep, out + left, &ldo,
        )
        left += step


cdef VECTORISED add_faded(
    double* out, double* news, double* old, double decay, Py_ssize_t size
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(size):
        out[j] = news[j] + decay * old[j]


cdef void lower_gram(double* rows, int height, int size, double* out) noexcept nogil:
    cdef double one = 1.0, zero = 0.0
    dsyrk(b"U", b"N", &size, &height, &one, rows, &size, &zero, out, &size)


def add_gram(cnp.ndarray packed not None, cnp.ndarray rows not None, double decay):
    cdef Py_ssize_t i, end, top = 0, height = rows.shape[0], size = rows.shape[1]
    cdef bint is_whole = height >= MANY_ROWS and height * size * size >= WORTH_A_SQUARE
    cdef Py_ssize_t known = side(len(packed)), band = size if is_whole else max(BAND, size // 16)
    cdef cnp.ndarray result = vector(triangle(size), cnp.NPY_DOUBLE)
    cdef cnp.ndarray scratch = matrix(band, size, height == 0)
    cdef double* old = doubles(packed, triangle(known))
    cdef double* row = doubles(rows, height * size)
    cdef double* new = doubles(result, 0)
    cdef double* gram = doubles(scratch, 0)
    with nogil:
        while top < size:
            end = min(top + band, size)
            if is_whole:
                lower_gram(row, height, size, gram)
            elif height:
                multiply(b"T", b"N", end - top, end, height, row + top, size, row, size, 0, gram, end)
            for i in range(top, min(end, known)):
                add_faded(new + triangle(i), gram + (i - top) * end, old + triangle(i), decay, i + 1)
            for i in range(max(top, known), end):
                memcpy(new + triangle(i), gram + (i - top) * end, (i + 1) * sizeof(double))
            top = end
    return result


def gather(cnp.ndarray packed not None, cnp.ndarray rows not None, cnp.ndarray columns not None):
    cdef Py_ssize_t i, j, at, start, height = len(rows), width = len(columns)
    cdef Py_ssize_t known = triangle(side(len(packed)))
    cdef cnp.ndarray result = matrix(height, width, False), scratch = vector(width, cnp.NPY_INTP)
    cdef cnp.npy_intp* row = integers(rows, height)
    cdef cnp.npy_intp* column = integers(columns, width)
    cdef cnp.npy_intp* starts = integers(scratch, width)
    cdef double* entry = doubles(packed, known)
    cdef double* out = doubles(result, 0)
    with nogil:
        for j in range(width):
            starts[j] = triangle(column[j])
        for i in range(height):
            start = triangle(row[i])
            for j in range(width):  # of an entry's two places, the later is in the lower triangle
                at = max(start + column[j], starts[j] + row[i])
                out[i * width + j] = entry[at] if at < known else 0.0
    return result


def times(cnp.ndarray packed not None, cnp.ndarray columns not None):
    cdef cnp.ndarray given = np.ascontiguousarray(columns)
    cdef Py_ssize_t i, end, top = 0, size = given.shape[0], k = given.shape[1]
    cdef Py_ssize_t known = min(size, side(len(packed)))
    cdef cnp.ndarray result = matrix(size, k, True), scratch = matrix(BAND, known, False)
    cdef double* entry = doubles(packed, triangle(known))
    cdef double* column = doubles(given, size * k)
    cdef double* out = doubles(result, 0)
    cdef double* band = doubles(scratch, 0)
    cdef double* row
    with nogil:
        while top < known and k:  # the matrix is L + Lᵀ, where L has half of the diagonal
            end = min(top + BAND, known)
            for i in range(top, end):
                row = band + (i - top) * end
                memcpy(row, entry + triangle(i), (i + 1) * sizeof(double))
                memset(row + i + 1, 0, (end - i - 1) * sizeof(double))
                row[i] /= 2
            multiply(b"N", b"N", end - top, k, end, band, end, column, k, 1, out + top * k, k)
            multiply(b"T", b"N", end, k, end - top, band, end, column + top * k, k, 1, out, k)
            top = end
    return result

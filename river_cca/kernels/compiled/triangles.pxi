# Solving with a triangular factor, and making one, a band of columns at a time.
#
# BLAS would start threads, which stall when the machine is busy.

cdef enum:
    BAND = 24  # columns, in whole groups
    STRIP = 4
    PANEL = 12


def solve(cnp.ndarray factor not None, cnp.ndarray rows not None, bint transpose):
    rows = in_rows(rows)
    factor = checked_factor(factor, rows.shape[1])
    result, work = matrix(rows.shape[0], rows.shape[1], True), new_vector(len(factor) * BAND + LINE)
    cdef Matrix r = matrix_of(factor), source = matrix_of(rows), out = matrix_of(result), z
    cdef double* room = aligned(work)
    cdef Py_ssize_t count, top = 0
    with nogil:
        while top < source.height:
            count = min(BAND, source.height - top)
            z = blank_band(room, r.height, count)
            copy_matrix(transposed(part(source, top, 0, count, r.height)), z)
            substitute(transposed(r) if transpose else r, transpose, z)
            copy_matrix(part(transposed(z), 0, 0, count, r.height), part(out, top, 0, count, r.height))
            top += count
    return result


def factorised(cnp.ndarray packed not None, cnp.ndarray slots not None, cnp.ndarray ridges not None):
    cdef Py_ssize_t i, count, left = 0, size = size_of(slots)
    cdef cnp.npy_intp* slot = slots_within(slots, size, side(size_of(packed)))
    cdef double* entries = doubles(packed, 0)
    cdef double* ridge = doubles(ridges, size)
    result, work = matrix(size, size, True), new_vector(size * BAND + LINE)
    cdef Matrix r = matrix_of(result), z, above, corner
    cdef double* room = aligned(work)
    cdef bint is_definite = True
    with nogil:
        while left < size and is_definite:
            count = min(BAND, size - left)
            z = blank_band(room, left + count, count)
            load_columns(entries, slot, ridge, left, z)
            above, corner = part(z, 0, 0, left, z.width), part(z, left, 0, count, z.width)
            if left:
                substitute(transposed(part(r, 0, 0, left, left)), True, above)
                gemm(-1.0, transposed(part(z, 0, 0, left, count)), above, 1.0, corner)
            factorise_by_rows(corner, ridge + left, &is_definite)
            for i in range(z.height):
                memcpy(entry(r, i, left), entry(z, i, 0), 8 * count)
            left += count
    return result if is_definite else None


cdef inline Matrix blank_band(double* room, Py_ssize_t height, Py_ssize_t width) noexcept nogil:
    """With zeros in the columns that make up whole groups."""
    if width % GROUP:
        memset(room, 0, 8 * height * in_lines(width))
    return rows_at(room, height, in_lines(width))


cdef void load_columns(
    double* packed, cnp.npy_intp* slots, double* ridges, Py_ssize_t left, Matrix z
) noexcept nogil:
    """Of the ridged matrix, from column `left` on, with 0 for a feature that has no ridge."""
    cdef Py_ssize_t i, j, low, high
    for j in range(left, z.height):
        for i in range(z.height):
            low, high = min(slots[i], slots[j]), max(slots[i], slots[j])
            entry(z, i, j - left)[0] = packed[triangle(high) + low] if ridges[j] else 0.0
        entry(z, j, j - left)[0] += ridges[j]


cdef VECTORISED factorise_by_rows(Matrix a, double* ridges, bint* is_definite) noexcept nogil:
    """In place. `a` has whole groups of columns."""
    cdef Py_ssize_t i, j, c
    cdef double square
    for i in range(a.height):
        for c in range(i // GROUP, a.width // GROUP):
            for j in range(i):
                add_group(entry(a, i, c * GROUP), -entry(a, j, i)[0], entry(a, j, c * GROUP))
        square = entry(a, i, i)[0]
        is_definite[0] &= square >= ridges[i] / 2
        scale_into(entry(a, i, i), 1 / sqrt(square) if square > 0 else 0.0, entry(a, i, i), a.width - i)
        memset(entry(a, i, 0), 0, 8 * i)


cdef void substitute(Matrix a, bint is_lower, Matrix z) noexcept nogil:
    """z ← a⁻¹ z for a triangle, by halves: most of the work is then in products."""
    cdef Py_ssize_t half = (a.height // 2 + STRIP - 1) // STRIP * STRIP, rest = a.height - half
    if a.height <= PANEL:
        substitute_by_rows(a, is_lower, z)
        return
    cdef Matrix top = part(z, 0, 0, half, z.width), bottom = part(z, half, 0, rest, z.width)
    if is_lower:
        substitute(part(a, 0, 0, half, half), True, top)
        gemm(-1.0, part(a, half, 0, rest, half), top, 1.0, bottom)
    substitute(part(a, half, half, rest, rest), is_lower, bottom)
    if not is_lower:
        gemm(-1.0, part(a, 0, half, half, rest), bottom, 1.0, top)
        substitute(part(a, 0, 0, half, half), False, top)


cdef VECTORISED substitute_by_rows(Matrix a, bint is_lower, Matrix z) noexcept nogil:
    """`z` has whole groups of columns."""
    cdef Py_ssize_t step, i, j, c
    cdef double[GROUP] left
    cdef double inverse
    for step in range(a.height):
        i = step if is_lower else a.height - 1 - step
        inverse = 1 / entry(a, i, i)[0] if entry(a, i, i)[0] else 0.0
        for c in range(z.width // GROUP):
            copy_group(left, entry(z, i, c * GROUP))
            for j in range(0 if is_lower else i + 1, i if is_lower else a.height):
                add_group(left, -entry(a, i, j)[0], entry(z, j, c * GROUP))
            scale_group(entry(z, i, c * GROUP), inverse, left)

# From a table, in any order in memory, to rows with a value for each key and then for each slot.

cdef enum:
    STREAMS = 8  # columns that are read together, which fill a cache line in each row
    LONG_BAND = 256  # rows of columns that lie apart: enough to be fetched ahead, and no more
    SHORT_BAND = 32  # rows that are read more than once, and so should stay in the fastest cache


cdef inline cnp.ndarray as_table(object values):
    return cnp.PyArray_FROMANY(values, cnp.NPY_DOUBLE, 2, 2, cnp.NPY_ARRAY_ALIGNED)


cdef Py_ssize_t row_stride(cnp.ndarray rows) except -1:
    """Of an array to write to, which may be the leading columns of another."""
    cdef bint is_packed = rows.ndim == 2 and (rows.strides[1] == 8 or size_of(rows) <= rows.shape[0])
    if not (is_packed and cnp.PyArray_TYPE(rows) == cnp.NPY_DOUBLE and rows.strides[0] >= 0):
        raise ValueError("a kernel was given an array of the wrong type, layout or size")
    return rows.strides[0] // 8


def is_in_range(values):
    return fits_range(as_table(values))


cdef bint fits_range(cnp.ndarray table) noexcept:
    """It has two dimensions, unless it is contiguous."""
    cdef Py_ssize_t i, n_odd = 0
    if cnp.PyArray_ISONESEGMENT(table):
        count_out_of_range(<double*> table.data, size_of(table), 1, &n_odd)
        return not n_odd
    cdef int inner = table.strides[1] == sizeof(double) and table.shape[1] > 1, outer = 1 - inner
    for i in range(table.shape[outer]):
        count_out_of_range(
            <double*> (table.data + i * table.strides[outer]), table.shape[inner],
            table.strides[inner] // 8, &n_odd,
        )
    return not n_odd


cdef VECTORISED count_out_of_range(
    double* values, Py_ssize_t size, Py_ssize_t step, Py_ssize_t* count
) noexcept nogil:
    cdef Py_ssize_t i, found = 0
    cdef double largest = LARGEST_VALUE
    for i in range(size):
        found += fabs(values[i * step]) > largest
    count[0] += found


def place_columns(cnp.ndarray rows not None, cnp.ndarray indices not None, values):
    cdef cnp.ndarray table = as_table(values)
    if table.shape[0] != rows.shape[0]:
        raise ValueError("the heights do not match")
    copy_columns(table, indices, <double*> rows.data, row_stride(rows), rows.shape[1])


cdef int copy_columns(
    cnp.ndarray table, cnp.ndarray indices, double* rows, Py_ssize_t stride, Py_ssize_t width
) except -1:
    cdef Py_ssize_t size = table.shape[1], start = 0, end
    cdef cnp.npy_intp* index = integers(indices, size)
    while start < size:
        end = start + 1
        if 0 <= index[start] < width:
            while end < size and index[end] == index[end - 1] + 1 and index[end] < width:
                end += 1
            copy_run(
                <double*> (table.data + start * table.strides[1]), table.strides[0] // 8,
                table.strides[1] // 8, table.shape[0], end - start, rows + index[start], stride,
            )
        start = end
    return 0


cdef void copy_run(
    Unshared values, Py_ssize_t down, Py_ssize_t across, Py_ssize_t height, Py_ssize_t width,
    Unshared out, Py_ssize_t stride,
) noexcept nogil:
    """Columns that stay side by side."""
    cdef Py_ssize_t i, j, t, left, band, top = 0, count = min(STREAMS, width)
    cdef Py_ssize_t[STREAMS] offsets
    if across == 1 and width > 1:
        for t in range(height):
            memcpy(out + t * stride, values + t * down, width * sizeof(double))
        return
    while top < height:
        band = min(LONG_BAND, height - top)
        for i in range((width + STREAMS - 1) // STREAMS):
            left = min(i * STREAMS, width - count)
            for j in range(count):
                offsets[j] = top * down + (left + j) * across
            pick(values, down, offsets, count, band, out + top * stride + left, stride)
        top += band


cdef inline void pick(
    double* values, Py_ssize_t down, Py_ssize_t* offsets, Py_ssize_t count, Py_ssize_t height,
    double* out, Py_ssize_t stride,
) noexcept nogil:
    """Up to STREAMS columns. With just that many the writes are joined, so groups may overlap."""
    cdef Py_ssize_t t, j, n_adjacent = 0
    for j in range(count):
        n_adjacent += offsets[j] == offsets[0] + j
    if n_adjacent == STREAMS:
        for t in range(height):
            memcpy(out + t * stride, values + t * down + offsets[0], STREAMS * sizeof(double))
    elif count == STREAMS:
        for t in range(height):
            pick_row(values + t * down, offsets, STREAMS, out + t * stride)
    else:
        for t in range(height):
            pick_row(values + t * down, offsets, count, out + t * stride)


cdef inline void pick_row(
    double* row, Py_ssize_t* offsets, Py_ssize_t count, Unshared out
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(count):
        out[j] = row[offsets[j]]


def is_out_of_control(cnp.ndarray rows not None, cnp.ndarray weights not None, cnp.ndarray control):
    rows, weights = cnp.PyArray_GETCONTIGUOUS(rows), cnp.PyArray_GETCONTIGUOUS(weights)
    cdef Py_ssize_t t, n_outside = 0, height = rows.shape[0], width = rows.shape[1]
    cdef Py_ssize_t n_limited = control.shape[1]
    if n_limited > width:
        raise ValueError("the widths do not match")
    cdef double* row = doubles(rows, height * width)
    cdef double* weight = doubles(weights, height)
    cdef double* limits = doubles(control, 2 * n_limited)
    for t in range(height):
        count_outside(row + t * width, weight[t], limits, n_limited, &n_outside)
    return n_outside > 0


cdef VECTORISED count_outside(
    double* row, double weight, double* control, Py_ssize_t width, Py_ssize_t* count
) noexcept nogil:
    cdef Py_ssize_t j, found = 0
    cdef double delta
    for j in range(width):
        delta = row[j] - control[j]
        found += weight * (delta * delta) > control[width + j]
    count[0] += found


def write_lagged(
    cnp.ndarray out not None, cnp.ndarray rows not None, cnp.ndarray key not None,
    cnp.ndarray lag not None,
):
    cdef Py_ssize_t n_slots = size_of(key), height = out.shape[0]
    cdef Py_ssize_t depth = rows.shape[0] - height, width = rows.shape[1]
    cdef cnp.npy_intp* keys = integers(key, n_slots)
    cdef cnp.npy_intp* lags = integers(lag, n_slots)
    check_slots(keys, lags, n_slots, width, depth)
    if out.shape[1] != n_slots:
        raise ValueError("the widths do not match")
    cdef double* values = doubles(rows, 0) + depth * width
    copy_lagged(values, height, width, keys, lags, n_slots, <double*> out.data, row_stride(out))


cdef void copy_lagged(
    double* rows, Py_ssize_t height, Py_ssize_t width, cnp.npy_intp* keys, cnp.npy_intp* lags,
    Py_ssize_t n_slots, double* out, Py_ssize_t stride,
) noexcept nogil:
    """The slots of `rows`, whose past lies just before them."""
    cdef Py_ssize_t i, j, left, band, top = 0, count = min(STREAMS, n_slots)
    cdef Py_ssize_t[STREAMS] offsets
    while top < height:
        band = min(SHORT_BAND, height - top)
        for i in range((n_slots + STREAMS - 1) // STREAMS):
            left = min(i * STREAMS, n_slots - count)
            for j in range(count):
                offsets[j] = (top - lags[left + j]) * width + keys[left + j]
            pick(rows, width, offsets, count, band, out + top * stride + left, stride)
        top += band


cdef inline void gather(
    double* past_end, double* new, Py_ssize_t t, Py_ssize_t width,
    cnp.npy_intp* keys, cnp.npy_intp* lags, Py_ssize_t n_slots, double* out,
) noexcept nogil:
    """The slots of row t of `new`, whose rows follow those that end at `past_end`."""
    cdef Py_ssize_t j, time
    for j in range(n_slots):
        time = t - lags[j]
        out[j] = (new if time >= 0 else past_end)[time * width + keys[j]]


cdef int check_slots(
    cnp.npy_intp* keys, cnp.npy_intp* lags, Py_ssize_t n_slots, Py_ssize_t width, Py_ssize_t depth
) except -1:
    cdef Py_ssize_t j
    for j in range(n_slots):
        if not (0 <= keys[j] < width and 0 <= lags[j] <= depth):
            raise IndexError("a slot is beyond the past")
    return 0

# NumPy arrays as raw pointers and as views. A typed memoryview costs about as much as a short loop.

cimport numpy as cnp
from libc.limits cimport INT_MAX
from libc.math cimport sqrt

cdef enum:
    LINE = 8  # the numbers in a cache line


# A view of a matrix that costs nothing to make. One of its two steps is 1, and its sides and steps
# fit a C int: the functions that give arrays for `matrix_of` see to that.
cdef struct Matrix:
    double* data
    Py_ssize_t height, width, row_step, column_step


cdef inline Matrix rows_at(double* data, Py_ssize_t height, Py_ssize_t width) noexcept nogil:
    return Matrix(data, height, width, width, 1)


cdef inline Matrix transposed(Matrix a) noexcept nogil:
    return Matrix(a.data, a.width, a.height, a.column_step, a.row_step)


cdef inline double* entry(Matrix a, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return a.data + i * a.row_step + j * a.column_step


cdef inline Matrix part(
    Matrix a, Py_ssize_t top, Py_ssize_t left, Py_ssize_t height, Py_ssize_t width
) noexcept nogil:
    return Matrix(entry(a, top, left), height, width, a.row_step, a.column_step)


cdef inline Matrix matrix_of(cnp.ndarray array) noexcept:
    """`array` came from `in_rows`, `in_rows_or_columns` or `new_matrix`."""
    if cnp.PyArray_IS_C_CONTIGUOUS(array):
        return rows_at(<double*> array.data, array.shape[0], array.shape[1])
    if cnp.PyArray_IS_F_CONTIGUOUS(array):
        return transposed(rows_at(<double*> array.data, array.shape[1], array.shape[0]))
    cdef cnp.npy_intp* strides = array.strides
    return Matrix(
        <double*> array.data, array.shape[0], array.shape[1], strides[0] // 8, strides[1] // 8
    )


cdef inline Py_ssize_t size_of(cnp.ndarray array) noexcept:
    """The number of entries. `PyArray_SIZE` is a call into NumPy."""
    return array.shape[0] if array.ndim == 1 else cnp.PyArray_SIZE(array)


cdef inline void* data_of(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if not (
        cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_IS_C_CONTIGUOUS(array)
        and size_of(array) >= size
    ):
        raise ValueError("a kernel was given an array of the wrong type, layout or size")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <double*> data_of(array, cnp.NPY_DOUBLE, size)


cdef inline cnp.npy_intp* integers(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <cnp.npy_intp*> data_of(array, cnp.NPY_INTP, size)


cdef inline cnp.npy_bool* flags(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <cnp.npy_bool*> data_of(array, cnp.NPY_BOOL, size)


cdef inline cnp.npy_intp* slots_within(
    cnp.ndarray slots, Py_ssize_t count, Py_ssize_t width
) except NULL:
    """`integers`, of which the first `count` may each index a row of this width."""
    cdef cnp.npy_intp* slot = integers(slots, count)
    cdef Py_ssize_t j
    for j in range(count):
        if not 0 <= slot[j] < width:
            raise IndexError("a slot is beyond the row")
    return slot


cdef inline int check_side(Py_ssize_t size) except -1:
    if size > INT_MAX:
        raise ValueError(f"A size of {size:,} is too large for BLAS, which counts to {INT_MAX:,}.")
    return 0


cdef inline cnp.ndarray as_doubles(object array):
    cdef cnp.ndarray result = <cnp.ndarray> array
    if not (  # asking NumPy would take as long as a small product
        cnp.PyArray_CheckExact(array) and cnp.PyArray_ISBEHAVED_RO(result)
        and result.ndim == 2 and cnp.PyArray_TYPE(result) == cnp.NPY_DOUBLE
    ):
        result = cnp.PyArray_FROMANY(array, cnp.NPY_DOUBLE, 2, 2, cnp.NPY_ARRAY_ALIGNED)
    check_side(max(result.shape[0], result.shape[1]))
    return result


cdef inline cnp.ndarray in_rows(object array):
    return cnp.PyArray_GETCONTIGUOUS(as_doubles(array))


cdef inline cnp.ndarray in_rows_or_columns(cnp.ndarray array):
    """`array` itself if BLAS can read it where it is, and else a copy."""
    array = as_doubles(array)
    cdef Py_ssize_t axis
    for axis in range(2):
        if array.strides[axis] == 8 and array.shape[axis] <= array.strides[1 - axis] // 8 <= INT_MAX:
            return array
    return cnp.PyArray_GETCONTIGUOUS(array)


cdef inline cnp.ndarray new_matrix(Py_ssize_t height, Py_ssize_t width):
    cdef cnp.npy_intp[2] shape = [height, width]
    check_side(max(height, width))
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray zero_matrix(Py_ssize_t height, Py_ssize_t width):
    cdef cnp.npy_intp[2] shape = [height, width]
    return cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)


cdef inline cnp.ndarray new_array(cnp.npy_intp size, int kind):
    return cnp.PyArray_EMPTY(1, &size, kind, 0)


cdef inline cnp.ndarray new_vector(Py_ssize_t size):
    return new_array(size, cnp.NPY_DOUBLE)


cdef inline Py_ssize_t triangle(Py_ssize_t size) noexcept nogil:
    """The entries of a packed symmetric matrix. `side_of` is the inverse."""
    return size * (size + 1) // 2


cdef inline Py_ssize_t side_of(Py_ssize_t n_entries) noexcept nogil:
    return <Py_ssize_t> sqrt(2.0 * n_entries)


cdef inline Py_ssize_t in_lines(Py_ssize_t size) noexcept nogil:
    """Rounded up to whole cache lines."""
    return (size + LINE - 1) // LINE * LINE


cdef inline double* aligned(cnp.ndarray room) noexcept:
    """The first place in `room` that starts a cache line. It skips fewer than LINE numbers."""
    return <double*> room.data + (-(<size_t> room.data) // 8) % LINE


cdef inline void copy_matrix(Matrix a, Matrix out) noexcept nogil:
    """Into the leading corner of `out`. Four columns at a time suit either order in memory."""
    cdef Py_ssize_t i, j, c
    for j in range(0, a.width - 3, 4):
        for i in range(a.height):
            for c in range(4):
                entry(out, i, j + c)[0] = entry(a, i, j + c)[0]
    for j in range(a.width - a.width % 4, a.width):
        for i in range(a.height):
            entry(out, i, j)[0] = entry(a, i, j)[0]

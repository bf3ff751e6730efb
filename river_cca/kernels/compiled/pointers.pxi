# Raw pointers into arrays. Acquiring a typed memoryview costs about as much as a short loop.


cdef inline Py_ssize_t size_of(cnp.ndarray array) noexcept:
    """The number of entries. `PyArray_SIZE` is a call into NumPy."""
    return array.shape[0] if array.ndim == 1 else cnp.PyArray_SIZE(array)


cdef inline void* data(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if not (
        cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_IS_C_CONTIGUOUS(array)
        and size_of(array) >= size
    ):
        raise ValueError("a kernel was given an array of the wrong type, layout or size")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <double*> data(array, cnp.NPY_DOUBLE, size)


cdef inline cnp.npy_intp* integers(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <cnp.npy_intp*> data(array, cnp.NPY_INTP, size)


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


cdef inline cnp.ndarray vector(cnp.npy_intp size, int kind):
    return cnp.PyArray_EMPTY(1, &size, kind, 0)


cdef inline cnp.ndarray matrix(cnp.npy_intp height, cnp.npy_intp width, bint zeroed):
    cdef cnp.npy_intp[2] shape = [height, width]
    if zeroed:
        return cnp.PyArray_ZEROS(2, shape, cnp.NPY_DOUBLE, 0)
    return cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)

"""From a dict, or a table in any order in memory, to rows: by key, and then by slot."""

cimport cython
cimport numpy as cnp
from cpython.dict cimport PyDict_GetItemWithError, PyDict_Next
from cpython.ref cimport PyObject
from cpython.tuple cimport PyTuple_GET_ITEM
from libc.math cimport NAN, fabs
from libc.string cimport memcmp, memcpy

import numpy as np

from river_cca.kernels.compiled.arrays cimport doubles, integers, new_array, new_vector, size_of
from river_cca.kernels.compiled.vectors cimport VECTORISED, Unshared
from river_cca.common import limits
from river_cca.kernels.conventions import events as conventions

cnp.import_array()

cdef extern from "Python.h":  # on borrowed pointers, so that reading a value does not write to it
    bint PyFloat_CheckExact(PyObject*)
    double PyFloat_AS_DOUBLE(PyObject*)
    bint PyUnicode_CheckExact(PyObject*)
    Py_ssize_t PyUnicode_GET_LENGTH(PyObject*)
    int PyUnicode_KIND(PyObject*)
    char* PyUnicode_DATA(PyObject*)

cdef double LARGEST_VALUE = limits.LARGEST_VALUE
cdef cnp.npy_intp UNKNOWN = conventions.UNKNOWN
cdef tuple NUMBERS = (int, np.floating, np.integer, np.bool_)
cdef object TIMEDELTA = np.timedelta64
cdef object ZERO = 0, NO = False

cdef enum:
    STREAMS = 8  # columns that are read together, which fill a cache line in each row
    LONG_BAND = 256  # rows of columns that lie apart: enough to be fetched ahead, and no more
    SHORT_BAND = 32  # rows that are read more than once, and so should stay in the fastest cache


cdef double unusual(object value) except? -1:
    """A value that is not a float, as a double. Out of range if it needs a closer look."""
    if value is None:
        return NAN
    if isinstance(value, float):
        return PyFloat_AS_DOUBLE(<PyObject*> value)
    if type(value) is int or type(value) is bool or (
        isinstance(value, NUMBERS) and not isinstance(value, TIMEDELTA)
    ):
        try:
            return <double> value
        except OverflowError:
            pass
    return 2 * LARGEST_VALUE


cdef inline bint same_key(PyObject* a, PyObject* b) noexcept:
    """The same object, or the same text: a parser makes new strings for each event."""
    if a == b:
        return True
    if not (PyUnicode_CheckExact(a) and PyUnicode_CheckExact(b)):
        return False
    cdef Py_ssize_t size = PyUnicode_GET_LENGTH(a)
    if size != PyUnicode_GET_LENGTH(b) or PyUnicode_KIND(a) != PyUnicode_KIND(b):
        return False
    return memcmp(PyUnicode_DATA(a), PyUnicode_DATA(b), size * PyUnicode_KIND(a)) == 0


cdef enum Outcome:
    DONE, OTHER_KEYS, REFUSED


cdef Outcome read_values(dict event, tuple keys, cnp.ndarray slots, double* numbers) except *:
    """Read an event that should have these keys, in this order."""
    cdef Py_ssize_t i, cursor = 0, size = len(keys)
    cdef cnp.npy_intp* slot = integers(slots, size)
    cdef PyObject *key
    cdef PyObject *value
    for i in range(size):
        if not PyDict_Next(event, &cursor, &key, &value):
            return OTHER_KEYS
        if not same_key(key, PyTuple_GET_ITEM(keys, i)):
            return OTHER_KEYS
        if slot[i] < 0 and slot[i] != UNKNOWN:
            numbers[i] = 0.0
            continue
        if PyFloat_CheckExact(value):
            numbers[i] = PyFloat_AS_DOUBLE(value)
        elif value == <PyObject*> ZERO or value == <PyObject*> NO:  # most labels, without a conversion
            numbers[i] = 0.0
        else:
            held = <object> value
            numbers[i] = unusual(held)
        if fabs(numbers[i]) > LARGEST_VALUE:
            return REFUSED
    return DONE


@cython.final
cdef class Reader:
    def __init__(self, dict index not None, tuple required not None = ()):
        self.index, self.required = index, required

    def forget(self):
        self.memo = None

    def read(self, dict event not None):
        cdef Py_ssize_t n_unknown
        cdef cnp.ndarray values = new_vector(len(event))
        slots = self.read_into(event, <double*> cnp.PyArray_DATA(values), &n_unknown)
        return None if slots is None else (slots, values, n_unknown)

    cdef cnp.ndarray read_into(self, dict event, double* numbers, Py_ssize_t* n_unknown):
        """The slots of the values that it writes to `numbers`, or None if the event needs care."""
        cdef Py_ssize_t i, size = len(event)
        cdef cnp.ndarray slots = None
        cdef cnp.npy_intp* slot
        cdef Outcome outcome = OTHER_KEYS
        cdef PyObject* found
        cdef tuple keys
        n_unknown[0] = 0
        if self.memo is not None and len(<tuple> self.memo[0]) == size:
            keys, slots = self.memo
            outcome = read_values(event, keys, slots, numbers)
        if outcome == OTHER_KEYS:
            for key in self.required:
                if key not in event:
                    return None
            keys, slots = tuple(event), new_array(size, cnp.NPY_INTP)
            if len(keys) != size:
                return None
            slot = <cnp.npy_intp*> cnp.PyArray_DATA(slots)
            for i in range(size):
                found = PyDict_GetItemWithError(self.index, keys[i])
                slot[i] = UNKNOWN if found == NULL else <object> found
                n_unknown[0] += found == NULL
            if not n_unknown[0]:
                self.memo = keys, slots
            outcome = read_values(event, keys, slots, numbers)
        return slots if outcome == DONE else None


@cython.final
cdef class Count:
    def set(self, Py_ssize_t n_events, double weight, Py_ssize_t n_entries=0):
        self.n_events, self.weight, self.n_entries = n_events, weight, n_entries


cdef int place(double* row, Py_ssize_t width, cnp.ndarray slots, double* value) except -1:
    cdef Py_ssize_t i, size = size_of(slots)
    cdef cnp.npy_intp* slot = integers(slots, size)
    for i in range(size):
        if slot[i] >= width:
            raise IndexError("a slot is beyond the row")
        if slot[i] >= 0:
            row[slot[i]] = value[i]
    return 0


def filled(cnp.ndarray blank not None, cnp.ndarray slots not None, cnp.ndarray values not None):
    cdef Py_ssize_t width = cnp.PyArray_SIZE(blank)
    cdef cnp.ndarray row = new_vector(width)
    memcpy(cnp.PyArray_DATA(row), doubles(blank, width), width * sizeof(double))
    place(<double*> cnp.PyArray_DATA(row), width, slots, doubles(values, size_of(slots)))
    return row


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
    cdef Py_ssize_t t, height = rows.shape[0], width = rows.shape[1]
    cdef Py_ssize_t n_limited = control.shape[1]
    if n_limited > width:
        raise ValueError("the widths do not match")
    cdef double* row = doubles(rows, height * width)
    cdef double* weight = doubles(weights, height)
    cdef double* bounds = doubles(control, 2 * n_limited)
    for t in range(height):
        if is_outside(row + t * width, weight[t], bounds, n_limited):
            return True
    return False


cdef bint is_outside(double* row, double weight, double* control, Py_ssize_t width) noexcept nogil:
    """`is_out_of_control`, for one row."""
    cdef Py_ssize_t count = 0
    count_outside(row, weight, control, width, &count)
    return count > 0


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


cdef int check_slots(
    cnp.npy_intp* keys, cnp.npy_intp* lags, Py_ssize_t n_slots, Py_ssize_t width, Py_ssize_t depth
) except -1:
    cdef Py_ssize_t j
    for j in range(n_slots):
        if not (0 <= keys[j] < width and 0 <= lags[j] <= depth):
            raise IndexError("a slot is beyond the past")
    return 0

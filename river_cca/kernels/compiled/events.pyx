# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The kernels that run at every event."""

include "shared.pxi"
include "pointers.pxi"

cimport cython
from cpython.dict cimport PyDict_GetItemWithError, PyDict_Next
from cpython.ref cimport PyObject
from cpython.tuple cimport PyTuple_GET_ITEM
from libc.string cimport memcmp, memcpy, memset

cdef extern from "Python.h":  # on borrowed pointers, so that reading a value does not write to it
    bint PyFloat_CheckExact(PyObject*)
    double PyFloat_AS_DOUBLE(PyObject*)
    bint PyUnicode_CheckExact(PyObject*)
    Py_ssize_t PyUnicode_GET_LENGTH(PyObject*)
    int PyUnicode_KIND(PyObject*)
    char* PyUnicode_DATA(PyObject*)

from river_cca.kernels.compiled.conditioning import fill_gaps
from river_cca.kernels.conventions import events as conventions

cdef cnp.npy_intp UNKNOWN = conventions.UNKNOWN
cdef tuple NUMBERS = (int, np.floating, np.integer, np.bool_)
cdef object TIMEDELTA = np.timedelta64
cdef object ZERO = 0, NO = False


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


cdef cnp.ndarray read_into(
    dict event, dict index, list memo, double* numbers, Py_ssize_t* n_unknown
):
    """The slots of the values that it writes to `numbers`, or None if the event needs care."""
    cdef Py_ssize_t i, size = len(event)
    cdef cnp.ndarray slots = None
    cdef cnp.npy_intp* slot
    cdef Outcome outcome = OTHER_KEYS
    cdef PyObject* found
    cdef tuple keys
    n_unknown[0] = 0
    if len(memo) == 2 and len(<tuple?> memo[0]) == size:
        keys, slots = memo
        outcome = read_values(event, keys, slots, numbers)
    if outcome == OTHER_KEYS:
        keys, slots = tuple(event), vector(size, cnp.NPY_INTP)
        if len(keys) != size:
            return None
        slot = <cnp.npy_intp*> cnp.PyArray_DATA(slots)
        for i in range(size):
            found = PyDict_GetItemWithError(index, keys[i])
            slot[i] = UNKNOWN if found == NULL else <object> found
            n_unknown[0] += found == NULL
        if not n_unknown[0]:
            memo[:] = keys, slots
        outcome = read_values(event, keys, slots, numbers)
    return slots if outcome == DONE else None


def read(dict event not None, dict index not None, list memo not None):
    cdef Py_ssize_t n_unknown
    cdef cnp.ndarray values = vector(len(event), cnp.NPY_DOUBLE)
    slots = read_into(event, index, memo, <double*> cnp.PyArray_DATA(values), &n_unknown)
    return None if slots is None else (slots, values, n_unknown)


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
    cdef cnp.ndarray row = vector(width, cnp.NPY_DOUBLE)
    memcpy(cnp.PyArray_DATA(row), doubles(blank, width), width * sizeof(double))
    place(<double*> cnp.PyArray_DATA(row), width, slots, doubles(values, size_of(slots)))
    return row


include "projection.pxi"
include "tables.pxi"
include "sources.pxi"
include "intake.pxi"
include "corrections.pxi"
include "outlet.pxi"

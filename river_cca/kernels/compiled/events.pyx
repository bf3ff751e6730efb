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


cdef class Projector:
    cdef tuple arrays  # keeps alive what the pointers lead to
    cdef cnp.ndarray every_slot
    cdef double *mean
    cdef double *weights
    cdef double *baseline
    cdef cnp.npy_intp* view
    cdef cnp.npy_bool* zero_filled
    cdef Py_ssize_t width, k, n_views

    def __init__(self, mean, cnp.ndarray weights, view, zero_filled, cnp.ndarray baseline):
        self.arrays = mean, weights, view, zero_filled, baseline
        self.width, self.k, self.n_views = len(mean), weights.shape[1], len(baseline)
        self.mean, self.view = doubles(mean, self.width), integers(view, self.width)
        self.weights = doubles(weights, self.width * self.k)
        self.baseline = doubles(baseline, self.n_views * self.k)
        self.zero_filled = <cnp.npy_bool*> data(zero_filled, cnp.NPY_BOOL, self.width)

    def scores(self, cnp.ndarray slots not None, cnp.ndarray values not None):
        cdef cnp.ndarray scores = vector(self.n_views * self.k, cnp.NPY_DOUBLE)
        self.project(slots, doubles(values, size_of(slots)), doubles(scores, 0))
        return scores.tolist()

    cdef cnp.ndarray all_slots(self):
        if self.every_slot is None:
            self.every_slot = np.arange(self.width, dtype=np.intp)
        return self.every_slot

    cdef int project(self, cnp.ndarray slots, double* value, double* score) except -1:
        cdef Py_ssize_t size = size_of(slots), k = self.k, width = self.width
        cdef Py_ssize_t i, j, a, b, c, d, present = 0
        cdef cnp.npy_intp current
        cdef cnp.npy_intp* slot = integers(slots, size)
        cdef cnp.ndarray absent
        cdef double *w
        cdef double *own
        cdef double delta, s0, s1, s2, s3
        memset(score, 0, self.n_views * k * sizeof(double))

        for a in range(0, k, 4):  # four components a pass, so that the sums stay in registers
            b, c, d = min(a + 1, k - 1), min(a + 2, k - 1), min(a + 3, k - 1)
            s0 = s1 = s2 = s3 = present = current = 0
            own = score
            for i in range(size):
                j = slot[i]
                if not 0 <= j < width:
                    continue
                present += 1
                if isnan(value[i]) or self.view[j] < 0:
                    continue
                if self.view[j] != current:
                    own[a], own[b], own[c], own[d] = s0, s1, s2, s3
                    current = self.view[j]
                    own = score + current * k
                    s0, s1, s2, s3 = own[a], own[b], own[c], own[d]
                delta, w = value[i] - self.mean[j], self.weights + j * k
                s0, s1 = s0 + delta * w[a], s1 + delta * w[b]
                s2, s3 = s2 + delta * w[c], s3 + delta * w[d]
            own[a], own[b], own[c], own[d] = s0, s1, s2, s3
        if present < width:  # add what the absent features contribute
            absent = matrix(self.n_views, k, True)
            own = <double*> cnp.PyArray_DATA(absent)
            for i in range(size):
                j = slot[i]
                if 0 <= j < width and self.zero_filled[j] and self.view[j] >= 0:
                    add_scaled(own + self.view[j] * k, self.mean[j], self.weights + j * k, k)
            for c in range(self.n_views * k):
                score[c] += self.baseline[c] + own[c]
        return 0


include "tables.pxi"
include "sources.pxi"
include "intake.pxi"
include "corrections.pxi"
include "outlet.pxi"

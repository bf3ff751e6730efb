# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# Kernels that run at every event. They take raw pointers, since acquiring a typed memoryview
# costs about as much as the loop that would use it.

include "shared.pxi"

from cpython.dict cimport PyDict_GetItemWithError, PyDict_Next
from cpython.ref cimport PyObject
from cpython.tuple cimport PyTuple_GET_ITEM
from libc.string cimport memcmp, memcpy

cdef extern from "Python.h":  # on borrowed pointers, so that reading a value does not write to it
    bint PyFloat_CheckExact(PyObject*)
    double PyFloat_AS_DOUBLE(PyObject*)
    bint PyUnicode_CheckExact(PyObject*)
    Py_ssize_t PyUnicode_GET_LENGTH(PyObject*)
    int PyUnicode_KIND(PyObject*)
    char* PyUnicode_DATA(PyObject*)

cdef tuple NUMBERS = (int, np.floating, np.integer, np.bool_)
cdef object TIMEDELTA = np.timedelta64
cdef object ZERO = 0, NO = False


cdef inline void* data(cnp.ndarray array, int kind, Py_ssize_t size) except NULL:
    if not (
        cnp.PyArray_TYPE(array) == kind
        and cnp.PyArray_IS_C_CONTIGUOUS(array)
        and cnp.PyArray_SIZE(array) >= size
    ):
        raise ValueError("a kernel was given an array of the wrong type, layout or size")
    return cnp.PyArray_DATA(array)


cdef inline double* doubles(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <double*> data(array, cnp.NPY_DOUBLE, size)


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
    cdef cnp.npy_intp* slot = <cnp.npy_intp*> data(slots, cnp.NPY_INTP, size)
    cdef PyObject *key
    cdef PyObject *value
    for i in range(size):
        if not PyDict_Next(event, &cursor, &key, &value):
            return OTHER_KEYS
        if not same_key(key, PyTuple_GET_ITEM(keys, i)):
            return OTHER_KEYS
        if slot[i] < 0:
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


def read(dict event not None, dict index not None, list memo not None):
    cdef cnp.npy_intp i, size = len(event)
    cdef cnp.ndarray slots, values = cnp.PyArray_EMPTY(1, &size, cnp.NPY_DOUBLE, 0)
    cdef double* numbers = <double*> cnp.PyArray_DATA(values)
    cdef Outcome outcome = OTHER_KEYS
    cdef PyObject* found
    cdef tuple keys
    if len(memo) == 2 and len(memo[0]) == size:
        keys, slots = memo
        outcome = read_values(event, keys, slots, numbers)
    if outcome == OTHER_KEYS:
        keys, slots = tuple(event), cnp.PyArray_EMPTY(1, &size, cnp.NPY_INTP, 0)
        if len(keys) != size:
            return None
        for i in range(size):
            found = PyDict_GetItemWithError(index, keys[i])
            if found == NULL:
                return None
            (<cnp.npy_intp*> cnp.PyArray_DATA(slots))[i] = <object> found
        memo[:] = keys, slots
        outcome = read_values(event, keys, slots, numbers)
    return (slots, values) if outcome == DONE else None


def filled(cnp.ndarray blank not None, cnp.ndarray slots not None, cnp.ndarray values not None):
    cdef cnp.npy_intp i, size = cnp.PyArray_SIZE(slots), width = cnp.PyArray_SIZE(blank)
    cdef cnp.npy_intp* slot = <cnp.npy_intp*> data(slots, cnp.NPY_INTP, size)
    cdef double* value = doubles(values, size)
    cdef cnp.ndarray row = cnp.PyArray_EMPTY(1, &width, cnp.NPY_DOUBLE, 0)
    cdef double* target = <double*> cnp.PyArray_DATA(row)
    memcpy(target, doubles(blank, width), width * sizeof(double))
    for i in range(size):
        if slot[i] >= width:
            raise IndexError("a slot is beyond the row")
        if slot[i] >= 0:
            target[slot[i]] = value[i]
    return row


def center(
    cnp.ndarray row not None,
    double weight,
    double decay,
    cnp.ndarray stats not None,
    cnp.ndarray out not None,
    size_t at,
):
    cdef Py_ssize_t j, end, start = 0, width = cnp.PyArray_SIZE(row)
    cdef Py_ssize_t stride = out.shape[out.ndim - 1]
    cdef double* value = doubles(row, width)
    cdef double* residual = doubles(out, at * stride + width) + at * stride
    cdef double* mean = doubles(stats, 6 * width)
    cdef double* total = mean + 2 * width
    cdef bint gaps = False

    while start < width:  # a run of features shares one total, and most often there is one run
        end = start
        while end < width and total[end] == total[start]:
            gaps |= isnan(value[end]) != 0
            end += 1
        end = max(end, start + 1)
        if total[start] == 0:  # a first value is the mean, and leaves no residual
            for j in range(start, end):
                residual[j] = 0.0
                if not isnan(value[j]):
                    mean[j] = mean[4 * width + j] = value[j]
                    total[j] = weight
        else:
            center_run(
                value + start, residual + start, mean + start, end - start, width, weight, decay
            )
        start = end
    return gaps


cdef VECTORISED center_run(
    double* value,
    double* residual,
    double* mean,
    Py_ssize_t size,
    Py_ssize_t width,
    double weight,
    double decay,
) noexcept:
    cdef double* carry = mean + width
    cdef double* total = mean + 2 * width
    cdef double* squares = mean + 3 * width
    cdef double* last = mean + 4 * width
    cdef double* at_change = mean + 5 * width
    cdef double before = total[0] * decay, share = weight / (before + weight)
    cdef double gain = sqrt(before * share), negligible = NEGLIGIBLE
    cdef double x, old, delta, step, moved, square
    cdef Py_ssize_t j
    # Short loops without branches, so that the compiler vectorises them.
    for j in range(size):
        delta = (value[j] - mean[j]) - carry[j]
        delta = delta if fabs(delta) >= negligible else 0.0  # also 0 for a missing value
        residual[j] = delta * gain
        step = carry[j] + delta * share
        moved = mean[j] + step
        carry[j] = step - (moved - mean[j])
        mean[j] = moved
    for j in range(size):
        total[j] = before + weight
        squares[j] = squares[j] * decay + residual[j] * residual[j]
    for j in range(size):
        x, old, square, moved = value[j], last[j], squares[j], at_change[j]
        x = x if x == x else old
        at_change[j] = square if x != old else moved
        last[j] = x


def project(
    cnp.ndarray slots not None,
    cnp.ndarray values not None,
    cnp.ndarray mean not None,
    cnp.ndarray weights not None,
    cnp.ndarray in_y not None,
    cnp.ndarray zero_filled not None,
    cnp.ndarray baseline not None,
):
    cdef Py_ssize_t size = cnp.PyArray_SIZE(slots), width = cnp.PyArray_SIZE(mean)
    cdef Py_ssize_t i, j, a, b, c, d, present = 0, k = cnp.PyArray_SIZE(baseline) // 2
    cdef cnp.npy_intp* slot = <cnp.npy_intp*> data(slots, cnp.NPY_INTP, size)
    cdef double* value = doubles(values, size)
    cdef double* centre = doubles(mean, width)
    cdef double* weight = doubles(weights, width * k)
    cdef cnp.npy_bool* side = <cnp.npy_bool*> data(in_y, cnp.NPY_BOOL, width)
    cdef cnp.npy_bool* zeroed = <cnp.npy_bool*> data(zero_filled, cnp.NPY_BOOL, width)
    cdef double* empty = doubles(baseline, 2 * k)
    cdef cnp.npy_intp n_sums = 4 * k
    cdef cnp.ndarray sums = cnp.PyArray_ZEROS(1, &n_sums, cnp.NPY_DOUBLE, 0)
    cdef double* score = <double*> cnp.PyArray_DATA(sums)
    cdef double* not_absent = score + 2 * k
    cdef double* w
    cdef double delta, x0, x1, x2, x3, y0, y1, y2, y3

    for a in range(0, k, 4):  # four components a pass, so that the sums stay in registers
        b, c, d = min(a + 1, k - 1), min(a + 2, k - 1), min(a + 3, k - 1)
        x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = present = 0
        for i in range(size):
            j = slot[i]
            if not 0 <= j < width:
                continue
            present += 1
            if isnan(value[i]):
                continue
            delta, w = value[i] - centre[j], weight + j * k
            if side[j]:
                y0, y1 = y0 + delta * w[a], y1 + delta * w[b]
                y2, y3 = y2 + delta * w[c], y3 + delta * w[d]
            else:
                x0, x1 = x0 + delta * w[a], x1 + delta * w[b]
                x2, x3 = x2 + delta * w[c], x3 + delta * w[d]
        score[a], score[b], score[c], score[d] = x0, x1, x2, x3
        score[k + a], score[k + b], score[k + c], score[k + d] = y0, y1, y2, y3
    if present < width:
        for i in range(size):
            j = slot[i]
            if 0 <= j < width and zeroed[j]:
                add_scaled(not_absent + side[j] * k, centre[j], weight + j * k, k)
        for c in range(2 * k):
            score[c] += empty[c] + not_absent[c]
    return [score[c] for c in range(2 * k)]

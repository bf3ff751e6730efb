# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The sparse step's loops. The twin of the same name says what each one means."""

include "shared.pxi"
include "pointers.pxi"

from libc.math cimport exp, hypot
from libc.string cimport memcpy, memset

from river_cca.kernels.compiled.events import read
from river_cca.kernels.conventions import moments, sparse
from river_cca.kernels.conventions.events import plain_target

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address) ((void) 0)
    #endif
    """
    void prefetch(void*) nogil

cdef enum:
    TOTAL, MEAN, SQUARES, MAGNITUDE, BLOCK_SQUARES, IS_RARE, FADED_AT, AVERAGED_AT, WEIGHTS

cdef enum:
    LINE = 8  # doubles in a cache line
    POSITION_BITS = 32  # a sort key is a slot above an entry's position

cdef double OUTLIER_RATIO = sparse.OUTLIER_RATIO, LARGE_SCORE = sparse.LARGE_SCORE
cdef double JITTER = moments.JITTER
cdef double LEAST_VARIANCE = limits.SMALLEST_VARIANCE
cdef object SMALLEST_WEIGHT = limits.SMALLEST_WEIGHT, LARGEST_WEIGHT = limits.LARGEST_WEIGHT

ctypedef cnp.npy_intp index


cdef struct Clocks:
    double weight, faded, averaged


cdef struct Block:
    Py_ssize_t height, width
    index* starts
    index* events
    double* values


cdef inline cnp.npy_bool* flags(cnp.ndarray array, Py_ssize_t size) except NULL:
    return <cnp.npy_bool*> data(array, cnp.NPY_BOOL, size)


cdef inline Py_ssize_t row_length(cnp.ndarray table) except -1:
    if table.ndim != 2 or table.shape[1] < WEIGHTS:
        raise ValueError("a kernel was given a table of the wrong shape")
    return table.shape[1]


cdef Clocks as_clocks(list now) except *:
    return Clocks(now[0], now[1], now[2])


cdef Block as_block(tuple columns, Py_ssize_t height, Py_ssize_t width) except *:
    cdef index* starts = integers(columns[0], width + 1)
    cdef Py_ssize_t i, size = starts[width]
    cdef index* events = integers(columns[1], size)
    for i in range(size):
        if not 0 <= events[i] < height:
            raise IndexError("an entry is beyond the block")
    return Block(height, width, starts, events, doubles(columns[2], size))


cdef inline double left(double exponent) noexcept nogil:
    cdef double share = exp(exponent) if exponent < 0 else 1.0
    return share if share > NEGLIGIBLE else 0.0


include "sparse_staging.pxi"
include "sparse_statistics.pxi"
include "sparse_step.pxi"
include "sparse_shortcuts.pxi"

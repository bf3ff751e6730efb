# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Where the segments of a stream begin."""

include "shared.pxi"
include "pointers.pxi"

from river_cca.kernels.conventions import segments as conventions

cdef Py_ssize_t N_SEGMENTS = conventions.N_SEGMENTS, FEWEST_EVENTS = conventions.FEWEST_EVENTS
cdef double SUM_ERROR = limits.SUM_ERROR


def planned(
    list totals not None, Py_ssize_t room, cnp.ndarray weights not None, Py_ssize_t count, fading
):
    weights = cnp.PyArray_GETCONTIGUOUS(weights)
    cdef Py_ssize_t t, end, n_old = len(totals), done = 0, height = size_of(weights)
    cdef double* weight = doubles(weights, height)
    cdef double total, remembered = 2 / <double> fading if fading else count + height
    cdef list starts = list(range(n_old))
    totals = totals.copy()
    while done < height:
        if room <= 0 or not totals:
            join(totals, starts, N_SEGMENTS - 1)
            totals.append(0.0)
            starts.append(n_old + done)
            room = max(FEWEST_EVENTS, <Py_ssize_t> (min(remembered, count + done) / (N_SEGMENTS - 1)))
        total, end = 0.0, min(done + room, height)
        for t in range(done, end):
            total += weight[t]
        totals[len(totals) - 1] += total
        done, room = end, room - (end - done)
    return totals, starts, room


def joined(list totals not None):
    cdef list starts = list(range(len(totals)))
    join(totals.copy(), starts, N_SEGMENTS)
    return starts


cdef inline double pair(list weights, Py_ssize_t at) except? -1:
    return <double> weights[at] + <double> weights[at + 1]


cdef int join(list weights, list starts, Py_ssize_t most) except -1:
    cdef Py_ssize_t at
    cdef double lightest
    while len(weights) > most:
        lightest = pair(weights, 0)
        for at in range(1, len(weights) - 1):
            lightest = min(lightest, pair(weights, at))
        at = 0
        while at < len(weights) - 2 and pair(weights, at) > lightest * (1 + SUM_ERROR):
            at += 1
        weights[at] = pair(weights, at)
        del weights[at + 1], starts[at + 1]
    return 0

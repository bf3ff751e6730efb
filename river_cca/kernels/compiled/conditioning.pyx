# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The kernels of a Gaussian model: standardising, conditioning on a row's values, and distance."""

include "shared.pxi"
include "pointers.pxi"
include "products.pxi"

from libc.string cimport memcpy, memset

cdef double LARGEST_DEVIATION = limits.LARGEST_DEVIATION

include "filling.pxi"
include "standardising.pxi"

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Products, factorisations and spectra."""

include "shared.pxi"

from river_cca.kernels.twins import linalg as twins

cdef double SMALLEST_PIVOT = twins.SMALLEST_PIVOT
cdef double SMALLEST_TERM = twins.SMALLEST_TERM
cdef double SVD_TOLERANCE = twins.SVD_TOLERANCE

include "products.pxi"
include "rotations.pxi"
include "spectra.pxi"

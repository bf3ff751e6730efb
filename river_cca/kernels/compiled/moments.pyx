# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""The kernels that run for each block: centring, and sums of products."""

include "shared.pxi"
include "pointers.pxi"
include "products.pxi"

from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy, memset

from river_cca.kernels.conventions import moments as conventions

include "centring.pxi"
include "gaps.pxi"
include "power_sums.pxi"
include "spreads.pxi"
include "weighing.pxi"
include "packed.pxi"
include "gram.pxi"

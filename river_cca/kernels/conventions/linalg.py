"""The tolerances of the `linalg` kernels, and the sizes that BLAS and LAPACK can index."""

from __future__ import annotations

import math
from typing import TypeAlias

from river_cca.common.arrays import Floats

# A matrix leftᵀ diag(values) right, as (left, values, right).
Terms: TypeAlias = tuple[Floats, Floats, Floats]

SMALLEST_PIVOT = 1e-120  # the inverse square of a smaller one could overflow
SMALLEST_TERM = 1e-100  # of an SVD; the square of a smaller one could underflow
SVD_TOLERANCE = 1e-6  # the compiled SVD works on squares, which blurs smaller singular values
# A unit vector whose squared distance from the span of others is less than this adds nothing to it.
# Its Gram matrix is known to about 1e-16, so what it does add is known to about 1e-6.
INDEPENDENCE = 1e-10
TIE_BREAK = 1e-10  # a change of scale that outweighs rounding error, and shows in no result

LARGEST_INDEX = 2**31 - 1  # SciPy's BLAS and LAPACK count in 32-bit integers


def check_factorisable(height: int, width: int) -> None:
    if max(height, width, height * width) > LARGEST_INDEX:
        raise ValueError(
            f"A matrix of {height:,} by {width:,} is too large for LAPACK, which can index "
            f"{LARGEST_INDEX:,} entries: a square of side {math.isqrt(LARGEST_INDEX):,}. Use fewer "
            "features, or WideCCA."
        )

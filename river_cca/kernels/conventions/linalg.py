"""The tolerances of the `linalg` kernels, and what they do with a matrix that they cannot take."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero

# A matrix leftᵀ diag(values) right, as (left, values, right).
Terms: TypeAlias = tuple[Floats, Floats, Floats]

SMALLEST_PIVOT = 1e-120  # the inverse square of a smaller one could overflow
SMALLEST_TERM = 1e-100  # of an SVD; the square of a smaller one could underflow
SVD_TOLERANCE = 1e-6  # the compiled SVD works on squares, which blurs smaller singular values
# A unit vector whose squared distance from the span of others is less than this adds nothing to it.
# Its Gram matrix is known to about 1e-16, so what it does add is known to about 1e-6.
INDEPENDENCE = 1e-10
RANK_TOLERANCE = 1e-13  # an eigenvalue below this share of the largest is rounding error
# The most that the trace of an inverse correlation matrix may be for Cholesky's method, which then
# keeps seven digits. A worse one takes an eigendecomposition, at ten times the cost.
WELL_CONDITIONED = 1e9
# Its square is near rounding error, so a weaker component has no definite direction. It is dropped.
SMALLEST_CORRELATION = 1e-7
TIE_BREAK = 1e-10  # a change of scale that outweighs rounding error, and shows in no result

LARGEST_INDEX = 2**31 - 1  # SciPy's BLAS and LAPACK count in 32-bit integers


def check_factorisable(height: int, width: int) -> None:
    if max(height, width, height * width) > LARGEST_INDEX:
        raise ValueError(
            f"A matrix of {height:,} by {width:,} is too large for LAPACK, which can index "
            f"{LARGEST_INDEX:,} entries: a square of side {math.isqrt(LARGEST_INDEX):,}. Use fewer "
            "features, or WideCCA."
        )


def singular_inverse_root(covariance: Floats) -> tuple[Floats, int]:
    """`inverse_root`, where Cholesky's method would not do."""
    scale = inverse_or_zero(np.sqrt(np.maximum(covariance.diagonal(), 0.0)))
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = values > RANK_TOLERANCE * values.max(initial=0.0)
    vectors = vectors[:, kept]
    return scale[:, None] * ((vectors / np.sqrt(values[kept])) @ vectors.T), int(kept.sum())

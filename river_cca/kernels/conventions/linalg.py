"""The tolerances of the linear algebra, and what is done with a matrix that it cannot take."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.limits import ROUNDING_ERROR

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
SINGULAR_RIDGE = 1e-10  # as a share of the variance: it stands in for a ridge of 0 in a whitener

# For `whitening`: how closely the ridge in use follows the one that is asked for.
# Following it more closely costs rank-one updates. Lagging slows the steps, but biases no snapshot
# that is refined.
LARGEST_SHORTFALL = 100.0  # a ridge this many times too small is topped up at once, at any cost
ROUTINE_TOP_UPS = 8  # the coordinates that each block tops up in turn, so that none lags for good
CLOSE_ENOUGH = 0.02  # a coordinate further than this share from its target is late
LATE_PER_EVENT = 4  # each costs a third of a row, so this keeps the upkeep near the rows' own cost

# For `pursuit`: when forward selection passes over a feature.
# A feature that the chosen ones explain but for this share of its variance is a copy of them.
COLLINEARITY_TOLERANCE = 1e-9
SMALLEST_GAIN = 1e-14  # as a share of what is explained so far; less is rounding error
# A later candidate must gain this many times as much, so that rounding error never settles a tie.
CLEARLY_MORE = 1 + COLLINEARITY_TOLERANCE

# For `finishing`: what decides the sign of a component.
NO_AGREEMENT = math.sqrt(ROUNDING_ERROR)  # a smaller correlation has no sign to speak of
# Weights of at least this share of the largest count as large. Any share would do, but no designed
# input is likely to tie with the golden ratio.
LARGE_WEIGHT = 0.618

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

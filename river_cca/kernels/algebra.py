"""Dense linear algebra that the solvers share."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.kernels import linalg

RANK_TOLERANCE = 1e-13  # an eigenvalue below this share of the largest is rounding error
# The most that the trace of an inverse correlation matrix may be for Cholesky's method, which then
# keeps seven digits. A worse one takes an eigendecomposition, at ten times the cost.
WELL_CONDITIONED = 1e9
# Its square is near rounding error, so a weaker component has no definite direction. It is dropped.
SMALLEST_CORRELATION = 1e-7
SINGULAR_RIDGE = 1e-10  # as a share of the variance: it stands in for a ridge of 0 in a whitener


def inverse_root(covariance: Floats) -> tuple[Floats, int]:
    """A square W such that Wᵀ·covariance·W is the identity on the covariance's range; its rank."""
    root = linalg.inverse_cholesky(covariance, WELL_CONDITIONED)
    if root is not None:
        return root, len(root)
    scale = inverse_or_zero(np.sqrt(np.maximum(covariance.diagonal(), 0.0)))
    values, vectors = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = values > RANK_TOLERANCE * values.max(initial=0.0)
    vectors = vectors[:, kept]
    return scale[:, None] * ((vectors / np.sqrt(values[kept])) @ vectors.T), int(kept.sum())


def ridged_inverse_root(ridged: Floats) -> Floats:
    """`inverse_root` of a matrix with a ridge above rounding error, whose rank is not in doubt."""
    root = linalg.inverse_cholesky(ridged)
    return inverse_root(ridged)[0] if root is None else root


def leading_pairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Up to k left and right singular vectors, as rows, from the smaller Gram matrix."""
    if matrix.shape[0] < matrix.shape[1]:
        return leading_pairs(matrix.T, k)[::-1]
    squares, right = linalg.leading_eigenpairs(linalg.product(matrix.T, matrix), k)
    kept = np.count_nonzero(squares > RANK_TOLERANCE * squares.max(initial=0.0))
    return linalg.product(right[:kept], matrix.T) / np.sqrt(squares[:kept, None]), right[:kept]


def canonical_pairs(covariance: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Classical CCA of the first `size` variables with the rest: two rotations, correlations."""
    x_root = inverse_root(covariance[:size, :size])[0]
    y_root = inverse_root(covariance[size:, size:])[0]
    return linalg.whitened_svd(x_root, covariance[:size, size:], y_root, SMALLEST_CORRELATION)

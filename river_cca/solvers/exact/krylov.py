"""The leading pairs of a wide problem, by the block Lanczos method with a Rayleigh–Ritz step.

The whitened cross-covariance T is never formed. Beyond a Cholesky factor of each view, a step takes
O(d²k). From the answer to a like problem, a few steps are enough.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import RANK_TOLERANCE, WELL_CONDITIONED

SPARE_VECTORS = 4  # random ones beside the k, so that a component that is new can be found
# It stops when a step adds less than this share to the squared correlations. That is far below
# their sampling error, and each further digit costs about two steps.
TOLERANCE = 1e-4
# A view with fewer features than this for each vector is decomposed as quickly.
FEATURES_PER_VECTOR = 20


def is_faster(shape: tuple[int, ...], k: int) -> bool:
    return min(shape) >= FEATURES_PER_VECTOR * (k + SPARE_VECTORS)


def leading_pairs(
    x_ridged: Floats, y_ridged: Floats, cross: Floats, k: int, y_start: Floats
) -> tuple[Floats, Floats] | None:
    """Up to k columns of weights for each view. None if a view is nearly singular."""
    x_factor, y_factor = linalg.cholesky(x_ridged), linalg.cholesky(y_ridged)
    if x_factor is None or y_factor is None:
        return None
    if _is_nearly_singular(x_ridged, x_factor) or _is_nearly_singular(y_ridged, y_factor):
        return None
    vectors = np.random.default_rng(0).normal(size=(len(y_factor), k + SPARE_VECTORS))
    used = np.flatnonzero(y_start.any(axis=0))[:k]
    vectors[:, used] = linalg.product(y_factor, y_start[:, used])

    basis, images, objective = vectors[:, :0], np.zeros((len(x_factor), 0)), 0.0
    while basis.shape[1] + vectors.shape[1] <= len(basis):
        vectors = _orthonormal(vectors, basis)
        image = _solved(x_factor, linalg.product(cross, _solved(y_factor, vectors)), transpose=True)
        basis, images = np.hstack([basis, vectors]), np.hstack([images, image])  # images = T basis
        squares, mixes = linalg.leading_eigenpairs(linalg.product(images.T, images), k)
        gain, objective = squares.sum() - objective, squares.sum()
        if gain <= TOLERANCE * objective:
            break
        vectors = _solved(
            y_factor, linalg.product(cross.T, _solved(x_factor, image)), transpose=True
        )

    kept = squares > RANK_TOLERANCE * squares[0]
    left = linalg.product(images, mixes[kept].T) / np.sqrt(squares[kept])
    return _solved(x_factor, left), _solved(y_factor, linalg.product(basis, mixes[kept].T))


def _is_nearly_singular(matrix: Floats, factor: Floats) -> bool:
    return not (WELL_CONDITIONED * factor.diagonal() ** 2 > matrix.diagonal()).all()


def _solved(factor: Floats, columns: Floats, transpose: bool = False) -> Floats:
    return linalg.solve_triangular(factor, columns.T, transpose).T


def _orthonormal(vectors: Floats, basis: Floats) -> Floats:
    """Gram–Schmidt against the basis, twice: once is not enough where most of a vector cancels."""
    for _ in range(2):
        vectors = vectors - linalg.product(basis, linalg.product(basis.T, vectors))
        vectors = qr(vectors, mode="economic", check_finite=False)[0]
    return vectors

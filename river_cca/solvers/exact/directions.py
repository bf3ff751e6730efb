"""Ridge CCA of a covariance matrix: the sample average approximation of Arora et al.

    maximise Tr(Uᵀ Cxy V)  subject to  Uᵀ(Cx + Rx)U = Vᵀ(Cy + Ry)V = I

U and V are the leading singular vectors of the whitened cross-covariance, mapped back (eq. 2).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.kernels import finishing, linalg
from river_cca.kernels.conventions.linalg import RANK_TOLERANCE, WELL_CONDITIONED
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


def ridge_basis(
    covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None = None
) -> Floats:
    """Up to k columns of U, and then those of V, over all slots. Both views must vary.

    `start` holds weights from a like problem, or no columns. With it, a wide problem is solved by
    iteration, to a few digits of the objective. Without it, the answer is exact.
    """
    x, y = block.live
    x_ridged, y_ridged = covariance.ridged(x, ridges), covariance.ridged(y, ridges)
    cross = covariance.part(x, y)
    pairs = None
    if start is not None and is_lanczos_faster(cross.shape, k):
        start = padded(start, len(ridges), start.shape[1])
        pairs = lanczos_pairs(x_ridged, y_ridged, cross, k, start[y])
    if pairs is None:
        pairs = linalg.whitened_pairs(
            linalg.inverse_root(x_ridged)[0], cross, linalg.inverse_root(y_ridged)[0], k
        )
    return finishing.joint_basis(len(ridges), x, pairs[0], y, pairs[1])


def whitening(covariance: Scatter, ridges: Floats, slots: Ints) -> Floats:
    """W such that Wᵀ(C + R)W = I, over `slots`."""
    return linalg.inverse_root(covariance.ridged(slots, ridges))[0]


# The leading pairs of a wide problem, by the block Lanczos method with a Rayleigh–Ritz step.
#
# The whitened cross-covariance T is never formed. Beyond a Cholesky factor of each view, a step
# takes O(d²k). From the answer to a like problem, a few steps are enough.

SPARE_VECTORS = 4  # random ones beside the k, so that a component that is new can be found
# It stops when a step adds less than this share to the squared correlations. That is far below
# their sampling error, and each further digit costs about two steps.
TOLERANCE = 1e-4
# A view with fewer features than this for each vector is decomposed as quickly.
FEATURES_PER_VECTOR = 20


def is_lanczos_faster(shape: tuple[int, ...], k: int) -> bool:
    return min(shape) >= FEATURES_PER_VECTOR * (k + SPARE_VECTORS)


def lanczos_pairs(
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

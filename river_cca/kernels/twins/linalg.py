"""Products, factorisations and spectra."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas, eigh, lapack, svd

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.kernels.conventions.linalg import (
    INDEPENDENCE,
    SMALLEST_CORRELATION,
    SMALLEST_PIVOT,
    SMALLEST_TERM,
    SVD_TOLERANCE,
    TIE_BREAK,
    WELL_CONDITIONED,
    Terms,
    check_factorisable,
    singular_inverse_root,
)


def product(left: Floats, right: Floats) -> Floats:
    """left @ right. The compiled kernel keeps a small one on one thread."""
    return left @ right


def cholesky(matrix: Floats) -> Floats | None:
    """The upper triangular R for which RᵀR = matrix. None unless that is positive definite."""
    check_factorisable(*matrix.shape)
    factor, has_failed = lapack.dpotrf(matrix)
    return None if has_failed or not (factor.diagonal() >= SMALLEST_PIVOT).all() else factor


def solve_triangular(factor: Floats, rows: Floats, transpose: bool) -> Floats:
    """R⁻¹ r for each row r, or R⁻ᵀ r with `transpose`.

    A feature whose pivot is 0, or that lies beyond the factor, gets 0.
    """
    live = factor.diagonal().nonzero()[0]
    if len(live) < len(factor):
        factor = factor[np.ix_(live, live)]
    result = np.zeros(rows.shape)
    if len(live) and len(rows):
        result[:, live] = blas.dtrsm(1.0, factor, rows[:, live].T, trans_a=transpose).T
    return result


def inverse_cholesky(matrix: Floats, worst: float = math.inf) -> Floats | None:
    """The inverse of `cholesky`.

    None unless the matrix has a factor and, once scaled to a unit diagonal, an inverse whose trace
    is at most `worst`.
    """
    factor = cholesky(matrix)
    if factor is None or not len(factor):
        return None
    root = lapack.dtrtri(factor, overwrite_c=True)[0]  # it fails only on a pivot of 0
    return root if np.vecdot(root, root) @ matrix.diagonal() <= worst else None


def inverse_root(covariance: Floats, worst: float = WELL_CONDITIONED) -> tuple[Floats, int]:
    """A square W such that Wᵀ·covariance·W is the identity on the covariance's range; its rank.

    It is `inverse_cholesky` where there is one. With a ridge above rounding error, the rank is not
    in doubt, and `worst` can be infinite.
    """
    root = inverse_cholesky(covariance, worst)
    return singular_inverse_root(covariance) if root is None else (root, len(root))


def leading_eigenpairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """A semidefinite matrix's k largest eigenvalues, descending, and their vectors as rows."""
    check_factorisable(*matrix.shape)
    size = len(matrix)
    k = min(k, size)
    if k < 1:
        return np.zeros(0), np.zeros((0, size))
    values, vectors = eigh(matrix, subset_by_index=(size - k, size - 1), check_finite=False)
    if len(values) < k:  # LAPACK can miscount inside a cluster of equal values
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:k].copy(), vectors.T[::-1][:k].copy()


def truncated_svd(first: Terms, second: Terms, rank: int) -> Terms:
    """The leading singular triplets of the sum of two matrices, without forming it.

    The first may lack the last rows and columns. Values below `SVD_TOLERANCE` of the largest value,
    or of the largest term, are dropped.
    """
    left, right = _as_product(first, second)
    left_basis, left_core = np.linalg.qr(left.T)
    right_basis, right_core = np.linalg.qr(right.T)
    u, values, vt = np.linalg.svd(left_core @ right_core.T, full_matrices=False)
    terms = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
    cutoff = SVD_TOLERANCE * max(terms.max(initial=0.0), values.max(initial=0.0))
    kept = min(rank, int((values > max(cutoff, SMALLEST_TERM)).sum()))
    return u[:, :kept].T @ left_basis.T, values[:kept], vt[:kept] @ right_basis.T


def iterated_svd(first: Terms, second: Terms, rank: int) -> Terms:
    """About `truncated_svd`, by one subspace iteration from the leading right vectors.

    Those of the first matrix must be orthonormal.
    """
    left, right = _as_product(first, second)
    images = right[:rank] @ right.T @ left
    basis = orthonormal_mixes(images @ images.T, INDEPENDENCE) @ images
    mixes, values, right = np.linalg.svd(basis @ left.T @ right, full_matrices=False)
    kept = np.count_nonzero(values > max(SVD_TOLERANCE * values.max(initial=0.0), SMALLEST_TERM))
    return mixes.T[:kept] @ basis, values[:kept], right[:kept]


def _as_product(first: Terms, second: Terms) -> tuple[Floats, Floats]:
    """L and R, for which the sum of two matrices is LᵀR."""
    left, right = (
        np.concatenate([padded(first[side], len(first[1]), second[side].shape[1]), second[side]])
        for side in (0, 2)
    )
    return left * np.concatenate([first[1], second[1]])[:, None], right


def canonical_mixes(
    x_gram: Floats, y_gram: Floats, cross: Floats, most: int
) -> tuple[Floats, Floats, Floats]:
    """CCA of two sets of vectors, given their Gram matrices. The vectors may be dependent.

    Returns up to `most` mixes of the first set, their correlations, and the mixes of the second.
    Mixes are rows. Correlations below `SVD_TOLERANCE` of the largest are dropped.
    """
    x_white, y_white = (orthonormal_mixes(gram, INDEPENDENCE) for gram in (x_gram, y_gram))
    left, values, right = np.linalg.svd(x_white @ cross @ y_white.T, full_matrices=False)
    cutoff = max(SVD_TOLERANCE * values.max(initial=0.0), SMALLEST_TERM)
    kept = min(most, np.count_nonzero(values > cutoff))
    return left.T[:kept] @ x_white, values[:kept], right[:kept] @ y_white


def orthonormal_mixes(gram: Floats, tolerance: float) -> Floats:
    """Rows that mix some vectors into an orthonormal basis of their span, by pivoted Cholesky.

    The `tolerance` holds at unit length, so that a short vector is not taken for rounding error.
    """
    check_factorisable(*gram.shape)
    lengths = np.sqrt(gram.diagonal().clip(0.0))
    scale = inverse_or_zero(lengths * (lengths > SMALLEST_TERM))
    if not scale.any():
        return np.zeros((0, len(gram)))
    # Its `info` says only whether the rank is full.
    upper, order, rank, _ = lapack.dpstrf(gram * scale * scale[:, None], tol=tolerance)
    mixes = np.zeros((rank, len(gram)))
    mixes[:, order[:rank] - 1] = np.linalg.inv(np.triu(upper[:rank, :rank])).T
    return mixes * scale


def whitened_pairs(
    x_root: Floats, cross: Floats, y_root: Floats, most: int
) -> tuple[Floats, Floats]:
    """Up to `most` singular pairs of x_rootᵀ cross y_root, mapped back through the roots.

    They come from the smaller Gram matrix, so those below `SVD_TOLERANCE` of the first are dropped.
    """
    if x_root.shape[1] > y_root.shape[1]:
        return whitened_pairs(y_root, cross.T, x_root, most)[::-1]
    whitened = x_root.T @ cross @ y_root
    squares, left = leading_eigenpairs(whitened @ whitened.T, most)
    kept = squares > max(SVD_TOLERANCE**2 * squares.max(initial=0.0), SMALLEST_TERM**2)
    return x_root @ left[kept].T, y_root @ (left[kept] @ whitened).T / np.sqrt(squares[kept])


def whitened_svd(
    x_root: Floats, cross: Floats, y_root: Floats, smallest: float
) -> tuple[Floats, Floats, Floats]:
    """The singular pairs of x_rootᵀ cross y_root above `smallest`, mapped back through the roots as
    columns, and their values, capped at 1. Pairs of equal value keep the order that they came in.

    A matrix that is not finite has no pairs.
    """
    whitened = x_root.T @ cross @ y_root
    if not (whitened.size and np.isfinite(whitened).all()):
        return x_root[:, :0], y_root[:, :0], np.zeros(0)
    nudge = 1 - TIE_BREAK * np.arange(whitened.shape[1])
    left, values, right = svd(whitened * nudge, full_matrices=False, lapack_driver="gesvd")
    kept = np.count_nonzero(values > smallest)
    left, right = left[:, :kept], right[:kept]
    correlations = np.minimum(np.vecdot(left.T @ whitened, right), 1.0)
    return x_root @ left, y_root @ right.T, np.minimum.accumulate(correlations)


def canonical_pairs(covariance: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Classical CCA of the first `size` variables with the rest: two rotations, correlations."""
    x_root = inverse_root(covariance[:size, :size])[0]
    y_root = inverse_root(covariance[size:, size:])[0]
    return whitened_svd(x_root, covariance[:size, size:], y_root, SMALLEST_CORRELATION)

"""Products, factorisations and spectra."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from river_cca.common.arrays import Floats

SMALLEST_PIVOT = 1e-120  # the inverse square of a smaller one could overflow
SMALLEST_TERM = 1e-100  # of an SVD; the square of a smaller one could underflow
SVD_TOLERANCE = 1e-6  # the compiled SVD works on squares, which blurs smaller singular values


def product(left: Floats, right: Floats) -> Floats:
    """left @ right. The compiled kernel keeps a small one on one thread."""
    return left @ right


def add_gram(scatter: Floats, rows: Floats, decay: float, mirror: bool) -> None:
    """scatter ← decay·scatter + rowsᵀ rows on the upper triangle; `mirror` copies it below."""
    scatter *= decay
    scatter += rows.T @ rows
    if mirror:
        scatter[:] = np.triu(scatter) + np.triu(scatter, 1).T


def inverse_cholesky(matrix: Floats) -> Floats | None:
    """R⁻¹, where R is upper triangular and RᵀR = matrix. None unless that is positive definite."""
    upper, failed = lapack.dpotrf(matrix)
    if failed or not len(matrix) or upper.diagonal().min() < SMALLEST_PIVOT:
        return None
    return lapack.dtrtri(upper, overwrite_c=True)[0]


def rotate_in(factor: Floats, rows: Floats, signs: Floats) -> None:
    """For each row r in turn, update the upper-triangular R so that RᵀR gains sign · r rᵀ.

    A row of sign +1 is overwritten with R⁻ᵀ r under the updated R: its whitened form. Zero rows
    and columns of R stand for features without variance. A row of sign −1 must leave at least
    half of RᵀR in every direction, and holds nothing useful afterwards.
    """
    live = np.flatnonzero(factor.diagonal() + np.abs(rows).sum(axis=0))
    if not len(live):
        return
    corner = np.ix_(live, live)
    upper = np.asfortranarray(factor[corner])
    for row, sign in zip(rows, signs, strict=True):
        if sign > 0:
            upper = lapack.dtpqrt(0, min(8, len(live)), upper, row[None, live], overwrite_a=True)[0]
            upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
            row[live] = _whitened(upper, row[live])
        else:  # RᵀR − r rᵀ = Rᵀ(I − z zᵀ)R, and I − z zᵀ has a closed-form Cholesky factor
            z = _whitened(upper, row[live])
            after = 1 - np.cumsum(z * z)
            before = after + z * z
            terms = z[:, None] * upper
            later = np.cumsum(terms[::-1], axis=0)[::-1] - terms
            upper *= np.sqrt(after / before)[:, None]
            upper -= (z / np.sqrt(after * before))[:, None] * later
    factor[corner] = upper


def _whitened(upper: Floats, row: Floats) -> Floats:
    if not upper.diagonal().all():
        upper = upper + np.diag(upper.diagonal() == 0)
    return solve_triangular(upper, row, trans="T", check_finite=False)


def leading_eigenpairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """A semidefinite matrix's k largest eigenvalues, descending, and their vectors as rows."""
    size = len(matrix)
    k = min(k, size)
    values, vectors = eigh(matrix, subset_by_index=(size - k, size - 1), check_finite=False)
    if len(values) < k:  # LAPACK can miscount inside a cluster of equal values
        values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:k].copy(), vectors.T[::-1][:k].copy()


def truncated_svd(left: Floats, right: Floats, rank: int) -> tuple[Floats, Floats, Floats]:
    """The leading singular triplets of leftᵀ right, without forming it. Vectors are rows.

    Values below `SVD_TOLERANCE` of the largest value, or of the largest term, are dropped.
    """
    left_basis, left_core = np.linalg.qr(left.T)
    right_basis, right_core = np.linalg.qr(right.T)
    u, values, vt = np.linalg.svd(left_core @ right_core.T, full_matrices=False)
    terms = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
    cutoff = SVD_TOLERANCE * max(terms.max(initial=0.0), values.max(initial=0.0))
    kept = min(rank, int((values > max(cutoff, SMALLEST_TERM)).sum()))
    return u[:, :kept].T @ left_basis.T, values[:kept], vt[:kept] @ right_basis.T

"""The iteration that both steps carry out.

With A = [[0, Cxy], [Cyx, 0]] and B = diag(Cx + Rx, Cy + Ry), the canonical directions w = (u, v)
are the leading solutions of (A + B) w = B w (1 + ρ). That is the normal equation of a ridge
regression of each view on the target (xᵀu + yᵀv) / (1 + ρ). Each block takes one proximal step of
that regression, which cannot overshoot however large a row is. A preconditioner measures the
step's length: its errors slow the steps, but do not move their fixed point.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from river_cca.common.arrays import Floats
from river_cca.streaming.marginals import Marginals, effective_samples

SPARE_DIRECTIONS = 6  # beyond k: they speed up convergence where correlations are close
RECENCY = 3  # iterate t has weight t to this power in the average, so the poor early ones wash out
# Faint random targets start the directions that are still zero, as all are at first.
SEED_SIZE = 1e-3
# A mix of directions with less than this share of the largest variance has nearly cancelled out.
# What is left of it is the noise of averaging.
SMALLEST_MIX = 0.02


def eigenpairs(matrix: Floats) -> tuple[Floats, Floats]:
    """A small symmetric matrix's eigenvalues, ascending, and its eigenvectors as columns."""
    values, vectors, _ = lapack.dsyev(matrix)
    return values, vectors


def deflation(cross: Floats, own: Floats, root: Floats) -> Floats:
    """The matrix form of 1 / (1 + ρ), from estimates of WᵀAW and WᵀBW. `root` whitens `own`."""
    correlations, rotation = eigenpairs(root.T @ cross @ root)
    vectors, correlations = root @ rotation, correlations.clip(0, 1)
    return np.eye(len(own)) - (vectors * (correlations / (1 + correlations))) @ vectors.T @ own


def independent_mixes(covariance: Floats) -> Floats:
    """Mixes of one view's directions, as columns, without those that nearly cancel."""
    values, vectors = eigenpairs(covariance)
    return vectors[:, values > SMALLEST_MIX * max(values[-1], 0.0)]


def iterate_mass(n_events: int, stream_weight: float) -> float:
    """The weight in the average of the iterate that follows a block."""
    return n_events * stream_weight**RECENCY


def events_worth(marginals: Marginals, fading: float | None) -> float:
    """The stream's weight, counted in ordinary events. With weights of 1 it is that weight."""
    weight = marginals.weight
    return weight * marginals.evidence(fading) / effective_samples(weight, fading)

"""Regression on a few features, chosen one at a time."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from river_cca.common.arrays import Floats
from river_cca.kernels.conventions.linalg import (
    CLEARLY_MORE,
    COLLINEARITY_TOLERANCE,
    SMALLEST_GAIN,
)


def forward_selection(gram: Floats, target: Floats, most: int) -> Floats:
    """The solution of gram·w = target on up to `most` features, and 0 on the others.

    Each step takes the feature that most raises targetᵀw, given those before it. That is a
    Cholesky factorisation with chosen pivots, in O(most² · d).
    """
    factor = np.zeros((min(most, len(target)), len(target)))
    unexplained, residual = gram.diagonal().copy(), target.copy()
    chosen: list[int] = []
    whitened: list[float] = []
    for row in factor:
        is_new = unexplained > COLLINEARITY_TOLERANCE * np.abs(gram.diagonal())
        gains = np.divide(residual**2, unexplained, out=np.zeros(len(target)), where=is_new)
        best = int((gains * CLEARLY_MORE >= gains.max()).argmax())
        if gains[best] <= SMALLEST_GAIN * np.dot(whitened, whitened):
            break
        root = np.sqrt(unexplained[best])
        row[:] = (gram[best] - factor[:, best] @ factor) / root
        chosen.append(best)
        whitened.append(residual[best] / root)
        residual -= whitened[-1] * row
        unexplained -= row**2
        unexplained[best] = 0.0
    weights = np.zeros(len(target))
    if chosen:
        weights[chosen] = solve_triangular(factor[: len(chosen), chosen], whitened)
    return weights

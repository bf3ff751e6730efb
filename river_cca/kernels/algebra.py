"""The leading singular pairs of a dense matrix, for a solver of one's own."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import RANK_TOLERANCE


def leading_pairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Up to k left and right singular vectors, as rows, from the smaller Gram matrix."""
    if matrix.shape[0] < matrix.shape[1]:
        return leading_pairs(matrix.T, k)[::-1]
    squares, right = linalg.leading_eigenpairs(linalg.product(matrix.T, matrix), k)
    kept = np.count_nonzero(squares > RANK_TOLERANCE * squares.max(initial=0.0))
    return linalg.product(right[:kept], matrix.T) / np.sqrt(squares[:kept, None]), right[:kept]

"""A dx × dy matrix held as its singular value decomposition."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.state import Value
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import RANK_TOLERANCE, Terms

# Past this order, subspace iteration is faster than an exact SVD, and serves a step as well.
LARGEST_EXACT_SVD = 64


class Factors(Value):
    """leftᵀ diag(values) right. Rows of `left` and `right` are orthonormal; values descend."""

    saved = ("left", "values", "right")

    def __init__(self, left: Floats, values: Floats, right: Floats) -> None:
        if len(values) and not values[-1] > 0:
            kept = np.count_nonzero(values > 0)
            left, values, right = left[:kept], values[:kept], right[:kept]
        self.left, self.values, self.right = left, values, right

    @classmethod
    def zero(cls) -> Factors:
        return cls(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def of(cls, matrix: Floats) -> Factors:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        is_kept = values > RANK_TOLERANCE * values.max(initial=0.0)
        return cls(left.T.copy(), values * is_kept, right)

    def with_values(self, values: Floats) -> Factors:
        return Factors(self.left, values, self.right)

    def dense(self) -> Floats:
        return (self.left.T * self.values) @ self.right

    def plus(self, terms: Terms, rank: int | None, keep: float = 1.0) -> Factors:
        """keep·self + the terms, cut to `rank`: an incremental SVD, or a dense one for None."""
        left, values, right = terms
        if rank is None:
            added = (left.T * values) @ right
            return Factors.of(keep * padded(self.dense(), *added.shape) + added)
        own = self.left, keep * self.values, self.right
        order = min(len(self.values) + len(values), left.shape[1], right.shape[1])
        svd = linalg.truncated_svd if order <= LARGEST_EXACT_SVD else linalg.iterated_svd
        return Factors(*svd(own, terms, rank))

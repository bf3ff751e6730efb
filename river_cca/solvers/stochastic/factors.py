"""A dx × dy matrix held as its singular value decomposition."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.state import Value
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import Terms

ROUNDING_ERROR = 1e-14  # of a dense SVD, as a share of its largest value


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
        return cls(
            left.T.copy(), values * (values > ROUNDING_ERROR * values.max(initial=0.0)), right
        )

    def with_values(self, values: Floats) -> Factors:
        return Factors(self.left, values, self.right)

    def dense(self) -> Floats:
        return (self.left.T * self.values) @ self.right

    def plus(self, terms: Terms, rank: int | None, keep: float = 1.0) -> Factors:
        """keep·self + the terms, cut to `rank`: an incremental SVD, or a dense one for None."""
        if rank is None:
            left, values, right = terms
            added = (left.T * values) @ right
            return Factors.of(keep * padded(self.dense(), *added.shape) + added)
        own = self.left, keep * self.values, self.right
        return Factors(*linalg.truncated_svd(own, terms, rank))

"""A dx × dy matrix held as its singular value decomposition."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.state import Value
from river_cca.kernels import linalg

ROUNDING_ERROR = 1e-14  # of a dense SVD, as a share of its largest value


class Factors(Value):
    """leftᵀ diag(values) right. Rows of `left` and `right` are orthonormal; values descend."""

    saved = ("left", "values", "right")

    def __init__(self, left: Floats, values: Floats, right: Floats) -> None:
        kept = np.count_nonzero(values > 0)
        self.left = np.ascontiguousarray(left[:kept])
        self.values = values[:kept]
        self.right = np.ascontiguousarray(right[:kept])

    @classmethod
    def zero(cls) -> Factors:
        return cls(np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def of(cls, matrix: Floats) -> Factors:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return cls(left.T, values * (values > ROUNDING_ERROR * values.max(initial=0.0)), right)

    def with_values(self, values: Floats) -> Factors:
        return Factors(self.left, values, self.right)

    def dense(self) -> Floats:
        return (self.left.T * self.values) @ self.right

    def plus(self, left: Floats, right: Floats, rank: int | None, keep: float = 1.0) -> Factors:
        """keep·self + leftᵀ right, cut to `rank`: an incremental SVD, or a dense one for None."""
        size = len(self.values)
        own_left = self.left * (keep * self.values)[:, None]
        left = np.concatenate([padded(own_left, size, left.shape[1]), left])
        right = np.concatenate([padded(self.right, size, right.shape[1]), right])
        if rank is None:
            return Factors.of(left.T @ right)
        return Factors(*linalg.truncated_svd(left, right, rank))

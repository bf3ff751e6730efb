"""A covariance as its leading eigenpairs over a floor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.kernels import linalg
from river_cca.solvers.stochastic.whitening import SMALLEST_RIDGE, Whitener
from river_cca.streaming.block import Block, View


class LowRankWhitener(Whitener):
    """The covariance as its leading eigenpairs, with every other eigenvalue set to their mean.

    This is the practical whitening of Arora et al. (section 2). It works on features divided by
    their `scale`, where the ridge is a multiple of the identity.
    """

    saved = ("vectors", "values", "rest", "scale", "ridge", "weight")

    def __init__(self, rank: int) -> None:
        self.rank = rank
        self.vectors = np.zeros((0, 0))  # orthonormal rows
        self.values = np.zeros(0)
        self.rest = 0.0  # the floor; 0 while the eigenpairs hold the whole covariance
        self.scale = np.zeros(0)  # 0 for a constant feature
        self.ridge = 0.0
        self.weight = 0.0

    @property
    def most_components(self) -> int:
        """The covariance's rank if it is small enough to be known, else the number of features."""
        return len(self.scale if self.rest else self.values)

    def update(self, view: View, decay: float, weight: float) -> Floats:
        return self.power(self.learn(view, decay, weight), -0.5)

    def learn(self, view: View, decay: float, weight: float) -> Floats:
        """Learn the view's rows, and return them divided by the new `scale`."""
        scale = np.sqrt(view.unit)
        inverse = inverse_or_zero(scale)
        kept, known = self.vectors.shape
        # Rows whose Gram matrix is `weight` times the covariance: the old eigenpairs, and the news.
        stacked = np.zeros((kept + len(view.rows), len(scale)))
        np.multiply(self.vectors, self.scale * inverse[:known], out=stacked[:kept, :known])
        stacked[:kept] *= np.sqrt(self.values * (decay * self.weight))[:, None]
        rows = np.multiply(view.rows, inverse, out=stacked[kept:])

        squares, mixes = linalg.leading_eigenpairs(linalg.product(stacked, stacked.T), self.rank)
        top = np.flatnonzero(squares > 1e-12 * squares[0])
        self.vectors = linalg.product(mixes[top] / np.sqrt(squares[top])[:, None], stacked)
        self.values = squares[top] / weight
        self.scale, self.weight = scale, weight

        trace = float((view.variance * inverse * inverse).sum())
        left_over, others = trace - float(self.values.sum()), len(view.live) - len(top)
        self.rest = left_over / others if others > 0 and left_over > 1e-9 * trace else 0.0
        # A stuck feature's floor is not in the eigenpairs. Its scale is held up by it instead.
        self.ridge = max(view.l2, SMALLEST_RIDGE * float(self.values.max(initial=0.0)))
        return rows

    def power(self, rows: Floats, exponent: float, damping: float = 0.0) -> Floats:
        """rows · (covariance + ridge + damping)^exponent, on the covariance's range."""
        shift = self.ridge + damping
        gains = (np.maximum(self.values, self.rest) + shift) ** exponent
        return self._times(rows, gains, (self.rest + shift) ** exponent if self.rest else 0.0)

    def degrees_of_freedom(self) -> float:
        """The number of directions that the ridge leaves in play."""
        others = np.count_nonzero(self.scale) - len(self.values)
        in_rest = others * self.rest / (self.rest + self.ridge) if self.rest else 0.0
        return float((self.values / (self.values + self.ridge)).sum() + in_rest)

    def _times(self, rows: Floats, gains: Floats, rest_gain: float) -> Floats:
        result = linalg.product(
            linalg.product(rows, self.vectors.T) * (gains - rest_gain), self.vectors
        )
        result += rest_gain * rows
        return result

    def to_weights(self, directions: Floats) -> Floats:
        directions = padded(directions, len(directions), len(self.scale))
        return self.power(directions, -0.5) * inverse_or_zero(self.scale)

    def covariance_times(self, rows: Floats) -> Floats:
        """rows · covariance, in the features' own units."""
        return self._times(rows * self.scale, self.values, self.rest) * self.scale


def sketched_product(whiteners: Sequence[LowRankWhitener], block: Block, columns: Floats) -> Floats:
    """covariance · columns, with each view's sketch for its part and nothing across views."""
    result = np.zeros(columns.shape)
    for whitener, view in zip(whiteners, block.views, strict=True):
        slots = view.slots[: len(whitener.scale)]
        result[slots] = whitener.covariance_times(columns[slots].T).T
    return result

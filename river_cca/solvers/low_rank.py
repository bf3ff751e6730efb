"""Second moments in O(dK) memory, for solvers that hold no d × d matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.limits import ROUNDING_ERROR, SUM_ERROR
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from river_cca.streaming.block import Block, View


class LowRankWhitener(Stateful):
    """The covariance as its leading eigenpairs, with every other eigenvalue set to their mean.

    This is the practical whitening of Arora et al. (section 2). It works on features divided by
    their `scale`, where the ridge is a multiple of the identity.
    """

    saved: ClassVar[tuple[str, ...]] = ("vectors", "values", "rest", "scale", "ridge", "weight")

    def __init__(self, rank: int) -> None:
        self.rank = rank
        self.vectors = np.zeros((0, 0))  # orthonormal rows
        self.values = np.zeros(0)
        self.rest = 0.0  # that mean; 0 while the eigenpairs hold the whole covariance
        self.scale = np.zeros(0)  # 0 for a constant feature
        self.ridge = 0.0
        self.weight = 0.0

    @property
    def most_components(self) -> int:
        """The covariance's rank if it is small enough to be known, else the number of features."""
        return len(self.scale if self.rest else self.values)

    def learn(self, view: View, decay: float, weight: float) -> Floats:
        """Learn the view's rows, and return them divided by the new `scale`."""
        scale = ridge_scale(view)
        inverse = inverse_or_zero(scale)
        kept, known = self.vectors.shape
        # Rows whose Gram matrix is `weight` times the covariance: old eigenpairs, and the block's.
        stacked = np.zeros((kept + len(view.rows), len(scale)))
        np.multiply(self.vectors, self.scale * inverse[:known], out=stacked[:kept, :known])
        stacked[:kept] *= np.sqrt(self.values * (decay * self.weight))[:, None]
        rows = np.multiply(view.rows, inverse, out=stacked[kept:])

        squares, self.vectors = _principal_directions(stacked, self.rank)
        self.values = squares / weight
        self.scale, self.weight = scale, weight

        trace = float((view.variance * inverse * inverse).sum())
        left_over, others = trace - float(self.values.sum()), len(view.live) - len(squares)
        self.rest = left_over / others if others > 0 and left_over > SUM_ERROR * trace else 0.0
        # A stuck feature's nugget is not in the eigenpairs. Its scale is held up by it instead.
        self.ridge = max(view.l2, SINGULAR_RIDGE * float(self.values.max(initial=0.0)))
        return rows

    def power(self, rows: Floats, exponent: float, damping: float = 0.0) -> Floats:
        """rows · (covariance + ridge + damping)^exponent, on the covariance's range."""
        shift = self.ridge + damping
        gains = (np.maximum(self.values, self.rest) + shift) ** exponent
        rest_gain = (self.rest + shift) ** exponent if self.rest else 0.0
        return spectral_product(rows, self.vectors, gains, rest_gain)

    def degrees_of_freedom(self) -> float:
        """The number of directions that the ridge leaves in play."""
        others = np.count_nonzero(self.scale) - len(self.values)
        in_rest = others * self.rest / (self.rest + self.ridge) if self.rest else 0.0
        return float((self.values / (self.values + self.ridge)).sum() + in_rest)

    def covariance_times(self, rows: Floats) -> Floats:
        """rows · covariance, in the features' own units."""
        return (
            spectral_product(rows * self.scale, self.vectors, self.values, self.rest) * self.scale
        )


def ridge_scale(view: View) -> Floats:
    """The scale on which each feature's ridge is `l2`."""
    return np.sqrt(squared_ridge_scale(view))


def squared_ridge_scale(view: View) -> Floats:
    return view.unit + view.fixed_ridge / (view.l2 or 1.0)


def _principal_directions(rows: Floats, most: int) -> tuple[Floats, Floats]:
    """The leading eigenpairs of rowsᵀ rows, by way of the smaller Gram matrix."""
    is_tall = 0 < rows.shape[1] < len(rows)
    side = rows.T if is_tall else rows
    squares, vectors = linalg.leading_eigenpairs(linalg.product(side, side.T), most)
    kept = np.count_nonzero(squares > ROUNDING_ERROR * squares[0])
    squares, vectors = squares[:kept], vectors[:kept]
    if is_tall:  # a column of zeros must keep its entries of exactly 0
        return squares, vectors * rows.any(axis=0)
    return squares, linalg.product(vectors / np.sqrt(squares)[:, None], rows)


def spectral_product(rows: Floats, vectors: Floats, values: Floats, rest: float) -> Floats:
    """rows times the matrix that has these eigenpairs, and `rest` for its other eigenvalues."""
    result = linalg.product(linalg.product(rows, vectors.T) * (values - rest), vectors)
    result += rest * rows
    return result


def sketched_product(whiteners: Sequence[LowRankWhitener], block: Block, columns: Floats) -> Floats:
    """covariance · columns, with each view's sketch for its part and nothing across views."""
    result = np.zeros(columns.shape)
    for whitener, view in zip(whiteners, block.views, strict=True):
        slots = view.slots[: len(whitener.scale)]
        result[slots] = whitener.covariance_times(columns[slots].T).T
    return result


class ScoreMoments(Stateful):
    """The covariance of the scores along directions that change slowly.

    A block counts in proportion to the stream's weight at the time, so that early scores, taken
    along poorer directions, wash out.
    """

    saved = ("sums", "mass")

    def __init__(self) -> None:
        self.sums = np.zeros((0, 0))
        self.mass = 0.0

    def add(self, scores: Floats, decay: float, weight: float, previous_weight: float) -> None:
        """Add a block's scores, a column for each direction of x and then of y."""
        size = scores.shape[1]
        self.sums = decay * padded(self.sums, size, size) + weight * (scores.T @ scores)
        self.mass = decay * self.mass + weight * max(weight - decay * previous_weight, 0.0)

    def follow(self, rotation: Floats) -> None:
        """Take in a change of directions, after which the scores are the old ones times `rotation`.

        A direction that is new is given a past of average variance. With none, it would pass for
        one of no variance, and any chance covariance would look like a strong correlation.
        """
        typical = self.sums.trace() / max(len(self.sums), 1)
        is_new = np.eye(rotation.shape[1]) - rotation.T @ rotation
        self.sums = rotation.T @ self.sums @ rotation + typical * is_new

    def covariance(self, columns: Floats) -> Floats:
        """The covariance of the scores times `columns`."""
        return columns.T @ self.sums @ columns / (self.mass or 1.0)

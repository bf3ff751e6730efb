"""Sparse CCA. One pair of directions at a time,

    maximise uᵀ Cxy v  subject to  uᵀ(Cx + Rx)u = vᵀ(Cy + Ry)v = 1,  ‖u‖₀ ≤ sx,  ‖v‖₀ ≤ sy

and then take out of Cxy all that this pair's scores account for. Trying every set of features is
out of reach, so the search climbs from a few starts, and may end at a local optimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, diagonal, inverse_or_zero
from river_cca.common.layout import X, Y
from river_cca.kernels import linalg, pursuit
from river_cca.kernels.conventions.linalg import CLEARLY_MORE, SMALLEST_CORRELATION
from river_cca.results.oblique import Scores, SparseSnapshot
from river_cca.solvers.exact.directions import ridge_basis
from river_cca.solvers.exact.solver import ObliqueSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class FewFeaturesSolver(ObliqueSolver):
    snapshot_type = SparseSnapshot

    def __init__(self, k: int | None, limits: tuple[int, int]) -> None:
        super().__init__(k)
        self.limits = limits

    def directions(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        search, (x, y) = FeatureSearch(covariance, ridges, block, self.limits), block.live
        dense = np.hsplit(ridge_basis(covariance, ridges, block, k)[y], 2)[Y].T
        weights = np.zeros((len(ridges), len(dense)))
        for column, hint in zip(weights.T, dense, strict=True):
            pair = search.best_pair(hint)
            if pair.value <= SMALLEST_CORRELATION:
                break
            search.deflate(pair)
            column[x], column[y] = pair.u * search.scales[X], pair.v * search.scales[Y]
        if not weights.size:
            return weights
        # The search judged each pair by what it adds to the earlier ones, and under the ridge.
        correlations = Scores(weights, covariance, block.layout).correlations
        weights[y] *= np.where(correlations < 0, -1.0, 1.0)
        return weights


NOISE_ERRORS = 2.0  # 95% of chance correlations are within this many standard errors
POWER_STEPS = 8  # for one start. More would cost time, and it has only to point the right way
# A climb ends when a round gains less than this share, or after this many rounds. A longer one
# would cost time, and seldom change the features, on which the weights are then solved exactly.
LEAST_GAIN, MOST_ROUNDS = 0.003, 20


class Pair(NamedTuple):
    value: float  # the objective
    u: Floats
    v: Floats


class FeatureSearch:
    """Over the features that vary, scaled to a ridged variance of 1 so that units play no part."""

    def __init__(
        self, covariance: Scatter, ridges: Floats, block: Block, limits: tuple[int, int]
    ) -> None:
        self.limits = [min(limit, len(ridges)) for limit in limits]
        self.grams, self.scales, spreads = [], [], []
        for slots in block.live:
            gram = covariance.part(slots, slots)
            spread = np.sqrt(gram.diagonal().clip(0))
            diagonal(gram)[:] += ridges[slots]
            scale = inverse_or_zero(np.sqrt(gram.diagonal().clip(0)))
            self.grams.append(gram * scale * scale[:, None])
            self.scales.append(scale)
            spreads.append(spread * scale)
        self.cross = covariance.part(*block.live) * self.scales[X][:, None] * self.scales[Y]
        self.noise = np.outer(
            spreads[X] * (NOISE_ERRORS / math.sqrt(block.sample_size)), spreads[Y]
        )
        # The features' covariances with the earlier scores, once those are made uncorrelated.
        self.earlier = [np.zeros((len(slots), 0)) for slots in block.live]

    def best_pair(self, dense: Floats) -> Pair:
        """`dense` is the direction of dense CCA for y, in the features' own units."""
        best, *rivals = map(self._climbed, self._starts(dense))
        for rival in rivals:
            best = rival if rival.value > best.value * CLEARLY_MORE else best
        return self._solved(best) if best.value > SMALLEST_CORRELATION else best

    def _starts(self, dense: Floats) -> Iterator[Floats]:
        """Directions for y. Each finds a kind of relation that the others can miss."""
        # One that a strong common mode hides from the plain correlations.
        yield dense * inverse_or_zero(self.scales[Y])
        # One between two features alone.
        strongest = np.abs(self.cross).argmax() % self.cross.shape[1]
        yield (np.arange(len(dense)) == strongest).astype(float)
        # A weak one among many features: the leading pair of the soft-thresholded correlations.
        shrunk = self.cross - np.minimum(np.maximum(self.cross, -self.noise), self.noise)
        v = shrunk[np.vecdot(shrunk, shrunk).argmax()]
        if np.abs(v).max() > SMALLEST_CORRELATION:
            for _ in range(POWER_STEPS):
                v = (shrunk @ (v / np.abs(v).max())) @ shrunk
            yield v

    def _climbed(self, v: Floats) -> Pair:
        """Regress each view's score on a few features of the other view, in turn."""
        best = Pair(0.0, np.zeros(len(self.cross)), v)
        for _ in range(MOST_ROUNDS):
            u = self._regressed(X, self.cross @ v)
            with_u = u @ self.cross
            v = self._regressed(Y, with_u)
            value = float(with_u @ v)
            gain = value - best.value
            best = Pair(value, u, v) if gain > 0 else best
            if gain <= LEAST_GAIN * value:
                break
        return best

    def _regressed(self, view: int, covariances: Floats) -> Floats:
        """Weights for a score of variance 1, from the covariances with what it should follow."""
        weights = pursuit.forward_selection(self.grams[view], covariances, self.limits[view])
        variance = weights @ covariances
        return weights / math.sqrt(variance) if variance > 0 else weights

    def _solved(self, pair: Pair) -> Pair:
        """The best weights on the same features."""
        x, y = pair.u.nonzero()[0], pair.v.nonzero()[0]
        x_root = linalg.inverse_root(self.grams[X][x[:, None], x])[0]
        y_root = linalg.inverse_root(self.grams[Y][y[:, None], y])[0]
        left, right = linalg.whitened_pairs(x_root, self.cross[x[:, None], y], y_root, 1)
        u, v = np.zeros(len(pair.u)), np.zeros(len(pair.v))
        u[x], v[y] = left[:, 0], right[:, 0]
        return Pair(float(u @ self.cross @ v), u, v)

    def deflate(self, pair: Pair) -> None:
        """Leave in `cross` only what remains of each view after regression on its scores so far.

        The variances stay whole, so a later pair gains nothing by repeating an earlier one.
        """
        self.cross -= np.outer(self._new_slopes(X, pair.u), pair.u @ self.cross)
        self.cross -= np.outer(self.cross @ pair.v, self._new_slopes(Y, pair.v))

    def _new_slopes(self, view: int, weights: Floats) -> Floats:
        """Note a score, and give each feature's slope on the part of it that is new."""
        earlier = self.earlier[view]
        covariances = self.grams[view] @ weights - earlier @ (weights @ earlier)
        spread = math.sqrt(max(float(covariances @ weights), SMALLEST_CORRELATION**2))
        self.earlier[view] = np.column_stack([earlier, covariances / spread])
        return covariances / spread**2

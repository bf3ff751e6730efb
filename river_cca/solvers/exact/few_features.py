"""The exact solver's moments, with components that each use only a few features."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import X, Y
from river_cca.kernels.conventions.linalg import SMALLEST_CORRELATION
from river_cca.results.oblique import Scores, SparseSnapshot
from river_cca.solvers.exact.directions import ridge_basis
from river_cca.solvers.exact.feature_search import FeatureSearch
from river_cca.solvers.exact.oblique import ObliqueSolver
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

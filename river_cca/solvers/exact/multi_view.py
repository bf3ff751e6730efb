"""Multiset CCA (Kettenring 1971): the leading solutions of

    (C − D) w = λ (D + R) w

where C is the covariance of all views, D its blocks within a view, and R the ridge. Once each view
is whitened, these are the leading eigenvectors of the covariances between views.
"""

from __future__ import annotations

from itertools import accumulate, combinations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg
from river_cca.solvers.exact.directions import whitening
from river_cca.solvers.exact.lanczos import leading_eigenvectors
from river_cca.solvers.exact.oblique import ObliqueSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# A view with less of an eigenvector's squared length has no part in it but for rounding error.
SMALLEST_SHARE = 1e-16


class MultiViewSolver(ObliqueSolver):
    def trial_weights(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        return self.weights(covariance, ridges, block, k, is_rough=True)

    def weights(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, is_rough: bool = False
    ) -> Floats:
        roots = [whitening(covariance, ridges, slots) for slots in block.live]
        sizes = [len(root) for root in roots]
        ends = list(accumulate(sizes))
        spans = list(map(slice, [0, *ends], ends))
        upper = np.zeros((ends[-1], ends[-1]))
        for a, b in combinations(range(len(roots)), 2):
            between = linalg.product(roots[a].T, covariance.part(block.live[a], block.live[b]))
            upper[spans[a], spans[b]] = linalg.product(between, roots[b])
        vectors = leading_eigenvectors(upper, np.array(ends, np.intp).repeat(sizes), k, is_rough)

        weights = np.zeros((len(ridges), len(vectors)))
        for slots, root, span in zip(block.live, roots, spans, strict=True):
            part = vectors[:, span]
            weights[slots] = linalg.product(root, part.T) * (np.vecdot(part, part) > SMALLEST_SHARE)
        return weights

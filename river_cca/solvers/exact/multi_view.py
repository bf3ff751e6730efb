"""Multiset CCA (Kettenring 1971): the leading solutions of

    (C − D) w = λ (D + R) w

where C is the covariance of all views, D its blocks within a view, and R the ridge. Once each view
is whitened, these are the leading eigenvectors of the covariances between views.
"""

from __future__ import annotations

from itertools import accumulate, combinations, pairwise

import numpy as np

from river_cca.common.arrays import Floats, identity
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import SMALLEST_CORRELATION
from river_cca.solvers.exact.directions import whitening
from river_cca.solvers.exact.solver import ObliqueSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# A view with less of an eigenvector's squared length has no part in it but for rounding error.
SMALLEST_SHARE = float(np.finfo(float).eps)


class MultiViewSolver(ObliqueSolver):
    def directions(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        roots = [whitening(covariance, ridges, slots) for slots in block.live]
        edges = [0, *accumulate(map(len, roots))]
        spans = [slice(start, end) for start, end in pairwise(edges)]
        # The identity in place of the blocks within a view makes it semidefinite, and adds 1 to λ.
        whitened = identity(edges[-1])
        for a, b in combinations(range(len(roots)), 2):
            between = covariance.part(block.live[a], block.live[b])
            between = linalg.product(linalg.product(roots[a].T, between), roots[b])
            whitened[spans[a], spans[b]], whitened[spans[b], spans[a]] = between, between.T
        values, vectors = linalg.leading_eigenpairs(whitened, k)
        vectors = vectors[values > 1 + SMALLEST_CORRELATION]

        weights = np.zeros((len(ridges), len(vectors)))
        for slots, root, span in zip(block.live, roots, spans, strict=True):
            part = vectors[:, span]
            weights[slots] = linalg.product(root, part.T) * (np.vecdot(part, part) > SMALLEST_SHARE)
        return weights

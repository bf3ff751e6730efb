"""Multiset CCA (Kettenring 1971): the leading solutions of

    (C − D) w = λ (D + R) w

where C is the covariance of all views, D its blocks within a view, and R the ridge. Once each view
is whitened, these are the leading eigenvectors of the covariances between views.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from river_cca.common.algebra import SMALLEST_CORRELATION
from river_cca.common.arrays import Floats
from river_cca.kernels import linalg
from river_cca.solvers.exact.directions import whitening
from river_cca.solvers.exact.oblique import ObliqueSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# A view with a smaller part of a unit eigenvector has no share in it but for rounding error.
SMALLEST_SHARE = 1e-9


class MultiViewSolver(ObliqueSolver):
    def weights(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        roots = [whitening(covariance, ridges, slots) for slots in block.live]
        ends = np.cumsum([len(root) for root in roots]).tolist()
        spans = list(map(slice, [0, *ends], ends))
        # The identity makes the matrix semidefinite, and adds 1 to each eigenvalue.
        whitened = np.eye(ends[-1])
        for a, b in combinations(range(len(roots)), 2):
            between = covariance.part(block.live[a], block.live[b])
            between = linalg.product(linalg.product(roots[a].T, between), roots[b])
            whitened[spans[a], spans[b]], whitened[spans[b], spans[a]] = between, between.T
        values, vectors = linalg.leading_eigenpairs(whitened, k)
        vectors = vectors[values > 1 + SMALLEST_CORRELATION]

        weights = np.zeros((len(ridges), len(vectors)))
        for slots, root, span in zip(block.live, roots, spans, strict=True):
            part = vectors[:, span].T
            weights[slots] = root @ (part * (np.linalg.norm(part, axis=0) > SMALLEST_SHARE))
        return weights

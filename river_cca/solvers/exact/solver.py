"""The exact solution from running moments: the sample average approximation of Arora et al.

    maximise Tr(Uᵀ Cxy V)  subject to  Uᵀ(Cx + Rx)U = Vᵀ(Cy + Ry)V = I

U and V are the leading singular vectors of the whitened cross-covariance, mapped back (eq. 2).
"""

from __future__ import annotations

from functools import partial

import numpy as np

from river_cca.common.algebra import inverse_root, leading_pairs
from river_cca.common.arrays import Floats, diagonal
from river_cca.kernels import linalg
from river_cca.results.snapshot import Projection, within
from river_cca.streaming.learner import Solver
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.stream import Block, View


class Exact(Solver):
    saved = ("scatter",)

    def __init__(self, k: int) -> None:
        self.k = k
        self.scatter = Scatter()

    def block_size(self, memory: float) -> int:
        """Each solve goes over the pending rows again, and each update over the whole matrix."""
        return 64 if len(self.scatter.values) < 512 else 128

    def update(self, block: Block) -> None:
        self.scatter.update(block)

    def solve(self, pending: Block) -> Projection:
        x, y = pending.views
        if not len(x.live) or not len(y.live):
            return Projection(self.k, pending)
        covariance = self.scatter.covariance(pending)
        x_root, y_root = _whitening(covariance, x), _whitening(covariance, y)
        cross = covariance.take(x.slots[x.live], axis=0).take(y.slots[y.live], axis=1)
        left, right = leading_pairs(linalg.product(linalg.product(x_root.T, cross), y_root), self.k)
        x_basis, y_basis = np.zeros((len(left), len(x.slots))), np.zeros((len(left), len(y.slots)))
        x_basis[:, x.live] = linalg.product(left, x_root.T)
        y_basis[:, y.live] = linalg.product(right, y_root.T)
        return within(pending, self.k, (x_basis, y_basis), partial(linalg.product, covariance))


def _whitening(covariance: Floats, view: View) -> Floats:
    """W such that Wᵀ(C + R)W = I, over the view's live features."""
    live = view.live
    ridge, slots = view.ridge[live], view.slots[live]
    ridged = covariance.take(slots, axis=0).take(slots, axis=1)
    diagonal(ridged)[:] += ridge
    return inverse_root(ridged)[0]

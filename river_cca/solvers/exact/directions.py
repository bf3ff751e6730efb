"""Ridge CCA of a covariance matrix: the sample average approximation of Arora et al.

    maximise Tr(Uᵀ Cxy V)  subject to  Uᵀ(Cx + Rx)U = Vᵀ(Cy + Ry)V = I

U and V are the leading singular vectors of the whitened cross-covariance, mapped back (eq. 2).
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal
from river_cca.kernels import linalg
from river_cca.kernels.algebra import inverse_root, leading_pairs
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


def ridge_directions(
    covariance: Scatter, ridges: Floats, block: Block, k: int
) -> tuple[Floats, Floats]:
    """Up to k rows of weights for each view. Both views must have features that vary."""
    x, y = block.live
    x_root, y_root = whitening(covariance, ridges, x), whitening(covariance, ridges, y)
    whitened = linalg.product(linalg.product(x_root.T, covariance.part(x, y)), y_root)
    left, right = leading_pairs(whitened, k)
    weights = np.zeros((len(left), len(ridges)))
    weights[:, x], weights[:, y] = linalg.product(left, x_root.T), linalg.product(right, y_root.T)
    x_slots, y_slots = block.layout.slots
    return weights.take(x_slots, axis=1), weights.take(y_slots, axis=1)


def whitening(covariance: Scatter, ridges: Floats, slots: Ints) -> Floats:
    """W such that Wᵀ(C + R)W = I, over `slots`."""
    ridged = covariance.part(slots, slots)
    diagonal(ridged)[:] += ridges[slots]
    return inverse_root(ridged)[0]

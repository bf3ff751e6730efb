"""Ridge CCA of a covariance matrix: the sample average approximation of Arora et al.

    maximise Tr(Uᵀ Cxy V)  subject to  Uᵀ(Cx + Rx)U = Vᵀ(Cy + Ry)V = I

U and V are the leading singular vectors of the whitened cross-covariance, mapped back (eq. 2).
"""

from __future__ import annotations

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.kernels import finishing, linalg
from river_cca.solvers.exact import krylov
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


def ridge_basis(
    covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None = None
) -> Floats:
    """Up to k columns of U, and then those of V, over all slots. Both views must vary.

    `start` holds weights from a like problem, or no columns. With it, a wide problem is solved by
    iteration, to a few digits of the objective. Without it, the answer is exact.
    """
    x, y = block.live
    x_ridged, y_ridged = covariance.ridged(x, ridges), covariance.ridged(y, ridges)
    cross = covariance.part(x, y)
    pairs = None
    if start is not None and krylov.is_faster(cross.shape, k):
        start = padded(start, len(ridges), start.shape[1])
        pairs = krylov.leading_pairs(x_ridged, y_ridged, cross, k, start[y])
    if pairs is None:
        pairs = linalg.whitened_pairs(
            linalg.inverse_root(x_ridged)[0], cross, linalg.inverse_root(y_ridged)[0], k
        )
    return finishing.joint_basis(len(ridges), x, pairs[0], y, pairs[1])


def whitening(covariance: Scatter, ridges: Floats, slots: Ints) -> Floats:
    """W such that Wᵀ(C + R)W = I, over `slots`."""
    return linalg.inverse_root(covariance.ridged(slots, ridges))[0]

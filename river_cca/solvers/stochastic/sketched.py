"""MSG and MEG with low-rank whiteners, in O(dK) memory."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.layout import X, Y
from river_cca.kernels import linalg
from river_cca.kernels.algebra import inverse_root
from river_cca.results.components import components, joint_basis
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank.covariance import sketched_product
from river_cca.solvers.low_rank.scores import ScoreMoments
from river_cca.solvers.stochastic.loop import ORDINARY_BLOCK, Options, StochasticSolver
from river_cca.solvers.stochastic.refinement import start_size
from river_cca.solvers.stochastic.sketched_whitening import (
    LEAST_SIGNAL,
    SketchedWhitener,
    missing_shares,
)
from river_cca.solvers.stochastic.stepper import Stepper
from river_cca.streaming.block import Block


class SketchedSolver(StochasticSolver[SketchedWhitener]):
    """There is no scatter, so the scores' covariance is tracked along the average's pairs."""

    saved = (*StochasticSolver.saved, "scores", "scored_weight")

    def __init__(self, options: Options, stepper: Stepper, whitening_rank: int) -> None:
        super().__init__(options, stepper, partial(SketchedWhitener, whitening_rank))
        self.scores = ScoreMoments()
        self.scored_weight = 0.0  # the stream's weight when `scores` last took a block

    def _longest_block(self, memory: float, size: int) -> int:
        """Each block rebuilds both sketches, however short it is."""
        return ORDINARY_BLOCK

    def _average(self, block: Block) -> None:
        old = self.average.mean
        super()._average(block)
        new, backlog = self.average.mean, self.backlog
        if new is not old:
            self.scores.follow(
                block_diag(_rotation(old.left, new.left), _rotation(old.right, new.right))
            )
        scores = _along(backlog.whitened_x, new.left), _along(backlog.whitened_y, new.right)
        self.scores.add(np.hstack(scores), block.decay, block.weight, self.scored_weight)
        self.scored_weight = block.weight

    def solve(self, pending: Block) -> Snapshot:
        k, size = self.options.k, len(self.average.mean.values)
        most = min(self.x_whitener.most_components, self.y_whitener.most_components)
        pairs = np.arange(min(start_size(k), size)) if self._refines else self._rounded(pending)
        pairs = pairs[:most]
        if not len(pairs):
            return Snapshot.without_components(k, pending)
        basis, missing = joint_basis(pending, self._weights(pairs)), missing_shares(pending)
        covariance = self.scores.covariance(np.eye(2 * size)[:, np.r_[pairs, size + pairs]])
        if missing.any():
            excess = _weighted_gram(basis, missing * pending.marginals.variance)
            covariance = _reduced(covariance, excess)
        if self._refines:  # with no scatter there is no power step, only the solve within the span
            penalty = _weighted_gram(basis, (1 - missing) * pending.ridges)
            mixes = _best_mixes(covariance + penalty, k)
            covariance, basis = mixes.T @ covariance @ mixes, linalg.product(basis, mixes)
        x, y = np.hsplit(basis * (1 - missing)[:, None], 2)
        bases = x[pending.layout.slots[X]].T, y[pending.layout.slots[Y]].T
        return components(pending, k, bases, partial(self._covariance_times, pending), covariance)

    def _covariance_times(self, pending: Block, columns: Floats) -> Floats:
        """Shrunk by gaps as the marginals' spreads are, so that loadings are unbiased."""
        missing = missing_shares(pending)[:, None]
        per_share = inverse_or_zero(1 - missing)
        columns = columns * per_share
        filled = sketched_product(self._whiteners, pending, columns)
        return (filled - missing * pending.marginals.variance[:, None] * columns) * np.sqrt(
            per_share
        )


def _weighted_gram(columns: Floats, weights: Floats) -> Floats:
    return linalg.product(columns.T * weights, columns)


def _reduced(covariance: Floats, excess: Floats) -> Floats:
    """covariance − excess, but leaving `LEAST_SIGNAL` of the variance in each direction."""
    result, half = covariance.copy(), len(covariance) // 2
    for view in (np.s_[:half, :half], np.s_[half:, half:]):
        root = inverse_root(covariance[view])[0]
        shares, mixes = np.linalg.eigh(root.T @ excess[view] @ root)
        pushed = covariance[view] @ root @ mixes
        result[view] -= (pushed * np.minimum(shares, 1 - LEAST_SIGNAL)) @ pushed.T
    return result


def _best_mixes(ridged: Floats, k: int) -> Floats:
    """Up to k mixes of x's scores and then of y's, as columns, from their joint covariance."""
    half = len(ridged) // 2
    x_mixes, _, y_mixes = linalg.canonical_mixes(
        ridged[:half, :half], ridged[half:, half:], ridged[:half, half:], k
    )
    return block_diag(x_mixes.T, y_mixes.T)


def _along(rows: Floats, basis: Floats) -> Floats:
    return linalg.product(rows, padded(basis, len(basis), rows.shape[1]).T)


def _rotation(old: Floats, new: Floats) -> Floats:
    """The rotation that takes one orthonormal basis closest to the next."""
    left, _, right = np.linalg.svd(_along(new, old).T, full_matrices=False)
    return left @ right

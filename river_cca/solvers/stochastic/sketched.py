"""MSG and MEG with low-rank whiteners, in O(dK) memory."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, Ints, inverse_or_zero, padded
from river_cca.kernels import linalg
from river_cca.learning.scale import GREAT_CHANGE
from river_cca.results.components import components_from_moments, joint_basis
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank import ScoreMoments
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.loop import Options, StochasticSolver
from river_cca.solvers.stochastic.refinement import start_size
from river_cca.solvers.stochastic.sketched_whitening import (
    LEAST_SIGNAL,
    SketchedWhitener,
    missing_shares,
)
from river_cca.solvers.stochastic.steps import Stepper
from river_cca.streaming.block import Block

# Longer blocks would rebuild the sketches less often, each time at the cube of their rows.
SKETCHED_BLOCK = 64


class SketchedSolver(StochasticSolver[SketchedWhitener]):
    """There is no scatter. In its place are the moments of the scores along the average's pairs:
    their covariances with one another, and with each feature.
    """

    saved = (
        *StochasticSolver.saved,
        "scores",
        "with_x_scores",
        "with_y_scores",
        "scored_weight",
        "scored_variance",
    )

    def __init__(self, options: Options, stepper: Stepper, whitening_rank: int) -> None:
        super().__init__(options, stepper, partial(SketchedWhitener, whitening_rank))
        self.scores = ScoreMoments()
        # Sums of each feature times each score, weighted as those of `scores` are.
        self.with_x_scores = self.with_y_scores = np.zeros((0, 0))
        self.scored_weight, self.scored_variance = 0.0, np.zeros(0)  # as of the last block scored

    def _longest_block(self, n_features: int, rank: int) -> int:
        return SKETCHED_BLOCK

    def _average(self, block: Block) -> None:
        old = self.average.mean
        super()._average(block)
        if self.average.mean is not old:
            self._follow(old, self.average.mean)
        self._score(block, self.average.mean)

    def _follow(self, old: Factors, new: Factors) -> None:
        x_rotation, y_rotation = _rotation(old.left, new.left), _rotation(old.right, new.right)
        self.scores.follow(block_diag(x_rotation, y_rotation))
        self.with_x_scores = linalg.product(self.with_x_scores, x_rotation)
        self.with_y_scores = linalg.product(self.with_y_scores, y_rotation)

    def _score(self, block: Block, mean: Factors) -> None:
        x = _along(self.backlog.whitened_x, mean.left)
        y = _along(self.backlog.whitened_y, mean.right)
        self.scores.add(np.hstack([x, y]), block.decay, block.weight, self.scored_weight)
        self.with_x_scores = _with_products(self.with_x_scores, block, x)
        self.with_y_scores = _with_products(self.with_y_scores, block, y)
        self.scored_weight, self.scored_variance = block.weight, block.marginals.variance

    def _refit(self, block: Block) -> None:
        self.trial = self.trial.refitted(self._components(block, refines=True), block)

    def solve(self, pending: Block) -> Snapshot:
        return self._components(pending, self.options.refines)

    def _components(self, pending: Block, refines: bool) -> Snapshot:
        k, size = self.options.k, len(self.average.mean.values)
        pairs = self._candidates(pending, refines)
        if not len(pairs):
            return Snapshot.without_components(k, pending)
        variance, missing = pending.marginals.variance, missing_shares(pending)
        basis = joint_basis(pending, self._weights(pairs)) * (variance > 0)[:, None]
        of_scores = self.scores.covariance(np.eye(2 * size)[:, np.r_[pairs, size + pairs]])
        sums = np.hstack([self.with_x_scores[:, pairs], self.with_y_scores[:, pairs]])
        with_features = padded(sums, *basis.shape) / (self.scores.mass or 1.0)
        if missing.any():
            of_scores = _reduced(of_scores, _weighted_gram(basis, missing * variance))
            with_features = with_features - (missing * variance)[:, None] * basis
        # With no scatter there is no power step, only the solve within the span.
        ridged = of_scores + _weighted_gram(basis, (1 - missing) * pending.ridges)
        mixes = _best_mixes(ridged, k)
        basis, with_features = linalg.product(basis, mixes), linalg.product(with_features, mixes)
        of_scores = mixes.T @ of_scores @ mixes
        # Loadings divide by the marginals' spreads, which gaps shrink by this root.
        with_features *= np.sqrt(inverse_or_zero(1 - missing))[:, None]
        basis *= (1 - missing)[:, None]
        unscored = self._unscored_variance(pending)
        of_scores = of_scores + _weighted_gram(basis, unscored)
        with_features += unscored[:, None] * basis
        return components_from_moments(
            pending, k, len(of_scores) // 2, basis, with_features, of_scores
        )

    def _candidates(self, pending: Block, refines: bool) -> Ints:
        """The pairs of the average that the components are mixed from."""
        most = min(self.x_whitener.most_components, self.y_whitener.most_components)
        if not refines:
            return self._rounded(pending)[:most]
        return np.arange(min(start_size(self.options.k), len(self.average.mean.values), most))

    def _unscored_variance(self, pending: Block) -> Floats:
        """What the moments lack: a stuck feature's nugget, or the leap of one that just woke."""
        marginals = pending.marginals
        known = GREAT_CHANGE * padded(self.scored_variance, len(marginals.variance))
        return np.maximum(marginals.nugget, marginals.variance - known)


def _with_products(sums: Floats, block: Block, scores: Floats) -> Floats:
    products = linalg.product(block.rows.T, block.weight * scores)
    return products + block.decay * padded(sums[: len(products)], *products.shape)


def _weighted_gram(columns: Floats, weights: Floats) -> Floats:
    return linalg.product(columns.T * weights, columns)


def _reduced(covariance: Floats, excess: Floats) -> Floats:
    """covariance − excess, but leaving `LEAST_SIGNAL` of the variance in each direction."""
    result, half = covariance.copy(), len(covariance) // 2
    for view in (np.s_[:half, :half], np.s_[half:, half:]):
        root = linalg.inverse_root(covariance[view])[0]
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

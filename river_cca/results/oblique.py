"""Components that are kept as they were found, so that one view's scores may correlate.

Mixing them to remove that would fill in sparse weights. With three or more views it would take a
different mix in each view, and the components would no longer match.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.layout import Layout
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import NO_AGREEMENT, SMALLEST_CORRELATION
from river_cca.results.components import is_too_short
from river_cca.results.snapshot import BY_COMPONENT, Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class Scores:
    """The second moments of the scores that `weights` give, with a column for each component."""

    def __init__(self, weights: Floats, covariance: Scatter, layout: Layout) -> None:
        self.weights, self.layout = weights, layout
        (size, k), n_views = weights.shape, layout.n_views
        by_view = np.zeros((size, n_views, k))
        by_view[np.arange(size), layout.view] = weights
        basis = by_view.reshape(size, -1)
        with_features = covariance.times(basis)
        products = linalg.product(basis.T, with_features).reshape(n_views, k, n_views, k)
        covariances = products.diagonal(axis1=1, axis2=3)
        self.with_features = with_features.reshape(by_view.shape)  # by slot, view and component
        self.scales = inverse_or_zero(np.sqrt(np.maximum(covariances.diagonal().T, 0.0)))
        self.between = products[0, :, 1] * self.scales[0][:, None] * self.scales[1]
        # By two views and a component; and the mean over all pairs of views.
        pairwise = covariances * self.scales * self.scales[:, None]
        self.pairwise_correlations = np.minimum(np.maximum(pairwise, -1.0), 1.0)
        others = self.pairwise_correlations[~np.eye(n_views, dtype=bool)]
        self.correlations: Floats = others.sum(axis=0) / len(others)

    def written_into(self, snapshot: Snapshot) -> dict[str, Floats]:
        """The snapshot's fields for these scores, each scaled to unit variance."""
        layout, with_features = self.layout, self.with_features * self.scales
        weights = self.weights * self.scales.take(layout.view, axis=0)
        own = with_features[snapshot.all_slots, layout.view]
        absent = layout.members * (-snapshot.mean * layout.zero_filled)
        return {
            "correlations": self.correlations,
            "weights": weights,
            "own": own,
            "cross": (with_features.sum(axis=1) - own) / (layout.n_views - 1),
            "baseline": linalg.product(absent, weights),
        }


class ObliqueSnapshot(Snapshot):
    """It differs only in how it is aligned, which is done before it is saved."""

    @classmethod
    def of(cls, weights: Floats, covariance: Scatter, block: Block, k: int) -> Self:
        """From up to k columns of weights over all slots."""
        if not weights.size or is_too_short(block):
            return cls.without_components(k, block)
        scores = Scores(weights, covariance, block.layout)
        kept = weights[:, scores.correlations > SMALLEST_CORRELATION]
        if not kept.size:
            return cls.without_components(k, block)
        if kept.size < weights.size:
            scores = Scores(kept, covariance, block.layout)
        result = cls.without_components(kept.shape[1], block)
        return result.but(between=scores.between, **scores.written_into(result)).resized(k)

    def _aligned(self, previous: Snapshot, steady: bool) -> Self:
        result = super()._aligned(previous, steady)
        if not steady:
            return result
        # A rotation of correlated scores changes their variances.
        scores = Scores(result.weights, self.covariance, self.layout)
        return result.but(**scores.written_into(result))


class SparseSnapshot(ObliqueSnapshot):
    def _aligned(self, previous: Snapshot, steady: bool) -> Self:
        """The only rotations that keep weights sparse are changes of order and of sign."""
        order = np.arange(self.k)
        if steady:
            from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

            # A trace of the identity keeps the order that they came in where nothing else does.
            likeness = np.abs(self._agreements(previous)) + NO_AGREEMENT * np.eye(self.k)
            order = linear_sum_assignment(likeness, maximize=True)[1]
        moved = {name: getattr(self, name).take(order, axis=-1) for name in BY_COMPONENT}
        result = Snapshot._aligned(self.but(**moved), previous, steady=False)
        return result.but(rotation=np.eye(self.k)[:, order] @ result.rotation)

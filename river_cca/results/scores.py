"""The second moments of scores, from weights and a covariance matrix."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout
from river_cca.kernels import moments
from river_cca.streaming.scatter import Scatter


def score_covariances(weights: Floats, covariance: Scatter, layout: Layout) -> Floats:
    """By two views and a component. `weights` has a column for each component, over all slots."""
    return moments.score_covariances(covariance.packed, weights, layout.view, layout.n_views)


@np.errstate(all="ignore")  # the weights may never have seen a spike
def mean_correlations(covariances: Floats) -> Floats:
    """For each component, over all pairs of views. One that is not defined counts as 0.

    The last three axes are those of `score_covariances`.
    """
    pairs = list(combinations(range(covariances.shape[-2]), 2))
    total = np.zeros(())
    for a, b in pairs:
        spreads = np.sqrt(covariances[..., a, a, :]) * np.sqrt(covariances[..., b, b, :])
        correlations = covariances[..., a, b, :] / spreads
        total = total + np.where(np.isfinite(correlations), correlations, 0.0)
    return (total / len(pairs)).clip(-1, 1)

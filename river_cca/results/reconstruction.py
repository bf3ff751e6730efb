"""The way back from scores to features, and a regression in the features' own units."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.layout import X
from river_cca.kernels import linalg
from river_cca.results.snapshot import Snapshot


def reconstruction(snapshot: Snapshot, view: int, scores: Floats) -> Floats:
    """For each row of scores, the regression of a view's features on those that are not NaN."""
    slots = snapshot.layout.slots[view]
    own, weights = snapshot.own[slots], snapshot.weights[slots]
    rows = np.tile(snapshot.mean[slots], (len(scores), 1))
    is_given = ~np.isnan(scores) & (snapshot.correlations != 0)
    patterns, pattern_of_row = np.unique(is_given, axis=0, return_inverse=True)
    for pattern, given in enumerate(patterns):
        # The scores' covariance is not the identity if the components are sparse.
        root = linalg.inverse_root(weights[:, given].T @ own[:, given])[0]
        alike = pattern_of_row == pattern
        rows[alike] += scores[np.ix_(alike, given)] @ root @ (own[:, given] @ root).T
    return rows


def linear_form(snapshot: Snapshot, n_slots: int) -> tuple[Floats, Floats]:
    """The regression of y on x's scores: a row of slopes for each target, and the intercepts."""
    _, means, slopes_on_scores = snapshot.regression
    slopes = (snapshot.weights * snapshot.layout.members[X, :, None]) @ slopes_on_scores
    return padded(slopes.T, len(means), n_slots), means - snapshot.mean @ slopes

"""The way back from scores to features, and a regression in the features' own units."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.layout import X
from river_cca.kernels.algebra import inverse_root
from river_cca.results.snapshot import Snapshot


def reconstruction(snapshot: Snapshot, view: int, scores: Floats) -> Floats:
    """The regression of a view's features on those of its scores that are not NaN.

    The result has an entry for every slot. Those of other views hold their means.
    """
    given = ~np.isnan(scores)
    covariances = snapshot.own[:, given] * snapshot.layout.members[view, :, None]
    # The scores' own covariance is not the identity if the components are sparse, or some are 0.
    root = inverse_root(snapshot.weights[:, given].T @ covariances)[0]
    return snapshot.mean + covariances @ (root @ (root.T @ scores[given]))


def linear_form(snapshot: Snapshot, n_slots: int) -> tuple[Floats, Floats]:
    """The regression of y on x's scores: a row of slopes for each target, and the intercepts."""
    _, means, slopes_on_scores = snapshot.regression
    slopes = (snapshot.weights * snapshot.layout.members[X, :, None]) @ slopes_on_scores
    return padded(slopes.T, len(means), n_slots), means - snapshot.mean @ slopes

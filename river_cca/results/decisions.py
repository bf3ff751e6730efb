"""From scores to a decision: the class of an event, and which tags it gets."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.layout import Y
from river_cca.common.limits import ROUNDING_ERROR
from river_cca.results.pairing import coordinates
from river_cca.results.snapshot import Snapshot

# A class's scores follow Student's t with these degrees of freedom. A Gaussian would decide the
# same, but be far too sure of an event that is unlike every class.
FREEDOM = 10
# A class that the snapshot has not seen, or has forgotten, counts as this share of an event.
LEAST_COUNT = 0.01
LEAST_LOG_ODDS = -30.0  # against the likeliest class, so that no probability is 0
BISECTIONS = 30


class Discriminant:
    """Fisher's linear discriminant: classes that share one covariance, among the scores of x."""

    def __init__(self, snapshot: Snapshot, slots: Ints) -> None:
        """`slots` has one for each class. Some may be newer than the snapshot."""
        self.snapshot, pairing = snapshot, snapshot.pairing
        size = max(len(snapshot.mean), slots.max(initial=-1) + 1)
        shares, weights = padded(snapshot.mean, size), padded(snapshot.weights, size, snapshot.k)
        own = snapshot.layout.slots[Y]
        class_scores = weights[slots] - shares[own] @ weights[own]
        spreads = np.sqrt((1 - pairing.correlations**2) * (FREEDOM - 2))
        self.mix = pairing.x_mix / spreads
        self.centres = class_scores @ pairing.y_mix * (pairing.correlations / spreads)
        self.log_priors = np.log(np.maximum(shares[slots], LEAST_COUNT / max(snapshot.n, 1.0)))
        self.lengths = np.vecdot(self.centres, self.centres)

    def probabilities(self, scores: Floats) -> Floats:
        """A row for each row of scores, and a column for each class."""
        points = coordinates(scores, self.mix)
        distances = np.vecdot(points, points)[:, None] - 2 * points @ self.centres.T + self.lengths
        power = (FREEDOM + self.mix.shape[1]) / 2
        logs = self.log_priors - power * np.log1p(np.maximum(distances, 0.0))
        logs -= logs.max(axis=1, keepdims=True, initial=-np.inf)
        odds = np.exp(np.maximum(logs, LEAST_LOG_ODDS))
        return odds / odds.sum(axis=1, keepdims=True)


def tag_threshold(snapshot: Snapshot) -> float:
    """Where to cut a regression on tags, so that as many are given as occur.

    Each tag's prediction is taken to be Gaussian. A cut at a half would lose the rare tags.
    """
    _, shares, slopes = snapshot.regression
    if not snapshot.n_found:
        return 0.5
    spreads = np.maximum(np.linalg.norm(slopes, axis=0), ROUNDING_ERROR)
    low, high = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        gives_more = ndtr((shares - middle) / spreads).sum() > shares.sum()
        low, high = (middle, high) if gives_more else (low, middle)
    return (low + high) / 2

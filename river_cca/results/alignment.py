"""Making each new set of components follow on from the last, for the learner downstream."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.limits import ROUNDING_ERROR

NO_AGREEMENT = math.sqrt(ROUNDING_ERROR)  # a smaller correlation has no sign to speak of
# Weights of at least this share of the largest count as large. Any share would do, but no designed
# input is likely to tie with the golden ratio.
LARGE_WEIGHT = 0.618


def steady_signs(agreements: Floats, standardised_weights: Floats) -> Floats:
    """Signs under which each score correlates positively with its predecessor.

    A component without a predecessor gets a sign that depends on neither units nor key order.
    """
    return np.array(
        [
            1.0 if (agreement if abs(agreement) >= NO_AGREEMENT else _skew(weights)) >= 0 else -1.0
            for agreement, weights in zip(agreements.tolist(), standardised_weights.T, strict=True)
        ]
    )


def _skew(weights: Floats) -> float:
    """Positive if the large weights are mostly positive. The first of them breaks a tie."""
    if not (largest := np.abs(weights).max(initial=0.0)):
        return 1.0
    weights = weights / largest
    skew = (weights * weights) @ weights
    return skew if abs(skew) > NO_AGREEMENT else weights[np.abs(weights) > LARGE_WEIGHT][0]


def nearest_rotation(agreements: Floats, signs: Floats, found: int) -> Floats:
    """The rotation of the first `found` components that brings them nearest the old ones.

    `agreements[i, j]` is the covariance of old score i with new score j. This is the orthogonal
    Procrustes problem; a trace of the diagonal matrix `signs` settles what it leaves open.
    """
    rotation = signs.copy()
    left, _, right = np.linalg.svd((agreements.T + NO_AGREEMENT * signs)[:found, :found])
    rotation[:found, :found] = left @ right
    return rotation

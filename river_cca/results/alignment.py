"""Making each new set of components follow on from the last, for the learner downstream."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.kernels.conventions.finishing import NO_AGREEMENT


def nearest_rotation(agreements: Floats, signs: Floats, found: int) -> Floats:
    """The rotation of the first `found` components that brings them nearest the old ones.

    `agreements[i, j]` is the covariance of old score i with new score j. This is the orthogonal
    Procrustes problem; a trace of the diagonal matrix `signs` settles what it leaves open.
    """
    rotation = signs.copy()
    left, _, right = np.linalg.svd((agreements.T + NO_AGREEMENT * signs)[:found, :found])
    rotation[:found, :found] = left @ right
    return rotation

"""The covariance of a few scores."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.state import Stateful


class ScoreMoments(Stateful):
    """The covariance of the scores along directions that change slowly.

    A block counts in proportion to the stream's weight at the time, so that early scores, taken
    along poorer directions, wash out.
    """

    saved = ("sums", "mass")

    def __init__(self) -> None:
        self.sums = np.zeros((0, 0))
        self.mass = 0.0

    def add(self, scores: Floats, decay: float, weight: float, previous_weight: float) -> None:
        """Add a block's scores, a column for each direction of x and then of y."""
        size = scores.shape[1]
        self.sums = decay * padded(self.sums, size, size) + weight * (scores.T @ scores)
        self.mass = decay * self.mass + weight * max(weight - decay * previous_weight, 0.0)

    def follow(self, rotation: Floats) -> None:
        """Take in a change of directions, after which the scores are the old ones times `rotation`.

        A direction that is new is given a past of average variance. With none, it would pass for
        one of no variance, and any chance covariance would look like a strong correlation.
        """
        typical = self.sums.trace() / max(len(self.sums), 1)
        is_new = np.eye(rotation.shape[1]) - rotation.T @ rotation
        self.sums = rotation.T @ self.sums @ rotation + typical * is_new

    def covariance(self, columns: Floats) -> Floats:
        """The covariance of the scores times `columns`."""
        return columns.T @ self.sums @ columns / (self.mass or 1.0)

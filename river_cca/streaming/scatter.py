"""The running covariance of both views."""

from __future__ import annotations

from river_cca.common.arrays import Floats, diagonal, padded
from river_cca.common.state import Square
from river_cca.kernels import linalg
from river_cca.streaming.stream import Block


class Scatter(Square):
    """The weighted sum of outer products of the centred rows. Only the upper triangle is kept."""

    def update(self, block: Block) -> None:
        linalg.add_gram(self.grown(len(block.in_y)), block.rows, block.decay, False)

    def including(self, pending: Block) -> Floats:
        """The whole matrix, with the pending rows added."""
        size = len(pending.in_y)
        scatter = padded(self.values, size, size).copy()
        linalg.add_gram(scatter, pending.rows, pending.decay, True)
        return scatter

    def covariance(self, pending: Block) -> Floats:
        """The covariance, with the floor of each stuck feature on its diagonal."""
        covariance = self.including(pending)
        covariance *= 1 / pending.weight
        for view in pending.views:
            diagonal(covariance)[view.slots] += view.floor
        return covariance

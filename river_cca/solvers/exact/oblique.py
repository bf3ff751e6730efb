"""The exact solver, for methods whose components are final as they are found."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.results.oblique import ObliqueSnapshot, Scores
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class ObliqueSolver(MomentSolver):
    """It keeps the same moments and searches for a ridge in the same way."""

    snapshot_type: ClassVar[type[ObliqueSnapshot]] = ObliqueSnapshot

    @abstractmethod
    def directions(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        """Up to k columns of weights over all slots, in the order of the method's own objective."""

    def weights(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Floats:
        """Under a ridge they keep their order, since to sort them by correlation would undo it."""
        weights = self.directions(covariance, ridges, block, k)
        if not weights.size or block.ridges.any():
            return weights
        correlations = Scores(weights, covariance, block.layout).correlations
        return weights[:, np.argsort(-correlations, kind="stable")]

    def components(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Snapshot:
        weights = self.weights(covariance, ridges, block, k, start)
        return self.snapshot_type.of(weights, covariance, block, k)

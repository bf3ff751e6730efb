"""The exact solver, for methods whose components are final as they are found."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.results.oblique import ObliqueSnapshot, Scores
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import NO_OUTCOME, Outcome, Split, Validation
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class ObliqueSolver(MomentSolver):
    """It keeps the same moments and searches for a ridge in the same way."""

    snapshot_type: ClassVar[type[ObliqueSnapshot]] = ObliqueSnapshot

    @abstractmethod
    def weights(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        """Up to k columns over all slots, the best first. Every view has features that vary."""

    def components(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Snapshot:
        weights = self.weights(covariance, ridges, block, k)
        return self.snapshot_type.of(weights, covariance, block, k)

    def validation(self, pending: Block) -> Validation:
        return ObliqueValidation(self, pending)


class ObliqueValidation(Validation):
    def __init__(self, solver: ObliqueSolver, pending: Block) -> None:
        segments = solver.segments.updated(pending).parts
        super().__init__(segments, pending, solver.n_components(pending))
        self.solver = solver

    def _outcome(self, split: Split, ridges: Floats) -> Outcome:
        per_weight = 1 / split.train.weight
        covariance = split.train.scatter * per_weight
        weights = self.solver.weights(covariance, ridges * per_weight, self.block, self.k)
        if not weights.size:
            return NO_OUTCOME
        return Outcome(
            Scores(weights, split.test.scatter, self.block.layout).correlations, np.zeros(0)
        )

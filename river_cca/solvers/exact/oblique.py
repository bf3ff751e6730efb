"""The exact solver, for methods whose components are final as they are found."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.results.oblique import ObliqueSnapshot, Scores
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import Validation
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class ObliqueSolver(MomentSolver):
    """It keeps the same moments and searches for a ridge in the same way."""

    snapshot_type: ClassVar[type[ObliqueSnapshot]] = ObliqueSnapshot

    @abstractmethod
    def weights(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        """Up to k columns over all slots, the best first. Every view has features that vary."""

    def trial_weights(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        """The same for cross-validation, where a few digits are enough."""
        return self.weights(covariance, ridges, block, k)

    def components(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Snapshot:
        weights = self.weights(covariance, ridges, block, k)
        return self.snapshot_type.of(weights, covariance, block, k)

    def validation(self, pending: Block) -> Validation:
        return ObliqueValidation(self, pending)


class ObliqueValidation(Validation):
    def __init__(self, solver: ObliqueSolver, pending: Block) -> None:
        k = solver.n_components(pending)
        super().__init__(solver.folds.updated(pending), pending, k, solver.directions)
        self.solver = solver

    def _test(self, fold: int, multiplier: float) -> tuple[Floats, Floats, float]:
        block, (train, share, test) = self.block, self._splits[fold]
        # The default ridge is d/n, and here n is smaller.
        ridges = block.scaled_ridges(multiplier / share if block.ridge.l2 is None else 1.0)
        covariance = train * (1 / (share * block.weight))
        ridges = ridges + block.marginals.prop
        weights = self.solver.trial_weights(covariance, ridges, block, self.k)
        if not weights.size:
            return np.zeros(0), np.zeros(0), 0.0
        with np.errstate(over="ignore", invalid="ignore"):  # a spike may be in the test fold alone
            correlations = Scores(weights, test, block.layout).correlations
        return np.nan_to_num(correlations), np.full(len(correlations), np.nan), 0.0

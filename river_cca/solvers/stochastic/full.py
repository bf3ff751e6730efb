"""MSG and MEG with exact whiteners, in O(d²) memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.arrays import padded
from river_cca.results.components import components_from_moments
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.stochastic.loop import Options, StochasticSolver
from river_cca.solvers.stochastic.refinement import SPARE_PAIRS, RidgedScatter, refined, start_size
from river_cca.solvers.stochastic.stepper import Stepper
from river_cca.solvers.stochastic.whitening import FullWhitener
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class FullSolver(StochasticSolver[FullWhitener]):
    """The running scatter refines the subspaces, and scales and orders the outputs exactly."""

    saved = (*StochasticSolver.saved, "scatter")
    stages = ("_update_scatter", *StochasticSolver.stages)

    def __init__(self, options: Options, stepper: Stepper) -> None:
        super().__init__(options, stepper, FullWhitener)
        self.scatter = Scatter()
        self._prepared: tuple[Any, ...] = ()  # what `prepare` was given, and then what it found

    @property
    def scatter(self) -> Scatter:
        """Of every block so far, even if the last has not reached its first stage."""
        return self._scatter.updated(self._newest) if self._newest else self._scatter

    @scatter.setter
    def scatter(self, scatter: Scatter) -> None:
        self._scatter = scatter
        self._newest: Block | None = None

    def _update_scatter(self, block: Block) -> None:
        self.scatter = self.scatter

    @property
    def covariances(self) -> Scatter:
        return self.scatter

    def _begin(self, block: Block) -> None:
        if block.scatter is not None:
            # Filling gaps adds more to the scatter than their rows, and has cost O(d³) already.
            for whitener, slots in zip(self._whiteners, block.layout.slots, strict=True):
                whitener.refactorise(self.scatter, slots)
        super()._begin(block)
        self._newest = block

    def solve(self, pending: Block) -> Snapshot:
        k, scatter = self.options.k, RidgedScatter(self.scatter, pending)
        if self._refines:
            x, y = refined(self._weights(slice(start_size(k))), k, scatter, self._whiteners)
        else:
            x, y = scatter.spans(*self._weights(self._rounded(pending)))
        return components_from_moments(pending, k, len(x.table), *scatter.moments(x, y))

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        if not self._starts_from(previous):
            return self.solve(pending)
        self.prepare(pending, previous)
        (*_, size, moments), self._prepared = self._prepared, ()
        return components_from_moments(pending, self.options.k, size, *moments)

    def _starts_from(self, previous: Snapshot) -> bool:
        return self._refines and previous.correlations[-1] > 0

    def prepare(self, pending: Block, previous: Snapshot) -> None:
        """The last snapshot is a better start than most of the average's pairs, and a smaller."""
        if self._prepared[:2] == (pending.marginals, previous) or not self._starts_from(previous):
            return
        k, scatter = self.options.k, RidgedScatter(self.scatter, pending)
        leading = self._weights(slice(max(k, SPARE_PAIRS)))
        x_rows, y_rows = (
            np.concatenate([padded(old, k, len(slots)), padded(new, len(new), len(slots))])
            for old, new, slots in zip(previous.bases(), leading, scatter.slots, strict=True)
        )
        x, y = refined((x_rows, y_rows), k, scatter, self._whiteners)
        self._prepared = pending.marginals, previous, len(x.table), scatter.moments(x, y)

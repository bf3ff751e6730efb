"""The exact solution from running moments, with a ridge chosen on held-out events."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.learning.solver import Solver
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.directions import ridge_directions
from river_cca.solvers.exact.folds import Folds
from river_cca.solvers.exact.ridge import choose_multiplier
from river_cca.solvers.exact.serial import Differences
from river_cca.solvers.exact.validation import Directions, Trial, Validation
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# Each solve goes over the pending rows again, and each update has a fixed cost. So blocks are
# larger where rows are cheap. They start small, so that gaps soon have a model to be filled from.
SMALLEST_BLOCK, LARGEST_BLOCK = 64, 128
NARROW, LARGEST_NARROW_BLOCK = 64, 512


class MomentSolver(Solver):
    saved = ("folds", "differences", "width")
    takes_any_block = True
    validation_type: ClassVar[type[Validation]] = Validation

    def __init__(
        self,
        k: int | None,
        directions: Directions = ridge_directions,
        keeps_differences: bool = False,
        checks_residuals: bool = False,
    ) -> None:
        self.k, self.directions = k, directions
        self.keeps_differences, self.checks_residuals = keeps_differences, checks_residuals
        self.folds, self.differences, self.width = Folds(), Differences(), 0

    @property
    def covariances(self) -> Folds:
        return self.folds

    def block_size(self, memory: float) -> int:
        size, largest = (
            SMALLEST_BLOCK,
            LARGEST_NARROW_BLOCK if self.width < NARROW else LARGEST_BLOCK,
        )
        while size < largest and 16 * size <= memory:
            size *= 2
        return size

    def update(self, block: Block) -> None:
        self.folds, self.width = self.folds.updated(block), len(block.layout)
        if self.keeps_differences:
            self.differences = self.differences.updated(block)

    def n_components(self, block: Block) -> int:
        return self.k or min(map(len, block.layout.slots))

    def validation(self, pending: Block) -> Validation:
        folds = self.folds.updated(pending)
        return self.validation_type(folds, pending, self.n_components(pending), self.directions)

    def covariance(self, pending: Block) -> Scatter:
        return self.folds.total().covariance(pending)

    def solve(self, pending: Block) -> Snapshot:
        choices = {"multiplier": 1.0}
        if pending.ridge.l2 is None or self.checks_residuals:
            validation = self.validation(pending)
            if validation.is_possible and pending.ridge.l2 is None:
                choices["multiplier"], trial = choose_multiplier(validation)
                choices |= _residual_check(trial, validation)
            elif validation.is_possible:
                choices |= _residual_check(validation.trial(1.0), validation)
        return self._solve(pending, choices)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        return self._solve(pending, previous.choices or {"multiplier": 1.0})

    def _solve(self, pending: Block, choices: dict[str, float]) -> Snapshot:
        k, covariance = self.n_components(pending), self.covariance(pending)
        ridges = pending.scaled_ridges(choices["multiplier"])
        if all(map(len, pending.live)):
            snapshot = self.components(covariance, ridges, pending, k)
        else:
            snapshot = Snapshot.without_components(k, pending)
        l2 = choices["multiplier"] * pending.l2
        return snapshot.but(ridge=ridges, l2=l2, covariance=covariance, choices=choices)

    def components(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Snapshot:
        """Every view has features that vary."""
        return components(block, k, self.directions(covariance, ridges, block, k), covariance.times)

    def held_out(self, pending: Block, snapshot: Snapshot) -> Floats:
        """The correlations on held-out events, under the snapshot's ridge and rotation."""
        correlations = np.zeros(snapshot.k)
        if pending.weight:
            trial = self.validation(pending).trial(snapshot.choices.get("multiplier", 1.0))
            correlations = trial.correlations[: snapshot.k]
        return correlations @ snapshot.rotation**2 * (snapshot.correlations > 0)


def _residual_check(trial: Trial, validation: Validation) -> dict[str, float]:
    """How much larger residuals are on held-out events, and from how many events that is known."""
    ratios = [row[np.isfinite(row)] for row in trial.residual]
    if not all(map(len, ratios)):
        return {}
    inflation = float(np.median([row.mean() for row in ratios]))  # one fold may hold a spike
    return {"inflation": inflation, "inflation_at": validation.block.evidence}

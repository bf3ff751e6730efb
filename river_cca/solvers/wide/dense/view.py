"""One view's part of the dense step: a proximal regression under a low-rank preconditioner."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.learning.scale import GREAT_CHANGE
from river_cca.solvers.low_rank.covariance import LowRankWhitener, ridge_scale
from river_cca.solvers.wide import iteration
from river_cca.solvers.wide.dense.preconditioner import Preconditioner
from river_cca.streaming.block import Block, View

# The step size is STEP / n^STEP_POWER. Polyak averaging needs a power between 1/2 and 1. Longer
# steps would converge sooner, and leave more noise to average away.
STEP, STEP_POWER = 2.0, 0.75


class ViewDirections(Stateful):
    """One view's directions, as rows, on features divided by the sketch's scale."""

    saved = ("sketch", "current", "average")

    def __init__(self, sketch_rank: int) -> None:
        self.sketch = LowRankWhitener(sketch_rank)
        self.current = self.average = np.zeros((0, 0))

    def grow(self, size: int, width: int) -> None:
        """New directions and new features have weights of 0."""
        self.current, self.average = (padded(w, size, width) for w in (self.current, self.average))

    def observe(self, view: View, block: Block) -> Floats:
        """Update the sketch, and return the scaled rows."""
        rows = self.sketch.learn(view, block.decay, block.weight)
        if not self.sketch.rest:  # no step would hold back a part outside the covariance's range
            self.current, self.average = (
                self.sketch.power(w, 0) for w in (self.current, self.average)
            )
        return rows

    def regress(
        self,
        rows: Floats,
        shares: Floats,
        targets: Floats,
        deflate: Floats,
        n: float,
        n_block: float,
    ) -> None:
        """Minimise the block's squared error, plus the preconditioned length of the step.

        The block is worth `n_block` of the stream's `n` events. `shares` are the `variance_shares`.
        """
        sketch, step_size = self.sketch, STEP / n**STEP_POWER
        preconditioner = Preconditioner(sketch, shares, n)
        # The ridge acts as rows of its own, whose target is `deflate` times the direction.
        shrinkage = step_size * n_block * sketch.ridge
        excess = self.current - linalg.product(deflate.T, self.current)
        current = self.current - shrinkage * preconditioner.solve(excess, shrinkage)
        # By Woodbury's identity, the step needs a solve only as large as the block.
        preconditioned = preconditioner.solve(rows)
        system = linalg.product(preconditioned, rows.T) + np.eye(len(rows)) / step_size
        errors = targets - linalg.product(rows, current.T)
        self.current = current + linalg.product(np.linalg.solve(system, errors).T, preconditioned)

    def independent_mixes(self) -> Floats:
        covariance = linalg.product(self.sketch.power(self.average, 1), self.average.T)
        return iteration.independent_mixes(covariance)

    def penalty(self) -> Floats:
        """The ridge's part of the averaged directions' variance."""
        return self.sketch.ridge * linalg.product(self.average, self.average.T)

    def basis(self, mixes: Floats, view: View) -> Floats:
        """These mixes of the averaged directions, as rows in the features' own units.

        A feature whose scale has grown greatly since the last step is read on its new scale.
        """
        scale = self.sketch.scale
        latest = ridge_scale(view)[: len(scale)]
        scale = np.where((scale > 0) & (latest**2 > GREAT_CHANGE * scale**2), latest, scale)
        return linalg.product(mixes.T, self.average) * inverse_or_zero(scale)

    def weights(self) -> tuple[Floats, Floats]:
        """The current and the averaged directions, as columns in the features' own units."""
        per_scale = inverse_or_zero(self.sketch.scale)
        return (self.current * per_scale).T, (self.average * per_scale).T

    def resume(self, view: View, weight: float, current: Floats, average: Floats) -> None:
        """The inverse of `weights`, for a new object. `view` has statistics, and no events."""
        blank = replace(view, joint_rows=np.zeros((1, view.joint_rows.shape[1])))
        self.sketch.learn(blank, 1.0, weight)
        self.current, self.average = (
            np.ascontiguousarray(weights.T) * self.sketch.scale for weights in (current, average)
        )

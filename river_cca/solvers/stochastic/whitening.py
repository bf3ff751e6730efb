"""Lines 3 and 4 of Algorithm 1: the interface of a whitener, and the one that is exact."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.state import Stateful
from river_cca.kernels import linalg, whitening
from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# Rows for each feature. A row's rotations cost nearly three times its triangular solve, so from
# here a new factor pays for itself, still at O(d²) a row.
LONG_BLOCK = 1 / 6


def added_to_scatter(block: Block, ridges: Floats) -> Floats:
    """These ridges on the scatter's scale. The result is positive just where a feature varies."""
    marginals = block.marginals
    return block.weight * (
        np.maximum(ridges, SINGULAR_RIDGE * marginals.variance) + marginals.nugget
    )


class Whitener(Stateful, ABC):
    """Tracks W, where WᵀW is the inverse of a view's covariance plus its ridge."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of features that it knows."""

    @abstractmethod
    def whiten(self, block: Block, view: int) -> Floats:
        """Add the view's rows to the covariance, and return W r for each row r."""

    @abstractmethod
    def to_weights(self, directions: Floats) -> Floats:
        """Map rows from the whitened space to weights on the features: Wᵀu (eq. 9)."""


class FullWhitener(Whitener):
    """Rank-one updates in O(d²) a row: the Sherman–Morrison step, in square-root form.

    With S = RᵀR and z = R⁻ᵀr, S + r rᵀ = Rᵀ(I + z zᵀ)R. Plane rotations fold that rank-one term
    into the triangular R and yield the whitened sample on the way; W is R⁻ᵀ. Unlike an update of
    the inverse itself, they are backward stable, so rounding error does not build up in R.

    A ridge is not of rank one, but one coordinate of it is. So between new factors, the ridge in
    use follows the one that is asked for a few coordinates at a time.
    """

    saved = ("factor", "held_ridge", "cursor", "weight")

    def __init__(self) -> None:
        self.factor = np.zeros((0, 0))  # RᵀR = scatter + diag(held_ridge)
        self.held_ridge = np.zeros(0)
        self.cursor = 0  # among the features that vary, the next whose ridge is topped up
        self.weight = 0.0

    @property
    def size(self) -> int:
        return len(self.factor)

    def whiten(self, block: Block, view: int) -> Floats:
        ridge, rows = _ridge_and_rows(block, view)
        held = block.decay * padded(self.held_ridge, len(ridge))
        changes, self.cursor = whitening.ridge_changes(held, ridge, self.cursor, len(rows))
        self.held_ridge, self.weight = held + changes, block.weight
        self.factor, whitened = whitening.updated(self.factor, block.decay, changes, rows)
        whitened *= math.sqrt(self.weight)
        return whitened

    def whiten_from(self, scatter: Scatter, block: Block, view: int) -> Floats:
        """`whiten`, given a scatter that already has the block.

        For a long block, factorising that is the cheaper way to the same R, and all of the block's
        rows are whitened by it. After gaps it is the only way: they change more than the rows show.
        """
        slots = block.layout.slots[view]
        if block.scatter is None and len(block.rows) < LONG_BLOCK * len(slots):
            return self.whiten(block, view)
        ridge, rows = _ridge_and_rows(block, view)
        factor = whitening.factorised(scatter.packed, slots, ridge)
        if factor is None:  # rounding has made the scatter singular, which it cannot do to R
            return self.whiten(block, view)
        self.factor, self.held_ridge, self.weight = factor, ridge, block.weight
        rows *= math.sqrt(self.weight)
        return linalg.solve_triangular(factor, rows, True)

    def to_weights(self, directions: Floats) -> Floats:
        directions = padded(directions, len(directions), self.size)
        return linalg.solve_triangular(self.factor, directions, False) * math.sqrt(self.weight)

    def precondition(self, rows: Floats) -> Floats:
        """(RᵀR)⁻¹ r for each row r."""
        whitened = linalg.solve_triangular(self.factor, rows, True)
        return linalg.solve_triangular(self.factor, whitened, False)


def _ridge_and_rows(block: Block, view: int) -> tuple[Floats, Floats]:
    slots = block.layout.slots[view]
    ridge, rows = added_to_scatter(block, block.ridges).take(slots), block.rows.take(slots, axis=1)
    if not ridge.all():  # a feature that does not vary, or is not known, stays out
        rows *= ridge > 0
    return ridge, rows

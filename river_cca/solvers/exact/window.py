"""An exact sliding window."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, has_values, widened
from river_cca.common.layout import Layout
from river_cca.kernels import moments
from river_cca.learning.solver import Solver
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.learner import ExactLearner, MomentLearner
from river_cca.solvers.exact.solver import SMALLEST_BLOCK, MomentSolver
from river_cca.streaming.block import Block
from river_cca.streaming.settings import Settings
from river_cca.streaming.stream import Stream

BLOCKS_PER_WINDOW = 8  # each block copies the window, so an event costs this many copies of a row
SHORT_WINDOW = 2**13  # a longer one gets its full blocks only as it fills


class WindowSolver(Solver):
    """Keeps the latest rows, and fits them afresh for each snapshot.

    Subtracting old rows from running moments would be cheaper, but a spike would leave its
    rounding error behind for good, and gaps would keep fills from outside the window.
    """

    saved = ("rows", "weights")
    with_gaps = ("rows",)

    def __init__(self, size: int, settings: Settings, unlearned: MomentSolver) -> None:
        self.size, self.settings, self.unlearned = size, settings, unlearned
        self.rows, self.weights = np.zeros((0, 0)), np.zeros(0)

    def block_size(self, memory: float) -> int:
        return max(
            SMALLEST_BLOCK, min(self.size, max(SHORT_WINDOW, 2 * int(memory))) // BLOCKS_PER_WINDOW
        )

    def update(self, block: Block) -> None:
        self.rows, self.weights = self._including(block)

    def _including(self, block: Block) -> tuple[Floats, Floats]:
        start = max(0, len(self.rows) + len(block.values) - self.size)
        kept = widened(self.rows[start:], block.layout.blank)
        rows = np.concatenate([kept, block.values[-self.size :]])
        return rows, np.concatenate([self.weights, block.given_weights])[-self.size :]

    def moments(self, pending: Block) -> tuple[MomentSolver, Block]:
        """Of the window alone. Complete rows are one block, and gaps are learned as in a stream."""
        rows, weights = self._including(pending)
        if not moments.has_gaps(rows):
            return self.unlearned, Stream().digest(rows, weights, pending.layout, self.settings)[1]
        fresh = MomentLearner(self.settings, copy.copy(self.unlearned))
        fresh.grow(pending.layout)
        fresh.push_many(rows, weights)
        return fresh.moments()

    def solve(self, pending: Block) -> Snapshot:
        solver, block = self.moments(pending)
        return solver.solve(block)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        solver, block = self.moments(pending)
        return solver.solve_again(block, previous)


class WindowLearner(ExactLearner[WindowSolver]):
    """Its stream only screens and watches the features, and fades about as fast as the window."""

    def __init__(self, settings: Settings, size: int, unlearned: MomentSolver) -> None:
        solver = WindowSolver(size, replace(settings, max_deviation=None), unlearned)
        super().__init__(replace(settings, fading=2 / (size + 1)), solver)
        self._looked_at, self._is_blank = solver.rows, np.zeros(0, bool)

    @property
    def n_effective(self) -> float:
        pending = self.pending.weights[-self.solver.size :]
        start = max(0, len(self.solver.weights) + len(pending) - self.solver.size)
        return moments.total(pending, moments.total(self.solver.weights[start:]))

    def moments(self) -> tuple[MomentSolver, Block]:
        return self.solver.moments(self.peek())

    def _forgotten_in_blocks(self) -> Flags:
        """It looks once a block, however many keys arrive."""
        if (rows := self.solver.rows) is not self._looked_at:
            self._is_blank = ~has_values(rows, self.layout.blank[: rows.shape[1]])
            self._looked_at = rows
        return self._is_blank

    def keep(self, slots: Ints, layout: Layout) -> None:
        super().keep(slots, layout)
        self.solver.rows = columns_at(self.solver.rows, slots)

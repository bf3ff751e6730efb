"""Feeds the dense solver, and notes how sparse the events are."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout
from river_cca.learning.block_learner import BlockLearner
from river_cca.solvers.wide import iteration
from river_cca.solvers.wide.dense.solver import DenseSolver
from river_cca.streaming.settings import Settings


class DenseLearner(BlockLearner[DenseSolver]):
    def __init__(self, settings: Settings, sketch_rank: int) -> None:
        super().__init__(settings, DenseSolver(settings.k, sketch_rank))
        self.sketch_rank = sketch_rank
        self.density = 1.0  # the share of the last block's cells that differed from absence

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        if self.settings.k is None:
            iteration.check_full_rank([len(slots) for slots in layout.slots])

    def _learn(self, rows: Floats, weights: Floats) -> None:
        super()._learn(rows, weights)
        if rows.size:
            entries = np.where(self.layout.zero_filled, rows != 0, ~np.isnan(rows))
            self.density = np.count_nonzero(entries) / rows.size

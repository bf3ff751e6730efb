"""`extend.BlockLearner`, which fills the gaps in a block's `values` as version 0.2 did."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.learning import block_learner
from river_cca.learning.block_learner import S
from river_cca.streaming.block import Block
from river_cca.streaming.stream import Stream


class BlockLearner(block_learner.BlockLearner[S]):
    """Feeds a solver in blocks. If it keeps `covariances`, each gap holds an estimate."""

    def _digest(self, rows: Floats, weights: Floats, is_kept: bool = True) -> tuple[Stream, Block]:
        stream, block = super()._digest(rows, weights, is_kept)
        gaps = np.isnan(block.values)
        if self.solver.covariances is None or not gaps.any():
            return stream, block
        estimates = np.where(block.marginals.is_known, block.observed_values, block.marginals.mean)
        return stream, replace(block, values=np.where(gaps, estimates, block.values))

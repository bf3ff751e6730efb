"""How many events make a block, and the work that a block leaves. The paper steps on each event."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.layout import Layout
from river_cca.common.state import Stateful
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.held_out import REFIT_SHARE
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Ridge, Settings

# Longer blocks lower the mean time of an event, and lengthen the pauses.
FEW_FEATURES, NARROW_BLOCK = 32, 1024  # up to this width, a block's rows hardly add to its cost
FEATURES_PER_ROW = 3  # beyond it, so that matrix products are long enough to be efficient
LARGEST_STAGE = 1.6e8  # multiplications: a few milliseconds
SHORT_BLOCK = 32  # with fewer rows, copying the matrices outweighs updating them
ROWS_PER_RANK = 4  # so that a step's SVD, of the order of the rank, is a small part of its cost


def shortest_block(memory: float, rank: int) -> int:
    """A step costs about as much on a few rows as on `rank` of them, so early blocks grow fast."""
    return int(min(rank / 2, REFIT_SHARE * memory))


def longest_block(n_features: int, rank: int) -> int:
    """For more than a few features. It is a power of two, which the products' chunks divide."""
    affordable = int(min(n_features / FEATURES_PER_ROW, LARGEST_STAGE / n_features**2))
    rows = max(affordable, SHORT_BLOCK, ROWS_PER_RANK * rank)
    return 1 << (rows.bit_length() - 1)


Stages: TypeAlias = dict[str, Callable[[Block], None]]  # in order, by the names that a pickle holds

NO_ROWS = np.zeros((0, 0))
NO_ITERATE = Factors.zero()


class Backlog(Stateful):
    """The block, the names of its remaining stages, and what the earlier stages left for them.

    It is pickled, since finishing it early would change what the next few reads give.
    """

    saved = ("stages", "n_stepped", "whitened_x", "whitened_y", "iterate")

    def __init__(self, block: Block | None = None, stages: Sequence[str] = ()) -> None:
        self.block, self.stages = block, list(stages)
        self.n_stepped = 0  # rows
        self.whitened_x = self.whitened_y = NO_ROWS
        self.iterate = NO_ITERATE

    def state(self) -> dict[str, Any]:
        return super().state() | {"block": self.block and _block_state(self.block)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.block = state["block"] and _restored_block(state["block"])


def _block_state(block: Block) -> dict[str, Any]:
    """What the stages need of a block. One with gaps is never left waiting."""
    return {
        "rows": block.rows,
        "decay": block.decay,
        "fading": block.fading,
        "marginals": block.marginals.state(),
        "layout": block.layout.state(),
        "ridge": dataclasses.asdict(block.ridge),
    }


def _restored_block(state: dict[str, Any]) -> Block:
    marginals, layout = Marginals(), Layout()
    marginals.restore(state["marginals"])
    layout.restore(state["layout"])
    settings = Settings(ridge=Ridge(**state["ridge"]), fading=state["fading"])
    empty = Block.empty(marginals, layout, settings)
    return dataclasses.replace(empty, make_rows=state["rows"].copy().view, decay=state["decay"])

"""The work that is left of the latest block."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.layout import Layout
from river_cca.common.state import Stateful
from river_cca.solvers.stochastic.factors import Factors
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Ridge, Settings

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

"""A block that is part of the way through the loop."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from river_cca.common.layout import Layout
from river_cca.common.state import Stateful
from river_cca.solvers.stochastic.factors import Factors
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Ridge

NO_ROWS = np.zeros((0, 0))
NO_ITERATE = Factors.zero()


class Backlog(Stateful):
    """The block, its next stage, and what the earlier stages left for the later ones."""

    saved = ("next_stage", "n_stepped", "whitened_x", "whitened_y", "iterate")

    def __init__(self, block: Block | None = None) -> None:
        self.block = block
        self.next_stage = 0
        self.n_stepped = 0  # rows
        self.whitened_x = self.whitened_y = NO_ROWS
        self.iterate = NO_ITERATE

    def state(self) -> dict[str, Any]:
        return super().state() | {"block": self.block and _block_state(self.block)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.block = state["block"] and _restored_block(state["block"])


def _block_state(block: Block) -> dict[str, Any]:
    """What the stages need of a block. Its raw events and its gaps have been dealt with."""
    return {
        **{"rows": block.rows, "decay": block.decay, "fading": block.fading},
        "marginals": block.marginals.state(),
        "layout": block.layout.state(),
        "ridge": dataclasses.asdict(block.ridge),
    }


def _restored_block(state: dict[str, Any]) -> Block:
    marginals, layout = Marginals(), Layout()
    marginals.restore(state["marginals"])
    layout.restore(state["layout"])
    return Block(
        *(state["rows"].copy(), state["decay"], NO_ROWS, np.zeros(0), np.zeros(0)),
        *(marginals, layout, Ridge(**state["ridge"]), state["fading"]),
    )

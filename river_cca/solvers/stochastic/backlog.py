"""A block's work, done one stage at a time by the events that follow it."""

from __future__ import annotations

import dataclasses
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

import numpy as np

from river_cca.common.layout import Layout
from river_cca.common.state import Stateful
from river_cca.learning.solver import Solver
from river_cca.solvers.stochastic.factors import Factors
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Ridge, Settings

Stage: TypeAlias = Callable[[Block], None]

NO_ROWS = np.zeros((0, 0))
NO_ITERATE = Factors.zero()


class Backlog(Stateful):
    """The block, its next stage, and what the earlier stages left for the later ones.

    It is pickled, since finishing it early would change what the next few reads give.
    """

    saved = ("next_stage", "refits", "n_stepped", "whitened_x", "whitened_y", "iterate")

    def __init__(self, block: Block | None = None, refits: bool = False) -> None:
        self.block = block
        self.next_stage = 0
        self.refits = refits  # whether the block ends with new components to test
        self.n_stepped = 0  # rows
        self.whitened_x = self.whitened_y = NO_ROWS
        self.iterate = NO_ITERATE

    def repeat_stage(self) -> None:
        """Called by a stage that has more to do."""
        self.next_stage -= 1

    def state(self) -> dict[str, Any]:
        return super().state() | {"block": self.block and _block_state(self.block)}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.block = state["block"] and _restored_block(state["block"])


class StagedSolver(Solver):
    """A solver that works through its backlog, so that no one event bears a long pause."""

    saved: ClassVar[tuple[str, ...]] = ("backlog",)

    def __init__(self) -> None:
        self.backlog = Backlog()

    @abstractmethod
    def stages(self) -> list[Stage]:
        """What is done with the backlog's block, in order."""

    @property
    def is_busy(self) -> bool:
        return self.backlog.block is not None

    def work(self) -> None:
        backlog, stages = self.backlog, self.stages()
        assert backlog.block is not None
        stage = stages[backlog.next_stage]
        backlog.next_stage += 1
        stage(backlog.block)
        if backlog.next_stage == len(stages):
            self.backlog = Backlog()

    def catch_up(self) -> None:
        while self.is_busy:
            self.work()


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

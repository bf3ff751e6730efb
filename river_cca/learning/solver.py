"""What a CCA method has to provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from river_cca.common.state import Stateful
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.stream import Covariances

# A block that is a larger share of the events remembered makes for too few steps.
STEPS_PER_MEMORY = 12


class Solver(Stateful, ABC):
    """A CCA method. Blocks get wider as features arrive; a new feature's past is all zeros."""

    # Whether one large block teaches it the same as several small ones.
    takes_any_block: ClassVar[bool] = False

    @abstractmethod
    def block_size(self, memory: float) -> int:
        """How many events the next block should have, when about `memory` events count."""

    @abstractmethod
    def update(self, block: Block) -> None:
        """Learn from a block, by rebinding attributes: see `Stateful`."""

    @abstractmethod
    def solve(self, pending: Block) -> Snapshot:
        """The current answer, changing nothing. `pending` has the events since the last update."""

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        """Like `solve`, and free to start from a recent snapshot, or to reuse its `choices`."""
        return self.solve(pending)

    @property
    def covariances(self) -> Covariances | None:
        """The scatter of every block given so far, if it is kept. Gaps are filled from it."""
        return None


def stepping_block_size(memory: float, largest: int) -> int:
    """Blocks for a method that steps once a block."""
    return max(1, min(largest, int(memory / STEPS_PER_MEMORY)))

"""The loop that every method shares: centre each row, hand on blocks, solve when someone reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from river_cca.common.arrays import Flags, Floats
from river_cca.common.state import Stateful
from river_cca.results.snapshot import Projection
from river_cca.streaming.stream import Block, Ridge, Stream


class Solver(Stateful, ABC):
    """A CCA method. Blocks get wider as features arrive; a new feature's past is all zeros."""

    @abstractmethod
    def block_size(self, memory: float) -> int:
        """How many events the next block should have, when about `memory` events count."""

    @abstractmethod
    def update(self, block: Block) -> None:
        """Learn from a block."""

    @abstractmethod
    def solve(self, pending: Block) -> Projection:
        """The current answer, changing nothing. `pending` has the events since the last update."""


def stepping_block_size(memory: float, largest: int) -> int:
    """Blocks for a method that steps once a block: never a large share of what it remembers."""
    return max(1, min(largest, int(memory / 12)))


class Learner(Stateful, ABC):
    """Learns rows, and keeps the snapshot that all reads share."""

    def __init__(self, k: int) -> None:
        self.snapshot = Projection(k)
        self.unseen = 0.0  # the weight learned since the snapshot

    @property
    @abstractmethod
    def n_effective(self) -> float:
        """The effective number of samples."""

    @abstractmethod
    def grow(self, in_y: Flags, zero_filled: Flags) -> None:
        """Add features, as if they had been absent from every event so far."""

    @abstractmethod
    def push(self, row: Floats, weight: float) -> None:
        """Learn a row of positive weight, and add that weight to `unseen`."""

    @abstractmethod
    def solve(self) -> Projection:
        """The current answer, with arbitrary signs."""

    def read(self, max_staleness: float) -> Projection:
        """The snapshot, renewed first if this share of the samples is newer than it."""
        if self.unseen and self.unseen >= max_staleness * self.n_effective:
            self.refresh()
        return self.snapshot

    def refresh(self) -> None:
        if self.n_effective:
            projection = self.solve()
            projection.orient(self.snapshot)
            self.snapshot, self.unseen = projection, 0.0


S = TypeVar("S", bound=Solver, covariant=True)


class StreamLearner(Learner, Generic[S]):
    """Feeds a solver in blocks. Their boundaries depend on the events alone, never on reads."""

    saved = ("stream", "solver", "block_size", "snapshot", "unseen")

    def __init__(self, k: int, solver: S, ridge: Ridge, fading: float | None) -> None:
        super().__init__(k)
        self.stream = Stream(ridge, fading)
        self.solver = solver
        self.block_size = solver.block_size(0)

    @property
    def n_effective(self) -> float:
        return self.stream.n_effective

    def grow(self, in_y: Flags, zero_filled: Flags) -> None:
        self.stream.grow(in_y, zero_filled)

    def push(self, row: Floats, weight: float) -> None:
        stream = self.stream
        stream.push(row, weight)
        self.unseen += weight
        if len(stream.decays) >= self.block_size:
            self.solver.update(stream.take())
            memory = min(stream.count, 1 / stream.fading) if stream.fading else stream.count
            self.block_size = self.solver.block_size(memory)

    def solve(self) -> Projection:
        return self.solver.solve(self.stream.peek())

"""A block's work, spread over the events that follow it, so that none bears a long pause."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeVar

from river_cca.common.arrays import Floats
from river_cca.common.state import Stateful, atomically
from river_cca.kernels.conventions.events import Source
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.learner import Intake
from river_cca.learning.solver import Solver


class StagedSolver(Solver):
    """A solver whose `update` may leave a backlog."""

    @property
    @abstractmethod
    def is_busy(self) -> bool:
        """Whether it has one."""

    @property
    @abstractmethod
    def longest_backlog(self) -> int:
        """About the most stages that the next update will leave."""

    @abstractmethod
    def work(self) -> None:
        """Do the next stage. It is called once an event, unless a block ends there."""


S = TypeVar("S", bound=StagedSolver, covariant=True)


class StagedLearner(BlockLearner[S]):
    @property
    def _n_to_hold(self) -> int:
        return 1 if self.solver.is_busy else super()._n_to_hold

    def _within_block(self, rows: Floats, weights: Floats) -> None:
        if self.solver.is_busy:
            self.solver.work()
        super()._within_block(rows, weights)

    def _room(self, n: float, unseen: float) -> float:
        """A solve that would add to the pause at a block's end, or in the work after it, comes just
        before. That is no use unless its snapshot would outlast them.
        """
        room, n_busy = super()._room(n, unseen), self.solver.longest_backlog
        if n_busy and super()._room(n, 0.0) > 1 + n_busy:
            n_quiet = self.block_size - len(self.pending) - 1
            if n_quiet < room <= n_quiet + 1 + n_busy:
                return n_quiet
        return room

    def intake(self, source: Source) -> Intake | None:
        intake = super().intake(source)
        if intake is None or not self.solver.is_busy:
            return intake
        return WorkingIntake(intake, self.solver, (self.pending, self.solver, *source.changes))


class WorkingIntake:
    """While the solver has a backlog: the event and one stage, or neither."""

    def __init__(self, intake: Intake, solver: StagedSolver, parts: tuple[Stateful, ...]) -> None:
        self.intake, self.solver, self.parts = intake, solver, parts

    def take(self, x: Any, y: Any, w: Any) -> bool:
        if not self.solver.is_busy:
            return self.intake.take(x, y, w)
        return atomically(self.parts, self._take_then_work, x, y, w)

    def _take_then_work(self, x: Any, y: Any, w: Any) -> bool:
        if is_taken := self.intake.take(x, y, w):
            self.solver.work()
        return is_taken

    def take_many(self, X: Any, y: Any, w: Any) -> bool:
        return not self.solver.is_busy and self.intake.take_many(X, y, w)

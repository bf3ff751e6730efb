"""What an estimator may ask of running moments, beyond a snapshot."""

from __future__ import annotations

from abc import abstractmethod

from river_cca.common.arrays import Floats, Ints
from river_cca.learning.block_learner import BlockLearner, S
from river_cca.results.significance import Tests
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.merging import Summary, pooled
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class ExactLearner(BlockLearner[S]):
    """A learner that can produce the moments of the events that count."""

    @abstractmethod
    def moments(self) -> tuple[MomentSolver, Block]:
        """A solver, and the pending block that completes it."""

    def spare_rows(self, height: int) -> Floats:
        """In place, since a tall table is learned as one block."""
        return self.pending.spare(height, self.block_size)

    def held_out(self, snapshot: Snapshot) -> Floats:
        solver, pending = self.moments()
        return solver.held_out(pending, snapshot)

    def covariance(self) -> Scatter:
        solver, pending = self.moments()
        return solver.scatter.covariance(pending)

    def relation_tests(self, k: int, autocorrelated: bool) -> Tests:
        solver, pending = self.moments()
        return solver.relation_tests(pending, k, autocorrelated)


class MomentLearner(ExactLearner[MomentSolver]):
    def moments(self) -> tuple[MomentSolver, Block]:
        return self.solver, self.peek()

    @property
    def has_gaps(self) -> bool:
        """Whether a feature was missing from any of the events learned."""
        return self.peek().marginals.is_incomplete

    def summary(self) -> Summary:
        stream, pending = self.digested()
        scatter, segments = self.solver.scatter, self.solver.segments
        return Summary(stream, scatter.updated(pending), segments.updated(pending))

    def absorb(self, other: MomentLearner, slots: Ints) -> None:
        """Add the events of `other`, whose features are at `slots` here."""
        theirs, n_samples = other.summary().moved(slots, self.layout), other.n_samples
        self.settle()
        both = pooled(self.summary(), theirs, self.layout)
        self.stream, self.solver.segments = both.stream, both.segments
        self.solver.joint_scatter = both.scatter
        self.n_done += n_samples
        self.swamped = self.swamped if other.swamped < 0 else int(slots[other.swamped])
        # The next read is current and chooses afresh, however small `other` was.
        self.snapshot, self.snapshot_is_outdated = self.snapshot.but(choices={}), True

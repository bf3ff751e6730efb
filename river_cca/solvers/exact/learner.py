"""What an estimator may ask of running moments, beyond a snapshot."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, has_values
from river_cca.common.layout import Layout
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

    # Forgotten features

    def forgotten(self) -> Flags | None:
        if not self.settings.fading:
            return None
        flags, known = np.zeros(len(self.layout), bool), self._forgotten_in_blocks()
        flags[: len(known)] = known
        slots = flags.nonzero()[0]
        flags[slots] = ~has_values(self.pending.rows[:, slots], self.layout.blank[slots])
        return flags

    @abstractmethod
    def _forgotten_in_blocks(self) -> Flags:
        """Of the leading slots, were it not for the pending events."""

    def keep(self, slots: Ints, layout: Layout) -> None:
        super().keep(slots, layout)
        self.stream, self.pending = self.stream.at(slots), self.pending.at(slots)
        self.control_limits = columns_at(self.control_limits, slots)


class MomentLearner(ExactLearner[MomentSolver]):
    def moments(self) -> tuple[MomentSolver, Block]:
        return self.solver, self.peek()

    def _forgotten_in_blocks(self) -> Flags:
        marginals = self.marginals
        return marginals.has_faded(self.layout.zero_filled[: len(marginals.observed)])

    def keep(self, slots: Ints, layout: Layout) -> None:
        super().keep(slots, layout)
        solver = self.solver
        solver.segments = solver.segments.at(slots)
        solver.joint_scatter = solver.joint_scatter.at(slots)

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
        self.spiked_slot = (
            self.spiked_slot if other.spiked_slot < 0 else int(slots[other.spiked_slot])
        )
        # The next read is current and chooses afresh, however small `other` was.
        self.snapshot, self.snapshot_is_outdated = self.snapshot.but(choices={}), True

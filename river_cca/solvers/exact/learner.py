"""What an estimator may ask of running moments, beyond a snapshot."""

from __future__ import annotations

from abc import abstractmethod

from river_cca.common.arrays import Floats, Ints
from river_cca.learning.block_learner import BlockLearner, S
from river_cca.results.significance import WilksTests
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.merging import Summary, pooled
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import expected_correlations
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class ExactLearner(BlockLearner[S]):
    """A learner that can produce the moments of the events that count."""

    @abstractmethod
    def moments(self) -> tuple[MomentSolver, Block]:
        """A solver, and the pending block that completes it."""

    def held_out(self, snapshot: Snapshot) -> Floats:
        solver, pending = self.moments()
        return expected_correlations(solver.held_out(pending, snapshot), snapshot.correlations)

    def covariance(self) -> Scatter:
        solver, pending = self.moments()
        return solver.covariance(pending)

    def wilks_tests(self) -> WilksTests:
        solver, pending = self.moments()
        differences = solver.differences.updated(pending)
        return WilksTests(
            solver.folds.total().updated(pending) * (1 / (pending.weight or 1.0)),
            pending.live,
            max(pending.n_effective, pending.marginals.n_distinct),
            differences.semivariance(),
            min(differences.n_pairs, pending.marginals.n_distinct),
        )


class MomentLearner(ExactLearner[MomentSolver]):
    def moments(self) -> tuple[MomentSolver, Block]:
        return self.solver, self.peek()

    @property
    def has_gaps(self) -> bool:
        return self.digested()[0].has_gaps

    def is_settled(self) -> bool:
        """Whether every feature has a value, so that later events need not mend its past."""
        marginals = self.peek().marginals
        return not marginals.weight or bool(marginals.has_value.all())

    def summary(self) -> Summary:
        solver, pending = self.moments()
        differences = solver.differences
        if solver.keeps_differences:
            differences = differences.updated(pending)
        return Summary(pending.marginals, solver.folds.updated(pending), differences)

    def absorb(self, other: MomentLearner, slots: Ints) -> None:
        """Add the events of `other`, whose features are at `slots` here."""
        theirs, n_samples = other.summary().moved(slots, self.layout), other.n_samples
        has_gaps = other.has_gaps or not theirs.marginals.has_value.all()
        self.settle()
        both = pooled(self.summary(), theirs)
        self.solver.folds, self.solver.differences = both.folds, both.differences
        self.stream = self.stream.but(
            marginals=both.marginals,
            screen=other.stream.screen.moved(slots, self.layout.blank),
            has_gaps=self.stream.has_gaps or has_gaps,
        )
        self.n_done += n_samples
        self.swamped = self.swamped if other.swamped < 0 else int(slots[other.swamped])
        # The next read is current and chooses afresh, however small `other` was.
        self.snapshot, self.snapshot_is_outdated = self.snapshot.but(choices={}), True

"""The loop that the dense methods share: collect rows, hand on blocks, solve when someone reads."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout
from river_cca.kernels import events, moments
from river_cca.kernels.conventions.events import Source
from river_cca.learning import scale
from river_cca.learning.learner import NO_BOUNDS, Intake, Learner, Outlet
from river_cca.learning.pending import Pending
from river_cca.learning.solver import Solver
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.gaps.opening import first_block_size
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.outliers import RECENT
from river_cca.streaming.settings import Settings
from river_cca.streaming.stream import Stream

# Fewer rows than this cannot tell a wild value, or say enough about their own gaps.
SMALLEST_BLOCK_WITH_GAPS = 32
# More rows than this would outvote the recent ones that the screen keeps.
LARGEST_SCREENED_BLOCK = RECENT // 3

S = TypeVar("S", bound=Solver, covariant=True)


class BlockLearner(Learner, Generic[S]):
    """Feeds a solver in blocks. Their boundaries depend on the events alone, never on reads."""

    saved = (
        *Learner.saved,
        "stream",
        "pending",
        "solver",
        "block_size",
        "control_limits",
        "n_idle",
    )
    pending: Pending

    def __init__(self, settings: Settings, solver: S) -> None:
        super().__init__(settings)
        self.stream, self.pending, self.solver = Stream(), Pending(), solver
        self.block_size = self._block_size(0)
        self.control_limits = NO_BOUNDS  # as in `scale.Findings`
        self.n_idle = 0  # the events up to the one at which a constant view began to vary

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        self.pending.widen(layout.blank)

    def push_many(self, rows: Floats, weights: Floats) -> None:
        done = 0
        while done < len(rows):
            count, n_pending = self._n_in_whole_blocks(rows[done:]), len(self.pending)
            learn = self._learn if count and not n_pending else self._hold
            count = count or self._n_to_hold
            learn(np.ascontiguousarray(rows[done : done + count]), weights[done : done + count])
            done += count

    @property
    def _n_to_hold(self) -> int:
        """The most rows that `_hold` takes at once."""
        return self.block_size - len(self.pending)

    def _hold(self, rows: Floats, weights: Floats) -> None:
        """Add rows to the pending block. They may end it, but none belongs to the next."""
        self.pending.extend(rows, weights, self.block_size)
        if len(self.pending) >= self.block_size and self._can_end_block():
            self.settle()
        else:
            self._within_block(rows, weights)

    def _within_block(self, rows: Floats, weights: Floats) -> None:
        """After rows that did not end their block."""
        if events.is_out_of_control(rows, weights, self.control_limits):
            self._inspect(self.peek(), self.stream.marginals, self.n_samples - len(rows))

    def _n_in_whole_blocks(self, rows: Floats) -> int:
        """How many of the rows can be learned as one block, to the same effect as several."""
        n_pending, past = len(self.pending), self.stream.marginals
        if n_pending + len(rows) < 2 * self.block_size or not past.count:
            return 0  # the sizes of later blocks depend on what the first one shows
        if not self.solver.takes_any_block or self.settings.max_deviation:
            return 0
        if past.grown(self.layout).is_incomplete:
            return 0
        count, size = 0, self.block_size
        while count + size <= n_pending + len(rows):
            count += size
            size = self._block_size(past.count + count)
        has_gaps = moments.has_gaps(self.pending.rows) or moments.has_gaps(
            rows[: count - n_pending]
        )
        return 0 if has_gaps else count - n_pending

    def _can_end_block(self) -> bool:
        """If the block is too small for its gaps, it is made larger instead."""
        is_small = (
            self.block_size < SMALLEST_BLOCK_WITH_GAPS and self.solver.covariances is not None
        )
        if is_small and moments.has_gaps(self.pending.rows):
            self.block_size = SMALLEST_BLOCK_WITH_GAPS
        if self.solver.covariances is not None and not self.stream.marginals.count:
            self.block_size = max(self.block_size, first_block_size(self.pending.rows, self.layout))
        return len(self.pending) >= self.block_size

    def settle(self) -> None:
        self._learn(*self.pending.events())

    def _learn(self, rows: Floats, weights: Floats) -> None:
        """A block. Any pending events are among its rows."""
        before, self.pending = self.stream.marginals, Pending(len(self.layout))
        self.unseen_offset += moments.total(weights)
        self.stream, block = self._digest(rows, weights)
        if len(block.values):
            self.solver.update(block)
            self._inspect(block, before, self.n_done)
        self.n_done += len(rows)
        self.block_size = self._block_size(block.count)

    def _digest(self, rows: Floats, weights: Floats, is_kept: bool = True) -> tuple[Stream, Block]:
        scatter = self.solver.covariances
        return self.stream.digest(rows, weights, self.layout, self.settings, scatter, is_kept)

    def digested(self) -> tuple[Stream, Block]:
        """The stream as it would be if the block ended now, and that block."""
        return self._digest(*self.pending.events())

    def peek(self) -> Block:
        return self._digest(*self.pending.events(), False)[1]

    def _block_size(self, count: float) -> int:
        fading = self.settings.fading
        size = self.solver.block_size(min(count, 1 / fading) if fading else count)
        if self.settings.max_deviation:
            return min(max(size, SMALLEST_BLOCK_WITH_GAPS), LARGEST_SCREENED_BLOCK)
        return size

    def _inspect(self, block: Block, before: Marginals, n_unremarkable: int) -> None:
        """Look for changes of scale, which came after `n_unremarkable` events of the stream."""
        findings = scale.inspect(block, before, self.snapshot)
        self.control_limits = findings.control_limits
        self.snapshot_is_outdated |= findings.has_outgrown
        if self.spiked_slot < 0 and not self.settings.max_deviation:
            self.spiked_slot = findings.spiked_slot
        if findings.has_woken and self.n_idle <= self.n_done:
            self.n_idle, self.snapshot_is_outdated = n_unremarkable + 1, True

    @property
    def marginals(self) -> Marginals:
        return self.stream.marginals

    @property
    def _n_informative(self) -> float:
        if not self.n_idle:
            return self.n_effective
        remembered = self.marginals.n_distinct + len(self.pending)
        return self.n_effective * min(1.0, (max(self.n_samples - self.n_idle, 0) + 1) / remembered)

    def solve(self, previous: Snapshot | None) -> Snapshot:
        pending = self.peek()
        if not pending.weight:
            return Snapshot.empty(self.settings.k or 0, self.layout)
        return (
            self.solver.solve_again(pending, previous) if previous else self.solver.solve(pending)
        )

    @property
    def bounds(self) -> Floats:
        deviation, stream = self.settings.max_deviation, self.stream
        return stream.screen.reading_bounds(deviation, stream.marginals) if deviation else NO_BOUNDS

    def intake(self, source: Source) -> Intake | None:
        if not self.n_samples:
            return None
        pending = self.pending
        pending.reserve(self.block_size)
        stores = pending.row_store, pending.weight_store, pending.count
        return events.Intake(source, self.control_limits, *stores, self.block_size - 1)

    def outlet(self, source: Source, keys: tuple[Hashable, ...]) -> Outlet:
        corrector = self.snapshot.corrector(self.bounds)
        until = self.pending.weight + self.shelf_life
        return events.Outlet(source, corrector, keys, self.pending.count, until)

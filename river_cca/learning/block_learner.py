"""The loop that the dense methods share: collect rows, hand on blocks, solve when someone reads."""

from __future__ import annotations

from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout
from river_cca.common.state import Stateful, atomically
from river_cca.kernels import events, moments
from river_cca.kernels.conventions.events import Source
from river_cca.learning import scale
from river_cca.learning.learner import NO_BOUNDS, Intake, Learner, Outlet, closed
from river_cca.learning.pending import Pending
from river_cca.learning.solver import Solver
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.gaps.opening import first_block_size
from river_cca.streaming.marginals import Marginals, effective_samples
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
        "n_done",
        "unseen_offset",
    )

    def __init__(self, settings: Settings, solver: S) -> None:
        super().__init__(settings)
        self.stream, self.pending, self.solver = Stream(), Pending(), solver
        self.block_size = self._block_size(0)
        self.control_limits = NO_BOUNDS  # as in `scale.Findings`
        self.n_done = 0  # the events that are not pending
        self.unseen_offset = 0.0  # `unseen`, less the pending weight

    @property
    def n_samples(self) -> int:
        return self.n_done + len(self.pending)

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        self.pending.widen(layout.blank)

    def skip(self, count: int) -> None:
        self.n_done += count

    def push_many(self, rows: Floats, weights: Floats) -> None:
        done = 0
        while done < len(rows):
            count, n_pending = self._n_in_whole_blocks(rows[done:]), len(self.pending)
            learn = self._learn if count and not n_pending else self._hold
            count = count or (1 if self.solver.is_busy else self.block_size - n_pending)
            learn(np.ascontiguousarray(rows[done : done + count]), weights[done : done + count])
            done += count

    def _hold(self, rows: Floats, weights: Floats) -> None:
        """Add rows to the pending block. They may end it, but none belongs to the next."""
        self.pending.extend(rows, weights, self.block_size)
        if len(self.pending) >= self.block_size and self._can_end_block():
            self.settle()
            return
        if self.solver.is_busy:
            self.solver.work()
        if events.is_out_of_control(rows, weights, self.control_limits):
            self._inspect(self.peek(), self.stream.marginals)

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
        self.n_done += len(rows)
        if len(block.values):
            self.solver.update(block)
            self._inspect(block, before)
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

    def _inspect(self, block: Block, before: Marginals) -> None:
        findings = scale.inspect(block, before, self.snapshot)
        self.control_limits = findings.control_limits
        self.snapshot_is_outdated |= findings.has_outgrown
        if self.swamped < 0 and not self.settings.max_deviation:
            self.swamped = findings.swamped

    @property
    def n_effective(self) -> float:
        past = self.stream.marginals
        return effective_samples(past.weight, self.settings.fading, self.pending.weight)

    @property
    def unseen(self) -> float:
        return self.unseen_offset + self.pending.weight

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

    def mark_seen(self) -> None:
        self.unseen_offset = -self.pending.weight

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

    def intake(self, source: Source) -> Intake:
        if not self.n_samples:
            return closed
        pending = self.pending
        pending.reserve(self.block_size)
        stores = pending.row_store, pending.weight_store, pending.tally
        intake = events.Intake(source, self.control_limits, *stores, self.block_size - 1)
        if source.is_table:
            return closed if self.solver.is_busy else intake.take_many
        if self.solver.is_busy:
            return partial(self._take_and_work, intake.take, source)
        return intake.take

    def _take_and_work(self, take: Intake, source: Source, x: Any, y: Any, w: Any) -> bool:
        """The shortcut while the solver has work left: the event and one piece, or neither."""
        if not self.solver.is_busy:
            return take(x, y, w)
        parts: tuple[Stateful, ...] = self.pending, self.solver, *source.changes
        return atomically(parts, self._take_then_work, take, x, y, w)

    def _take_then_work(self, take: Intake, x: Any, y: Any, w: Any) -> bool:
        if is_taken := take(x, y, w):
            self.solver.work()
        return is_taken

    def outlet(self, source: Source, keys: tuple[str, ...]) -> Outlet:
        corrector = self.snapshot.corrector(self.bounds)
        until = self.pending.weight + self.shelf_life
        outlet = events.Outlet(source, corrector, keys, self.pending.tally, until)
        return outlet.give_many if source.is_table else outlet.give

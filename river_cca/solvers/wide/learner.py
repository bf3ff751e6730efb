"""Chooses the dense or the sparse step from the events, and changes over when they do."""

from __future__ import annotations

from typing import Any

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout
from river_cca.kernels.conventions.events import Source
from river_cca.learning.learner import Intake, Learner, Outlet
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.wide import handover
from river_cca.solvers.wide.dense.learner import DenseLearner
from river_cca.solvers.wide.sparse.learner import (
    DENSE_ABOVE,
    MOST_ENTRIES,
    SMALLEST_BLOCK,
    SparseLearner,
)
from river_cca.streaming.settings import Settings

# Up to this many features, the dense step is kept however few of them occur. It is the more
# accurate, and its cost grows with the width.
NARROW = 256
# The gap between the two shares of non-zeros keeps an even stream from changing to and fro.
SPARSE_BELOW = DENSE_ABOVE / 3


class WideLearner(Learner):
    """Has no state but `phase`, the learner in charge. That changes only where a block ends."""

    saved = ("phase",)

    def __init__(self, settings: Settings, sketch_rank: int) -> None:
        self.settings, self.sketch_rank = settings, sketch_rank
        self.phase: DenseLearner | SparseLearner = DenseLearner(settings, sketch_rank)

    @property
    def is_sparse(self) -> bool:
        return type(self.phase) is SparseLearner

    def grow(self, layout: Layout) -> None:
        """A stream that is very wide from its first event must show that it is dense."""
        phase = self.phase
        phase.grow(layout)
        if len(layout) > MOST_ENTRIES and isinstance(phase, DenseLearner) and not phase.n_samples:
            self.phase = handover.to_sparse(phase)

    def push(self, slots: Ints, values: Floats, weight: float) -> None:
        self.phase.push(slots, values, weight)
        self._choose_phase()

    def push_many(self, rows: Floats, weights: Floats) -> None:
        end = 0
        while end < len(rows):
            phase = self.phase  # a sparse block can end at any event
            room = phase.block_size - len(phase.pending) if isinstance(phase, DenseLearner) else 1
            start, end = end, end + max(1, room)
            phase.push_many(rows[start:end], weights[start:end])
            self._choose_phase()

    def _choose_phase(self) -> None:
        phase = self.phase
        if len(phase.pending) or len(phase.layout) <= NARROW:
            return
        if isinstance(phase, SparseLearner):
            if phase.dense_run >= SMALLEST_BLOCK:
                self.phase = handover.to_dense(phase, self.sketch_rank)
        elif phase.density < SPARSE_BELOW and phase.n_effective:
            self.phase = handover.to_sparse(phase)

    def state(self) -> dict[str, Any]:
        return self.phase.state() | {"is_sparse": self.is_sparse}

    def restore(self, state: dict[str, Any]) -> None:
        if state["is_sparse"]:
            self.phase = SparseLearner(self.settings)
        self.phase.restore(state)

    # The rest is passed on.

    @property
    def layout(self) -> Layout:  # type: ignore[override]
        return self.phase.layout

    @property
    def snapshot(self) -> Snapshot:  # type: ignore[override]
        return self.phase.snapshot

    @property
    def swamped(self) -> int:  # type: ignore[override]
        return self.phase.swamped

    @property
    def n_samples(self) -> int:
        return self.phase.n_samples

    @property
    def n_effective(self) -> float:
        return self.phase.n_effective

    @property
    def marginals(self) -> Any:
        return self.phase.marginals

    @property
    def unseen(self) -> float:
        return self.phase.unseen

    def skip(self, count: int) -> None:
        self.phase.skip(count)

    def settle(self) -> None:
        self.phase.settle()

    def solve(self, previous: Snapshot | None) -> Snapshot:
        return self.phase.solve(previous)

    def mark_seen(self) -> None:
        self.phase.mark_seen()

    def read(self) -> Snapshot:
        return self.phase.read()

    def renew(self, choice_age: float = 0.0) -> None:
        self.phase.renew(choice_age)

    def intake(self, source: Source) -> Intake:
        return self.phase.intake(source)

    def outlet(self, source: Source, keys: tuple[str, ...]) -> Outlet:
        return self.phase.outlet(source, keys)

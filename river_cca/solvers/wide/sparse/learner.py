"""Feeds the sparse solver in blocks, and keeps its snapshot."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded
from river_cca.common.layout import Layout
from river_cca.kernels import moments, sparse
from river_cca.kernels.conventions.events import Source
from river_cca.kernels.conventions.sparse import Stores
from river_cca.learning.learner import Intake, Learner, Outlet
from river_cca.learning.pending import Waiting
from river_cca.learning.solver import stepping_block_size
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.wide import iteration
from river_cca.solvers.wide.sparse.block import SparseBlock, l2_in_use
from river_cca.solvers.wide.sparse.snapshot import SparseSnapshot
from river_cca.solvers.wide.sparse.solver import SparseSolver
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.settings import Settings


class SparsePending(Waiting):
    def __init__(self, height: int, room: int = 0) -> None:
        super().__init__()
        entries = np.empty(room, np.intp), np.empty(room)
        self.stores: Stores = *entries, np.empty(height, np.intp), np.empty(height)

    @property
    def n_entries(self) -> int:
        return self.count.n_entries

    @property
    def entries(self) -> tuple[Ints, Floats, Ints]:
        """The slots and values of every event, and where each event ends."""
        slots, values, ends, _ = self.stores
        return slots[: self.n_entries], values[: self.n_entries], ends[: len(self)]

    @property
    def weights(self) -> Floats:
        return self.stores[3][: len(self)]

    def emptied(self) -> SparsePending:
        """A new one, with room for a block like this."""
        return SparsePending(len(self.stores[2]), 2 * self.n_entries)

    def add(
        self, slots: Ints, values: Floats, weight: float, zero_filled: Flags, table: Floats
    ) -> bool:
        """Returns whether one of the values is an outlier, by what `table` knows of it."""
        count, at = len(self), self.n_entries
        if at + len(slots) > len(self.stores[0]):
            room, (old_slots, old_values, _) = 2 * (at + len(slots)), self.entries
            self.stores = padded(old_slots, room), padded(old_values, room), *self.stores[2:]
        end, has_outlier = sparse.stage(slots, values, zero_filled, table, self.stores, at)
        self.stores[2][count], self.stores[3][count] = end, weight
        self.count.set(count + 1, self.weight + weight, end)
        return has_outlier

    def state(self) -> dict[str, Any]:
        """Gaps are saved as a mask, so that a NaN in a pickle is always a fault."""
        slots, values, ends = self.entries
        arrays = {"slots": slots, "values": np.nan_to_num(values), "gaps": np.isnan(values)}
        return arrays | {"ends": ends, "weights": self.weights}

    def restore(self, state: dict[str, Any]) -> None:
        self.count.set(len(state["ends"]), moments.total(state["weights"]), len(state["slots"]))
        values, height = np.where(state["gaps"], np.nan, state["values"]), len(self.stores[2])
        ends, weights = (padded(state[name].copy(), height) for name in ("ends", "weights"))
        self.stores = state["slots"].copy(), values, ends, weights


SMALLEST_BLOCK = 8  # smaller ones would start sooner, and say too little of the scores' covariance
USUAL_BLOCK = 64  # smaller ones would take more time, and learn no better
# Blocks grow past that once the memory holds USUAL_BLOCK of them. They save time up to this size,
# where the solve within a block starts to cost more.
LARGEST_BLOCK = 128
MOST_ENTRIES = 2**16  # a block with more ends there: it has paid for its step, and left the cache
# With this share of non-zeros, the dense step costs little more, and is the more accurate.
DENSE_ABOVE = 1 / 4


class SparseLearner(Learner):
    """Block boundaries depend on the events alone. Pending events do not show in a snapshot."""

    saved = (
        *Learner.saved,
        "totals",
        "pending",
        "solver",
        "block_size",
        "dense_run",
    )

    pending: SparsePending

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.totals = Marginals()  # of no features: it only weighs and counts the events
        self.pending, self.solver = SparsePending(LARGEST_BLOCK), SparseSolver()
        self.block_size = SMALLEST_BLOCK
        self.dense_run = 0  # the events in the latest unbroken run of dense blocks
        self._counted = np.zeros((2, 2), np.intp)  # `_count_features`, as of the last block

    # Learning

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        if self.settings.k is None:
            iteration.check_full_rank(self.widths)

    def push(self, slots: Ints, values: Floats, weight: float) -> None:
        """An outlier ends the block at once, so that a change of scale soon reaches the outputs."""
        pending = self.pending
        has_outlier = pending.add(
            slots, values, weight, self.layout.zero_filled, self.solver.table.rows
        )
        if has_outlier or len(pending) >= self.block_size or pending.n_entries > MOST_ENTRIES:
            self.settle()

    def push_many(self, rows: Floats, weights: Floats) -> None:
        slots = np.arange(rows.shape[1])
        for row, weight in zip(np.ascontiguousarray(rows), weights.tolist(), strict=True):
            self.push(slots, row, weight)

    def settle(self) -> None:
        pending, self.pending = self.pending, self.pending.emptied()
        self.n_done += len(pending)
        self.unseen_offset += pending.weight
        is_dense = pending.n_entries > DENSE_ABOVE * len(pending) * len(self.layout)
        self.dense_run = self.dense_run + len(pending) if is_dense else 0
        entries, self._counted = pending.entries, self._count_features()
        weights = pending.weights * self._relate_views(*entries)
        if weights.any():
            block = SparseBlock(entries, weights, self.marginals, self.layout, self.settings)
            size = iteration.n_directions(self.settings.k, self.widths)
            for view in self.solver.update(block, len(pending) / self.block_size, size):
                self.snapshot_is_outdated |= view.has_rescaled
                self.spiked_slot = view.spiked_slot if self.spiked_slot < 0 else self.spiked_slot
            self.totals = block.marginals
            self.choose_block_size()

    def choose_block_size(self) -> None:
        count, fading = self.marginals.count, self.settings.fading
        memory = min(count, 1 / fading) if fading else count
        size = max(stepping_block_size(memory, USUAL_BLOCK), int(memory / USUAL_BLOCK))
        self.block_size = min(max(size, SMALLEST_BLOCK), LARGEST_BLOCK)

    def _relate_views(self, slots: Ints, values: Floats, ends: Ints) -> Flags | bool:
        """An event with values in one view alone says nothing of how the views move together."""
        layout, zeros, gaps = self.layout, self._counted[:, 1], np.isnan(values)
        if zeros.all() and not gaps.any():
            return True
        # A view's values are its zero-filled features that are not missing, and its other entries.
        counts = np.tile(zeros, (len(ends), 1))
        events = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
        np.add.at(counts, (events, layout.view[slots]), 1 - layout.zero_filled[slots] - gaps)
        return np.all(counts > 0, axis=1)

    def _count_features(self) -> Ints:
        """For each view, those that are not zero-filled and those that are.

        Only the slots that are new since the last block are looked at.
        """
        layout, start = self.layout, self._counted.sum()
        kinds = 2 * layout.view[start:] + layout.zero_filled[start:]
        return self._counted + np.bincount(kinds, minlength=4).reshape(2, 2)

    @property
    def widths(self) -> list[int]:
        return self._count_features().sum(axis=1).tolist()

    # Reading

    @property
    def marginals(self) -> Marginals:
        return self.totals

    @property
    def n_components(self) -> int:
        return self.settings.k or min(self.widths)

    def solve(self, previous: Snapshot | None) -> SparseSnapshot:
        n = self.marginals.sample_size(self.settings.fading)
        l2 = l2_in_use(self.settings, n)
        return SparseSnapshot.of(self.solver, self.n_components, self.widths, self.layout, l2, n)

    def renew(self, staleness: float = 0.0) -> None:
        previous, slots = self.snapshot, self.solver.latest
        has_changed = self.snapshot_is_outdated or not self._is_of_last_step(previous)
        if has_changed and self.marginals.weight:
            old_weights = _weights_at(previous, slots)
            self.snapshot_is_outdated = True  # if this is interrupted, `previous` is spoiled
            self.snapshot = self.solve(None).following(slots, old_weights, self.settings.steady)
        self.mark_seen()
        self.snapshot_is_outdated = False

    def _is_of_last_step(self, snapshot: Snapshot) -> bool:
        is_current = isinstance(snapshot, SparseSnapshot) and snapshot.now == self.solver.now
        is_whole = snapshot.k == self.n_components
        return (
            is_current and is_whole and tuple(snapshot.l2) == l2_in_use(self.settings, snapshot.n)
        )

    # Shortcuts

    def intake(self, source: Source) -> Intake:
        pending, table = self.pending, self.solver.table.rows
        slots, values, ends, weights = pending.stores
        stores, room = (slots[:MOST_ENTRIES], values, ends, weights), self.block_size - 1
        return sparse.Intake(source, self.layout.zero_filled, table, stores, pending.count, room)

    def outlet(self, source: Source, keys: tuple[Hashable, ...]) -> Outlet:
        until, scores = self.pending.weight + self.shelf_life, self.snapshot.projector.scores
        return sparse.Outlet(source.reader, scores, keys, self.pending.count, until)

    def restore(self, state: dict[str, Any]) -> None:
        if "table" in state["snapshot"]:
            self.snapshot = SparseSnapshot.blank()
        super().restore(state)


def _weights_at(snapshot: Snapshot, slots: Ints) -> Floats:
    """For the components that were found. A feature that is newer than the snapshot has zeros."""
    found = snapshot.n_found
    weights, known = np.zeros((len(slots), found)), slots < len(snapshot.layout)
    if isinstance(snapshot, SparseSnapshot):
        weights[known] = snapshot.weights_at(slots[known])
    else:
        weights[known] = snapshot.weights[slots[known], :found]
    return weights

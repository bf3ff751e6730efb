"""The per-feature state, written in place, and the copy of it that reads go through."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded, with_room
from river_cca.common.state import Stateful, Undo
from river_cca.kernels.conventions.sparse import WEIGHTS

# Slots that were written, as a linked list so that a rollback need only rebind its head.
Changes: TypeAlias = "tuple[Ints, Changes] | None"


def widened_weights(weights: Floats, size: int) -> Floats:
    """Rows of an iterate's weights and then of its lag's, with zeros for new directions."""
    height, both = weights.shape
    halves = weights.reshape(height, 2, both // 2)
    return padded(halves, height, 2, size).reshape(height, 2 * size)


class Table(Stateful):
    """A row for each feature, whose columns are described in `kernels.conventions.sparse`."""

    saved = ("rows",)

    def __init__(self) -> None:
        self.rows = self._storage = np.zeros((0, WEIGHTS))
        self._overwritten: list[tuple[Ints, Floats]] = []  # in that store, since the checkpoint
        self._published = self._storage
        self._changes: Changes = None  # since then; dropped once they outnumber the rows
        self._n_changes = math.inf

    @property
    def size(self) -> int:
        """The number of directions."""
        return (self.rows.shape[1] - WEIGHTS) // 2

    def grow(self, width: int) -> None:
        """New features have rows of zeros, which stand for absence from every event so far."""
        if width > len(self._storage):
            capacity = max(width, with_room(len(self.rows)))
            self._move_to(padded(self.rows, capacity, self.rows.shape[1]))
        self.rows = self._storage[:width]

    def widen(self, size: int) -> None:
        """New directions have weights of 0."""
        stats, weights = np.hsplit(self._storage, [WEIGHTS])
        self._move_to(np.hstack([stats, widened_weights(weights, size)]))
        self.rows = self._storage[: len(self.rows)]

    def _move_to(self, storage: Floats) -> None:
        """A rollback drops the new store, and so need not undo what is written there."""
        self._storage, self._overwritten = storage, []

    def write(self, slots: Ints, old: Floats, new: Floats) -> None:
        """Replace the rows at `slots`, which hold `old`."""
        self._overwritten.append((slots, old))
        self._n_changes += len(slots)
        self._changes = (slots, self._changes) if self._n_changes < len(self.rows) else None
        if self._changes is None:
            self._n_changes = math.inf
        self.rows[slots] = new

    def publish(self) -> Floats:
        """A copy of the rows, in time proportional to the changes. It reuses the last copy."""
        copy, changes = self._published, self._changes
        if len(copy) < len(self.rows) or copy.shape[1] < self.rows.shape[1]:
            copy, changes = np.zeros(self._storage.shape), None
        if copy is not self._published or self._n_changes == math.inf:
            copy[: len(self.rows)] = self.rows
        while changes is not None:
            slots, changes = changes
            copy[slots] = self.rows.take(slots, axis=0)
        self._published, self._changes, self._n_changes = copy, None, 0
        return copy[: len(self.rows)]

    def checkpoint(self, undo: Undo) -> None:
        self._overwritten = []
        super().checkpoint(undo)
        undo.append(partial(_put_back, self._storage, self._overwritten))

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._storage = self.rows


def _put_back(storage: Floats, overwritten: list[tuple[Ints, Floats]]) -> None:
    for slots, rows in reversed(overwritten):
        storage[slots] = rows

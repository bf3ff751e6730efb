"""The raw events that wait for their block to fill."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded, with_room
from river_cca.common.state import Stateful, Undo
from river_cca.kernels import events, moments


class Waiting(Stateful):
    """Events are written in place, beyond those in use. Only `count` makes them visible."""

    def __init__(self) -> None:
        self.count = events.Count()

    def __len__(self) -> int:
        return self.count.n_events

    @property
    def weight(self) -> float:
        return self.count.weight

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        count = self.count
        undo.append(partial(count.set, count.n_events, count.weight, count.n_entries))


class Pending(Waiting):
    """Dense rows."""

    saved = ("width", "rows", "weights")
    with_gaps = ("rows",)

    def __init__(self, width: int = 0) -> None:
        super().__init__()
        self.width, self.row_store, self.weight_store = width, np.zeros((0, width)), np.zeros(0)

    @property
    def rows(self) -> Floats:
        return self.events()[0]

    @rows.setter
    def rows(self, rows: Floats) -> None:
        self.row_store = rows

    @property
    def weights(self) -> Floats:
        return self.weight_store[: len(self)]

    @weights.setter
    def weights(self, weights: Floats) -> None:
        self.weight_store = weights

    def events(self) -> tuple[Floats, Floats]:
        """`rows` and `weights`."""
        size = len(self)
        return np.ascontiguousarray(self.row_store[:size, : self.width]), self.weight_store[:size]

    def reserve(self, height: int) -> None:
        if height > len(self.row_store):
            size, rows, weights = len(self), self.row_store, self.weight_store
            self.row_store, self.weight_store = np.empty((height, rows.shape[1])), np.empty(height)
            if size:
                self.row_store[:size], self.weight_store[:size] = rows[:size], weights[:size]

    def widen(self, blank: Floats) -> None:
        """Add features, as absent from the rows so far. `blank` is the row of an empty event."""
        height, capacity = self.row_store.shape
        if len(blank) > capacity:
            self.row_store = padded(self.row_store, height, max(len(blank), with_room(capacity)))
        self.row_store[: len(self), self.width : len(blank)] = blank[self.width :]
        self.width = len(blank)

    def spare(self, height: int, block_size: int) -> Floats:
        """Where the next rows will go. To `extend` with them then copies nothing."""
        size = len(self)
        self.reserve(max(block_size, size + height))
        return self.row_store[size : size + height, : self.width]

    def extend(self, rows: Floats, weights: Floats, block_size: int) -> None:
        start = len(self)
        self.spare(len(rows), block_size)[:] = rows
        self.weight_store[start : start + len(rows)] = weights
        self.count.set(start + len(rows), moments.total(weights, self.weight))

    def at(self, slots: Ints) -> Pending:
        result = Pending(len(slots))
        result.rows, result.weights = self.rows.take(slots, axis=1), self.weights.copy()
        result.count.set(len(self), self.weight)
        return result

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.count.set(len(self.weight_store), moments.total(self.weight_store))

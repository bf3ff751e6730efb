"""The raw events that wait for their block to fill."""

from __future__ import annotations

from functools import partial

import numpy as np

from river_cca.common.arrays import Floats, padded, with_room
from river_cca.common.state import Stateful, Undo


class Pending(Stateful):
    """Rows are written in place, beyond those in use. Only a change of `tally` makes them count."""

    saved = ("width", "tally", "rows", "weights")
    with_gaps = ("rows",)

    def __init__(self, width: int = 0) -> None:
        self.width = width
        self.tally = np.zeros(2)  # the rows in use, and their total weight
        self.row_store, self.weight_store = np.zeros((0, width)), np.zeros(0)

    def __len__(self) -> int:
        return int(self.tally[0])

    @property
    def weight(self) -> float:
        return float(self.tally[1])

    @property
    def rows(self) -> Floats:
        return np.ascontiguousarray(self.row_store[: len(self), : self.width])

    @rows.setter
    def rows(self, rows: Floats) -> None:
        self.row_store = rows

    @property
    def weights(self) -> Floats:
        return self.weight_store[: len(self)]

    @weights.setter
    def weights(self, weights: Floats) -> None:
        self.weight_store = weights

    def reserve(self, height: int) -> None:
        if height > len(self.row_store):
            size, store = len(self), np.empty((height, self.row_store.shape[1]))
            store[:size] = self.row_store[:size]
            self.row_store, self.weight_store = store, padded(self.weight_store, height)

    def widen(self, blank: Floats) -> None:
        """Add features, as absent from the rows so far. `blank` is the row of an empty event."""
        height, capacity = self.row_store.shape
        if len(blank) > capacity:
            self.row_store = padded(self.row_store, height, max(len(blank), with_room(capacity)))
        self.row_store[: len(self), self.width : len(blank)] = blank[self.width :]
        self.width = len(blank)

    def extend(self, rows: Floats, weights: Floats) -> None:
        start, end = len(self), len(self) + len(rows)
        self.row_store[start:end, : self.width], self.weight_store[start:end] = rows, weights
        self.tally[:] = end, sum(weights.tolist(), self.weight)

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        undo.append(partial(self.tally.__setitem__, ..., self.tally.tolist()))

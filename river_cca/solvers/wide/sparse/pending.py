"""The sparse events that wait for their block to fill."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded
from river_cca.kernels import moments, sparse
from river_cca.kernels.conventions.sparse import Stores
from river_cca.learning.pending import Waiting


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

"""An exact sliding window."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, padded, with_room
from river_cca.results.snapshot import Projection
from river_cca.solvers.exact.merging import absorb, summarise
from river_cca.solvers.exact.solver import Exact
from river_cca.streaming.learner import Learner, StreamLearner
from river_cca.streaming.stream import Ridge


class WindowLearner(Learner):
    """Keeps the latest rows, and fits them afresh for each snapshot.

    Subtracting old rows from running moments would be cheaper, but a spike would leave its
    rounding error behind for good, and missing values would keep means from outside the window.
    """

    saved = (
        *("in_y", "zero_filled", "rows", "missing", "weights", "weight", "count"),
        *("snapshot", "unseen"),
    )

    def __init__(self, k: int, ridge: Ridge, size: int) -> None:
        super().__init__(k)
        self.k, self.ridge, self.size = k, ridge, size
        self.in_y: Flags = np.zeros(0, bool)
        self.zero_filled: Flags = np.zeros(0, bool)
        # A ring: event t is in row t % size. It grows on demand, in both directions.
        self.rows = np.zeros((0, 0))
        self.missing: Flags = np.zeros((0, 0), bool)
        self.weights = np.zeros(0)
        self.weight = 0.0
        self.count = 0

    @property
    def n_effective(self) -> float:
        return self.weight

    def grow(self, in_y: Flags, zero_filled: Flags) -> None:
        start, (height, width) = len(self.in_y), self.rows.shape
        self.in_y = np.concatenate([self.in_y, in_y])
        self.zero_filled = np.concatenate([self.zero_filled, zero_filled])
        if len(self.in_y) > width:
            self._resize(height, max(len(self.in_y), with_room(width)))
        self.missing[:, start : len(self.in_y)] = ~zero_filled

    def _resize(self, height: int, width: int) -> None:
        self.rows = padded(self.rows, height, width)
        self.missing = padded(self.missing, height, width)
        self.weights = padded(self.weights, height)

    def push(self, row: Floats, weight: float) -> None:
        at = self.count % self.size
        if at == len(self.rows):
            self._resize(min(self.size, 2 * at + 1), self.rows.shape[1])
        missing = self.missing[at, : len(row)] = np.isnan(row)
        self.rows[at, : len(row)] = np.where(missing, 0.0, row)
        leaving, self.weights[at] = float(self.weights[at]), weight
        self.weight += weight - leaving
        if leaving > self.weight or at == 0:  # shed the rounding error of the running sum
            self.weight = float(self.weights.sum())
        self.count += 1
        self.unseen += max(weight, leaving)

    def refit(self) -> StreamLearner[Exact]:
        """A new learner that has seen only the window."""
        fresh = StreamLearner(self.k, Exact(self.k), self.ridge, None)
        fresh.grow(self.in_y, self.zero_filled)
        order = np.arange(max(0, self.count - self.size), self.count) % self.size
        rows, weights = self.rows[order, : len(self.in_y)], self.weights[order]
        rows[self.missing[order, : len(self.in_y)]] = np.nan
        summary = summarise([rows]) if (weights == 1).all() else None
        if summary is not None:
            absorb(fresh, summary, np.arange(len(self.in_y)))
        else:
            for row, weight in zip(rows, weights.tolist(), strict=True):
                fresh.push(row, weight)
        return fresh

    def solve(self) -> Projection:
        return self.refit().solve()

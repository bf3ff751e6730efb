"""Whitening one view: the interface, and the full whitener."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg.blas import dtrsv

from river_cca.common.arrays import Floats, padded, with_room
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.streaming.block import View

SMALLEST_RIDGE = 1e-10  # as a share of the variance: it stands in for 0 on singular covariances
LARGEST_SHORTFALL = 100.0  # a ridge this many times too small is topped up out of turn
TURNS = 8  # the coordinates of the ridge that each block tops up, in rotation
CLOSE_ENOUGH = 0.02  # a coordinate further than this from its target is late,
LATE_PER_EVENT = 4  # and each event pays for this many of those


class Square(Stateful):
    """A square matrix that grows by zero rows and columns. Its spare capacity is not saved."""

    saved = ("values",)

    def __init__(self) -> None:
        self.values = np.zeros((0, 0))

    @property
    def values(self) -> Floats:
        return self._storage[: self._size, : self._size]

    @values.setter
    def values(self, values: Floats) -> None:
        self._storage, self._size = values, len(values)

    def grown(self, size: int) -> Floats:
        """Grow to `size`, and return a writable view."""
        if size > len(self._storage):
            capacity = max(size, with_room(self._size))
            self._storage = padded(self.values, capacity, capacity)
        self._size = size
        return self.values


class Whitener(Stateful, ABC):
    """Tracks W, where WᵀW is the inverse of a view's covariance plus its ridge."""

    @abstractmethod
    def update(self, view: View, decay: float, weight: float) -> Floats:
        """Learn the view's rows, and return them whitened (lines 3 to 5 of Algorithm 1)."""

    @abstractmethod
    def to_weights(self, directions: Floats) -> Floats:
        """Map rows from the whitened space to weights on the features: Wᵀu (eq. 9)."""


class FullWhitener(Whitener):
    """Rank-one updates in O(d²): the Sherman–Morrison step, in square-root form.

    With S = RᵀR and z = R⁻ᵀr, S + r rᵀ = Rᵀ(I + z zᵀ)R. Plane rotations fold that rank-one term
    into the triangular R and yield the whitened sample on the way; W is R⁻ᵀ. Unlike an update of
    the inverse itself, they are backward stable, so R never needs refactorising.

    A ridge is not of rank one, but one coordinate of it is. The ridge in use, `held`, is exact if
    a block has an event for each feature. In a wider view it follows a few coordinates at a time.
    """

    saved = ("factor", "held", "turn", "weight")

    def __init__(self) -> None:
        self.factor = Square()  # RᵀR = scatter + diag(held)
        self.held = np.zeros(0)
        self.turn = 0
        self.weight = 0.0

    def update(self, view: View, decay: float, weight: float) -> Floats:
        factor = self.factor.grown(len(view.slots))
        self.held = decay * padded(self.held, len(view.slots))
        if decay != 1:
            factor *= math.sqrt(decay)
        self.weight = weight
        self._top_up(factor, view)
        rows = view.rows * (view.variance > 0)
        linalg.rotate_in(factor, rows, np.ones(len(rows)))
        return rows * math.sqrt(weight)

    def _top_up(self, factor: Floats, view: View) -> None:
        live = view.live
        if not len(live):
            return
        target = self.weight * (view.prop + np.maximum(view.ridge, SMALLEST_RIDGE * view.variance))
        due = (target > LARGEST_SHORTFALL * self.held) & (view.variance > 0)
        queue = live.take(np.arange(self.turn, self.turn + len(live)), mode="wrap")
        is_late = np.abs(target - self.held) > CLOSE_ENOUGH * target
        late, budget = is_late[queue].nonzero()[0], LATE_PER_EVENT * len(view.rows)
        due[queue if len(live) <= len(view.rows) else queue[:TURNS]] = True
        due[queue[late[:budget]]] = True
        self.turn = (self.turn + (int(late[budget]) if len(late) > budget else TURNS)) % len(live)
        chosen = due.nonzero()[0]
        # Removing at most half of what is held keeps the downdate well conditioned.
        change = np.maximum(target[chosen] - self.held[chosen], -self.held[chosen] / 2)
        self.held[chosen] += change
        rows = np.zeros((len(chosen), len(factor)))
        rows[np.arange(len(chosen)), chosen] = np.sqrt(np.abs(change))
        linalg.rotate_in(factor, rows, np.where(change < 0, -1.0, 1.0))

    def to_weights(self, directions: Floats) -> Floats:
        factor = self.factor.values.copy()
        directions = padded(directions, len(directions), len(factor))
        unused = np.flatnonzero(factor.diagonal() == 0)
        factor[unused, unused] = np.inf
        # One direction at a time: LAPACK would start threads for several.
        weights = [dtrsv(factor.T, u, lower=True, trans=True) for u in directions]
        return math.sqrt(self.weight) * np.reshape(weights, directions.shape)

"""Centring: running means and variances, and the block of residuals that waits for the solver."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded, with_room
from river_cca.common.state import Stateful
from river_cca.kernels import events

# The rows of `Stream.stats`, which has a column for each feature.
MEAN = 0
CARRY = 1  # what rounding has dropped from the mean; it keeps large offsets exact
TOTAL = 2  # the weight behind the mean; 0 until the feature has a value
SQUARES = 3  # the weighted sum of squared deviations
LAST = 4  # the latest value
AT_CHANGE = 5  # SQUARES when that value last changed

SMALLEST_VARIANCE = 1e-200  # below it a feature counts as constant, which keeps weights finite
# Under fading, a stuck feature's variance tends to 0 and its weights to infinity. So the variance
# is never taken to be less than this share of what it was when the feature last moved.
QUIET_SHARE = 1e-3


@dataclass(frozen=True)
class Ridge:
    """`l2` (None: d/n), times each feature's variance if `scale`, else times the identity."""

    l2: float | None = None
    scale: bool = True


@dataclass(frozen=True)
class View:
    """One view's part of a block. Arrays have an entry or a column for each of its features."""

    slots: Ints
    live: Ints  # the positions of the features that vary
    variance: Floats  # includes `floor`; 0 for a constant feature
    floor: Floats  # what was added to the variance of a stuck feature
    unit: Floats  # the variance that the ridge is relative to; 0 for a constant feature
    l2: float
    joint_rows: Floats  # of both views

    @cached_property
    def rows(self) -> Floats:
        return self.joint_rows.take(self.slots, axis=1)

    @property
    def ridge(self) -> Floats:
        return self.l2 * self.unit


@dataclass(frozen=True)
class Block:
    """Centred events, scaled so that the scatter matrix follows S ← decay·S + rowsᵀ rows.

    The other fields describe the stream up to and including these events.
    """

    rows: Floats
    decay: float
    weight: float  # S / weight is the covariance
    n_effective: float
    count: int
    stats: Floats
    in_y: Flags
    zero_filled: Flags
    ridge: Ridge

    @cached_property
    def views(self) -> tuple[View, View]:
        return self._view((~self.in_y).nonzero()[0]), self._view(self.in_y.nonzero()[0])

    def _view(self, slots: Ints) -> View:
        actual = self.stats[SQUARES][slots] / self.weight
        variance = np.maximum(actual, self.stats[AT_CHANGE][slots] * (QUIET_SHARE / self.weight))
        live = variance > SMALLEST_VARIANCE
        floor = variance - actual
        variance *= live
        l2 = self.ridge.l2
        return View(
            slots=slots,
            live=live.nonzero()[0],
            variance=variance,
            floor=floor,
            unit=variance if self.ridge.scale else live * 1.0,
            l2=np.count_nonzero(live) / self.n_effective if l2 is None else l2,
            joint_rows=self.rows,
        )


class Stream(Stateful):
    """Centres each row as it comes, and holds the residuals until a block is taken.

    A row has a slot for each feature of both views, in order of arrival. NaN marks a missing value.
    """

    saved = ("in_y", "zero_filled", "stats", "weight", "count", "has_gaps", "decays", "pending")

    def __init__(self, ridge: Ridge, fading: float | None) -> None:
        self.ridge = ridge
        self.fading = fading
        self.in_y: Flags = np.zeros(0, bool)
        self.zero_filled: Flags = np.zeros(0, bool)  # absent means 0, rather than missing
        self.stats = np.zeros((6, 0))
        self.weight = 0.0
        self.count = 0
        self.has_gaps = False  # whether any value was missing
        self.decays: list[float] = []  # one for each pending row
        self._rows = np.zeros((0, 0))

    @property
    def pending(self) -> Floats:
        return self._rows[: len(self.decays), : len(self.in_y)]

    @pending.setter
    def pending(self, rows: Floats) -> None:
        self._rows = rows

    @property
    def n_effective(self) -> float:
        """Kish's effective sample size, with a weight of w counted as w repeats."""
        if self.fading is None:
            return self.weight
        return self.weight * (2 - self.fading) / (2 - min(1.0, self.fading * self.weight))

    def grow(self, in_y: Flags, zero_filled: Flags) -> None:
        """Add features, as if they had been absent from every event so far."""
        stats = np.zeros((6, len(in_y)))
        stats[TOTAL] = self.weight * zero_filled
        self.has_gaps |= self.count > 0 and not zero_filled.all()
        self.stats = np.concatenate([self.stats, stats], axis=1)
        self.in_y = np.concatenate([self.in_y, in_y])
        self.zero_filled = np.concatenate([self.zero_filled, zero_filled])
        height, width = self._rows.shape
        if len(self.in_y) > width:
            self._rows = padded(self._rows, height, max(len(self.in_y), with_room(width)))

    def push(self, row: Floats, weight: float) -> None:
        decay = 1.0
        if self.fading is not None:  # as `weight` repeats, each fading the ones before it
            exponent = weight * math.log1p(-self.fading)
            decay, weight = math.exp(exponent), -math.expm1(exponent) / self.fading
        at = len(self.decays)
        if at == len(self._rows):
            self._rows = padded(self._rows, max(1, 2 * at), self._rows.shape[1])
        if events.center(row, weight, decay, self.stats, self._rows, at):
            self.has_gaps = True
        self.decays.append(decay)
        self.weight = self.weight * decay + weight
        self.count += 1

    def peek(self) -> Block:
        """The pending rows as a block, valid until the next push."""
        rows, decay = self.pending, 1.0
        if self.fading is not None:
            remaining = np.cumprod([1.0, *reversed(self.decays)])
            rows, decay = rows * np.sqrt(remaining[:-1])[::-1, None], float(remaining[-1])
        return Block(
            rows,
            decay,
            self.weight,
            self.n_effective,
            self.count,
            self.stats,
            self.in_y,
            self.zero_filled,
            self.ridge,
        )

    def take(self) -> Block:
        """Like `peek`, and the rows are no longer pending."""
        block = self.peek()
        self.decays = []
        return block

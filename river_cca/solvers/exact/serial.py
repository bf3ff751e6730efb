"""How far each event is from the one before it, which shows how much the stream remembers."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, widened
from river_cca.common.state import Value
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# This many pairs of events measure an autocorrelation to about 0.02. Once the stream remembers
# more, only one stretch in every few is looked at, which makes this nearly free.
ENOUGH_PAIRS = 2048
STRETCH, STRETCHES_PER_LOOK = 64, 8


class Differences(Value):
    """The scatter of the differences between consecutive events."""

    saved = ("scatter", "weight", "n_pairs", "last")
    with_gaps = ("last",)

    def __init__(self) -> None:
        self.scatter, self.weight, self.n_pairs = Scatter(), 0.0, 0
        self.last = np.zeros((0, 0))  # the latest event, if there is one

    def updated(self, block: Block) -> Differences:
        values, weights = block.values, block.weights
        if not len(values):
            return self
        later = _looked_at(block.count - len(values), block.count, block.fading)
        later = later[1:] if len(later) and not later[0] and not len(self.last) else later
        scatter, weight = self.scatter * block.decay, self.weight * block.decay
        if len(later):
            earlier = values[later - 1]
            if not later[0]:
                earlier[0] = widened(self.last, block.layout.blank)[0]
            steps: Floats = (values[later] - earlier) * np.sqrt(weights[later, None])
            steps[np.isnan(steps)] = 0.0
            scatter, weight = scatter.with_rows(steps), weight + float(weights[later].sum())
            if block.uncertainty is not None and weight:  # each filled value is in two differences
                share = weights[later].sum() / weights.sum()
                scatter += Scatter(block.uncertainty) * (2 * share)
        last, n_pairs = values[-1:].copy(), self.n_pairs + len(later)
        return self.but(scatter=scatter, weight=weight, n_pairs=n_pairs, last=last)

    def pooled(self, other: Differences) -> Differences:
        return other.but(
            scatter=self.scatter + other.scatter,
            weight=self.weight + other.weight,
            n_pairs=self.n_pairs + other.n_pairs,
        )

    def semivariance(self) -> Scatter:
        """The covariance, less the symmetric part of the covariance at lag one."""
        return self.scatter * (0.5 / (self.weight or 1.0))


def _looked_at(start: int, end: int, fading: float | None) -> Ints:
    """The positions, among the events with these numbers, of those to compare with the last."""
    if fading and fading * ENOUGH_PAIRS > 1:
        return np.arange(end - start)
    period = STRETCH * STRETCHES_PER_LOOK
    if start >= ENOUGH_PAIRS and STRETCH <= start % period <= period - (end - start):
        return np.zeros(0, np.intp)
    counts = np.arange(start, end)
    return ((counts < ENOUGH_PAIRS) | (counts % period < STRETCH)).nonzero()[0]

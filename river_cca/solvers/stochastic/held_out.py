"""Prequential evaluation (Dawid 1984): each event is scored before it is learned.

Components are frozen for a stretch of the stream, tested on its events, and then fitted again. The
held-out figure is a model's own correlation, times the share of their in-sample correlation that
the frozen components have kept. Gaps weaken both terms of that share alike, so they leave no bias.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.limits import LARGEST_VALUE
from river_cca.common.state import Value
from river_cca.kernels import linalg
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.stochastic.averaging import AVERAGING_POWER
from river_cca.streaming.block import Block

# A stretch is this share of the events remembered. Shorter ones cost more fits, and longer ones
# test components that have learned less than the model has.
REFIT_SHARE = 0.25
# Scores are centred on their mean over this share of the events remembered. A larger one takes
# two drifting series for related, and a smaller one misses a slow relation.
CENTRING_SHARE = 0.05


class Trial(Value):
    """Frozen components, and how they and their forerunners have fared on new events.

    Sums weigh late events most, as the average of the iterates does. Each has an entry for each
    component.
    """

    saved = (
        "x_weights",
        "y_weights",
        "basis",
        "correlations",
        "n_tested",
        "centre",
        "moments",
        "stretch_mass",
        "mass",
        "held_out",
        "in_sample",
    )

    def __init__(self, k: int) -> None:
        self.x_weights = self.y_weights = np.zeros((0, 0))  # rows for the next fit to start from
        self.basis = np.zeros((2 * k, 0))  # the components of x and then of y, over all slots
        self.correlations = np.zeros(k)  # in sample
        # Of this stretch
        self.n_tested = 0
        self.centre = np.zeros(2 * k)
        self.moments = np.zeros(3 * k)  # sums of u², v² and uv, for the scores u and v
        self.stretch_mass = 0.0
        # Of the whole stream
        self.mass = 0.0
        self.held_out = np.zeros(k)  # the sum of mass × correlation, over the earlier stretches
        self.in_sample = np.zeros(k)  # the same in sample, and with this stretch

    @property
    def n_pairs(self) -> int:
        return len(self.x_weights)

    def pairs(self, count: int) -> tuple[Floats, Floats]:
        return self.x_weights[:count], self.y_weights[:count]

    def is_over(self, block: Block) -> bool:
        """Whether this block ends the stretch. One with gaps does: see `refitted`."""
        return (
            has_gaps(block)
            or self.n_tested + len(block.rows) >= REFIT_SHARE * block.marginals.n_distinct
        )

    def tested(self, block: Block) -> Trial:
        n_rows, scores = len(block.rows), self._scores(block)
        n_tested = self.n_tested + n_rows
        gain = min(1.0, n_rows / min(n_tested, CENTRING_SHARE * block.marginals.n_distinct))
        centre = self.centre + gain * (scores.sum(axis=1) / n_rows - self.centre)
        keep = block.decay * (1 - n_rows / block.count) ** AVERAGING_POWER
        in_sample = 0.0 if has_gaps(block) else n_rows * self.correlations
        return self.but(
            n_tested=n_tested,
            centre=centre,
            moments=keep * self.moments + _moments(scores - centre[:, None]),
            stretch_mass=keep * self.stretch_mass + n_rows,
            mass=keep * self.mass + n_rows,
            held_out=keep * self.held_out,
            in_sample=keep * self.in_sample + in_sample,
        )

    def refitted(self, fit: Snapshot, block: Block) -> Trial:
        """The next stretch, for components that have learned the block.

        Where the block has gaps, its in-sample correlation is not the model's, and is measured.
        """
        new = Trial(fit.k)
        new.basis = (fit.weights.T * fit.layout.members[:, None]).reshape(2 * fit.k, -1)
        new.correlations = fit.correlations
        new.mass, new.held_out, new.in_sample = self.mass, self._total_held_out(), self.in_sample
        if has_gaps(block):
            measured = _correlations(_moments(new._scores(block)))
            new.in_sample = self.in_sample + len(block.rows) * measured
        return new

    def mean_held_out(self) -> Floats:
        return self._total_held_out() / (self.mass or 1.0)

    def kept_share(self) -> Floats:
        """Each component's held-out correlation over its in-sample one."""
        return (self._total_held_out() * inverse_or_zero(self.in_sample)).clip(-1.0, 1.0)

    def _total_held_out(self) -> Floats:
        if not self.stretch_mass:
            return self.held_out
        return self.held_out + self.stretch_mass * _correlations(self.moments)

    def _scores(self, block: Block) -> Floats:
        """A row for each component of x and then of y, and a column for each event."""
        scores = linalg.product(self.basis, block.observed_rows[:, : self.basis.shape[1]].T)
        return np.minimum(np.maximum(scores, -LARGEST_VALUE), LARGEST_VALUE)


def has_gaps(block: Block) -> bool:
    """Whether it lacks a value that the model would have used, or changes what gaps had held."""
    if block.scatter is not None:
        return True
    marginals = block.marginals
    return marginals.is_incomplete and bool(np.isnan(block.values[:, marginals.is_known]).any())


def _moments(scores: Floats) -> Floats:
    k = len(scores) // 2
    return np.concatenate([np.vecdot(scores, scores), np.vecdot(scores[:k], scores[k:])])


def _correlations(moments: Floats) -> Floats:
    uu, vv, uv = moments.reshape(3, -1)
    return uv * inverse_or_zero(np.sqrt(uu) * np.sqrt(vv))

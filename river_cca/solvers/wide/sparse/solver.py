"""The step of `iteration`, under a diagonal preconditioner, in O(non-zeros · K).

Three things reach every feature, and none is carried out on every feature:

- Fading and averaging scale a row by a factor that two clocks give when the row is next needed.
- Centring moves the scores by Σ mean · weights. That sum is kept for the rare features, while the
  common ones, which are never more than about twice an event's entries, join every block.
- The ridge is paid when a feature occurs.
"""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats, Ints, identity, padded
from river_cca.common.layout import X, Y
from river_cca.common.limits import NEGLIGIBLE
from river_cca.common.state import Stateful
from river_cca.kernels.conventions.sparse import Clocks
from river_cca.solvers.wide import iteration
from river_cca.solvers.wide.sparse.block import ActiveView, SparseBlock, common_slots, rare_sums
from river_cca.solvers.wide.sparse.table import Table, widened_weights

# What a full block leaves of the sums that estimate ρ. Less would make the estimate noisy. The
# targets feed back on it, and with more they oscillate.
QUOTIENT_DECAY = 0.65
# Targets are scaled by WᵀBW to minus this power. At 0.5 that would whiten them at once, and pass
# on all the noise of the estimate. Near 0 the directions would fall together.
WHITENING_POWER = 0.2
# The floor on a direction's variance, over the largest. A lower one would whiten a faint direction
# more fully, and magnify the rounding error in one that is still zero.
SMALLEST_VARIANCE_SHARE = 1e-8
# Targets turn back by this many times the iterate's angle from the average, since a step goes only
# part of the way to them. Less would let the average blur, and more would overshoot.
ALIGNMENT_GAIN = 1.5
# Event t has weight t to this power in the moments of the scores. A higher one would forget the
# scores along early directions sooner, and rest on fewer events.
SCORE_POWER = 2
# The size of the random targets, which every block gets. Fainter ones would be slow to start a
# direction, and stronger ones would be noise in the rest.
START_SIZE = 1e-3
# Their size for a direction that joins later, in its first block: that of the others' targets. A
# fainter start would keep a burst of new labels waiting for several blocks more.
LATE_START_SIZE = 1.0
# The features of each view by which a snapshot is aligned with the last. More would be surer, and
# make each snapshot dearer. The lowest slots came first, and so tend to be the commonest.
N_LATEST = 128


class SparseSolver(Stateful):
    saved = (
        "table",
        "now",
        "rare_sums",
        "common",
        "latest",
        "quotient",
        "quotient_mass",
        "mass",
        "moments",
        "moments_mass",
    )

    def __init__(self) -> None:
        self.table = Table()
        self.now: Clocks = [0.0, 0.0, 0.0]
        self.rare_sums = np.zeros((2, 0))  # for each view
        self.common: Ints = np.zeros(0, np.intp)
        self.latest: Ints = np.zeros(0, np.intp)  # some features of the last block
        self.quotient, self.quotient_mass = np.zeros((2, 0, 0)), 0.0  # WᵀAW and WᵀBW
        self.mass = 0.0  # of the average
        # The covariance of both views' averaged scores, and the ridge's part beside it.
        self.moments, self.moments_mass = np.zeros((2, 0, 0)), 0.0

    @property
    def size(self) -> int:
        """The number of directions, K."""
        return self.table.size

    def grow(self, width: int, size: int) -> None:
        """Make room for this many features, and for at least this many directions."""
        if size > self.size:
            self.table.widen(size)
            self.rare_sums = widened_weights(self.rare_sums, size)
            self.quotient = padded(self.quotient, 2, size, size)
            self.moments = iteration.widened_moments(self.moments, size)
        self.table.grow(width)

    def update(self, block: SparseBlock, fullness: float, size: int) -> list[ActiveView]:
        """Learn a block that is this share of a full one, with at least `size` directions.

        Returns what it made of each view.
        """
        n_started = self.size or size
        self.grow(len(block.layout), size)
        views = [ActiveView(block, v, self.common, self.table.rows, self.now) for v in (X, Y)]
        absent_sums = self.rare_sums - [rare_sums(view.rows) for view in views]
        absent_sums *= block.decay * block.past.weight / block.marginals.weight
        kept = self._advance(block)
        for view in views:
            view.observe(self.now)

        scores = [view.scores(sums) for view, sums in zip(views, absent_sums, strict=True)]
        ridges = [view.ridges() for view in views]
        penalties = [view.penalties(r) for view, r in zip(views, ridges, strict=True)]
        self._add_moments(block, scores, penalties)
        rotation = self._towards_average(block, scores)
        scores = [both[:, : self.size] for both in scores]
        started = scores[X] + self._starts(block, n_started), scores[Y]
        mix = self._deflation(block, *started, penalties[X] + penalties[Y], fullness) @ rotation
        targets = (started[X] + started[Y]) @ mix
        for view, own, ridge in zip(views, scores, ridges, strict=True):
            view.regress(targets - own, mix, ridge, kept)

        absent_sums[:, self.size :] *= kept
        self.rare_sums = absent_sums + [rare_sums(view.rows) for view in views]
        self.common = np.concatenate([common_slots(v.slots, v.rows, v.zero_filled) for v in views])
        self.latest = np.concatenate([view.slots[:N_LATEST] for view in views])
        for view in views:
            self.table.write(view.slots, view.stored, view.rows)
        return views

    def _advance(self, block: SparseBlock) -> float:
        """Move the clocks past the block. Returns the share of the average that it keeps."""
        weight, past = block.marginals.weight, block.decay * self.mass
        self.mass = past + iteration.iterate_mass(block.count, weight)
        kept, (_, faded, averaged) = past / self.mass, self.now
        self.now = [weight, faded + _log(block.decay), averaged + _log(kept)]
        return kept

    def _add_moments(
        self, block: SparseBlock, scores: list[Floats], penalties: list[Floats]
    ) -> None:
        """Events are scored before they are learned, so a word seen once adds no correlation."""
        size, added = self.size, np.zeros(self.moments.shape)
        averaged = np.hstack([both[:, :size] + both[:, size:] for both in scores])
        added[0] = averaged.T @ averaged
        x, y = (both.reshape(2, size, 2, size).sum(axis=(0, 2)) for both in penalties)
        added[1, :size, :size], added[1, size:, size:] = x, y
        recency, past = block.marginals.weight**SCORE_POWER, block.decay * self.moments_mass
        self.moments_mass = mass = past + recency * block.weight
        self.moments = past / mass * self.moments + recency / mass * block.weight_of_one * added

    def _towards_average(self, block: SparseBlock, scores: list[Floats]) -> Floats:
        """Any rotation of a solution is one too, and drifting iterates would blur their average."""
        size, both = self.size, np.concatenate(scores)
        overlap = both[:, :size].T @ both[:, size:]
        events = block.weight / block.weight_of_one
        # The angle is the skew-symmetric part, (A − Aᵀ) / 2, and the transform takes half of it.
        half = (overlap - overlap.T) * (ALIGNMENT_GAIN / 4 / max(events, 1.0))
        unit = identity(size)
        return np.linalg.solve(unit - half, unit + half).astype(float)  # Cayley's transform

    def _starts(self, block: SparseBlock, n_started: int) -> Floats:
        noise = iteration.random_targets(block.past.count, len(block.roots), self.size)
        sizes = np.where(np.arange(self.size) < n_started, START_SIZE, LATE_START_SIZE)
        return sizes * noise * block.roots[:, None]

    def _deflation(
        self, block: SparseBlock, x: Floats, y: Floats, penalty: Floats, fullness: float
    ) -> Floats:
        """From the sum of both views' scores to the targets, which it draws to unit variance."""
        cross, own = x.T @ y, x.T @ x + y.T @ y + penalty[: self.size, : self.size]
        decay = QUOTIENT_DECAY**fullness
        self.quotient = decay * self.quotient + np.array([cross + cross.T, own])
        self.quotient_mass = decay * self.quotient_mass + block.weight / block.weight_of_one

        cross, own = self.quotient / self.quotient_mass
        variances, vectors = np.linalg.eigh(own)
        variances = variances.clip(max(SMALLEST_VARIANCE_SHARE * variances[-1], NEGLIGIBLE))
        deflation = iteration.deflation(cross, own, vectors / np.sqrt(variances))
        return deflation @ (vectors * variances**-WHITENING_POWER) @ vectors.T


def _log(share: float) -> float:
    """Finite, and for a share of 0 still low enough that the kernels leave nothing."""
    return math.log(max(share, NEGLIGIBLE**2))

"""A block of sparse events, and each view's part of it, with the features that occur there."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, identity, inverse_or_zero
from river_cca.common.layout import Layout
from river_cca.kernels import linalg, moments, sparse
from river_cca.kernels.conventions.moments import ORDINARY_KURTOSIS
from river_cca.kernels.conventions.sparse import (
    BLOCK_SQUARES,
    IS_RARE,
    LARGE_SCORE,
    MAGNITUDE,
    MEAN,
    SQUARES,
    WEIGHTS,
    Clocks,
    weight_lengths,
)
from river_cca.learning.scale import GREAT_CHANGE
from river_cca.solvers.wide.iteration import weight_in_events
from river_cca.streaming.marginals import FEWEST_VALUES, Marginals
from river_cca.streaming.outliers import FEWEST_DEVIATIONS, SPIKE_DEVIATIONS, spike_kurtosis
from river_cca.streaming.settings import Settings

# The default ridge gives each feature this many pseudo-counts: occurrences to which the other view
# did not respond. Fewer would fit rare words by chance. The dense default, d/n, would erase all but
# the commonest.
PSEUDO_COUNTS = 3.0


def l2_in_use(settings: Settings, n: float) -> tuple[float, ...]:
    """For each view."""
    l2 = settings.ridge.l2
    if l2 is None:
        l2 = PSEUDO_COUNTS / (n or 1.0)
    return l2 if isinstance(l2, tuple) else (l2, l2)


class SparseBlock:
    """`past` and `marginals` count the events before and after it, and hold no features."""

    def __init__(
        self,
        entries: tuple[Ints, Floats, Ints],
        weights: Floats,
        past: Marginals,
        layout: Layout,
        settings: Settings,
    ) -> None:
        self.entries, self.past, self.layout, self.ridge = entries, past, layout, settings.ridge
        self.count = int(np.count_nonzero(weights))
        faded = moments.faded(weights, settings.fading)
        self.weights, self.decay, self.weight = faded.weights, faded.decay, faded.total
        self.marginals = past.after(faded, self.count, past.stats)
        self.l2 = l2_in_use(settings, self.marginals.sample_size(settings.fading))
        self.n = weight_in_events(self.marginals, settings.fading)
        # Steps go by weights relative to this, so that their common scale does not matter.
        self.weight_of_one = self.marginals.weight / self.n
        self.roots = np.sqrt(self.weights / self.weight_of_one)


# As in AdaGrad, a feature that has occurred c times has a gain of STEP / √(c + PSEUDO_COUNTS), in
# its own units. Higher gains would learn a rare word sooner, and fit more of its noise.
STEP = 0.8


def rare_sums(rows: Floats) -> Floats:
    """What the means of the rare features among these add to the 2K uncentred scores."""
    return (rows[:, MEAN] * rows[:, IS_RARE]) @ rows[:, WEIGHTS:]


def common_slots(slots: Ints, rows: Floats, zero_filled: Flags) -> Ints:
    """The features that most events have. Every block has to take them in."""
    return slots[zero_filled & (rows[:, IS_RARE] == 0)]


class ActiveView:
    """Works on a copy of the features' rows, which the solver then writes back."""

    def __init__(
        self, block: SparseBlock, which: int, common: Ints, table: Floats, past: Clocks
    ) -> None:
        """The view's features among the `common` slots take part even if they have no entry."""
        view = block.layout.view
        self.block, self.l2 = block, block.l2[which]
        self.slots, self.columns = sparse.by_column(
            *block.entries, view, which, common[view.take(common) == which]
        )
        self.zero_filled = block.layout.zero_filled.take(self.slots)
        self.stored = table.take(self.slots, axis=0)
        self.rows = sparse.catch_up(self.stored, self.zero_filled, past)
        self.shifts = np.zeros(0)
        self.has_rescaled, self.spiked_slot = False, -1

    def observe(self, now: Clocks) -> None:
        """Learn the features' statistics, and centre the block.

        Where a feature's scale has grown so much that it would drown the scores, its weights shrink
        to match.
        """
        before, block = self.rows[:, :WEIGHTS].copy(), self.block
        self.columns, self.shifts = sparse.observe(
            self.rows, self.columns, self.zero_filled, block.weights, block.decay, now
        )
        old, new = before[:, MAGNITUDE], self.rows[:, MAGNITUDE]
        grown = ((new > GREAT_CHANGE * old) & (old > 0)).nonzero()[0]
        if len(grown):
            large = grown[weight_lengths(self.rows[grown]) * np.sqrt(new[grown]) > LARGE_SCORE]
            self.rows[large, WEIGHTS:] *= (np.sqrt(old[large]) / np.sqrt(new[large]))[:, None]
            self.has_rescaled = len(large) > 0
            culprits = grown[self._have_spiked(before[grown], self.rows[grown])]
            self.spiked_slot = int(self.slots[culprits[0]]) if len(culprits) else -1

    def _have_spiked(self, before: Floats, after: Floats) -> Flags:
        """The test of `outliers.spiked`. A kurtosis is MAGNITUDE over the variance."""
        past, present = self.block.past, self.block.marginals
        variance = before[:, SQUARES] / (past.weight or 1.0)
        well_behaved = min(ORDINARY_KURTOSIS, past.n_distinct / FEWEST_DEVIATIONS)
        kurtosis = spike_kurtosis(present)
        return (
            (past.count >= FEWEST_VALUES)
            & (before[:, MAGNITUDE] < well_behaved * variance)
            & (after[:, MAGNITUDE] > kurtosis * after[:, SQUARES] / present.weight)
            & (after[:, MAGNITUDE] > SPIKE_DEVIATIONS**2 * variance)
        )

    def scores(self, absent_sums: Floats) -> Floats:
        """The events' weighted scores: K along the iterate, then K along the average's lag.

        `absent_sums` is `rare_sums` of the features that are not in the block.
        """
        roots = self.block.roots
        scores = sparse.times(self.columns, self.shifts, self.rows, len(roots))
        return (scores - absent_sums) * roots[:, None]

    def ridges(self) -> Floats:
        """Each feature's ridge is paid when it occurs, in proportion to the squares that it brings.

        Over the stream these payments add up to n times the ridge, as if every event had made one.
        """
        block, rows = self.block, self.rows
        unit = rows[:, SQUARES] / block.marginals.weight if block.ridge.scale else 1.0
        if block.ridge.l2 is None:
            unit = unit + rows[:, MAGNITUDE]
        share = rows[:, BLOCK_SQUARES] * inverse_or_zero(rows[:, SQUARES])
        return self.l2 * block.n * share * unit

    def penalties(self, ridges: Floats) -> Floats:
        """The ridge's counterpart of scoresᵀ scores."""
        weights = self.rows[:, WEIGHTS:] * np.sqrt(ridges)[:, None]
        return linalg.product(weights.T, weights)

    def regress(self, errors: Floats, mix: Floats, ridges: Floats, kept: float) -> None:
        """The ridge acts as rows of its own, whose target is the iterate times `mix`."""
        block, magnitude = self.block, self.rows[:, MAGNITUDE]
        iterate = self.rows[:, WEIGHTS : WEIGHTS + len(mix)]
        excess = linalg.product(iterate, identity(len(mix)) - mix)
        per_magnitude = inverse_or_zero(magnitude)
        counts = self.rows[:, SQUARES] * per_magnitude / block.weight_of_one
        gains = STEP * per_magnitude / np.sqrt(counts + PSEUDO_COUNTS)
        sparse.regress(
            self.rows, self.columns, self.shifts, block.roots, errors, excess, gains, ridges, kept
        )

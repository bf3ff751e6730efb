"""The partial ridge, which scales by each feature's partial variance, and not by its whole.

The partial variance is what the rest of the view leaves unexplained. Under a common mode, or among
neighbouring pixels, it is far smaller, and the default ridge hides the relations that lie in it.
So the refinement is run under both ridges, and they are compared on events not yet learned.

This ridge needs a preconditioner of its own. It is tried only once there are more events than
features, and is factorised once a stretch, a panel at a time. So it costs O(d²) an event.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal, inverse_or_zero, padded
from river_cca.common.layout import X
from river_cca.common.limits import LARGEST_CORRELATION
from river_cca.common.state import Stateful, Value
from river_cca.kernels import linalg, moments
from river_cca.solvers.stochastic.held_out import Trial
from river_cca.solvers.stochastic.refinement import Preconditioner
from river_cca.solvers.stochastic.whitening import added_to_scatter
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

PANEL = 128  # features; more would make fewer stages, and longer pauses


class InverseRoot(Value):
    """The upper triangular W for which W Wᵀ = S⁻¹, where S is a view's ridged scatter.

    It is built by bordering: a panel of features at a time, in O(d²) each.
    """

    saved = ("matrix",)

    def __init__(self, matrix: Floats | None = None) -> None:
        self.matrix = np.zeros((0, 0)) if matrix is None else matrix

    def bordered(self, scatter: Scatter, slots: Ints, ridges: Floats) -> InverseRoot:
        """With the next of these features. One whose ridge is 0 gets only zeros."""
        old, size = self.matrix, min(len(self.matrix) + PANEL, len(slots))
        new = slice(len(old), size)
        is_live = ridges[new] > 0
        columns = scatter.part(slots[:size], slots[new]) * is_live
        coupling = linalg.product(old.T, columns[: len(old)])
        schur = columns[new] * is_live[:, None] - linalg.product(coupling.T, coupling)
        diagonal(schur)[:] += np.where(is_live, ridges[new], 1.0)
        matrix, corner = padded(old, size, size), linalg.inverse_cholesky(schur)
        if corner is not None:  # else rounding has made it singular, and the panel is left out
            matrix[new, new] = corner * is_live
            matrix[: len(old), new] = linalg.product(old, linalg.product(coupling, -corner))
        return InverseRoot(matrix)

    def inverse_diagonal(self) -> Floats:
        """The reciprocals of the features' partial variances, on the scatter's scale."""
        return np.vecdot(self.matrix, self.matrix)

    def precondition(self, rows: Floats) -> Floats:
        """S⁻¹ r for each row r."""
        whitened = linalg.product(rows[:, : len(self.matrix)], self.matrix)
        return padded(linalg.product(whitened, self.matrix.T), *rows.shape)


# The partial ridge must win by this times √(k/n): the standard error of the difference of two sums
# of k Fisher's z, on the third of the events that late-weighted sums are worth.
MARGIN = math.sqrt(2 * 3)
# It is not tried while no feature's two ridges differ by this share of its partial variance. A
# correlation moves by about the square of that, so a lower share would buy little with its time.
LEAST_DIFFERENCE = 0.05


class RidgeChoice(NamedTuple):
    ridges: Floats  # what is added to each feature's variance
    l2: Floats  # for each view, what a snapshot reports
    preconditioners: tuple[Preconditioner, Preconditioner]
    trial: Trial


class PartialRidge(Stateful):
    saved = ("trial", "is_on_trial", "is_better", "shares", "x_root", "y_root", "unfinished")

    def __init__(self, k: int) -> None:
        self.trial = Trial(k)
        self.is_on_trial = self.is_better = False
        self.shares = np.zeros(0)  # for each slot, its partial variance over its variance
        self.x_root = self.y_root = self.unfinished = InverseRoot()

    @staticmethod
    def is_possible(block: Block) -> bool:
        """With no more events than features, CCA without a ridge fits any data perfectly."""
        return block.ridge.l2 is None and block.marginals.n_distinct > sum(map(len, block.live)) > 0

    def choice(self, block: Block) -> RidgeChoice:
        shares = padded(self.shares, len(block.layout))
        mean_shares = [moments.total(shares[live]) / max(len(live), 1) for live in block.live]
        preconditioners = self.x_root.precondition, self.y_root.precondition
        return RidgeChoice(self._ridges(block), block.l2 * mean_shares, preconditioners, self.trial)

    def _ridges(self, block: Block) -> Floats:
        fixed = block.scaled_ridges(0.0)
        return fixed + padded(self.shares, len(fixed)) * (block.ridges - fixed)

    def factorise(self, scatter: Scatter, block: Block, view: int) -> bool:
        """Do a panel of this view's new root. Returns whether that has finished it."""
        slots, added = block.layout.slots[view], added_to_scatter(block, self._ridges(block))
        self.unfinished = root = self.unfinished.bordered(scatter, slots, added[slots])
        if len(root.matrix) < len(slots):
            return False
        self.unfinished = InverseRoot()
        if view == X:
            self.x_root = root
        else:
            self.y_root = root
        inflation = root.inverse_diagonal() * block.weight * block.marginals.variance[slots]
        self.shares = padded(self.shares, len(block.layout)).copy()
        self.shares[slots] = np.minimum(inverse_or_zero(inflation), 1.0)
        return True

    def differs(self, choice: RidgeChoice, block: Block) -> bool:
        """Whether it is far enough from the default ridge to be worth a trial."""
        partial_variance = self.shares * block.marginals.variance
        return bool((block.ridges - choice.ridges > LEAST_DIFFERENCE * partial_variance).any())

    def withdraw(self) -> None:
        self.is_on_trial = self.is_better = False
        self.x_root = self.y_root = InverseRoot()

    def compare(self, trial: Trial, default: Trial, block: Block) -> None:
        """Start this trial, and judge its record against that of the default ridge."""
        margin = MARGIN * math.sqrt(len(default.correlations) / block.marginals.n_distinct)
        self.trial, self.is_on_trial = trial, True
        self.is_better = _fisher_sum(trial) > _fisher_sum(default) + margin
        if not self.is_better:  # no read needs them
            self.x_root = self.y_root = InverseRoot()


def _fisher_sum(trial: Trial) -> float:
    """A rise from 0.99 to 0.999 counts for much in it."""
    correlations = trial.mean_held_out().tolist()
    return sum([math.atanh(min(max(rho, 0.0), LARGEST_CORRELATION)) for rho in correlations])

"""When the dense and the sparse step take over from each other, and how, in O(dK).

The directions and their average carry over.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, inverse_or_zero
from river_cca.common.limits import LARGEST_DEVIATION
from river_cca.kernels import sparse
from river_cca.kernels.conventions import moments as stat
from river_cca.kernels.conventions import sparse as column
from river_cca.learning.learner import Learner
from river_cca.solvers.wide.dense import DenseLearner
from river_cca.solvers.wide.sparse.block import common_slots, rare_sums
from river_cca.solvers.wide.sparse.learner import (
    DENSE_ABOVE,
    MOST_ENTRIES,
    SMALLEST_BLOCK,
    SparseLearner,
)
from river_cca.solvers.wide.sparse.solver import N_LATEST, SCORE_POWER
from river_cca.streaming.marginals import Marginals

# Up to this many features, the dense step is kept however few of them occur. It is the more
# accurate, and its cost grows with the width.
NARROW = 256
# The gap between the two shares of non-zeros keeps an even stream from changing to and fro.
SPARSE_BELOW = DENSE_ABOVE / 3


def at_start(learner: DenseLearner | SparseLearner) -> DenseLearner | SparseLearner:
    """A stream that is very wide from its first event must show that it is dense."""
    is_vast = len(learner.layout) > MOST_ENTRIES and not learner.n_samples
    return to_sparse(learner) if is_vast and isinstance(learner, DenseLearner) else learner


def after_block(
    learner: DenseLearner | SparseLearner, sketch_rank: int
) -> DenseLearner | SparseLearner:
    """The learner that is to go on, if a block has just ended."""
    if len(learner.pending) or len(learner.layout) <= NARROW:
        return learner
    if isinstance(learner, SparseLearner):
        return to_dense(learner, sketch_rank) if learner.dense_run >= SMALLEST_BLOCK else learner
    return to_sparse(learner) if learner.density < SPARSE_BELOW and learner.n_effective else learner


def _carry_over(old: Learner, new: Learner) -> None:
    """The layout, the snapshot and the counts of events, which both learners keep alike."""
    for name in Learner.saved:
        setattr(new, name, getattr(old, name))


def to_sparse(dense: DenseLearner) -> SparseLearner:
    """`dense` must have no pending events."""
    result, layout = SparseLearner(dense.settings), dense.layout
    _carry_over(dense, result)
    marginals, solver = dense.stream.marginals.grown(layout), result.solver
    result.totals = marginals.but(stats=np.zeros((stat.N_STATS, 0)))
    result.choose_block_size()

    solver.grow(len(layout), dense.solver.size)
    rows = solver.table.rows
    _fill_table(rows, marginals, layout.zero_filled)
    for which, (directions, slots) in enumerate(zip(dense.solver.views, layout.slots, strict=True)):
        current, average = directions.weights()
        rows[slots[: len(current)], column.WEIGHTS :] = np.hstack([current, average - current])
        solver.rare_sums[which] = rare_sums(rows[slots])
    solver.common = common_slots(np.arange(len(rows)), rows, layout.zero_filled)
    solver.latest = np.concatenate([slots[:N_LATEST] for slots in layout.slots])
    solver.now, solver.mass = [marginals.weight, 0.0, 0.0], dense.solver.mass
    solver.moments = dense.solver.score_moments()
    solver.moments_mass = marginals.weight ** (SCORE_POWER + 1) / (SCORE_POWER + 1)  # ∫ tᵖ dt
    return result


def _fill_table(rows: Floats, marginals: Marginals, zero_filled: Flags) -> None:
    variance, mean = marginals.variance, marginals.mean
    rows[:, column.TOTAL] = np.where(zero_filled, marginals.weight, marginals.observed)
    rows[:, column.MEAN], rows[:, column.SQUARES] = mean, marginals.squares
    rows[:, column.MAGNITUDE] = variance * np.maximum(marginals.kurtosis, 1.0)
    rows[:, column.IS_RARE] = zero_filled & (mean**2 <= variance)


def to_dense(learner: SparseLearner, sketch_rank: int) -> DenseLearner:
    """`learner` must have no pending events. The preconditioner starts again from a diagonal."""
    result = DenseLearner(learner.settings, sketch_rank)
    layout, solver = learner.layout, learner.solver
    result.grow(layout)
    _carry_over(learner, result)
    result.snapshot = learner.snapshot.spelled_out()
    solver.grow(len(layout), solver.size)
    rows = sparse.catch_up(solver.table.rows, layout.zero_filled, solver.now)
    marginals = learner.marginals.but(stats=_stats_of_table(rows))
    result.stream = result.stream.but(marginals=marginals)
    result.settle()  # with no events, this only chooses the block size

    for directions, view in zip(result.solver.views, result.peek().views, strict=True):
        current, lag = np.hsplit(rows[view.slots, column.WEIGHTS :], 2)
        directions.resume(view, marginals.weight, current, current + lag)
    result.solver.resume(solver.mass, solver.moments[0], marginals.weight)
    return result


def _stats_of_table(rows: Floats) -> Floats:
    stats = np.zeros((stat.N_STATS, len(rows)))
    total, squares = rows[:, column.TOTAL], rows[:, column.SQUARES]
    stats[stat.MEAN] = stats[stat.LAST] = rows[:, column.MEAN]
    stats[stat.SQUARES] = stats[stat.AT_CHANGE] = squares
    stats[stat.TOTAL] = total
    # A feature that has faded away has an enormous kurtosis, which says no more than a large one.
    magnitude = rows[:, column.MAGNITUDE]
    variance = np.maximum(squares * inverse_or_zero(total), magnitude / LARGEST_DEVIATION)
    stats[stat.KURTOSIS] = magnitude * inverse_or_zero(variance)
    return stats

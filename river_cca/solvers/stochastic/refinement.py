"""Polishing the averaged iterate against the covariance. This step is ours, and not the paper's.

The k leading pairs of the average fall a few per cent short of the optimum, but the span of its
pairs nearly holds it. So solve exactly within that span. Then add, for each of the best pairs
(u, v) with correlation ρ, the directions in which it would gain most,

    (Cx + Rx)⁻¹ Cxy v − ρ u   and   (Cy + Ry)⁻¹ Cyx u − ρ v,

and solve again. That is one block power step. The whiteners stand in for the inverses; if they lag,
the step gains less, but it cannot lose, since each solve uses the covariance itself.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.layout import X, Y
from river_cca.kernels import linalg, moments, refinement
from river_cca.results.components import components_from_moments
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.stochastic.whitening import added_to_scatter
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# About S⁻¹ r for each row r, where S is a view's ridged scatter. It gives 0 for an unknown feature.
Preconditioner: TypeAlias = Callable[[Floats], Floats]

# Directions in one view, as rows, each followed by its products with the ridged scatter.
Span: TypeAlias = Floats

# Pairs beyond k that take the power step. More would catch a component that the average ranks
# lower still, and make each read dearer.
SPARE_PAIRS = 4
# The first span has this many times the pairs that take the step. A wider one gains little.
START_RATIO = 2
# A solve from scratch goes on while a step gains this share, or until it has lasted this many.
# Going on would lengthen the worst pause, for the last thousandths of the correlation.
LEAST_GAIN, MOST_POWER_STEPS = 5e-4, 8


def start_size(k: int) -> int:
    """How many leading pairs of the average the refinement can use."""
    return START_RATIO * (k + SPARE_PAIRS)


class RidgedScatter:
    """The scatter up to a block's last event, plus a ridge, without forming their sum."""

    def __init__(
        self, scatter: Scatter, block: Block, ridges: Floats, is_learned: bool = False
    ) -> None:
        """`scatter` has the earlier events, and the block's too if that `is_learned`."""
        self.block = block
        if block.scatter is not None:  # gaps change the scatter by more than their rows
            scatter, is_learned = block.scatter, True
        decay, rows = (1.0, block.values[:0]) if is_learned else (block.decay, block.rows)
        x_slots, y_slots = block.layout.slots
        self.slots = x_slots, y_slots
        self.terms = scatter.packed, decay, (rows.take(x_slots, axis=1), rows.take(y_slots, axis=1))
        self.added = added_to_scatter(block, ridges)
        self.spreads = np.sqrt(block.weight * block.marginals.variance + self.added)

    def spans(self, x_rows: Floats, y_rows: Floats) -> tuple[Span, Span]:
        x_size, y_size = map(len, self.slots)
        rows = padded(x_rows, len(x_rows), x_size), padded(y_rows, len(y_rows), y_size)
        return refinement.view_products(*self.terms, self.added, self.spreads, self.slots, rows)

    def best_pairs(self, rows: Sequence[Floats], k: int) -> tuple[Span, Span]:
        """Up to k, in order, from the exact solution within the spans of these rows."""
        x, _, y = refinement.best_pairs(*self.spans(*rows), k)
        return x, y

    def weights(self, span: Span, view: int) -> Floats:
        return span[:, : len(self.slots[view])].copy()

    def components(self, k: int, x: Span, y: Span) -> Snapshot:
        """From the first k pairs."""
        block, tables = self.block, (x[:k], y[:k])
        ridges = self.added / block.weight - block.marginals.nugget
        basis, covariances = refinement.joint_columns(tables, self.slots, block.weight, ridges)
        of_scores = linalg.product(basis.T, covariances)
        return components_from_moments(block, k, len(tables[X]), basis, covariances, of_scores)


def refined(
    start: Sequence[Floats],
    k: int,
    scatter: RidgedScatter,
    preconditioners: tuple[Preconditioner, Preconditioner],
    most_steps: int = 1,
) -> tuple[Span, Span]:
    """Up to k pairs and the spare ones, at least as good as any within the rows of `start`."""
    x, correlations, y = refinement.best_pairs(*scatter.spans(*start), k + SPARE_PAIRS)
    x_spreads, y_spreads = map(scatter.spreads.take, scatter.slots)
    for _ in range(most_steps):
        before = moments.total(correlations[:k])
        x_residuals, y_residuals = refinement.residuals(x, correlations, y)
        x_gains, y_gains = scatter.spans(
            _preconditioned(x_residuals, preconditioners[X], x_spreads),
            _preconditioned(y_residuals, preconditioners[Y], y_spreads),
        )
        wider = np.concatenate([x, x_gains]), np.concatenate([y, y_gains])
        x, correlations, y = refinement.best_pairs(*wider, k + SPARE_PAIRS)
        if moments.total(correlations[:k]) <= (1 + LEAST_GAIN) * before:
            break
    return x, y


def _preconditioned(rows: Floats, preconditioner: Preconditioner, spreads: Floats) -> Floats:
    """A feature that has only just begun to vary is divided by its own variance."""
    result = preconditioner(rows)
    if len(result) and np.count_nonzero(result[0]) < np.count_nonzero(spreads):
        result += rows * inverse_or_zero(spreads**2 * ~result.any(axis=0))
    return result

"""Polishing the averaged iterate against the covariance. This step is ours, and not the paper's.

The k leading pairs of the average fall a few per cent short of the optimum, but the span of its
pairs nearly holds it. So solve exactly within that span. Then add, for each of the best pairs
(u, v) with correlation ρ, the directions in which it would gain most,

    (Cx + Rx)⁻¹ Cxy v − ρ u   and   (Cy + Ry)⁻¹ Cyx u − ρ v,

and solve again. That is one block power step. The whiteners stand in for the inverses; if they lag,
the step gains less, but it cannot lose, since each solve uses the covariance itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.layout import X, Y
from river_cca.kernels import linalg, refinement
from river_cca.kernels.algebra import SINGULAR_RIDGE
from river_cca.solvers.stochastic.whitening import FullWhitener
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

# Pairs beyond k that take the power step. They catch a component that the average ranks too low.
SPARE_PAIRS = 4
# The first span has this many times the pairs that take the step. A wider one gains little.
START_RATIO = 2


def start_size(k: int) -> int:
    """How many leading pairs of the average the refinement can use."""
    return START_RATIO * (k + SPARE_PAIRS)


class Span(NamedTuple):
    """Directions in one view, with their products with the ridged scatter. Each is a row."""

    table: Floats
    size: int  # the view's number of features

    @property
    def weights(self) -> Floats:
        return self.table[:, : self.size]

    @property
    def own(self) -> Floats:
        """The products over the view's own features."""
        return self.table[:, self.size : 2 * self.size]

    @property
    def cross(self) -> Floats:
        """The products over the other view's features."""
        return self.table[:, 2 * self.size :]

    def mixed(self, mixes: Floats) -> Span:
        return Span(linalg.product(mixes, self.table), self.size)

    def joined(self, other: Span) -> Span:
        return Span(np.concatenate([self.table, other.table]), self.size)


class RidgedScatter:
    """The scatter up to the last pending event, plus the ridge, without forming their sum."""

    def __init__(self, scatter: Scatter, pending: Block) -> None:
        self.terms = scatter.packed, pending.decay, pending.rows
        if pending.scatter is not None:  # gaps change the scatter by more than their rows
            self.terms = scatter.updated(pending).packed, 1.0, pending.rows[:0]
        marginals, self.weight = pending.marginals, pending.weight
        x_slots, y_slots = pending.layout.slots
        self.slots = x_slots, y_slots
        self.ridges = np.maximum(pending.ridges, SINGULAR_RIDGE * marginals.variance)
        self.added = self.weight * (self.ridges + marginals.nugget)
        self.spreads = np.sqrt(self.weight * (self.ridges + marginals.variance))
        self.view_spreads = self.spreads.take(x_slots), self.spreads.take(y_slots)

    def spans(self, x_rows: Floats, y_rows: Floats) -> tuple[Span, Span]:
        x_size, y_size = map(len, self.slots)
        rows = padded(x_rows, len(x_rows), x_size), padded(y_rows, len(y_rows), y_size)
        x, y = refinement.view_products(*self.terms, self.added, self.spreads, self.slots, rows)
        return Span(x, x_size), Span(y, y_size)

    def moments(self, x: Span, y: Span) -> tuple[Floats, Floats, Floats]:
        """The spans as columns over all slots, and without the ridge, the covariances of their
        scores with each feature and with one another.
        """
        tables = x.table, y.table
        basis, covariances = refinement.joint_columns(tables, self.slots, self.weight, self.ridges)
        return basis, covariances, linalg.product(basis.T, covariances)


def best_pairs(x: Span, y: Span, most: int) -> tuple[Span, Floats, Span]:
    """The exact solution within two spans: x's directions, their correlations, and y's."""
    x_mixes, correlations, y_mixes = linalg.canonical_mixes(
        linalg.product(x.weights, x.own.T),
        linalg.product(y.weights, y.own.T),
        linalg.product(x.cross, y.weights.T),
        most,
    )
    return x.mixed(x_mixes), correlations, y.mixed(y_mixes)


def refined(
    start: tuple[Floats, Floats],
    k: int,
    scatter: RidgedScatter,
    whiteners: tuple[FullWhitener, FullWhitener],
    n_power_steps: int = 1,
) -> tuple[Span, Span]:
    """Up to k pairs, at least as good as any within the span of the rows of `start`."""
    x, y = scatter.spans(*start)
    for _ in range(n_power_steps):
        x, correlations, y = best_pairs(x, y, k + SPARE_PAIRS)
        x_residuals = y.cross - correlations[:, None] * x.own
        y_residuals = x.cross - correlations[:, None] * y.own
        x_gains, y_gains = scatter.spans(
            whiteners[X].precondition(x_residuals, scatter.view_spreads[X]),
            whiteners[Y].precondition(y_residuals, scatter.view_spreads[Y]),
        )
        x, y = x.joined(x_gains), y.joined(y_gains)
    x, _, y = best_pairs(x, y, k)
    return x, y

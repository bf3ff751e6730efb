"""The matrix that measures the length of a dense step: a view's ridged covariance, damped.

The sketch works on the scale where every feature has the same ridge, and gives each the same
variance beyond its eigenpairs. But the default ridge is larger for a rare feature, whose variance
on that scale is smaller by as much. So that variance is shared out as in factor analysis, with a
diagonal matrix. Otherwise the steps along a flag that is set in 1% of events would be a tenth of
their due length.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, identity
from river_cca.common.caching import cached_property
from river_cca.kernels import linalg
from river_cca.solvers.low_rank.covariance import LowRankWhitener, squared_ridge_scale
from river_cca.streaming.block import View

# The preconditioner gains DAMPING·d/n. Less would trust a young sketch, which is mostly noise; more
# would slow the steps along the weak directions.
DAMPING = 8.0


def variance_shares(view: View, is_scaled: bool) -> Floats:
    """Each feature's variance on the sketch's scale, over what it would be if it were not rare."""
    shares, live = np.ones(len(view.slots)), view.live
    shares[live] = (view.variance[live] if is_scaled else 1.0) / squared_ridge_scale(view)[live]
    return shares


class Preconditioner:
    """For one step, after `n` events. `shares` are the `variance_shares`."""

    def __init__(self, sketch: LowRankWhitener, shares: Floats, n: float) -> None:
        self.sketch, self.shares = sketch, shares
        typical = sketch.rest or sketch.values.min(initial=sketch.values.sum())
        self.damping = DAMPING * typical * sketch.degrees_of_freedom() / n
        self.is_isotropic = not sketch.rest or shares.min() == 1

    def solve(self, rows: Floats, shift: float = 0.0) -> Floats:
        """rows · (this matrix + shift)⁻¹."""
        if self.is_isotropic:
            return self.sketch.power(rows, -1, self.damping + shift)
        loadings, own = self._factors
        diagonal = own + self.damping * self.shares + self.sketch.ridge + shift
        scaled = loadings / diagonal  # by Woodbury's identity
        system = identity(len(loadings)) + linalg.product(scaled, loadings.T)
        mixes = np.linalg.solve(system, linalg.product(scaled, rows.T)).astype(float)
        return rows / diagonal - linalg.product(mixes.T, scaled)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """L and d, for which the covariance is about LᵀL + diag(d), with the sketch's trace."""
        sketch, squares = self.sketch, self.sketch.vectors**2
        beyond = (sketch.scale > 0) * (1 - squares.sum(axis=0)).clip(0)
        own = self.shares * (sketch.rest * beyond.sum() / (beyond @ self.shares))
        common = (sketch.values - squares @ own).clip(0)
        return sketch.vectors * np.sqrt(common)[:, None], own

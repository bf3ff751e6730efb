"""The paper's practical whitening (section 2): leading eigenpairs, and one value for the rest."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.limits import SUM_ERROR
from river_cca.kernels import linalg
from river_cca.solvers.low_rank import LowRankWhitener, spectral_product
from river_cca.solvers.stochastic.whitening import Whitener
from river_cca.streaming.block import Block

# Taking out the variance that gaps add leaves at least this share of a direction's variance. The
# two are estimates, and their difference can be negative. Less would trade bias for noise.
LEAST_SIGNAL = 0.1


class SketchedWhitener(LowRankWhitener, Whitener):
    """A sketch that allows for missing values, which reach it filled with the mean.

    If feature i is observed in a share pᵢ of the events, the filled rows have covariances
    pᵢ pⱼ Cᵢⱼ, but variances pᵢ Cᵢᵢ. Less a share 1 − pᵢ of each variance, that is the covariance of
    the features pᵢ xᵢ, and CCA does not mind their scale. So weights apply to those features.
    """

    saved = (*LowRankWhitener.saved, "gap_variance")

    def __init__(self, rank: int) -> None:
        super().__init__(rank)
        self.gap_variance = np.zeros(0)  # to be taken out, ridge and all, in the sketch's units

    @property
    def size(self) -> int:
        return len(self.scale)

    def whiten(self, block: Block, view: int) -> Floats:
        part = block.views[view]
        rows = self.learn(part, block.decay, block.weight)
        missing = missing_shares(block)[part.slots]
        self.gap_variance = missing * (part.variance + part.ridge) * inverse_or_zero(self.scale**2)
        return self._whitened(rows)

    def to_weights(self, directions: Floats) -> Floats:
        directions = padded(directions, len(directions), self.size)
        return self._whitened(directions) * inverse_or_zero(self.scale)

    def _whitened(self, rows: Floats) -> Floats:
        if not self.gap_variance.any():
            return self.power(rows, -0.5)
        ridged = np.maximum(self.values, self.rest) + self.ridge
        in_span = linalg.product(self.vectors * self.gap_variance, self.vectors.T)
        values, mixes = np.linalg.eigh(np.diag(ridged) - in_span)
        values = np.maximum(values, LEAST_SIGNAL * (ridged @ mixes**2))
        rest_gain, others = 0.0, np.count_nonzero(self.scale) - len(values)
        if self.rest:
            rest, in_rest = self.rest + self.ridge, self.gap_variance.sum() - in_span.trace()
            rest_gain = max(rest - in_rest / others, LEAST_SIGNAL * rest) ** -0.5
        return spectral_product(
            rows, linalg.product(mixes.T, self.vectors), values**-0.5, rest_gain
        )


def missing_shares(block: Block) -> Floats:
    """For each slot, the share of the weight in which it was missing."""
    shares = 1 - block.marginals.observed / block.weight
    return shares * (shares > SUM_ERROR)

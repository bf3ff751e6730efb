"""A Gaussian model of the features, which says what a missing value is likely to have been."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal
from river_cca.common.caching import cached_property
from river_cca.common.limits import LARGEST_VALUE
from river_cca.kernels import conditioning, linalg

# The least ridge, as a share of the variance. Inverting twice then loses under half the digits.
SMALLEST_RIDGE = 1e-7
NO_WEIGHTS = np.zeros((0, 0))


class Gaussian:
    """Over the features `slots`, which must vary. It works on standardised values."""

    def __init__(
        self, slots: Ints, mean: Floats, covariance: Floats, ridge: Floats | float = 0.0
    ) -> None:
        """The arrays cover `slots` alone, and `ridge` is a share of each variance."""
        self.slots, self.mean = slots, mean
        self.spread, self.ridge, self.correlation, ridged = conditioning.correlations(
            covariance, ridge, SMALLEST_RIDGE
        )
        self.ridged = ridged
        self.root = np.ascontiguousarray(linalg.inverse_root(ridged, worst=np.inf)[0])

    @cached_property
    def precision(self) -> Floats:
        return linalg.product(self.root, self.root.T)

    @property
    def unexplained(self) -> Floats:
        """The share of each feature's variance that all the others leave unexplained."""
        return 1 / np.vecdot(self.root, self.root)

    @cached_property
    def _is_triangular(self) -> bool:
        return not np.tril(self.root, -1).any()

    def squared_distance(self, row: Floats) -> float:
        """Mahalanobis' distance of a full row, squared. NaN if it has a gap."""
        return conditioning.squared_distance(
            row, self.slots, self.mean, self.spread, self.root, self._is_triangular
        )

    def standardised(self, rows: Floats, most: float = LARGEST_VALUE) -> Floats:
        """This model's columns of full `rows`, in standard deviations and up to `most` of them."""
        return conditioning.standardised(rows, self.slots, self.mean, self.spread, most)

    def fill(self, rows: Floats, weights: Floats = NO_WEIGHTS) -> tuple[Floats, Floats]:
        """`rows` with conditional means in this model's gaps.

        Also, for each row of `weights`, the weighted sum of the gaps' conditional covariances.
        """
        scores = self.standardised(rows)
        guesses, uncertainty = self._conditioned(scores, weights)
        for total, row_weights in zip(uncertainty, weights, strict=True):
            # The ridge is noise that the model adds, and that the features lack.
            variances = total.diagonal() - self.ridge * (row_weights @ np.isnan(scores))
            diagonal(total)[:] = np.maximum(variances, 0.0)
            total *= self.spread * self.spread[:, None]
        return conditioning.with_guesses(
            rows, self.slots, self.mean, self.spread, guesses
        ), uncertainty

    def _conditioned(self, scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each row inverts a matrix as large as its gaps, or as its values, if that is cheaper."""
        if conditioning.extra_work_on_gaps(scores) <= len(weights) * len(self.slots) ** 3:
            return conditioning.fill_gaps(scores, weights, self.precision)
        solved, inverses = conditioning.solve_observed(scores, weights, self.ridged)
        for total, weight in zip(inverses, weights.sum(axis=1), strict=True):
            explained = linalg.product(self.ridged, linalg.product(total, self.ridged))
            total[:] = weight * self.ridged - explained
        return linalg.product(solved, self.ridged), inverses

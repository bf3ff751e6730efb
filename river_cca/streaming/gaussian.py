"""A Gaussian model of the features, which says what a missing value is likely to have been."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, any_in_row, diagonal
from river_cca.common.caching import cached_property
from river_cca.common.limits import LARGEST_VALUE
from river_cca.kernels import conditioning, linalg

# The least ridge, as a share of the variance. Inverting twice then loses under half the digits.
SMALLEST_RIDGE = 1e-7
NO_WEIGHTS = np.zeros((0, 0))
# Conditioning on nested gaps costs about as much as inverting the whole covariance this many times.
NESTED_WORK = 2
FEWEST_TO_NEST = 64  # with fewer features, a row's own inverse costs less than looking for an order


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
        if (order := _nesting(scores)) is not None:
            root = linalg.inverse_cholesky(self.ridged.take(order, axis=0).take(order, axis=1))
            if root is not None:
                return self._conditioned_in_order(scores, weights, order, root)
        if conditioning.extra_work_on_gaps(scores) <= len(weights) * len(self.slots) ** 3:
            return conditioning.fill_gaps(scores, weights, self.precision)
        solved, inverses = conditioning.solve_observed(scores, weights, self.ridged)
        for total, weight in zip(inverses, weights.sum(axis=1), strict=True):
            explained = linalg.product(self.ridged, linalg.product(total, self.ridged))
            total[:] = weight * self.ridged - explained
        return linalg.product(solved, self.ridged), inverses

    def _conditioned_in_order(
        self, scores: Floats, weights: Floats, order: Ints, root: Floats
    ) -> tuple[Floats, Floats]:
        """For rows that each lack the last features of `order`, one Cholesky factor serves all.

        It writes each feature as a sum of independent innovations, its own and the earlier ones'.
        A row's values give its leading innovations, and the others keep mean 0 and variance 1.
        """
        patchy = any_in_row(np.isnan(scores))
        rows = scores[patchy].take(order, axis=1)
        gaps = np.isnan(rows)
        loadings = linalg.product(root.T, self.ridged.take(order, axis=0))  # by innovation
        innovations = linalg.product(np.where(gaps, 0.0, rows), root) * ~gaps
        guesses, uncertainty = scores.copy(), np.empty((len(weights), *root.shape))
        guesses[patchy] = linalg.product(innovations, loadings)
        for total, row_weights in zip(uncertainty, weights, strict=True):
            unknown = row_weights[patchy] @ gaps
            scaled = loadings[unknown > 0] * np.sqrt(unknown[unknown > 0, None])
            total[:] = linalg.product(scaled.T, scaled)
        return guesses, uncertainty


def _nesting(scores: Floats) -> Ints | None:
    """An order of the features in which every row's gaps come last, as a short past's do.

    None if there is no such order, or if it is cheaper to take each pattern of gaps by itself.
    """
    if len(scores) <= NESTED_WORK or scores.shape[1] < FEWEST_TO_NEST:
        return None
    gaps = np.isnan(scores)
    sizes = gaps.sum(axis=1, dtype=float)
    work = (sizes[1:] ** 3) @ (sizes[1:] != sizes[:-1])
    if work <= NESTED_WORK * gaps.shape[1] ** 3:
        return None
    order = gaps.sum(axis=0).argsort(kind="stable")
    gaps = gaps[:, order]
    return order if (gaps[:, 1:] >= gaps[:, :-1]).all() else None

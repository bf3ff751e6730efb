"""The kernels of a Gaussian model: standardising, conditioning on a row's values, and distance."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.limits import LARGEST_DEVIATION, LARGEST_VALUE


def fill_gaps(rows: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Each NaN as its conditional mean under N(0, precision⁻¹), and for each row of `weights`,
    the weighted sum of the rows' conditional covariances.
    """
    filled, uncertainty = np.nan_to_num(rows), np.zeros((len(weights), *precision.shape))
    for t in np.flatnonzero(np.isnan(rows).any(axis=1)):
        gaps = np.isnan(rows[t]).nonzero()[0]
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        filled[t, gaps] = -covariance @ (precision[gaps] @ filled[t])
        for total, row_weights in zip(uncertainty, weights, strict=True):
            total[np.ix_(gaps, gaps)] += row_weights[t] * covariance
    return filled, uncertainty


def solve_observed(rows: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each row's values times the inverse of their covariance, with 0 in the gaps; and for each
    row of `weights`, the weighted sum of those inverses.
    """
    solved, sums = np.zeros(rows.shape), np.zeros((len(weights), *covariance.shape))
    for t, row in enumerate(rows):
        seen = np.flatnonzero(~np.isnan(row))
        inverse = np.linalg.inv(covariance[np.ix_(seen, seen)])
        solved[t, seen] = inverse @ row[seen]
        for total, row_weights in zip(sums, weights, strict=True):
            total[np.ix_(seen, seen)] += row_weights[t] * inverse
    return solved, sums


def extra_work_on_gaps(rows: Floats) -> float:
    """How many more multiplications `fill_gaps` spends on inverses than `solve_observed`."""
    n_gaps = np.isnan(rows).sum(axis=1, dtype=float)
    return float((n_gaps**3 - (rows.shape[1] - n_gaps) ** 3).sum())


def correlations(
    covariance: Floats, ridge: Floats | float, least_ridge: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each feature's spread and ridge, the correlation matrix, and that with the ridges added."""
    spread = np.sqrt(covariance.diagonal())
    ridges = np.maximum(ridge, np.full(len(spread), least_ridge))
    correlation = np.ascontiguousarray(covariance * (1 / spread) * (1 / spread)[:, None])
    return spread, ridges, correlation, correlation + np.diag(ridges)


def standardised(rows: Floats, slots: Ints, mean: Floats, spread: Floats, most: float) -> Floats:
    """The columns at `slots`, in standard deviations and up to `most` of them. A gap stays."""
    return ((rows.take(slots, axis=1) - mean) / spread).clip(-most, most)


def with_guesses(
    rows: Floats, slots: Ints, mean: Floats, spread: Floats, guesses: Floats
) -> Floats:
    """A copy of `rows` whose gaps at `slots` are filled from standardised `guesses`."""
    result, own = rows.copy(), rows[:, slots]
    guesses = (mean + guesses * spread).clip(-LARGEST_VALUE, LARGEST_VALUE)
    result[:, slots] = np.where(np.isnan(own), guesses, own)
    return result


def squared_distance(
    row: Floats, slots: Ints, mean: Floats, spread: Floats, root: Floats, is_triangular: bool
) -> float:
    """‖zᵀ root‖², where z is the row's standardised values at `slots`. NaN if one is missing.

    An upper triangular root takes half the time.
    """
    whitened = standardised(row[None], slots, mean, spread, LARGEST_DEVIATION)[0] @ root
    return float(whitened @ whitened)

"""Mending the past of a feature that is seldom observed, or that came late.

Filled-in values echo the model that filled them. When most of a feature's values are such echoes,
its few real ones barely move the model. So its regression on the well-observed features is fitted
to the real values alone, and all of its past is rewritten to agree with that regression.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, inverse_or_zero
from river_cca.kernels.conventions.moments import (
    AT_CHANGE,
    CARRY,
    GAUSSIAN_KURTOSIS,
    KURTOSIS,
    MEAN,
    SKEWNESS,
    SQUARES,
    TOTAL,
)
from river_cca.streaming.marginals import Marginals

# A feature is scarce if it was observed less than this share as often as the best-observed one.
# Above it, expectation maximisation forgets a poor start at least as fast as noise averages out.
SCARCE_SHARE = 0.5


def is_scarce(observed: Floats) -> Flags:
    return observed < SCARCE_SHARE * observed.max(initial=0.0)


@dataclass(frozen=True)
class Regression:
    """Features `slots` as their mean, plus slopes on centred others, plus independent noise."""

    slots: Ints
    mean: Floats
    slopes: Floats  # a row for each of `slots`, and a column for every feature
    noise: Floats  # variances

    @classmethod
    def within(
        cls, mean: Floats, covariance: Floats, slots: Ints, predictors: Ints, root: Floats
    ) -> Regression:
        """The one that a covariance holds. `root` whitens the predictors."""
        slopes = np.zeros((len(slots), len(covariance)))
        slopes[:, predictors] = covariance[np.ix_(slots, predictors)] @ root @ root.T
        residual = -slopes
        residual[np.arange(len(slots)), slots] = 1.0
        noise = np.vecdot(residual @ covariance, residual).clip(0)
        return cls(slots, mean[slots], slopes, noise)


@dataclass(frozen=True)
class Revision:
    """A change to every past event: centred, features `slots` become `mix` @ event, plus noise."""

    slots: Ints
    mix: Floats
    noise: Floats
    mean: Floats  # their new means
    weight: float  # of the past

    @classmethod
    def between(cls, old: Regression, new: Regression, weight: float) -> Revision:
        """It keeps the old residuals, so that held-out events still differ from the rest."""
        kept = np.sqrt(np.minimum(new.noise, old.noise) * inverse_or_zero(old.noise))
        mix = new.slopes - kept[:, None] * old.slopes
        mix[np.arange(len(kept)), new.slots] = kept
        return cls(new.slots, mix, (new.noise - old.noise).clip(0), new.mean, weight)

    def applied(self, scatter: Floats, weight: float) -> Floats:
        """The revised dense scatter of past events that weigh `weight` in all."""
        rows, result = self.mix @ scatter, scatter.copy()
        result[self.slots], result[:, self.slots] = rows, rows.T
        result[np.ix_(self.slots, self.slots)] = rows @ self.mix.T + np.diag(weight * self.noise)
        return result

    def marginals(self, old: Marginals, covariance: Floats) -> Marginals:
        """`old` after this revision, given the revised covariance."""
        stats, slots = old.stats.copy(), self.slots
        stats[MEAN, slots], stats[CARRY, slots], stats[TOTAL, slots] = self.mean, 0.0, old.weight
        squares = old.weight * covariance[slots, slots].clip(0)
        # The variance that is added is Gaussian, and so is all of a past with no real values.
        kept = np.minimum(old.squares[slots] * inverse_or_zero(squares), 1.0)
        kept *= old.observed[slots] >= old.weight / max(old.n_distinct, 1.0)
        stats[SKEWNESS, slots] *= kept**1.5
        stats[KURTOSIS, slots] = (
            GAUSSIAN_KURTOSIS + (old.kurtosis[slots] - GAUSSIAN_KURTOSIS) * kept**2
        )
        stats[SQUARES, slots] = stats[AT_CHANGE, slots] = squares
        return old.but(stats=stats)

"""A joint Gaussian as a chain of regressions: the factored likelihood of Anderson (1957).

Order the features from best observed to worst. Their joint law is the law of the first ones, times
the regression of each later one on all before it. Each regression is estimated apart, from the
events in which its own feature was present, so a filled value is never evidence for its own slopes.
Features that were observed about equally often form a tier, and share one regression.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise, starmap

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal, padded
from river_cca.common.limits import SUM_ERROR
from river_cca.kernels import linalg, moments
from river_cca.kernels.conventions.linalg import SINGULAR_RIDGE
from river_cca.streaming.gaps import extrapolation

# The counts within a tier differ by at most this factor. Finer tiers cost more solves, and in
# coarser ones the scarcer features forget a poor start more slowly.
TIER_RATIO = 2**0.5
# A predictor counts as having been constant if its variance has since grown by more than this.
# Beside a greater growth, that of the other directions would be rounding error.
LARGEST_GROWTH = 1e14


def tiers(support: Floats, weight: float) -> Ints:
    """0 for a feature that was never missing, and 1 more for each step down in `support`."""
    return np.ceil(np.log(weight / support) / np.log(TIER_RATIO) - SUM_ERROR).astype(np.intp)


def spans(labels: Ints, start: int = 0) -> list[slice]:
    """The runs of equal labels, numbered from `start`."""
    lengths = (len(list(run)) for _, run in groupby(labels.tolist()))
    return list(starmap(slice, pairwise(accumulate(lengths, initial=start))))


@dataclass(slots=True)
class Moments:
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, rows: Floats, weights: Floats, uncertainty: Floats) -> Moments:
        """Of filled rows. `uncertainty` is the weighted sum of the fills' covariances."""
        weight = moments.total(weights)
        scaled, mean = moments.recentred(rows, weights, np.zeros(rows.shape[1]), 0.0)
        return cls(mean, (linalg.product(scaled.T, scaled) + uncertainty) / weight)

    def __len__(self) -> int:
        return len(self.mean)

    def leading(self, size: int) -> Moments:
        return Moments(self.mean[:size], self.covariance[:size, :size])

    def at(self, slots: Ints) -> Moments:
        return Moments(self.mean[slots], self.covariance.take(slots, axis=0).take(slots, axis=1))

    def placed(self, slots: Ints, size: int) -> Moments:
        """The inverse of `at`, with zeros for the other features."""
        mean, rows, covariance = np.zeros(size), np.zeros((size, len(self))), np.zeros((size, size))
        mean[slots], rows[slots] = self.mean, self.covariance
        covariance[slots] = rows.T  # which is symmetric, and whole rows are quick to copy
        return Moments(mean, covariance)

    def pooled(self, other: Moments, share: float) -> Moments:
        """Of a mixture in which `other` has this share."""
        offset = other.mean - self.mean
        within = (1 - share) * self.covariance + share * other.covariance
        between = (share * (1 - share) * offset)[:, None] * offset
        return Moments(self.mean + share * offset, within + between)

    def has_outgrown(self, link: Moments) -> bool:
        """Whether these features reach well beyond their range in `link`."""
        return extrapolation.has_outgrown(self._as_predictors(link), self._about(link))

    def _about(self, link: Moments) -> Floats:
        """The second moments of these features about their mean in `link`."""
        offset = self.mean - link.mean[: len(self)]
        return self.covariance + offset[:, None] * offset

    def _as_predictors(self, link: Moments) -> Floats:
        """Their covariance in `link`. Constant and collinear ones get no slope to speak of."""
        predictors = link.covariance[: len(self), : len(self)].copy()
        diagonal(predictors)[:] += SINGULAR_RIDGE * predictors.diagonal()
        diagonal(predictors)[:] += self.covariance.diagonal() / LARGEST_GROWTH
        diagonal(predictors)[predictors.diagonal() == 0] = 1.0
        return predictors

    def extended(self, link: Moments, counts: Floats) -> Moments:
        """With the further features of `link`, regressed on these features as they are there.

        `counts` has the number of values of each feature, in the order of `link`.
        """
        size = len(self)
        if not size:
            return link
        predictors, present = self._as_predictors(link), self._about(link)
        root = linalg.inverse_root(predictors, worst=np.inf)[0]
        whitened = linalg.product(root.T, link.covariance[:size, size:])
        noise = link.covariance[size:, size:] - linalg.product(whitened.T, whitened)
        if extrapolation.has_outgrown(predictors, present):
            fitted = link.covariance[:size, :size]
            dropped = extrapolation.chance_slopes(
                whitened, root, fitted, present, noise.diagonal(), counts[: len(link)]
            )
            whitened, noise = whitened - dropped, noise + linalg.product(dropped.T, dropped)
        slopes = linalg.product(root, whitened)

        covariance = padded(self.covariance, len(link), len(link))
        covariance[:size, size:] = between = linalg.product(self.covariance, slopes)
        covariance[size:, :size] = between.T
        covariance[size:, size:] = linalg.product(slopes.T, between) + noise
        mean = link.mean[size:] + (self.mean - link.mean[:size]) @ slopes
        return Moments(np.concatenate([self.mean, mean]), covariance)


NO_MOMENTS = Moments(np.zeros(0), np.zeros((0, 0)))


def chained(links: Iterable[Moments], counts: Floats, first: Moments = NO_MOMENTS) -> Moments:
    """The joint law, from links that each cover one more tier than the last."""
    model = first
    for link in links:
        model = model.extended(link, counts)
    return model

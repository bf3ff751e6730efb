"""A joint Gaussian as a chain of regressions: the factored likelihood of Anderson (1957).

Order the features from best observed to worst. Their joint law is the law of the first ones, times
the regression of each later one on all before it. Each regression is estimated apart, from the
events in which its own feature was present, so a filled value is never evidence for its own slopes.
Features that were observed about equally often form a tier, and share one regression.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, groupby, pairwise, starmap

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal, padded
from river_cca.common.limits import SUM_ERROR
from river_cca.kernels import linalg, moments
from river_cca.kernels.algebra import SINGULAR_RIDGE, ridged_inverse_root

# The counts within a tier differ by at most this factor. Finer tiers cost more solves, and in
# coarser ones the scarcer features forget a poor start more slowly.
TIER_RATIO = 2**0.5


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

    def extended(self, link: Moments) -> Moments:
        """With the further features of `link`, regressed on these features as they are there."""
        size = len(self)
        if not size:
            return link
        predictors = link.covariance[:size, :size].copy()
        # Constant and collinear predictors get no slope to speak of.
        diagonal(predictors)[:] += SINGULAR_RIDGE * (predictors + self.covariance).diagonal()
        diagonal(predictors)[predictors.diagonal() == 0] = 1.0
        root = ridged_inverse_root(predictors)
        whitened = linalg.product(root.T, link.covariance[:size, size:])
        slopes = linalg.product(root, whitened)
        noise = link.covariance[size:, size:] - linalg.product(whitened.T, whitened)

        covariance = padded(self.covariance, len(link), len(link))
        covariance[:size, size:] = between = linalg.product(self.covariance, slopes)
        covariance[size:, :size] = between.T
        covariance[size:, size:] = linalg.product(slopes.T, between) + noise
        mean = link.mean[size:] + (self.mean - link.mean[:size]) @ slopes
        return Moments(np.concatenate([self.mean, mean]), covariance)


NO_MOMENTS = Moments(np.zeros(0), np.zeros((0, 0)))


def chained(links: Iterable[Moments], first: Moments = NO_MOMENTS) -> Moments:
    """The joint law, from links that each cover one more tier than the last."""
    return reduce(Moments.extended, links, first)

"""Pooling the moments of two sets of events, by the pairwise update of means and scatter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout
from river_cca.solvers.exact.folds import Folds
from river_cca.solvers.exact.serial import Differences
from river_cca.streaming.gaps import Moments
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.revision import Regression, Revision, is_scarce
from river_cca.streaming.scatter import Scatter, packed


@dataclass(frozen=True)
class Summary:
    """All that the exact solver knows of a set of events."""

    marginals: Marginals
    folds: Folds
    differences: Differences

    def moved(self, slots: Ints, layout: Layout) -> Summary:
        """In a wider layout, where its features are at `slots`. The others were absent."""
        marginals = self.marginals.but(stats=self.marginals.stats[:, :0]).grown(layout)
        stats = marginals.stats.copy()
        stats[:, slots] = self.marginals.stats
        sources = np.full(len(layout), len(slots))  # beyond the matrix, where it is zero
        sources[slots] = np.arange(len(slots))

        def move(scatter: Scatter) -> Scatter:
            return (
                Scatter(packed(scatter.part(sources, sources))) if len(scatter.packed) else scatter
            )

        last = np.tile(layout.blank, (len(self.differences.last), 1))
        last[:, slots[: self.differences.last.shape[1]]] = self.differences.last
        return Summary(
            marginals.but(stats=stats),
            self.folds.with_parts(list(map(move, self.folds.parts)), self.folds.weights),
            self.differences.but(scatter=move(self.differences.scatter), last=last),
        )

    def moments(self) -> Moments:
        marginals = self.marginals
        covariance = self.folds.dense(len(marginals.mean)) / marginals.weight
        return Moments(marginals.mean, covariance, marginals.weight)

    def revised(self, revision: Revision, covariance: Floats) -> Summary:
        marginals = revision.marginals(self.marginals, revision.applied(covariance, 1.0))
        return replace(self, marginals=marginals, folds=self.folds.revised(revision))


def pooled(first: Summary, second: Summary) -> Summary:
    """The summary of both sets of events, which must share a layout."""
    if not first.marginals.weight or not second.marginals.weight:
        return first if first.marginals.weight else second
    first, second = _reconciled(first, second)
    marginals, between = first.marginals.pooled(second.marginals)
    folds = first.folds.pooled(second.folds, between)
    return Summary(marginals, folds, first.differences.pooled(second.differences))


def _reconciled(*parts: Summary) -> list[Summary]:
    """Where a feature is scarce in either part, both take the regression of its real values."""
    observed = np.array([part.marginals.observed for part in parts])
    scarce = is_scarce(observed[0]) | is_scarce(observed[1])
    slots = (scarce & observed.any(axis=0)).nonzero()[0]
    if not len(slots):
        return list(parts)
    moments = [part.moments() for part in parts]
    fits = [
        own.regression(slots, own.gaussian(m, m.n_distinct, ~scarce))
        for own, m in zip(moments, (part.marginals for part in parts), strict=True)
    ]
    shares = observed[:, slots] / observed[:, slots].sum(axis=0)
    slopes = shares[0, :, None] * fits[0].slopes + shares[1, :, None] * fits[1].slopes
    noise = shares[0] * fits[0].noise + shares[1] * fits[1].noise
    shift = slopes @ (moments[1].mean - moments[0].mean)  # from the first part to the second
    first_mean = shares[0] * fits[0].mean + shares[1] * (fits[1].mean - shift)
    return [
        part.revised(
            Revision.between(fit, Regression(slots, mean, slopes, noise), own.weight),
            own.covariance,
        )
        for part, own, fit, mean in zip(
            parts, moments, fits, (first_mean, first_mean + shift), strict=True
        )
    ]

"""The joint Gaussian model of a stream with gaps: which features are in it, and how it learns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, inverse_or_zero
from river_cca.streaming.gaps.chain import Moments, chained, spans, tiers
from river_cca.streaming.gaps.em import EM
from river_cca.streaming.marginals import Estimates, Marginals


@dataclass(frozen=True)
class Joint:
    """Arrays cover all slots. A feature that is left out has a `support` and moments of 0."""

    origin: Floats  # means and rows are measured from it, so that a large offset costs no digits
    moments: Moments
    support: Floats
    unexplained: Floats

    @classmethod
    def of(cls, marginals: Marginals, scatter: Floats, origin: Floats) -> Joint:
        known = marginals.is_known
        covariance = scatter * (known / (marginals.weight or 1.0)) * known[:, None]
        moments = Moments((marginals.mean - origin) * known, covariance)
        unexplained = (
            marginals.estimates.unexplained if marginals.estimates else known.astype(float)
        )
        return cls(origin, moments, marginals.support, unexplained)

    def estimates(self) -> Estimates:
        return Estimates().but(
            mean=self.origin + self.moments.mean,
            variance=np.maximum(self.moments.covariance.diagonal(), 0.0),
            unexplained=self.unexplained,
            support=self.support,
        )

    def centred(self, filled: Floats, weights: Floats) -> Floats:
        """Filled rows about the mean, times the root of their weights."""
        return (filled - self.moments.mean) * (self.support > 0) * np.sqrt(weights)[:, None]

    def _with(self, order: Ints, moments: Moments, support: Floats, unexplained: Floats) -> Joint:
        """A model of the features in `order`, which the last two arrays follow too."""
        by_slot = np.zeros((2, len(self.origin)))
        by_slot[:, order] = support, unexplained
        return Joint(self.origin, moments.placed(order, len(self.origin)), *by_slot)

    def after_block(
        self, rows: Floats, weights: Floats, decay: float, support: Floats, marginals: Marginals
    ) -> tuple[Joint, Floats]:
        """One step of online EM, and the rows filled. The last two already have the block."""
        past, rows = decay * self.support, rows - self.origin
        order, tier_spans = _by_tier((past > 0) & marginals.is_enough(support), support, marginals)
        model, filled = self.moments.at(order), np.zeros(rows.shape)
        if not len(order):
            return self._with(order, model, support[order], support[order]), filled
        em = EM(order, tier_spans, marginals.in_events(support[order]), marginals)
        expected = em.expectation(model, rows.take(order, axis=1), weights, are_new=True)
        model = em.online_step(model, past[order], expected)
        filled[:, order] = expected.rows
        return self._with(order, model, support[order], expected.unexplained), filled

    def refitted(
        self, features: Flags, rows: Floats, weights: Floats, marginals: Marginals
    ) -> Joint:
        """With these features fitted afresh to `rows`, given the law of the others."""
        rows = rows - self.origin
        support = np.where(features, weights @ ~np.isnan(rows), self.support)
        fixed = np.flatnonzero((support > 0) & ~features)
        own, tier_spans = _by_tier(features, support, marginals, start=len(fixed))
        order = np.concatenate([fixed, own])
        # One that is new starts as unrelated to the rest, with the variance of its values.
        variance = marginals.squares * inverse_or_zero(marginals.observed) * (self.support == 0)
        start = replace(self.moments, covariance=self.moments.covariance + np.diag(variance))
        em = EM(order, tier_spans, marginals.in_events(support[order]), marginals)
        model, unexplained = em.batch_fit(start.at(order), rows[:, order], weights)
        return self._with(order, model, support[order], unexplained)

    def pooled(self, other: Joint, marginals: Marginals) -> Joint:
        """Of two sets of events, from one origin. Each regression is weighed by its own support."""
        support = self.support + other.support
        order = np.flatnonzero(support)
        # Features share a regression if they are in one tier here, and in one tier there.
        least = support[order] / marginals.n_distinct
        labels = [
            tiers(part[order] + least, marginals.weight) for part in (self.support, other.support)
        ]
        keys = np.array([tiers(support[order], marginals.weight), *labels])
        groups = np.unique(keys, axis=1, return_inverse=True)[1]
        order, groups = order[groups.argsort(kind="stable")], np.sort(groups)
        ours = self._completed(other, marginals).at(order)
        theirs = other._completed(self, marginals).at(order)
        links = []
        for span in spans(groups):
            share = other.support[order[span]].sum() / support[order[span]].sum()
            links.append(ours.leading(span.stop).pooled(theirs.leading(span.stop), share))
        unexplained = self.support * self.unexplained + other.support * other.unexplained
        model = chained(links, marginals.in_events(support[order]))
        return self._with(order, model, support[order], unexplained[order] / support[order])

    def _completed(self, other: Joint, marginals: Marginals) -> Moments:
        """With the features that only `other` has, as it regresses them on those of both."""
        own = np.flatnonzero(self.support)
        order = np.concatenate([own, np.flatnonzero((other.support > 0) & (self.support == 0))])
        if len(order) == len(own):
            return self.moments
        counts = marginals.in_events((self.support + other.support)[order])
        model = self.moments.at(own).extended(other.moments.at(order), counts)
        return model.placed(order, len(self.origin))


def _by_tier(
    features: Flags, support: Floats, marginals: Marginals, start: int = 0
) -> tuple[Ints, list[slice]]:
    """The features' slots in the chain's order, and each tier's place in it."""
    slots = np.flatnonzero(features)
    labels = tiers(support[slots], marginals.weight)
    return slots[labels.argsort(kind="stable")], spans(np.sort(labels), start)

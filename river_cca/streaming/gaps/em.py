"""Expectation maximisation (EM) for a chain of regressions, as in Little and Rubin.

The E-step gives each gap its conditional mean and covariance. The M-step regresses each tier on the
tiers before it. Arrays here have their features in the chain's order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Floats, Ints, any_in_row, inverse_or_zero
from river_cca.common.limits import SMALLEST_VARIANCE
from river_cca.streaming.gaps.chain import Moments, chained
from river_cca.streaming.gaps.extrapolation import without_chance
from river_cca.streaming.gaussian import Gaussian
from river_cca.streaming.marginals import FEWEST_VALUES, Marginals

# With this many values for each feature of the model, a regression stands without a prior. More
# would keep a newcomer's rows for longer, and fewer would leave it a start that it forgets slowly.
VALUES_PER_FEATURE = 4
# A round of batch EM shrinks the error by about the share of values that are missing. It starts at
# a feature's whole variance, and must fall below the faint noise of a spectrum. Further rounds
# would only slow the first reads of a stream with many gaps, whose later blocks finish the work.
BATCH_TOLERANCE, MOST_ROUNDS = 1e-6, 10
# A rare feature's prior goes as this power of its share missing. A lower one would also weaken the
# relations of a short stream with ordinary gaps, and a higher one would spare too many rare ones.
RARITY_POWER = 4


@dataclass(frozen=True)
class Expectation:
    rows: Floats  # without gaps
    links: list[Moments | None]  # for each tier: of the rows in which it had a value, if any
    weights: Floats  # of those rows
    unexplained: Floats  # for each feature, as in `Gaussian`


@dataclass(frozen=True)
class EM:
    order: Ints  # the slots of the chain's features
    spans: list[slice]  # the places of the tiers that are to be fitted
    counts: Floats  # how many values each feature's regression rests on
    marginals: Marginals  # which already count the rows

    def expectation(
        self, model: Moments, rows: Floats, weights: Floats, are_new: bool
    ) -> Expectation:
        """The E-step. A feature that has not varied takes its mean.

        Rows that `are_new` to the model may lie far beyond those that it was fitted on.
        """
        present = rows == rows
        by_tier = np.array([weights * any_in_row(present[:, span]) for span in self.spans])
        live = (model.covariance.diagonal() > SMALLEST_VARIANCE).nonzero()[0]
        varying, unexplained = model.at(live), np.ones(len(model))
        gaussian, unexplained[live] = self._regularised(varying, live)
        filled, uncertainties = gaussian.fill(rows, by_tier)
        if are_new:
            gaps = ~present
            gap_weights = by_tier.sum(axis=0) @ gaps
            noise = uncertainties.sum(axis=0).diagonal() * inverse_or_zero(gap_weights[live])
            filled = without_chance(filled, gaps, gaussian, noise, self.counts[live])
        if len(live) < len(model):
            filled = np.where(np.isnan(filled), model.mean, filled)

        links: list[Moments | None] = []
        for span, own, uncertainty in zip(self.spans, by_tier, uncertainties, strict=True):
            whole = Moments(varying.mean, uncertainty).placed(live, len(model)).leading(span.stop)
            links.append(
                Moments.of(filled[:, : span.stop], own, whole.covariance) if own.any() else None
            )
        return Expectation(filled, links, by_tier.sum(axis=1), unexplained)

    def _regularised(self, model: Moments, live: Ints) -> tuple[Gaussian, Floats]:
        """The model to fill gaps from, and what it leaves unexplained of each feature.

        With few complete rows the likelihood is unbounded, and plain EM would fill gaps so as to
        confirm chance relations. So it gets the default ridge, of d/n. That is taken of the
        unexplained variance, which spares a faint signal under a common mode.
        """
        slots, marginals = self.order[live], self.marginals
        _, _, rarity, fixed_ridge = marginals.spreads.take(slots, axis=1)
        unexplained = Gaussian(live, model.mean, model.covariance).unexplained
        share = len(live) / marginals.in_events(marginals.observed[slots])
        ridge = share * unexplained * rarity + fixed_ridge
        return Gaussian(live, model.mean, model.covariance, ridge), unexplained

    def online_step(self, model: Moments, support: Floats, expected: Expectation) -> Moments:
        """The M-step for a new block. The past counts for the `support` of each tier's values."""
        links = []
        for span, sample, weight in zip(self.spans, expected.links, expected.weights, strict=True):
            past = model.leading(span.stop)
            share = weight / (weight + support[span].mean())
            links.append(past.pooled(sample, share) if sample else past)
        return chained(links, self.counts)

    def batch_fit(self, model: Moments, rows: Floats, weights: Floats) -> tuple[Moments, Floats]:
        """Fit the tiers to these rows alone, starting from `model`; also gives `unexplained`.

        The features before the first tier keep their law.
        """
        weights, fixed = self.marginals.in_events(weights), model.leading(self.spans[0].start)
        counts = weights @ ~np.isnan(rows)
        priors = [self._prior_events(counts[span].mean()) for span in self.spans]
        missing = 1 - min(counts[span].mean() for span in self.spans) / weights.sum()
        for _ in range(_n_rounds(missing, len(rows) / len(model))):
            expected, links = self.expectation(model, rows, weights, are_new=False), []
            unrelated = np.diag(model.covariance.diagonal() * expected.unexplained)
            for sample, weight, prior in zip(expected.links, expected.weights, priors, strict=True):
                assert sample is not None
                guess = Moments(sample.mean, unrelated[: len(sample), : len(sample)])
                links.append(sample.pooled(guess, prior / (prior + weight)))
            model = chained(links, self.counts, fixed)
        return model, expected.unexplained

    def _prior_events(self, count: float) -> float:
        """Events of unrelated features, which steady a regression on few values that fills gaps.

        A feature that is nearly always missing gets as many as it needed values, or its chance
        relations would outrank the well-founded ones. These events vary as the whole stream does,
        so they also keep a chance slope on, say, the time from being extrapolated.
        """
        missing = max(0.0, 1 - count / self.marginals.n_distinct)
        for_width = len(self.order) - count / VALUES_PER_FEATURE
        return max(for_width * missing, FEWEST_VALUES * missing**RARITY_POWER)


def _n_rounds(missing: float, rows_per_feature: float) -> int:
    """While rows are fewer than features the prior decides, and further rounds change little."""
    needed = math.log(BATCH_TOLERANCE) / math.log(min(max(missing, BATCH_TOLERANCE), 0.5))
    return math.ceil(min(needed, MOST_ROUNDS) * min(1.0, rows_per_feature))

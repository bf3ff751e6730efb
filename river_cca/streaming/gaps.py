"""Missing values, by online expectation maximisation.

A gap is filled with its conditional mean, and its conditional covariance is added to the scatter.
The mean alone would make the features look more predictable than they are.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.limits import SMALLEST_VARIANCE
from river_cca.kernels import linalg
from river_cca.kernels.conventions.moments import JITTER
from river_cca.streaming.gaussian import Gaussian
from river_cca.streaming.marginals import Marginals
from river_cca.streaming.revision import Regression, Revision, is_scarce

# Poor fills linger, so a block that is a large share of the stream is filled again under a model
# that includes it: this many times if it is the whole stream, and once from a sixteenth down.
MOST_ROUNDS = 16
# A value predicts others as if it lay at most this many standard deviations out. Otherwise one
# spike would be copied into every gap of its event.
LARGEST_PULL = 20.0
# A scarce feature's earlier values count for this share. Its first, poor fit then fades as 1/n².
TRUST = 0.5
# With this share of gaps or more, event t counts as t to the power MOST_HASTE. That costs
# precision, so it dies away after about HASTY_EVENTS.
MANY_GAPS, MOST_HASTE, HASTY_EVENTS = 0.2, 1.5, 500


@dataclass(frozen=True)
class Moments:
    """A mean and a covariance, with the weight behind them."""

    mean: Floats
    covariance: Floats
    weight: float

    def including(self, rows: Floats, weights: Floats, uncertainty: Floats) -> Moments:
        weight, centred = self.weight + weights.sum(), rows - self.mean
        shift = weights @ centred / weight
        scaled = (centred - shift) * np.sqrt(weights)[:, None]
        past = self.weight * (self.covariance + np.outer(shift, shift))
        scatter = past + linalg.product(scaled.T, scaled) + uncertainty
        return Moments(self.mean + shift, scatter / weight, weight)

    def gaussian(self, marginals: Marginals, n: float, among: Flags | bool = True) -> Gaussian:
        """The model to fill gaps from, after n events.

        A ridge shrinks the fills, so it has to vanish fast. It is 2 (d/n)² of the variance that
        the other features leave unexplained, which spares a tight relation; more if it is rare.
        """
        least = np.maximum(SMALLEST_VARIANCE, (JITTER * self.mean) ** 2)
        live = ((self.covariance.diagonal() > least) & among).nonzero()[0]
        mean, covariance = self.mean[live], self.covariance.take(live, axis=0).take(live, axis=1)
        _, _, rarity, guard = marginals.spreads[:, live]
        crowding = len(live) / n
        rough = Gaussian(live, mean, covariance, min(crowding, crowding**3) * rarity + guard)
        if crowding >= 1:  # everything can be explained
            return rough
        unexplained = np.minimum(1 / rough.precision.diagonal(), 1.0)
        return Gaussian(live, mean, covariance, 2 * crowding**2 * unexplained * rarity + guard)

    def regression(self, slots: Ints, predictors: Gaussian) -> Regression:
        root = predictors.root / predictors.spread[:, None]
        return Regression.within(self.mean, self.covariance, slots, predictors.slots, root)


@dataclass(frozen=True)
class Filling:
    """A block's gaps, dealt with."""

    rows: Floats  # NaN only where a feature has never had a value
    uncertainty: Floats
    past: Marginals  # after the revision
    revision: Revision | None


def catching_up(rows: Floats, past: Marginals) -> float:
    """How much faster than usual a block's events should displace the past's early, poor fills."""
    gaps = np.isnan(rows)
    known = ~gaps.all(axis=0)
    share = float(gaps[:, known].mean()) if known.any() else 0.0
    return MOST_HASTE * min(1.0, share / MANY_GAPS) / (1 + past.count / HASTY_EVENTS)


def fill(rows: Floats, weights: Floats, decay: float, past: Marginals, scatter: Floats) -> Filling:
    """Fill a block, given the past's marginals and dense scatter, neither yet faded by `decay`."""
    present = ~np.isnan(rows)
    n = past.n_distinct + len(rows)
    has_value = past.has_value | present.any(axis=0)
    firsts = np.nan_to_num(rows[present.argmax(axis=0), np.arange(rows.shape[1])])
    mean = np.where(past.has_value, past.mean, firsts)
    before, revision = Moments(mean, scatter / (past.weight or 1.0), decay * past.weight), None

    scarce = is_scarce(past.observed) | ~past.has_value
    learnable = (scarce & present.any(axis=0)).nonzero()[0]
    if past.weight and len(learnable):
        predictors = before.gaussian(past, n, ~scarce)
        old = before.regression(learnable, predictors)
        new = _refitted(old, TRUST * decay * past.observed[learnable], predictors, rows, weights)
        revision = Revision.between(old, new, past.weight)
        mean = mean.copy()
        mean[learnable] = new.mean
        before = Moments(mean, revision.applied(before.covariance, 1.0), before.weight)
        past = revision.marginals(past, before.covariance)

    rounds = min(MOST_ROUNDS * len(rows) / n, 2 * n / len(mean))  # few rows gain little from more
    model = before if past.count >= len(rows) else _first_guess(before, rows, weights)
    filled, uncertainty = _expected(model, model.gaussian(past, n), rows, weights)
    for _ in range(1, math.ceil(rounds)):
        model = before.including(filled, weights, uncertainty)
        filled, uncertainty = _expected(model, model.gaussian(past, n), rows, weights)
    filled[:, ~has_value] = math.nan
    return Filling(filled, uncertainty, past, revision)


def _expected(
    model: Moments, gaussian: Gaussian, rows: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The E-step. A feature that has not varied takes its mean."""
    filled, part = gaussian.fill(rows, weights, LARGEST_PULL)
    uncertainty = np.zeros(model.covariance.shape)
    uncertainty[np.ix_(gaussian.slots, gaussian.slots)] = part
    return np.where(np.isnan(filled), model.mean, filled), uncertainty


def _first_guess(before: Moments, rows: Floats, weights: Floats) -> Moments:
    """With each gap as a draw from its feature's present values, unrelated to the others."""
    gaps = np.isnan(rows)
    observed = np.maximum(weights @ ~gaps, 1e-300)
    mean = before.mean + weights @ np.nan_to_num(rows - before.mean) / observed
    filled = np.where(gaps, mean, rows)
    variance = weights @ (filled - mean) ** 2 / observed
    return before.including(filled, weights, np.diag(variance * (weights @ gaps)))


def _refitted(
    old: Regression, evidence: Floats, predictors: Gaussian, rows: Floats, weights: Floats
) -> Regression:
    """Recursive least squares on the rows in which each feature is present.

    The predictors are whitened, so `evidence` times the identity stands for the Gram matrix of the
    earlier such rows. By Woodbury's identity the step is a solve the size of the block.
    """
    filled, uncertainty = predictors.fill(rows, weights, LARGEST_PULL)
    scores = predictors.standardised(filled, LARGEST_PULL)
    design = np.column_stack([np.ones(len(rows)), scores @ predictors.root])
    mean, slopes, noise = old.mean.copy(), old.slopes.copy(), old.noise.copy()
    for i, slot in enumerate(old.slots):
        seen = ~np.isnan(rows[:, slot])
        roots, own = np.sqrt(weights[seen]), slopes[i, predictors.slots]
        errors = roots * (rows[seen, slot] - mean[i] - scores[seen] @ (own * predictors.spread))
        inputs, weight = roots[:, None] * design[seen], float(weights[seen].sum())
        prior = max(evidence[i], 0.1 * weight / len(roots), 1e-300)  # a tenth of an event at least
        pulls = np.linalg.solve(inputs @ inputs.T + prior * np.eye(len(roots)), errors)
        step = pulls @ inputs
        mean[i] += step[0]
        slopes[i, predictors.slots] = own = own + predictors.root @ step[1:] / predictors.spread
        # Part of each error is due to the gaps in the predictors.
        blamed = own @ uncertainty @ own * weight / weights.sum()
        squares = evidence[i] * noise[i] + prior * (pulls @ errors) - blamed
        noise[i] = max(squares, 0.0) / max(evidence[i] + weight, 1e-300)
    return Regression(old.slots, mean, slopes, noise)

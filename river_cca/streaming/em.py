"""Expectation maximisation (EM) for a chain of regressions, as in Little and Rubin.

The E-step gives each gap its conditional mean and covariance. The M-step regresses each tier on the
tiers before it. Arrays here have their features in the chain's order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.limits import SMALLEST_VARIANCE
from river_cca.streaming.chain import Moments, chained
from river_cca.streaming.gaussian import Gaussian

# With this many values for each feature of the model, a regression stands without a prior. More
# would keep a newcomer's rows for longer, and fewer would leave it a start that it forgets slowly.
VALUES_PER_FEATURE = 4
ROUNDS = 10  # of batch EM; each shrinks the error by the share of information that is missing


@dataclass(frozen=True)
class Expectation:
    rows: Floats  # without gaps
    links: list[Moments | None]  # for each tier: of the rows in which it had a value, if any
    weights: Floats  # of those rows
    unexplained: Floats  # for each feature, as in `Gaussian`


def expectation(model: Moments, rows: Floats, weights: Floats, spans: list[slice]) -> Expectation:
    """The E-step. A feature that has not varied takes its mean."""
    present = ~np.isnan(rows)
    by_tier = np.array([weights * present[:, span].any(axis=1) for span in spans])
    live = np.flatnonzero(model.covariance.diagonal() > SMALLEST_VARIANCE)
    varying = model.at(live)
    gaussian = Gaussian(live, varying.mean, varying.covariance)
    filled, uncertainties = gaussian.fill(rows, by_tier)
    filled = np.where(np.isnan(filled), model.mean, filled)

    links: list[Moments | None] = []
    for span, own, uncertainty in zip(spans, by_tier, uncertainties, strict=True):
        whole = Moments(varying.mean, uncertainty).placed(live, len(model)).leading(span.stop)
        links.append(
            Moments.of(filled[:, : span.stop], own, whole.covariance) if own.any() else None
        )
    unexplained = np.ones(len(model))
    unexplained[live] = gaussian.unexplained
    return Expectation(filled, links, by_tier.sum(axis=1), unexplained)


def online_step(
    model: Moments, support: Floats, expected: Expectation, spans: list[slice]
) -> Moments:
    """The M-step for a new block. The past counts for the `support` of each tier's own values."""
    links = []
    for span, news, weight in zip(spans, expected.links, expected.weights, strict=True):
        past = model.leading(span.stop)
        share = weight / (weight + support[span].mean())
        links.append(past.pooled(news, share) if news else past)
    return chained(links)


def batch_fit(
    model: Moments, rows: Floats, weights: Floats, spans: list[slice], n: float
) -> tuple[Moments, Floats]:
    """Fit the tiers in `spans` to these rows alone, starting from `model`; also `unexplained`.

    The features before the first span keep their law. Weights are in events, of a stream of n.
    """
    fixed, counts = model.leading(spans[0].start), weights @ ~np.isnan(rows)
    unrelated = np.diag(model.covariance.diagonal())
    # While rows are fewer than features the prior decides, and further rounds change little.
    for _ in range(math.ceil(ROUNDS * min(1.0, len(rows) / len(model)))):
        expected, links = expectation(model, rows, weights, spans), []
        for span, news, weight in zip(spans, expected.links, expected.weights, strict=True):
            assert news is not None
            prior = _prior_events(len(model), counts[span].mean(), n)
            guess = Moments(news.mean, unrelated[: span.stop, : span.stop])
            links.append(news.pooled(guess, prior / (prior + weight)))
        model = chained(links, fixed)
    return model, expected.unexplained


def _prior_events(size: int, count: float, n: float) -> float:
    """Events of unrelated features, which steady a regression on few values where it fills gaps."""
    return max(0.0, size - count / VALUES_PER_FEATURE) * max(0.0, 1 - count / n)

"""Blocked cross-validation from moments: it chooses the ridge, and gives the held-out figures."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.common.limits import LARGEST_CORRELATION
from river_cca.kernels import moments
from river_cca.results.significance import is_autocorrelated
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import FEWEST_EVENTS, Segment, pooled

N_FOLDS = 3  # two choose badly on short streams, and each one more costs a solve for each trial

# From a scatter, its ridges, the block, k and the weights of a like problem, to up to k components.
Method: TypeAlias = Callable[[Scatter, Floats, Block, int, Floats], Floats]


class Fit(NamedTuple):
    """Components that were fitted to `train`, and have not seen `test`."""

    train: Segment
    test: Segment
    ridges: Floats  # on the scale of the scatter
    weights: Floats  # k columns over all slots


class Validation:
    """Segments are dealt to the folds in turn, so that each fold spans the stream."""

    def __init__(self, segments: list[Segment], block: Block, k: int, method: Method) -> None:
        """`segments` must include the block."""
        self.segments, self.block, self.k, self.method = segments, block, k, method
        self.folds = [segments[fold::N_FOLDS] for fold in range(N_FOLDS)]
        per_weight = min(block.sample_size, block.count) / (block.weight or 1.0)
        counts = [per_weight * sum(segment.weight for segment in fold) for fold in self.folds]
        self.n_tested = sum(counts)
        self.is_possible = round(min(counts)) >= FEWEST_EVENTS and all(map(len, block.live))
        self._latest = [np.zeros((len(block.layout), 0))] * N_FOLDS  # each fold's last weights

    def fits(self, multiplier: float) -> list[Fit]:
        """One for each fold. A relation that lies between segments counts, as in a model."""
        fits = []
        for fold, (train, test) in enumerate(self._splits):
            ridges = self.ridges(train.weight, multiplier)
            self._latest[fold] = self.fitted(train.scatter, ridges, self._latest[fold])
            fits.append(Fit(train, test, ridges, self._latest[fold]))
        return fits

    @cached_property
    def _splits(self) -> list[tuple[Segment, Segment]]:
        folds = list(map(pooled, self.folds))
        return [(pooled(folds[:i] + folds[i + 1 :]), folds[i]) for i in range(N_FOLDS)]

    def ridges(self, weight: float, multiplier: float) -> Floats:
        """For a scatter of this weight. The default ridge is d/n, and here n is smaller."""
        block = self.block
        multiplier = multiplier * block.weight / weight if block.ridge.l2 is None else 1.0
        return weight * (block.scaled_ridges(multiplier) + block.marginals.nugget)

    def fitted(self, scatter: Scatter, ridges: Floats, start: Floats | None = None) -> Floats:
        start = np.zeros((len(ridges), 0)) if start is None else start
        return padded(self.method(scatter, ridges, self.block, self.k, start), len(ridges), self.k)


# Choosing the ridge: the multiple of d/n that does best on held-out events.

MULTIPLIERS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
USUAL = MULTIPLIERS.index(1.0)
# The search climbs from the best of these. A strong common mode hides the signal from every
# multiplier near 1, so that there is no slope to climb there; hence the two distant ones.
STARTS = tuple(map(MULTIPLIERS.index, (1.0, 3.0, 0.3, 1e-3, 1e-6)))

# Short streams make noisy trials. So leaving 1 must gain this many standard errors, and any step
# this share of the score. Two models of the same events then mostly agree, however the events fell
# into segments; more would pass over a ridge that is really better.
DOUBT_ERRORS, LEAST_GAIN = 0.5, 0.002


def choose_multiplier(
    validation: Validation, penalty: Callable[[Fit, Block], float], is_ordered: bool
) -> float:
    """Scores are sums of Fisher's z, in which a rise from 0.99 to 0.999 counts for much.

    If the components' order is the ridge's, each z after the second is divided by the log of its
    place, as in discounted cumulative gain. A plain sum would not mind chance components first.
    """
    if not validation.is_possible:
        return 1.0
    block, places = validation.block, np.arange(1, validation.k + 1)
    discounts = 1 / np.log2(places.clip(2)) if is_ordered else np.ones(validation.k)
    error = math.sqrt(discounts @ discounts / validation.n_tested)

    @cache
    def score(position: int) -> float:
        fits = validation.fits(MULTIPLIERS[position])
        tested = [fit.test.scatter.of_scores(fit.weights, block.layout) for fit in fits]
        correlations = moments.mean_correlations(np.array(tested)).sum(axis=0) / N_FOLDS
        z = float(np.arctanh(LARGEST_CORRELATION * correlations) @ discounts)
        doubt = DOUBT_ERRORS * error * (position != USUAL)
        return z - sum(penalty(fit, block) for fit in fits) / N_FOLDS - doubt

    least_gain = LEAST_GAIN * abs(score(USUAL))
    best, candidates = USUAL, STARTS
    while score(challenger := max(candidates, key=score)) > score(best) + least_gain:
        best = challenger
        candidates = tuple(i for i in (best - 1, best + 1) if 0 <= i < len(MULTIPLIERS))
    return MULTIPLIERS[best]


# The correlations to expect on new events, by cross-validation within segments.
#
# The segments' means play no part. Two series that drift, and that were fitted to agree at both
# ends of an unseen segment, would agree within it too.

# The figure is noisy for slow series, and with gaps its noise is magnified. It is then shrunk,
# to 0 within this many standard errors, as 95% of chance figures are: it is Student's t for the
# five degrees of freedom that eight segments leave in three folds.
STANDARD_ERRORS = 2.57


def held_out_correlations(validation: Validation, snapshot: Snapshot) -> Floats:
    """Under the snapshot's ridge and rotation."""
    if not validation.is_possible:
        return np.zeros(snapshot.k)
    block, folds, learned = validation.block, validation.folds, snapshot.correlations

    def given_out(figures: Floats) -> Floats:
        return snapshot.rotated_figures(figures) * (learned > 0)

    def fitted(segments: list[Segment]) -> Floats:
        weight = sum(segment.weight for segment in segments)
        ridges = validation.ridges(weight, snapshot.choices.get("multiplier", 1.0))
        return validation.fitted(Scatter.total([part.scatter for part in segments]), ridges)

    others = [[part for other in folds if other is not fold for part in other] for fold in folds]
    held_out, errors = _tested(list(map(fitted, others)), folds, block.layout)
    if (block.marginals.has_gaps & block.marginals.is_known).any():
        # Gaps weaken every correlation in the segments, so only their ratio carries over. Its
        # error, by the delta method, leaves out that some segments have more gaps than others.
        weights = [fitted(validation.segments)] * N_FOLDS
        in_sample, shared_errors = _tested(weights, folds, block.layout)
        errors -= held_out * inverse_or_zero(in_sample) * shared_errors
        held_out = _shrunk(held_out, (errors**2).sum(axis=0).clip(1 / validation.n_tested))
        ratio = given_out(held_out) * inverse_or_zero(given_out(in_sample))
        return _after_all_folds(learned * ratio.clip(-1, 1), learned)
    if is_autocorrelated(validation.segments, block):
        held_out = _shrunk(held_out, (errors**2).sum(axis=0))
    return _after_all_folds(given_out(held_out), learned)


def _shrunk(correlations: Floats, variance: Floats) -> Floats:
    """James and Stein's rule with its ratio squared, so that a clear figure is left as it is."""
    noise_ratio = STANDARD_ERRORS**2 * variance * inverse_or_zero(correlations**2)
    return correlations * (1 - noise_ratio.clip(0, 1) ** 2)


def _tested(
    weights: list[Floats], folds: list[list[Segment]], layout: Layout
) -> tuple[Floats, Floats]:
    """The mean correlation of each fold's weights on it, and each segment's part in its error.

    The squares of those parts sum to the jackknife variance.
    """
    correlations, errors = [], []
    for own, fold in zip(weights, folds, strict=True):
        parts = np.array([segment.scatter.of_scores(own, layout) for segment in fold])
        whole = parts.sum(axis=0)
        correlations.append(moments.mean_correlations(whole[None])[0])
        without_each = moments.mean_correlations(whole - parts)
        errors.append((1 - 1 / len(parts)) ** 0.5 * (without_each - without_each.mean(axis=0)))
    return np.mean(correlations, axis=0), np.concatenate(errors) / N_FOLDS


def _after_all_folds(held_out: Floats, in_sample: Floats) -> Floats:
    """Held-out correlations after learning all the folds, from those after learning all but one.

    Estimation error shrinks a correlation by about n / (n + c). The true one lies near the
    geometric mean of the held-out and in-sample figures, which gives that factor at the smaller n.
    """
    kept = np.sqrt((held_out * inverse_or_zero(in_sample)).clip(0, 1))
    return held_out * np.where(held_out > 0, N_FOLDS / (N_FOLDS - 1 + kept), 1.0) + 0.0

"""Each feature on its own: its running mean, spread and shape, and the weight behind them."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, inverse_or_zero, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.common.limits import SUM_ERROR
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.kernels.conventions.moments import (
    AT_CHANGE,
    CARRY,
    KURTOSIS,
    LAST,
    MEAN,
    N_STATS,
    QUIET_SHARE,
    SKEWNESS,
    SQUARES,
    TOTAL,
    Faded,
    shape_about,
)

# Weights that average from 1 to this may be counts of repeats. Others are on a scale of their own,
# which says nothing of how much evidence there is.
MOST_REPEATS = 4.0
# A feature that is rarer than the rest is used from this many values. Fewer would match the other
# view by chance; more would keep a late sensor waiting.
FEWEST_VALUES = 30


def effective_samples(weight: float, fading: float | None, pending: float = 0.0) -> float:
    """Kish's effective sample size, with a weight of w counted as w repeats.

    `pending` is the weight of later events, which have not yet faded the others.
    """
    if fading is None:
        return weight + pending
    lost = -math.expm1(pending * math.log1p(-fading))
    weight = weight * (1 - lost) + lost / fading
    return weight * (2 - fading) / (2 - min(1.0, fading * weight))


class Estimates(Value):
    """What the joint model of a stream with gaps says of each feature. Empty if there is none."""

    saved = ("mean", "variance", "unexplained", "support")

    def __init__(self) -> None:
        self.mean = self.variance = np.zeros(0)
        self.unexplained = np.zeros(0)  # the share of its variance that the others do not predict
        self.support = np.zeros(0)  # the weight of its values in the model; 0 if it is left out

    def __len__(self) -> int:
        return len(self.mean)

    def grown(self, size: int) -> Estimates:
        return self.but(**{name: padded(getattr(self, name), size) for name in self.saved})

    def at(self, slots: Ints) -> Estimates:
        return self.but(**{name: columns_at(getattr(self, name), slots) for name in self.saved})


NO_ESTIMATES = Estimates()
NO_STATS = np.zeros((N_STATS, 0))


class Marginals(Value):
    """`stats` has a column for each feature. Its rows are named in `kernels.conventions.moments`.

    They describe the values that were observed. Where there are `estimates`, the mean and the
    variance come from those instead, which allow for the events in which a feature was missing.
    """

    saved = ("stats", "estimates", "weight", "squared_weight", "count", "has_whole_weights")

    def __init__(
        self,
        stats: Floats = NO_STATS,
        weight: float = 0.0,
        squared_weight: float = 0.0,
        count: int = 0,
        has_whole_weights: bool = True,
    ) -> None:
        self.stats, self.estimates, self.weight = stats, NO_ESTIMATES, weight
        self.squared_weight = squared_weight  # the sum of each event's weight squared
        self.count, self.has_whole_weights = count, has_whole_weights

    # The events

    @property
    def n_distinct(self) -> float:
        """Kish's effective sample size, which the scale of the weights does not move."""
        return self.weight**2 / self.squared_weight if self.squared_weight else 0.0

    def sample_size(self, fading: float | None) -> float:
        """The n of the default ridge."""
        repeats, distinct = effective_samples(self.weight, fading), self.n_distinct
        are_repeats = distinct * (1 - SUM_ERROR) <= repeats <= MOST_REPEATS * distinct
        return repeats if are_repeats else distinct

    def in_events(self, weight: Floats) -> Floats:
        """How many of the stream's events this much weight stands for."""
        return weight * (self.n_distinct / (self.weight or 1.0))

    # How well each feature was observed

    @property
    def observed(self) -> Floats:
        """The weight of the events in which each feature was not missing."""
        return self.stats[TOTAL]

    @property
    def has_value(self) -> Flags:
        return self._coverage[0]

    @cached_property
    def _coverage(self) -> tuple[Flags, float]:
        return moments.coverage(self.stats)

    @cached_property
    def has_gaps(self) -> Flags:
        """Whether it has values, and was missing from some of the events that still count."""
        return self.has_value & (self.observed < (1 - SUM_ERROR) * self.weight)

    @property
    def is_incomplete(self) -> bool:
        """Whether any feature was missing from any of those events."""
        return self._coverage[1] < (1 - SUM_ERROR) * self.weight

    def is_enough(self, weight: Floats) -> Flags:
        """Whether values of this weight are enough to use a feature."""
        is_common = 2 * weight > self.observed.max(initial=0.0)
        return is_common | (self.in_events(weight) >= FEWEST_VALUES - SUM_ERROR)

    @cached_property
    def support(self) -> Floats:
        """The weight of each feature's values, or 0 if they are too few to use."""
        if self.estimates:
            return self.estimates.support
        return self.observed * self.is_enough(self.observed)

    @cached_property
    def is_known(self) -> Flags:
        return self.support > 0

    def has_faded(self, zero_filled: Flags) -> Flags:
        """Whether fading has left as good as nothing of a feature's values.

        One whose absence is 0 is then stuck at that. Any other has less than one value left.
        """
        is_stuck = self.squares <= QUIET_SHARE * self.stats[AT_CHANGE]
        is_zero = zero_filled & is_stuck & (self.stats[LAST] == 0)
        return is_zero | (self.in_events(self.observed) < 1 - SUM_ERROR)

    # Each feature's distribution

    @property
    def mean(self) -> Floats:
        return self.estimates.mean if self.estimates else self.stats[MEAN]

    @property
    def squares(self) -> Floats:
        return self.stats[SQUARES]

    @property
    def kurtosis(self) -> Floats:
        return self.stats[KURTOSIS]

    @cached_property
    def spreads(self) -> Floats:
        """The four rows of `moments.spreads`. Without estimates, a gap counts as the mean."""
        weight, n = self.weight or 1.0, self.n_distinct or 1.0
        if self.estimates:
            spreads = moments.spreads(self._estimated_stats(), weight, n)
            spreads[3] += self._scarcity_ridge()
            return spreads
        spreads = moments.spreads(self.stats, weight, n)
        if self.is_incomplete:
            spreads[:2] *= self.is_known
        return spreads

    def _estimated_stats(self) -> Floats:
        """As if each feature had been observed in every event."""
        stats = self.stats.copy()
        stats[SQUARES] = self.weight * self.estimates.variance
        stats[AT_CHANGE] *= self.weight * inverse_or_zero(self.estimates.support)
        return stats

    def _scarcity_ridge(self) -> Floats:
        """d (1/nⱼ − 1/n) of the unexplained variance: what a regression on nⱼ values overfits."""
        per_value = inverse_or_zero(self.in_events(self.support))
        excess = np.maximum(per_value - per_value[self.support.argmax()], 0.0)
        return np.count_nonzero(self.estimates.variance) * excess * self.estimates.unexplained

    @cached_property
    def variance(self) -> Floats:
        """0 for a feature that is constant or not known. It includes the `nugget`."""
        return self.spreads[0]

    @property
    def nugget(self) -> Floats:
        """What was added to the variance of a stuck feature, to keep it from fading to 0."""
        return self.spreads[1]

    # Changes

    def after(self, faded: Faded, count: int, stats: Floats) -> Marginals:
        """With `count` more events, which brought the table to `stats`; and without estimates."""
        return Marginals(
            stats=stats,
            weight=faded.decay * self.weight + faded.total,
            squared_weight=faded.decay**2 * self.squared_weight + faded.squares,
            count=self.count + count,
            has_whole_weights=self.has_whole_weights and faded.are_whole,
        )

    def grown(self, layout: Layout) -> Marginals:
        """With the layout's new features, as if they had been absent from every event so far."""
        size = self.stats.shape[1]
        if size == len(layout):
            return self
        stats, estimates = padded(self.stats, N_STATS, len(layout)), self.estimates
        stats[TOTAL, size:] = self.weight * layout.zero_filled[size:]
        if estimates:
            estimates = estimates.grown(len(layout))
            estimates.support[size:] = stats[TOTAL, size:]
        return self.but(stats=stats, estimates=estimates)

    def moved(self, slots: Ints, layout: Layout) -> Marginals:
        """In a wider layout, where its features are at `slots`. The others were absent."""
        stats, estimates = np.zeros((N_STATS, len(layout))), self.estimates
        stats[TOTAL] = self.weight * layout.zero_filled
        stats[:, slots] = self.stats
        if estimates:
            estimates = NO_ESTIMATES.grown(len(layout))
            estimates.support[:] = stats[TOTAL]
            for name in estimates.saved:
                getattr(estimates, name)[slots] = getattr(self.estimates, name)
        return self.but(stats=stats, estimates=estimates)

    def at(self, slots: Ints) -> Marginals:
        return self.but(stats=columns_at(self.stats, slots), estimates=self.estimates.at(slots))

    def with_variances_times(self, shares: Floats) -> Marginals:
        """For a solve, and not to learn from: `stats` are left as they are."""
        result = self.but()
        result.spreads = np.vstack([self.spreads[:2] * shares, self.spreads[2:]])
        return result

    def discounted(self, keep: float) -> Marginals:
        """As if there had been only this share of the events."""
        stats = self.stats.copy()
        stats[[TOTAL, SQUARES, AT_CHANGE]] *= keep
        return self.but(
            stats=stats,
            estimates=self.estimates.but(support=keep * self.estimates.support),
            weight=keep * self.weight,
            squared_weight=keep * self.squared_weight,
        )

    def offset_of(self, other: Marginals) -> Floats:
        """How far the other's observed means are from these. 0 where either has no value."""
        ours, theirs = self.stats, other.stats
        offset = (theirs[MEAN] - ours[MEAN]) + (theirs[CARRY] - ours[CARRY])
        return offset * (self.has_value & other.has_value)

    def pooled(self, other: Marginals) -> Marginals:
        """Of both sets of events (Chan, Golub and LeVeque's pairwise update), without estimates."""
        offset, total = self.offset_of(other), self.observed + other.observed
        share = other.observed * inverse_or_zero(total)
        start = np.where(self.has_value, self.stats, other.stats)
        stats = np.where(other.has_value, other.stats, self.stats)
        step = start[CARRY] + offset * share
        stats[MEAN] = start[MEAN] + step
        stats[CARRY] = step - (stats[MEAN] - start[MEAN])
        stats[TOTAL] = total
        stats[SQUARES] = self.squares + other.squares + self.observed * share * offset**2
        spread = np.sqrt(stats[SQUARES] * inverse_or_zero(total))
        ours = shape_about(self.stats, -offset * share, spread)
        theirs = shape_about(other.stats, offset * (1 - share), spread)
        stats[[SKEWNESS, KURTOSIS]] = (1 - share) * ours + share * theirs
        return Marginals(
            stats=stats,
            weight=self.weight + other.weight,
            squared_weight=self.squared_weight + other.squared_weight,
            count=self.count + other.count,
            has_whole_weights=self.has_whole_weights and other.has_whole_weights,
        )

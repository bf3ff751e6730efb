"""Each feature on its own: its running mean, spread and shape, and the weight behind them."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Flags, Floats
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.kernels.conventions.moments import (
    AT_CHANGE,
    CARRY,
    KURTOSIS,
    MEAN,
    N_STATS,
    OBSERVED,
    SKEWNESS,
    SQUARES,
    TOTAL,
)
from river_cca.kernels.twins.moments import shape_about

# Weights that average from 1 to this may be counts of repeats. Others are on a scale of their own,
# which says nothing of how much evidence there is.
MOST_REPEATS = 4.0


def effective_samples(weight: float, fading: float | None, news: float = 0.0) -> float:
    """Kish's effective sample size, with a weight of w counted as w repeats.

    `news` is the weight of later events, which have not yet faded the others.
    """
    if fading is None:
        return weight + news
    lost = -math.expm1(news * math.log1p(-fading))
    weight = weight * (1 - lost) + lost / fading
    return weight * (2 - fading) / (2 - min(1.0, fading * weight))


class Marginals(Value):
    """`stats` has a column for each feature. Its rows are described beside `moments.center`."""

    saved = ("stats", "weight", "squared_weight", "count")

    def __init__(self) -> None:
        self.stats = np.zeros((N_STATS, 0))
        self.weight = 0.0
        self.squared_weight = 0.0  # the sum of each event's weight squared
        self.count = 0

    @property
    def mean(self) -> Floats:
        return self.stats[MEAN]

    @property
    def squares(self) -> Floats:
        return self.stats[SQUARES]

    @property
    def kurtosis(self) -> Floats:
        return self.stats[KURTOSIS]

    @property
    def observed(self) -> Floats:
        """The weight of the events in which each feature was not missing."""
        return self.stats[OBSERVED]

    @property
    def has_value(self) -> Flags:
        return self.stats[TOTAL] > 0

    @property
    def n_distinct(self) -> float:
        """Kish's effective sample size, which the scale of the weights does not move."""
        return self.weight**2 / self.squared_weight if self.squared_weight else 0.0

    def evidence(self, fading: float | None) -> float:
        """The n of the default ridge."""
        repeats, distinct = effective_samples(self.weight, fading), self.n_distinct
        return repeats if distinct * (1 - 1e-9) <= repeats <= MOST_REPEATS * distinct else distinct

    @cached_property
    def spreads(self) -> Floats:
        """The four rows of `moments.spreads`."""
        return moments.spreads(self.stats, self.weight or 1.0, self.n_distinct or 1.0)

    @property
    def variance(self) -> Floats:
        """0 for a constant feature, and held up for a stuck one."""
        return self.spreads[0]

    @property
    def prop(self) -> Floats:
        """What was added to hold up the variance of a stuck feature."""
        return self.spreads[1]

    def grown(self, layout: Layout) -> Marginals:
        """With the layout's new features, as if they had been absent from every event so far."""
        size = self.stats.shape[1]
        if size == len(layout):
            return self
        stats = np.zeros((N_STATS, len(layout)))
        stats[:, :size] = self.stats
        stats[[TOTAL, OBSERVED], size:] = self.weight * layout.zero_filled[size:]
        return self.but(stats=stats)

    def discounted(self, keep: float) -> Marginals:
        """As if there had been only this share of the events."""
        stats = self.stats.copy()
        stats[[TOTAL, SQUARES, AT_CHANGE, OBSERVED]] *= keep
        return self.but(
            stats=stats, weight=keep * self.weight, squared_weight=keep * self.squared_weight
        )

    def pooled(self, other: Marginals) -> tuple[Marginals, Floats]:
        """The marginals of both sets of events, and the row that their means add to the scatter.

        A feature must have a value in both, or in neither.
        """
        ours, theirs, weight = self.stats, other.stats, self.weight + other.weight
        gap = (theirs[MEAN] - ours[MEAN]) + (theirs[CARRY] - ours[CARRY])
        share = other.weight / weight
        between = gap * np.sqrt(self.weight * share)
        stats = theirs.copy()
        step = ours[CARRY] + gap * share
        stats[MEAN] = ours[MEAN] + step
        stats[CARRY] = step - (stats[MEAN] - ours[MEAN])
        stats[[TOTAL, OBSERVED]] += ours[[TOTAL, OBSERVED]]
        stats[SQUARES] += ours[SQUARES] + between**2
        spread = np.sqrt(stats[SQUARES] / weight)
        stats[[SKEWNESS, KURTOSIS]] = sum(
            part.weight / weight * shape_about(part.stats, part.weight, shift, spread)
            for part, shift in ((self, -gap * share), (other, gap * (1 - share)))
        )
        squared_weight, count = self.squared_weight + other.squared_weight, self.count + other.count
        pooled = self.but(stats=stats, weight=weight, squared_weight=squared_weight, count=count)
        return pooled, between

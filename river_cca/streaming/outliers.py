"""Wild values: screening them out under `max_deviation`, and noticing them without it."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from river_cca.common.arrays import Flags, Floats, Ints, columns_at, widened
from river_cca.common.limits import LARGEST_VALUE
from river_cca.common.state import Value
from river_cca.kernels.conventions.moments import ORDINARY_KURTOSIS
from river_cca.streaming.marginals import FEWEST_VALUES, Marginals

# The values that a level and a spread are taken from: enough for a spread good to a tenth.
RECENT = 192
# The spread is this quantile of the deviations from the median, over a Gaussian's. Up to a quarter
# of the values may then be wild, and a change that lasts for longer is the new level.
QUANTILE = 0.75
GAUSSIAN_QUANTILE = float(ndtri((1 + QUANTILE) / 2))
FEWEST_DEVIATIONS = 8  # with fewer values off the median, as for a rare word, nothing is wild

SPIKE_SHARE = 0.25  # kurtosis / n above this: one value holds half of the variance
SPIKE_DEVIATIONS = 12.0  # and this far out, it is no accident of a short stream


def level_and_spread(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's median, robust standard deviation, and share of values off the median.

    Ties with the median are left out of the spread, which for a label is thus the size of its
    step, and not 0. The spread is vast where there is too little to go on.
    """
    values, features = rows.T.copy(), np.arange(rows.shape[1])
    values.sort()  # NaN sorts last
    last = np.maximum((values == values).sum(axis=1) - 1, 0)
    level = values[features, last // 2]
    deviations = np.abs(values - level[:, None])
    deviations.sort()
    off = (deviations > 0).sum(axis=1)
    spread = deviations[features, last - (off * (1 - QUANTILE)).astype(int)] / GAUSSIAN_QUANTILE
    spread[off < FEWEST_DEVIATIONS] = LARGEST_VALUE**2
    level[level != level] = 0.0
    return level, spread, off / (last + 1)


class Screen(Value):
    """Judges values against the latest ones, rejected or not, so no change can lock it out."""

    saved = ("recent", "level", "spread")
    with_gaps = ("recent",)

    def __init__(self) -> None:
        self.recent = np.zeros((0, 0))
        self.level, self.spread = np.zeros(0), np.zeros(0)

    def including(self, rows: Floats, blank: Floats) -> Screen:
        recent = np.concatenate([widened(self.recent, blank), rows])
        gaps = np.isnan(recent)
        if gaps.any():  # they move to the top, so each column keeps its values
            recent = np.take_along_axis(recent, np.argsort(~gaps, axis=0, kind="stable"), axis=0)
        level, spread, _ = level_and_spread(recent[-max(RECENT, len(rows)) :])
        return self.but(recent=recent[-RECENT:], level=level, spread=spread)

    def moved(self, slots: Ints, blank: Floats) -> Screen:
        """In a wider layout, where its features are at `slots`."""
        rows = np.tile(blank, (len(self.recent), 1))
        rows[:, slots[: self.recent.shape[1]]] = self.recent
        return Screen().including(rows, blank) if len(rows) else self

    def at(self, slots: Ints) -> Screen:
        return self.but(**{name: columns_at(getattr(self, name), slots) for name in self.saved})

    def bounds(self, max_deviation: float) -> Floats:
        """A row of the lowest values to accept, and one of the highest."""
        reach = max_deviation * self.spread
        return np.array([self.level - reach, self.level + reach])

    def reading_bounds(self, max_deviation: float, marginals: Marginals) -> Floats:
        """A value that is read is not wild either if it is usual for the stream as a whole."""
        low, high = self.bounds(max_deviation)
        mean = marginals.mean[: len(low)]
        reach = max_deviation * np.sqrt(marginals.variance[: len(low)])
        return np.array([np.minimum(low, mean - reach), np.maximum(high, mean + reach)])


def screened(values: Floats, bounds: Floats) -> Floats:
    return np.where((values < bounds[0]) | (values > bounds[1]), math.nan, values)


def spike_kurtosis(marginals: Marginals) -> float:
    return ORDINARY_KURTOSIS + SPIKE_SHARE * marginals.n_distinct


def spiked(rows: Floats, before: Marginals, after: Marginals) -> Flags:
    """The features that were well behaved until one value in `rows` came to dominate them."""
    suspects = after.kurtosis > spike_kurtosis(after)
    if before.count >= FEWEST_VALUES:  # enough for a kurtosis
        suspects &= (before.kurtosis < ORDINARY_KURTOSIS) & (before.variance > 0)
    if not len(rows) or not suspects.any():
        return np.zeros(len(suspects), bool)
    level, spread = before.mean, np.sqrt(before.variance)
    if before.count < FEWEST_VALUES:
        level, spread, varying = level_and_spread(rows)
        suspects &= varying > QUANTILE
    farthest = np.fmax.reduce(np.abs(rows - level), axis=0, initial=0.0)
    return suspects & (farthest > SPIKE_DEVIATIONS * spread)

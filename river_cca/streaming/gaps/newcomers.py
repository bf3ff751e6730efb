"""The first rows of each feature, kept until they have been fitted in batch.

Online EM forgets a poor start too slowly. So a feature enters the joint model by a batch fit to its
own rows, is fitted again each time that they or the stream have doubled, and is then left to the
online steps.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, any_in_row, columns_at, padded, widened
from river_cca.common.state import Value
from river_cca.streaming.block import Block
from river_cca.streaming.gaps.em import VALUES_PER_FEATURE
from river_cca.streaming.marginals import FEWEST_VALUES, Marginals

SETTLED = -1  # in place of a count, for a feature whose rows have been let go
# However narrow the stream, a feature keeps its rows until it has this many values. Fewer leave a
# bias that the online steps are slow to forget, and each doubling costs one more batch fit.
FEWEST_TO_SETTLE = 512


class Newcomers(Value):
    """Kept rows are bounded by `_capacity`, however long the stream and rare its features."""

    saved = ("rows", "weights", "n_fitted")
    with_gaps = ("rows",)

    def __init__(self) -> None:
        self.rows, self.weights = np.zeros((0, 0)), np.zeros(0)
        self.n_fitted: Ints = np.zeros(0, np.intp)  # each feature's values at its last batch fit

    def starting(self, block: Block) -> Newcomers:
        """After a block of a complete stream. Its start is kept, in case gaps soon follow."""
        if block.count < FEWEST_TO_SETTLE and block.count == len(self.rows) + len(block.values):
            return self._with_rows(block, slice(None))
        return Newcomers() if len(self.rows) or len(self.n_fitted) else self

    def _with_rows(self, block: Block, chosen: Ints | slice) -> Newcomers:
        rows, added = widened(self.rows, block.layout.blank), block.values[chosen]
        return self.but(
            rows=np.concatenate([rows, added]) if len(added) else rows,
            weights=np.concatenate([block.decay * self.weights, block.weights[chosen]]),
        )

    def beside(self, past: Marginals) -> Newcomers:
        """With a count for every feature. One that needed no batch fit so far will need none."""
        size, n_fitted = len(self.n_fitted), padded(self.n_fitted, len(past.observed))
        is_short_start = not size and len(self.rows) == past.count
        if size == len(n_fitted) or is_short_start:
            return self.but(n_fitted=n_fitted)
        n_fitted[size:] = np.where(past.is_known[size:], SETTLED, 0)
        return self.but(n_fitted=n_fitted)

    def including(self, block: Block, is_modelled: Flags) -> Newcomers:
        """With the rows that are needed. A feature that has faded out of the model starts again."""
        n_fitted = self.n_fitted * is_modelled
        if not len(self.rows) and max(n_fitted.tolist()) == SETTLED:
            return self
        needed = _rows_with_any(~np.isnan(block.values), n_fitted != SETTLED)
        return self.but(n_fitted=n_fitted)._with_rows(block, needed)

    @property
    def _capacity(self) -> int:
        """Room for all the features that are not known yet, or for a few that are settling."""
        return max(FEWEST_VALUES * len(self.n_fitted), VALUES_PER_FEATURE * FEWEST_TO_SETTLE)

    @property
    def _is_full(self) -> bool:
        return len(self.rows) > self._capacity

    def due(self, marginals: Marginals, n_before: int) -> tuple[Flags, Ints]:
        """The features to fit now, and their rows. The stream had `n_before` events last time."""
        features = np.zeros(len(self.n_fitted), bool)
        young = (self.n_fitted != SETTLED).nonzero()[0]
        if not len(young):
            return features, young
        present = ~np.isnan(self.rows[:, young])
        counts = present.sum(axis=0)
        is_ready = marginals.is_enough(self.weights @ present)
        is_due = self._is_full | (counts >= np.minimum(2 * self.n_fitted[young], self._enough))
        is_due |= marginals.count.bit_length() > n_before.bit_length()
        rows = _rows_with_any(present, is_ready & is_due)
        # A regression inherits the errors of its predictors, so those of the same rows join in.
        features[young] = is_ready & (2 * present[rows].sum(axis=0) > counts)
        return features, _rows_with_any(present, features[young])

    @property
    def _enough(self) -> int:
        return max(VALUES_PER_FEATURE * len(self.n_fitted), FEWEST_TO_SETTLE)

    def after_fitting(self, features: Flags) -> Newcomers:
        """Without the rows that no feature needs any more, and the oldest if it is still full."""
        if not features.any() and not self._is_full:
            return self
        present = ~np.isnan(self.rows)
        counts = present.sum(axis=0)
        counts[self._is_full | (counts >= self._enough)] = SETTLED
        n_fitted = np.where(features, counts, self.n_fitted)
        needed = _rows_with_any(present, n_fitted != SETTLED)[-self._capacity :]
        return self.but(rows=self.rows[needed], weights=self.weights[needed], n_fitted=n_fitted)

    def moved(self, slots: Ints, blank: Floats) -> Newcomers:
        """In a wider layout, where its features are at `slots`."""
        rows, n_fitted = np.tile(blank, (len(self.rows), 1)), np.where(blank == 0, SETTLED, 0)
        rows[:, slots[: self.rows.shape[1]]], n_fitted[slots] = self.rows, self.n_fitted
        return self.but(rows=rows, n_fitted=n_fitted)

    def at(self, slots: Ints) -> Newcomers:
        return self.but(
            rows=columns_at(self.rows, slots), n_fitted=columns_at(self.n_fitted, slots)
        )

    def pooled(self, other: Newcomers, blank: Floats) -> Newcomers:
        """A feature that has settled in neither is due for a fit to the rows of both."""
        is_settled = (self.n_fitted == SETTLED) | (other.n_fitted == SETTLED)
        return self.but(
            rows=np.concatenate([widened(self.rows, blank), widened(other.rows, blank)]),
            weights=np.concatenate([self.weights, other.weights]),
            n_fitted=np.where(is_settled, SETTLED, 0),
        )


def _rows_with_any(present: Flags, features: Flags) -> Ints:
    return any_in_row(present[:, features]).nonzero()[0]

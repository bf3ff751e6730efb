"""The result of a solve: from a pair of subspaces to ordered, unit-variance components."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from river_cca.common.algebra import canonical_pairs
from river_cca.common.arrays import Flags, Floats, Ints, inverse_or_zero, padded
from river_cca.common.state import Stateful
from river_cca.kernels import events, linalg
from river_cca.streaming.stream import MEAN, Block


class Projection(Stateful):
    """All that reads need, as of one moment. Matrices have a row for each slot.

    `weights` maps a centred feature to the k scores of its own view. `own` and `cross` hold its
    covariances with the scores of its own view and of the other; only `CCA` keeps `cross` exact.
    """

    saved = (
        *("correlations", "weights", "own", "cross", "baseline"),
        *("mean", "variance", "ridge", "in_y", "zero_filled"),
    )

    def __init__(self, k: int, block: Block | None = None) -> None:
        """A projection of everything to 0."""
        self.in_y: Flags = np.zeros(0, bool) if block is None else block.in_y
        self.zero_filled: Flags = np.zeros(0, bool) if block is None else block.zero_filled
        size = len(self.in_y)
        self.correlations = np.zeros(k)
        self.weights, self.own, self.cross = (np.zeros((size, k)) for _ in range(3))
        self.baseline = np.zeros((2, k))  # the scores of an empty event
        self.mean, self.variance, self.ridge = (np.zeros(size) for _ in range(3))
        if block is not None:
            self.mean[:] = block.stats[MEAN]
            for view in block.views:
                self.variance[view.slots], self.ridge[view.slots] = view.variance, view.ridge

    def scores(self, slots: Ints, values: Floats) -> list[float]:
        """The k scores of x and then the k of y, for one event."""
        return events.project(
            slots, values, self.mean, self.weights, self.in_y, self.zero_filled, self.baseline
        )

    def scores_many(self, slots: Ints, rows: Floats) -> Floats:
        """`scores` for each of `rows`, whose columns stand for `slots`."""
        used = (slots >= 0) & (slots < len(self.mean))
        slots, centred = slots[used], rows[:, used]
        centred -= self.mean[slots]
        centred[np.isnan(centred)] = 0.0
        absent = -self.mean * self.zero_filled
        absent[slots] = 0.0
        weights = np.hstack([self.weights * side[:, None] for side in (~self.in_y, self.in_y)])
        return centred @ weights[slots] + absent @ weights

    def loadings(self, cross: bool = False) -> Floats:
        """Each feature's correlation with the scores of its own view, or of the other."""
        covariances = self.cross if cross else self.own
        return (covariances * inverse_or_zero(np.sqrt(self.variance))[:, None]).clip(-1, 1)

    @cached_property
    def regression(self) -> tuple[list[int], Floats, Floats]:
        """y's slots, its means, and its slopes on the scores of x, shrunk by x's ridge."""
        x_weights, k = self.weights[~self.in_y], len(self.correlations)
        ridged = np.eye(k) + linalg.product(x_weights.T * self.ridge[~self.in_y], x_weights)
        slopes = linalg.product(np.linalg.inv(ridged).astype(float), self.cross[self.in_y].T)
        return np.flatnonzero(self.in_y).tolist(), self.mean[self.in_y], slopes

    def orient(self, previous: Projection) -> None:
        """Sign each component so that its scores correlate positively with those in `previous`.

        A component without a predecessor gets a sign that depends on neither units nor key order.
        """
        agreements = np.vecdot(previous.weights.T, self.own[: len(previous.weights)].T)
        for i in ((np.abs(agreements) < 1e-6) & (self.correlations > 0)).nonzero()[0]:
            agreements[i] = _lean((self.weights[:, i] * np.sqrt(self.variance))[~self.in_y])
        signs = np.copysign(1.0, agreements)
        for array in (self.weights, self.own, self.cross, self.baseline):
            array *= signs
            array += 0.0  # turns −0.0 into 0.0


def _lean(weights: Floats) -> float:
    """Positive if the large weights are mostly positive. The first of them breaks a tie."""
    if not weights.any():
        return 1.0
    weights = weights / np.abs(weights).max()
    skew = (weights**3).sum()
    return skew if abs(skew) > 1e-6 else weights[np.abs(weights) > 0.618][0]


def within(
    block: Block,
    k: int,
    bases: tuple[Floats, Floats],
    covariance_times: Callable[[Floats], Floats],
    score_covariance: Floats | None = None,
) -> Projection:
    """The components that span `bases`, whose rows are weight vectors for x and for y.

    The ridge chose these subspaces. Within them the components are those of classical CCA, so
    outputs have unit variance, are uncorrelated, and come in order of their Pearson correlation.
    A solver whose `covariance_times` is approximate passes the scores' own covariance as well.
    """
    x, y = block.views
    size = len(bases[0])
    result = Projection(k, block)
    # Any two events correlate perfectly, and scores scaled by their variance have Cauchy tails.
    if not size or not len(bases[1]) or max(block.count, block.weight) <= 2:
        return result
    basis = np.zeros((len(block.in_y), size + len(bases[1])))
    basis[x.slots, :size] = padded(bases[0], size, len(x.slots)).T
    basis[y.slots, size:] = padded(bases[1], len(bases[1]), len(y.slots)).T
    if score_covariance is None:
        # The bases may predate a spike, whose score would overflow when squared.
        basis /= np.abs(basis.T * np.sqrt(result.variance)).max(axis=1, initial=1.0)
        covariances = covariance_times(basis)
        score_covariance = linalg.product(basis.T, covariances)
    else:
        covariances = covariance_times(basis)
        for view in block.views:
            part = basis[view.slots]
            score_covariance = score_covariance + linalg.product(part.T * view.floor, part)

    x_turn, y_turn, correlations = canonical_pairs(score_covariance, size)
    found = len(correlations)
    result.correlations[:found] = correlations
    result.weights[:, :found] = linalg.product(basis, np.concatenate([x_turn, y_turn]))
    with_x = linalg.product(covariances[:, :size], x_turn)
    with_y = linalg.product(covariances[:, size:], y_turn)
    in_y = block.in_y[:, None]
    result.own[:, :found] = np.where(in_y, with_y, with_x)
    result.cross[:, :found] = np.where(in_y, with_x, with_y)
    absent = -result.mean * result.zero_filled
    result.baseline = linalg.product(np.array([~block.in_y, block.in_y]) * absent, result.weights)
    return result

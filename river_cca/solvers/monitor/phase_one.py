"""Phase I of a control chart: finding the outliers among the events that the model rests on.

The warm-up is learned unjudged, and bad values in it widen the model until it sees no fault. At
first they cannot be told from a healthy mode. But m like events among n have a T² of about n / m,
so unless they come back, they stand out as the stream grows. The study is therefore repeated each
time the stream has doubled, and the later half shows what has come back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, padded, widened
from river_cca.common.layout import Layout
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.learner import Learner
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.monitor import distance

# The study's own limit is Shewhart's three sigma. A lower one would remove bad values sooner, and
# more often a healthy mode that is slow to come back.
ALPHA = 0.00135
# Events beyond it are trimmed only if they make up this share of the variance in some direction.
# Lesser ones hide little, and every healthy stream has a few.
MASKING_SHARE = 0.5
# An outlier also scores this many times that quantile of the later half, so that a plant with heavy
# tails keeps them.
LEAST_EXCESS, LATER_QUANTILE = 2.0, 0.99
# The first study of at least this many events is the last. A later end would find longer stretches
# of bad values, and keep more events in memory.
LAST_STUDY = 2500


class PhaseOne(Value):
    """The events so far, alarms included, for as long as a study is to come.

    The arrays have room to spare, which its successors share. It cannot see beyond its `count`.
    """

    saved = ("count", "rows", "weights", "is_alarm", "due", "is_whole", "is_over")
    with_gaps = ("rows",)

    def __init__(self) -> None:
        self.count = 0
        self.rows, self.weights, self.is_alarm = np.zeros((0, 0)), np.zeros(0), np.zeros(0, bool)
        self.due = 0  # the count at the next study; 0 during the warm-up
        self.is_whole = True  # False if the model also rests on events that an old pickle lacked
        self.is_over = False

    def including(self, row: Floats, weight: float, is_alarm: bool) -> PhaseOne:
        count = self.count
        result = self.but(count=count + 1)
        if count == len(self.rows):
            height = max(2 * count + 1, self.due)
            result.rows = padded(self.rows, height, len(row))
            result.weights = padded(self.weights, height)
            result.is_alarm = padded(self.is_alarm, height)
        result.rows[count], result.weights[count], result.is_alarm[count] = row, weight, is_alarm
        return result

    def widened(self, blank: Floats) -> PhaseOne:
        """With new readings, as absent. `blank` is the row of an empty event."""
        return self.but(rows=widened(self.rows, blank))

    def rescheduled(self) -> PhaseOne:
        """Due again when the stream has doubled, unless the study that was due is the last."""
        if self.due >= LAST_STUDY:
            return PhaseOne().but(is_over=True)
        return self.but(due=2 * self.count)

    def events(self) -> tuple[Floats, Floats]:
        """`rows` and `weights`, as far as they are in use."""
        return self.rows[: self.count], self.weights[: self.count]

    def outliers(self, monitor: Learner, limit: float) -> Flags:
        """Which of the earlier half the `monitor` should not have learned.

        Events beyond the `limit` are trimmed and the model is refitted, for as long as that changes
        it much. Then those that the last fit finds ordinary are restored. T² leaves constants out,
        so a flag is restored even if all its events were trimmed.
        """
        (rows, weights), was_learned = self.events(), ~self.is_alarm[: self.count]
        half = self.count // 2
        shares = moments.faded(weights * was_learned, monitor.settings.fading).weights
        shares = shares / shares.sum()

        snapshot, is_kept = monitor.read(), was_learned.copy()
        is_kept[half:] = True
        while True:
            is_beyond = distance.t_squared_many(snapshot, rows[:half]) > limit
            is_beyond = _without_steps(is_beyond, rows[:half], monitor.layout)
            suspects = np.flatnonzero(is_beyond & is_kept[:half])
            if distance.variance_share(snapshot, rows[suspects], shares[suspects]) < MASKING_SHARE:
                break
            is_kept[suspects] = False
            snapshot = _fitted(rows[is_kept], weights[is_kept], like=monitor)

        is_trimmed = was_learned & ~is_kept
        if not is_trimmed.any():
            return is_trimmed
        scores = distance.t_squared_many(snapshot, rows)
        tail = LEAST_EXCESS * float(np.quantile(scores[half:], LATER_QUANTILE))
        return is_trimmed & (scores > max(limit, tail))

    def state(self) -> dict[str, Any]:
        (rows, weights), is_alarm = self.events(), self.is_alarm[: self.count]
        return Value.state(self.but(rows=rows, weights=weights, is_alarm=is_alarm))


def _without_steps(is_beyond: Flags, rows: Floats, layout: Layout) -> Flags:
    """Those of the flagged rows that are not merely a step from one mode to another.

    A step shows in `lags` consecutive rows, and a bad value in one more, unless some of those were
    not recorded. So a run of flags counts if it is that long, or has a row without its neighbour.
    """
    lags = int(layout.lag.max(initial=0))
    if not lags:
        return is_beyond
    present, past = rows[:-1, layout.lag == 0], rows[1:, layout.lag == 1]
    is_cut = ~((present == past) | np.isnan(past) & np.isnan(present)).all(axis=1)
    lacks_neighbour = np.append(True, is_cut) | np.append(is_cut, False)
    run = np.cumsum(~is_beyond)
    is_long = np.bincount(run, is_beyond) > lags
    is_open = np.bincount(run, is_beyond & lacks_neighbour) > 0
    return is_beyond & (is_long | is_open)[run]


def _fitted(rows: Floats, weights: Floats, like: Learner) -> Snapshot:
    learner = BlockLearner(like.settings, distance.CovarianceSolver())
    learner.grow(like.layout)
    learner.push_many(rows, weights)
    return learner.read()

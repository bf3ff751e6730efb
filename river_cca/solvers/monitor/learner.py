"""Which events a monitor learns: not alarms, unless they have become the rule."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.learner import Intake, closed
from river_cca.solvers.monitor import distance
from river_cca.solvers.monitor.limit import Limit
from river_cca.streaming.settings import Settings

# When over half of this many events were alarms, the plant has changed for good.
PATIENCE = 200
# Twice the expected number of alarms, and this many more, may be the tail of the normal scores.
# They count towards the limit, or it would sink. More are a fault, which must not raise it.
STRAY_ALARMS = 6
# After a lasting change, it learns PATIENCE events whatever their score, or this many a feature.
RELEARNING_PER_FEATURE = 2
# Meanwhile the past counts for at most this many such spells, or it would drown the new regime.
MOST_PAST = 3
# Scores say little until the events outnumber the features by this share, and by this many.
SPARE_SHARE, SPARE_EVENTS = 0.2, 20


class MonitorLearner(BlockLearner[distance.CovarianceSolver]):
    saved = (*BlockLearner.saved, "limit", "alarms", "relearning", "n_refused")

    def __init__(self, settings: Settings, alpha: float, lags: int) -> None:
        super().__init__(settings, distance.CovarianceSolver())
        self.alpha, self.lags = alpha, lags
        self.limit = Limit()
        self.alarms = 0  # a bit for each recent event, the newest lowest
        self.relearning = 0  # how many more events are learned whatever their score
        self.n_refused = 0

    @property
    def is_ready(self) -> bool:
        return self.limit.is_ready

    @property
    def threshold(self) -> float:
        return self.limit.at(self.alpha)

    def score(self, row: Floats) -> float:
        return distance.score(self.read(), row)

    def contributions(self, row: Floats) -> Floats:
        """For each reading, how far the score would fall if it had followed the others."""
        return distance.falls(self.read(), row, self.lags + 1)

    def _push(self, rows: Floats, weights: Floats) -> None:
        swamped = self.swamped
        super().push_many(rows, weights)
        if self.limit.is_ready:  # the alarm has said it
            self.swamped = swamped

    def push_many(self, rows: Floats, weights: Floats) -> None:
        end = 0
        while end < len(rows):
            start, end = end, end + 1
            if self.n_done < self.lags and np.isnan(rows[start, self.lags :: self.lags + 1]).all():
                self.skip(1)  # guesses at its past would blur the tightest relations
            elif (n_early := self._n_warming_up()) > 0:
                if self.n_done >= self.lags:  # until then, the next event may have to be skipped
                    end = start + min(n_early, self.block_size - len(self.pending))
                self._push(rows[start:end], weights[start:end])
            elif self._admits(rows[start]):
                self._push(rows[start:end], weights[start:end])
            else:
                self.n_refused += 1

    def _n_warming_up(self) -> int:
        """How many more events are learned without a score."""
        if self.limit.n_scores:
            return 0
        marginals = self.stream.marginals
        n_features = (
            int(np.count_nonzero(marginals.variance)) if marginals.count else len(self.layout)
        )
        return math.ceil((1 + SPARE_SHARE) * n_features + SPARE_EVENTS) - self.n_samples

    def _admits(self, row: Floats) -> bool:
        score, is_alarm = self.score(row), False
        if self.relearning:
            self.relearning -= 1
        else:
            is_alarm = score > self.threshold
            self.alarms = (self.alarms << 1 | is_alarm) & ((1 << PATIENCE) - 1)
        n_alarms = self.alarms.bit_count()
        if score < distance.CONSTANT_MOVED and not (
            is_alarm and n_alarms > STRAY_ALARMS + 2 * self.alpha * PATIENCE
        ):
            self.limit = self.limit.including([score])
        if 2 * n_alarms > PATIENCE:
            self._start_relearning()
        return not is_alarm

    def _start_relearning(self) -> None:
        self.alarms, self.relearning = 0, max(PATIENCE, RELEARNING_PER_FEATURE * len(self.layout))
        self.settle()
        marginals = self.stream.marginals
        keep = min(1.0, MOST_PAST * self.relearning / (marginals.n_distinct or 1.0))
        self.stream = self.stream.but(marginals=marginals.discounted(keep))
        self.solver.scatter *= keep
        self.snapshot_is_outdated = True

    def intake(self, *_: object) -> Intake:
        return closed

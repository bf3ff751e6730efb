"""Which events a monitor learns: not alarms, unless they have become the rule."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.solvers.monitor import distance
from river_cca.solvers.monitor.limit import Limit
from river_cca.streaming.block_learner import BlockLearner
from river_cca.streaming.learner import Intake, closed
from river_cca.streaming.settings import Settings

# When over half of this many events were alarms, the plant has changed for good.
PATIENCE = 200
# The monitor then learns every event for that long again, or for this many events a feature.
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

    def score(self, row: Floats) -> float:
        return distance.score(self.read(), row)

    def push_many(self, rows: Floats, weights: Floats) -> None:
        for i, row in enumerate(rows):
            if self.n_samples < self.lags and np.isnan(row[self.lags :: self.lags + 1]).all():
                self.skip(1)  # guesses at its past would blur the tightest relations
            elif self._admits(row):
                swamped = self.swamped
                super().push_many(rows[i : i + 1], weights[i : i + 1])
                if self.limit.is_ready:  # the alarm has said it
                    self.swamped = swamped
            else:
                self.n_refused += 1

    def _admits(self, row: Floats) -> bool:
        n_features = (
            int(np.count_nonzero(self.stream.marginals.variance))
            if self.n_done > self.lags
            else len(row)
        )
        if (
            not self.limit.n_scores
            and self.n_samples < (1 + SPARE_SHARE) * n_features + SPARE_EVENTS
        ):
            return True
        score = self.score(row)
        if self.relearning:
            self.relearning -= 1
        else:
            is_alarm = score > self.limit.at(self.alpha)
            self.alarms = (self.alarms << 1 | is_alarm) & ((1 << PATIENCE) - 1)
            if 2 * self.alarms.bit_count() > PATIENCE:
                self._start_relearning()
            if is_alarm:
                return False
        if score < distance.CONSTANT_MOVED:
            self.limit = self.limit.including(score)
        return True

    def _start_relearning(self) -> None:
        self.alarms, self.relearning = 0, max(PATIENCE, RELEARNING_PER_FEATURE * len(self.layout))
        self.settle()
        marginals = self.stream.marginals
        keep = min(1.0, MOST_PAST * self.relearning / (marginals.n_distinct or 1.0))
        self.stream = self.stream.but(marginals=marginals.discounted(keep))
        self.solver.scatter *= keep
        self.snapshot_is_outdated = True

    def intake(self, *_: object) -> Intake:  # type: ignore[override]
        return closed

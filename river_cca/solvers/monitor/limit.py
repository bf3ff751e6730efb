"""The control limit, from the scores that recent events had before they were learned."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from river_cca.common.state import Value

RECENT_SCORES = 300  # enough for a steady spread, and few enough to follow a season
SCORES_TO_BE_READY = 80
REFIT_EVERY = 10  # scores; the fit hardly moves in between
# A log-score further than this many robust standard deviations from the median is pulled in, so
# that a few wild ones cannot blind the monitor.
LARGEST_INFLUENCE = 4.0
GAUSSIAN_MAD = 0.6745
SMALLEST_SPREAD = 0.05  # of the log-scores, for plants that repeat themselves exactly


class Limit(Value):
    """A quantile of a log-normal law. Theory's own assumes independent events, and is far too low."""

    saved = ("logs", "n_scores", "level", "spread")

    def __init__(self) -> None:
        self.logs = np.zeros(0)
        self.n_scores = 0
        self.level, self.spread = 0.0, 1.0  # until there is a score above 0

    @property
    def is_ready(self) -> bool:
        return self.n_scores >= SCORES_TO_BE_READY

    def at(self, alpha: float) -> float:
        """The score that a share `alpha` of normal events exceed."""
        return (
            math.exp(self.level - self.spread * float(ndtri(alpha))) if self.is_ready else math.inf
        )

    def including(self, score: float) -> Limit:
        """A score of 0, from a plant at rest, says nothing of one at work."""
        logs = (
            np.append(self.logs[1 - RECENT_SCORES :], math.log(score)) if score > 0 else self.logs
        )
        result = self.but(logs=logs, n_scores=self.n_scores + 1)
        if len(logs) >= REFIT_EVERY and not result.n_scores % REFIT_EVERY:
            median = np.sort(logs)[len(logs) // 2]
            reach = (
                LARGEST_INFLUENCE * np.sort(np.abs(logs - median))[len(logs) // 2] / GAUSSIAN_MAD
            )
            logs = logs.clip(median - reach, median + reach)
            result.level, result.spread = (
                float(logs.mean()),
                max(float(logs.std()), SMALLEST_SPREAD),
            )
        return result

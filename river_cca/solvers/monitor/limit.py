"""The control limit, from the scores that recent events had before they were learned."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from river_cca.common.arrays import Floats
from river_cca.common.state import Value

RECENT_SCORES = 300  # enough for a steady spread, and few enough to follow a season
SCORES_TO_BE_READY = 80
REFIT_EVERY = 40  # scores; the fit hardly moves in between
# A log-score further than this many robust standard deviations from the median is pulled in, so
# that a few wild ones cannot blind the monitor.
LARGEST_INFLUENCE = 3.5
GAUSSIAN_MAD = 0.6745
SMALLEST_SPREAD = 0.05  # of the log-scores, for plants that repeat themselves exactly


class Limit(Value):
    """A quantile of a log-normal law. The textbook limit assumes independence, and is too low."""

    saved = ("logs", "n_scores", "level", "spread")

    def __init__(self) -> None:
        self.logs: list[float] = []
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

    def including(self, scores: list[float]) -> Limit:
        """A score of 0, from a plant at rest, says nothing of one at work."""
        logs = (self.logs + [math.log(score) for score in scores if score > 0])[-RECENT_SCORES:]
        result = self.but(logs=logs, n_scores=self.n_scores + len(scores))
        if len(logs) >= REFIT_EVERY // 2 and not result.n_scores % REFIT_EVERY:
            result.level, result.spread = _robust_fit(np.array(logs))
        return result


def _robust_fit(logs: Floats) -> tuple[float, float]:
    """From the median and the scores above it: the few very low ones have no bearing on alarms."""
    upper = np.sort(logs)[len(logs) // 2 :]
    excess = upper - upper[0]
    excess = excess.clip(0, LARGEST_INFLUENCE * excess[len(excess) // 2] / GAUSSIAN_MAD)
    return float(upper[0]), max(math.sqrt(excess @ excess / len(excess)), SMALLEST_SPREAD)

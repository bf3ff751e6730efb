"""The control limit, from the scores that recent events had before they were learned.

It is the higher of two estimates of their 1 − α quantile. A log-normal fit reaches any α from a few
scores. The empirical quantile sees what the fit cannot: a second mode, such as a rare flag makes.
The textbook F limit assumes independent Gaussian events, and is too low on a real plant.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from river_cca.common.arrays import Floats
from river_cca.common.state import Value

# More scores give a steadier limit, and fewer follow a season sooner.
SCORES_FOR_QUANTILE = 1000
SCORES_FOR_FIT = 300
REFIT_EVERY = 40  # scores; more often costs time, and the limit hardly moves in between
SCORES_TO_BE_READY = 2 * REFIT_EVERY
# In robust standard deviations: Iglewicz and Hoaglin's cut-off for an outlier. Log-scores beyond it
# are winsorised, so that a few wild ones cannot blind the monitor.
OUTLIER_CUTOFF = 3.5
GAUSSIAN_MAD = float(ndtri(0.75))
# Of the log-scores: the margin over a plant that repeats itself exactly. A smaller one would see
# fainter faults there, and take the drift of the model's own estimates for one.
SMALLEST_SPREAD = 0.05


class Limit(Value):
    """`logs` are the latest log-scores. The other fields are from the last refit."""

    saved = ("logs", "n_scores", "level", "spread", "descending")

    def __init__(self) -> None:
        self.logs = np.zeros(0)
        self.n_scores = 0
        self.level, self.spread = 0.0, 1.0  # until there is a score above 0
        self.descending = np.zeros(0)

    @property
    def is_ready(self) -> bool:
        return self.n_scores >= SCORES_TO_BE_READY

    def at(self, alpha: float, n_stray: int) -> float:
        """The score that a share `alpha` of normal events exceed.

        The highest `n_stray` scores may come from one fault, and so never set it.
        """
        if not self.is_ready:
            return math.inf
        rank = max(int(alpha * len(self.descending)), n_stray)
        empirical = self.descending[rank] if rank < len(self.descending) else -math.inf
        return math.exp(max(self._fitted_log(alpha), empirical))

    def fitted(self, alpha: float) -> float:
        """The log-normal estimate alone, which a few high scores do not move."""
        return math.exp(self._fitted_log(alpha))

    def _fitted_log(self, alpha: float) -> float:
        return self.level - self.spread * float(ndtri(alpha))

    def including(self, score: float) -> Limit:
        """A score of 0, from a plant at rest, says nothing of one at work."""
        logs = self.logs
        if score > 0:
            logs = np.concatenate([logs[1 - SCORES_FOR_QUANTILE :], [math.log(score)]])
        result = self.but(logs=logs, n_scores=self.n_scores + 1)
        if result.n_scores % REFIT_EVERY == 0 and 2 * len(logs) >= REFIT_EVERY:
            result.level, result.spread = _robust_fit(logs[-SCORES_FOR_FIT:])
            result.descending = -np.sort(-logs)
        return result


def _robust_fit(logs: Floats) -> tuple[float, float]:
    """From the median and the scores above it: the few very low ones have no bearing on alarms."""
    upper = np.sort(logs)[len(logs) // 2 :]
    excess = upper - upper[0]
    excess = excess.clip(0, OUTLIER_CUTOFF * excess[len(excess) // 2] / GAUSSIAN_MAD)
    return float(upper[0]), max(math.sqrt(excess @ excess / len(excess)), SMALLEST_SPREAD)

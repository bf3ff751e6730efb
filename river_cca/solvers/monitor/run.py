"""A run of alarms. It may be a fault or a rare, healthy event, and only its length will tell."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, widened
from river_cca.common.state import Value


class Run(Value):
    """It keeps its first few events, to be learned if it turns out short."""

    saved = ("n_alarms", "rows", "weights", "scores")
    with_gaps = ("rows",)

    def __init__(self) -> None:
        self.n_alarms = 0
        self.rows, self.weights, self.scores = np.zeros((0, 0)), np.zeros(0), np.zeros(0)

    def longer(self) -> Run:
        return self.but(n_alarms=self.n_alarms + 1)

    def keeping(self, row: Floats, weight: float, score: float) -> Run:
        return self.but(
            rows=np.concatenate([self.rows.reshape(len(self.rows), len(row)), [row]]),
            weights=np.append(self.weights, weight),
            scores=np.append(self.scores, score),
        )

    def widened(self, blank: Floats) -> Run:
        """With new readings, as absent. `blank` is the row of an empty event."""
        return self.but(rows=widened(self.rows, blank))

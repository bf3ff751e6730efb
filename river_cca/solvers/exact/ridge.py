"""Choosing the ridge: the multiple of d/n that does best on held-out events."""

from __future__ import annotations

import numpy as np

from river_cca.solvers.exact.validation import Trial, Validation

MULTIPLIERS = (1e-6, 1e-4, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0)


def choose_multiplier(validation: Validation) -> tuple[float, Trial]:
    trials = {m: validation.trial(m) for m in MULTIPLIERS}
    scores = {
        m: float(np.arctanh(t.correlations.clip(-0.999999, 0.999999)).sum())
        for m, t in trials.items()
    }
    best = max(scores, key=scores.__getitem__)
    if scores[best] - scores[1.0] < 0.01 * abs(scores[1.0]) + 1e-9:
        best = 1.0
    return best, trials[best]

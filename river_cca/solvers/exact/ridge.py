"""Choosing the ridge: the multiple of d/n that does best on held-out events."""

from __future__ import annotations

import math

import numpy as np

from river_cca.solvers.exact.validation import Trial, Validation

MULTIPLIERS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
USUAL = MULTIPLIERS.index(1.0)
# The search climbs from the best of these. A strong common mode hides the signal from every
# multiplier near 1, so that there is no slope to climb there; hence the two distant ones.
STARTS = tuple(map(MULTIPLIERS.index, (1.0, 3.0, 0.3, 1e-3, 1e-6)))

# Short streams make noisy trials. So each of the first two steps away from 1 must gain this many
# standard errors, and any move at all this share of the score. Two models of the same events then
# mostly agree, however the events fell into folds.
ERRORS_PER_STEP, PENALISED_STEPS = 0.2, 2
LEAST_GAIN = 0.002
FEWEST_EVENTS = 30  # with ten in a fold or fewer, the trials are mostly noise
LARGEST_CORRELATION = 1 - 1e-9  # keeps Fisher's transform finite


def choose_multiplier(validation: Validation) -> tuple[float, Trial]:
    """Scores are sums of Fisher's z, in which a rise from 0.99 to 0.999 counts for much."""
    trials: dict[int, Trial] = {}
    scores: dict[int, float] = {}

    def score(position: int) -> float:
        if position not in scores:
            trials[position] = validation.trial(MULTIPLIERS[position])
            correlations = trials[position].correlations.clip(
                -LARGEST_CORRELATION, LARGEST_CORRELATION
            )
            steps = min(PENALISED_STEPS, abs(position - USUAL))
            penalty = (
                trials[position].penalty
                + ERRORS_PER_STEP * math.sqrt(validation.k / validation.n_tested) * steps
            )
            scores[position] = float(np.arctanh(correlations).sum()) - penalty
        return scores[position]

    if not validation.is_possible or validation.n_tested < FEWEST_EVENTS:
        return 1.0, validation.trial(1.0)
    least_gain = LEAST_GAIN * abs(score(USUAL))
    best, candidates = USUAL, STARTS
    while score(rival := max(candidates, key=score)) > score(best) + least_gain:
        best = rival
        candidates = tuple(i for i in (best - 1, best + 1) if 0 <= i < len(MULTIPLIERS))
    return MULTIPLIERS[best], trials[best]

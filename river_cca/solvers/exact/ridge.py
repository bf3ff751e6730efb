"""Choosing the ridge: the multiple of d/n that does best on held-out events."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from river_cca.common.limits import LARGEST_CORRELATION
from river_cca.kernels import moments
from river_cca.solvers.exact.validation import N_FOLDS, Fit, Validation
from river_cca.streaming.block import Block

MULTIPLIERS = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
USUAL = MULTIPLIERS.index(1.0)
# The search climbs from the best of these. A strong common mode hides the signal from every
# multiplier near 1, so that there is no slope to climb there; hence the two distant ones.
STARTS = tuple(map(MULTIPLIERS.index, (1.0, 3.0, 0.3, 1e-3, 1e-6)))

# Short streams make noisy trials. So leaving 1 must gain this many standard errors, and any step
# this share of the score. Two models of the same events then mostly agree, however the events fell
# into segments; more would pass over a ridge that is really better.
STANDARD_ERRORS, LEAST_GAIN = 0.5, 0.002


def choose_multiplier(validation: Validation, penalty: Callable[[Fit, Block], float]) -> float:
    """Scores are sums of Fisher's z, in which a rise from 0.99 to 0.999 counts for much."""
    if not validation.is_possible:
        return 1.0
    block, error = validation.block, math.sqrt(validation.k / validation.n_tested)

    @cache
    def score(position: int) -> float:
        fits = validation.fits(MULTIPLIERS[position])
        tested = [fit.test.scatter.of_scores(fit.weights, block.layout) for fit in fits]
        by_component = moments.mean_correlations(np.array(tested)).T.tolist()
        z = sum([math.atanh(LARGEST_CORRELATION * sum(each) / N_FOLDS) for each in by_component])
        doubt = STANDARD_ERRORS * error * (position != USUAL)
        return z - sum(penalty(fit, block) for fit in fits) / N_FOLDS - doubt

    least_gain = LEAST_GAIN * abs(score(USUAL))
    best, candidates = USUAL, STARTS
    while score(rival := max(candidates, key=score)) > score(best) + least_gain:
        best = rival
        candidates = tuple(i for i in (best - 1, best + 1) if 0 <= i < len(MULTIPLIERS))
    return MULTIPLIERS[best]

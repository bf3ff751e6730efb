"""The error of a held-out correlation."""

import numpy as np
import pytest

from river_cca.common.layout import Layout, Slot
from river_cca.solvers.exact.validation import N_FOLDS, _tested
from river_cca.streaming.segments import N_SEGMENTS, Segment

LAYOUT = Layout().extended([Slot(0, 0, 0, True), Slot(1, 0, 1, True)])


@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_the_jackknife_gives_the_textbook_variance(rho):
    rng, length, variances = np.random.default_rng(0), 100, []
    for _ in range(300):
        rows = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], (N_SEGMENTS, length))
        segments = [Segment.empty(2).including(part, np.ones(length), length) for part in rows]
        folds = [segments[fold::N_FOLDS] for fold in range(N_FOLDS)]
        errors = _tested([np.ones((2, 1))] * N_FOLDS, folds, LAYOUT)[1]
        variances.append((errors**2).sum())
    textbook = (1 - rho**2) ** 2 / (N_SEGMENTS * length)
    assert np.mean(variances) == pytest.approx(textbook, rel=0.2)

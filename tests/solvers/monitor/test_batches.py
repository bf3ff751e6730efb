"""Scoring a batch before learning it gives its events the wrong past. Both detectors say so."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from river_cca import CCADetector, ProcessMonitor
from tests.support import each

DETECTORS = {"monitor": ProcessMonitor, "detector": partial(CCADetector, y_features=[2], lags=1)}
TRAINING = 150


def series(n, memory=0.98, seed=0):
    return lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(n, 3)), axis=0)


def started(make, rows):
    model = make()
    model.learn_many(rows[:TRAINING])
    return model, rows[TRAINING:]


def in_batches(model, rows, sizes):
    for batch in np.split(rows, np.cumsum(sizes))[:-1]:
        for row in batch:
            model.score_one(row)
        model.learn_many(batch)


@pytest.mark.slow
@each(DETECTORS)
@pytest.mark.parametrize("sizes", [[5] * 20, [11] * 9, [19] * 5, [50] * 2, [1, 7, 2, 16, 9, 5, 12]])
def test_batches_of_any_size_get_one_warning(make, sizes):
    with pytest.warns(UserWarning, match="before learn_many.*call learn_one") as caught:
        in_batches(*started(make, series(250)), sizes)
    assert len(caught) == 1


@pytest.mark.slow
@each(DETECTORS)
@pytest.mark.parametrize("seed", range(5))
def test_batches_of_independent_events_get_none(make, seed):
    with warnings.catch_warnings(action="error"):
        in_batches(make(), series(250, memory=0, seed=seed), [5] * 50)


@each(DETECTORS)
def test_scoring_explaining_and_learning_each_event_gets_none(make):
    model, rows = started(make, series(250))
    with warnings.catch_warnings(action="error"):
        for row in rows:
            model.score_one(row)
            model.explain_one(row)
            model.score_one(row.copy())
            model.learn_one(row)


@each(DETECTORS)
@pytest.mark.parametrize("longest", [1, 20], ids=["at each event", "now and then"])
def test_a_few_alternatives_get_none(make, longest):
    rng = np.random.default_rng(0)
    model, rows = started(make, series(TRAINING + 30 * longest))
    with warnings.catch_warnings(action="error"):
        for batch in np.split(rows, np.cumsum(rng.integers(1, longest + 1, 30)))[:-1]:
            for change in rng.normal(size=(5, 3)):
                model.score_one(batch[0] + change)
            model.learn_many(batch)

"""A short excursion that keeps coming back becomes normal, and hides no other fault."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from river_cca import ProcessMonitor
from river_cca.solvers.monitor import distance
from tests.solvers.monitor.streams import (
    FAULT,
    FLOW,
    HEAT,
    n_alarms,
    n_caught,
    pipe,
    random_options,
    random_plant,
)
from tests.support import is_finite


def with_excursions(rows, size=50, start=0, length=6, period=288):
    times = np.arange(len(rows)) - start
    rows[(times >= 0) & (times % period < length), HEAT] += size
    return rows


def caught_by_a_batch(rows):
    """T² of the present readings, with the 99% quantile of the healthy events as its limit."""
    healthy = rows[:-FAULT]
    centred = rows - healthy.mean(axis=0)
    scores = np.vecdot(centred @ np.linalg.inv(np.cov(healthy.T)), centred)
    return np.count_nonzero(scores[-FAULT:] > np.quantile(scores[:-FAULT], 0.99))


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 50, 144, 282])
def test_it_catches_as_many_as_a_batch_does(start):
    rows = with_excursions(pipe(3500, seed=start), start=start)
    assert n_caught(ProcessMonitor(), rows) >= max(34, caught_by_a_batch(rows))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_excursions_of_any_size_and_pace_hide_no_fault(seed):
    rng = np.random.default_rng(seed)
    size, period = 10 ** rng.uniform(1, 3), rng.integers(100, 400)
    rows = random_plant(3000, rng)
    rows = with_excursions(rows, size, rng.integers(period), rng.integers(1, 12), period)
    assert n_caught(ProcessMonitor(**random_options(rng)), rows) >= 34


@pytest.mark.slow
@pytest.mark.parametrize("start", [144, 10_000])
def test_they_become_normal_however_late_they_begin(start):
    rows, monitor = with_excursions(pipe(start + 7000), start=start), ProcessMonitor()
    monitor.learn_many(rows[: start + 4000])
    assert n_alarms(monitor, rows[start + 4000 : -FAULT]) < 0.02 * 3000  # they are 3% of the rows
    assert n_alarms(monitor, rows[-FAULT:]) >= 34


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "options"),
    [(1e99, {}), (50, {"max_deviation": 6}), (50, {"fading_factor": 0.005})],
    ids=["vast", "screened", "forgotten"],
)
def test_those_that_cannot_be_learned_hide_no_fault_either(size, options):
    monitor = ProcessMonitor(**options)
    assert n_caught(monitor, with_excursions(pipe(4500), size, start=144)) >= 34
    assert is_finite(monitor)


def test_a_few_short_faults_do_not_hide_the_next():
    rows, monitor = pipe(1500), ProcessMonitor()
    monitor.learn_many(rows[:700])
    for start in range(700, 1500, 200):
        rows[start : start + 10, FLOW] -= 1.5
        assert n_alarms(monitor, rows[start : start + 10]) >= 9
        monitor.learn_many(rows[start + 10 : start + 200])


@pytest.mark.parametrize("seed", range(5))
def test_inflating_rows_multiply_the_variance_by_the_factor_and_no_more(seed):
    rng = np.random.default_rng(seed)
    healthy = random_plant(200, rng)[:200]
    monitor = ProcessMonitor(lags=0, alpha=1e-20)
    monitor.learn_many(healthy)
    monitor.refresh()
    alarms = rng.normal(size=(rng.integers(1, 9), healthy.shape[1])) * 10 ** rng.uniform(1, 9)
    shares = rng.uniform(0.001, 0.01, len(alarms))
    rows = distance.inflating(monitor._learner.snapshot, alarms, shares, 4.0) - healthy.mean(axis=0)
    before = np.cov(healthy.T, ddof=0)
    assert eigvalsh(before + rows.T * shares @ rows, before).max() == pytest.approx(4, rel=1e-3)

"""Bad values in the warm-up are removed, and what is healthy there is kept."""

import math
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from river_cca import ProcessMonitor
from river_cca.solvers.monitor.phase_one import PhaseOne
from tests.solvers.monitor.streams import (
    FAULT,
    FLOW,
    HEAT,
    VALVE,
    n_alarms,
    n_caught,
    pipe,
    random_options,
    random_plant,
)
from tests.support import frozen, with_gaps


def without_flow(n):
    rows = pipe(n)
    rows[40:60, FLOW] = 0
    return rows


def stretch(rng):
    start = rng.integers(110)
    return slice(start, start + rng.integers(3, 40))


def dropout(rows, rng):
    rows[stretch(rng), FLOW] = -rng.uniform(5, 50)


def stuck(rows, rng):
    span = stretch(rng)
    rows[span, FLOW] = rows[span.start, FLOW]


def spikes(rows, rng):
    rows[rng.integers(110, size=3), FLOW] = 10 ** rng.uniform(1, 90, 3)


def several_sensors(rows, rng):
    for column in (VALVE, FLOW, HEAT):
        rows[stretch(rng), column] = -rng.uniform(5, 50)


def start_up(rows, rng):
    times, size = np.arange(len(rows))[:, None], rows.shape[1]
    rows += 100 * rng.normal(size=size) * np.exp(-times / rng.uniform(3, 25, size))


def flag(rows, rng):
    is_up = rng.random(len(rows)) < 0.01
    is_up[rng.integers(5, 100)] = True
    return np.c_[rows, is_up]


def modes(rows, rng):
    dwell = rng.integers(1, 60)
    is_second = (np.arange(len(rows)) // dwell) % rng.integers(2, 7) == 1
    return rows + 10 * rng.normal(size=rows.shape[1]) * is_second[:, None]


def heavy_tails(rows, rng):
    return rows + rng.standard_t(3, rows.shape)


def test_twenty_events_without_flow_do_not_blind_it():
    assert n_caught(ProcessMonitor(), without_flow(3500)) >= 35


def test_it_becomes_the_monitor_that_never_had_them():
    rows, weights = without_flow(600), np.ones(600 + FAULT)
    weights[40:63] = 0  # and the events that have one of them in their past
    monitor, spared = ProcessMonitor(), ProcessMonitor()
    assert n_caught(monitor, rows) == n_caught(spared, rows, weights) == FAULT
    assert monitor.threshold() == pytest.approx(spared.threshold(), rel=0.05)
    assert monitor.score_one(rows[0]) == pytest.approx(spared.score_one(rows[0]), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("spoil", [dropout, stuck, spikes, several_sensors, start_up])
def test_nor_do_other_bad_values(spoil, seed):
    rng = np.random.default_rng(seed)
    rows = random_plant(2200, rng)
    spoil(rows, rng)
    rows[:-FAULT] = with_gaps(rows[:-FAULT], 0.03 * (seed % 2))
    weights = rng.uniform(0.5, 2, len(rows)) if seed % 3 == 0 else None
    assert n_caught(ProcessMonitor(**random_options(rng)), rows, weights) >= 35


@pytest.mark.parametrize("cut", ["at the start", "by a weight of 0", "by a new sequence"])
def test_a_spike_is_removed_though_some_of_its_rows_are_missing(cut):
    rows, monitor = pipe(300), ProcessMonitor()
    rows[1 if cut == "at the start" else 50, FLOW] = 1e6
    monitor.learn_many(rows[:51])
    if cut == "by a new sequence":
        monitor.end_sequence()
    monitor.learn_one(rows[51], w=0 if cut == "by a weight of 0" else 1)
    monitor.learn_many(rows[52:300])
    assert monitor.classify(monitor.score_one(np.array([5.0, 12.0, 10.0])))
    assert n_alarms(monitor, rows[300:]) == FAULT


@pytest.mark.slow
@pytest.mark.parametrize("quirk", [flag, modes, heavy_tails])
def test_what_is_healthy_raises_no_more_alarms_than_without_a_study(quirk):
    counts = np.zeros(2)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        rows, options = quirk(random_plant(2000, rng)[:2000], rng), random_options(rng)
        monitors = ProcessMonitor(**options), ProcessMonitor(**options)
        monitors[1]._learner.phase_one = PhaseOne().but(is_over=True)
        counts += [n_alarms(monitor, rows) for monitor in monitors]
    assert counts[0] <= 1.05 * counts[1]


def test_it_stays_ready_and_counts_every_event():
    monitor, was_ready = ProcessMonitor(), False
    for t, row in enumerate(without_flow(500), 1):
        counts = monitor.n_samples, monitor.n_refused
        monitor.learn_one(row)
        assert (monitor.n_samples - counts[0], monitor.n_refused - counts[1]) in [(1, 0), (0, 1)], t
        assert monitor.is_ready >= was_ready
        was_ready = monitor.is_ready


@pytest.mark.slow
def test_dicts_frames_and_pickles_give_the_same_model():
    rows = without_flow(500)[:500]
    by_frame, by_dicts = ProcessMonitor(), ProcessMonitor()
    by_frame.learn_many(pd.DataFrame(rows))
    for t, row in enumerate(rows.tolist()):
        by_dicts.score_one(dict(enumerate(row)))
        by_dicts.learn_one(dict(enumerate(row)))
        if t % 25 == 0:
            by_dicts = pickle.loads(pickle.dumps(by_dicts))
    assert by_dicts.score_one(dict(enumerate(rows[0]))) == by_frame.score_one(rows[0])
    assert by_dicts.threshold() == by_frame.threshold()
    assert n_alarms(by_dicts, pd.DataFrame(without_flow(500)[500:])) == FAULT


@pytest.mark.parametrize("absent", ["mean", "zero"])
def test_a_reading_may_arrive_just_before_a_study(absent):
    rows, monitor = pipe(300), ProcessMonitor(absent=absent)
    rows[50, FLOW] = 1e6
    for t, row in enumerate(rows.tolist()):
        record = monitor._learner.phase_one
        late = {"late": 0.0} if record.count + 1 == record.due else {}
        if t == 300:
            n_refused = monitor.n_refused
        monitor.learn_one(dict(enumerate(row)) | late)
    assert monitor.n_refused - n_refused == FAULT


@pytest.mark.parametrize("step", ["outliers", "including"])
def test_an_interrupted_study_changes_nothing(step, monkeypatch):
    """`including` is interrupted as the monitor goes through its events again."""
    rows, monitor = pipe(300), ProcessMonitor()
    rows[50, FLOW] = 1e6
    events = iter(rows)
    while monitor._learner.phase_one.count + 1 != monitor._learner.phase_one.due:
        monitor.learn_one(next(events))
    before, event, original = frozen(monitor), next(events), getattr(PhaseOne, step)

    def interrupt(record, *arguments):
        if step == "outliers" or record.count == 150:
            raise KeyboardInterrupt
        return original(record, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(PhaseOne, step, interrupt)
        with pytest.raises(KeyboardInterrupt):
            monitor.learn_one(event)
    assert frozen(monitor) == before
    assert n_caught(monitor, np.array([event, *events])) == FAULT


@pytest.mark.parametrize("saved_at", [0, 2, 50, 70, 110])
def test_a_pickle_of_format_3_from_the_warm_up_recovers_too(saved_at):
    rows, path = without_flow(1000), Path(__file__).parent / "version_3_warm_ups.pickle"
    monitor = pickle.loads(path.read_bytes())[saved_at]  # after so many of these rows
    monitor.learn_many(rows[saved_at:120])
    assert monitor.threshold() < math.inf
    assert n_caught(monitor, rows[120:]) >= 35
    assert monitor.n_samples + monitor.n_refused == len(rows)


@pytest.mark.slow
def test_the_events_are_not_kept_for_good():
    rows, monitor = pipe(5000), ProcessMonitor()
    monitor.learn_many(rows[:5000])
    assert len(pickle.dumps(monitor)) < rows.nbytes / 3

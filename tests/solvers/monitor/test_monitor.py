"""ProcessMonitor: its score, its limit, and what it learns."""

import copy
import math
import pickle
import warnings
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from river import anomaly, preprocessing
from scipy.spatial.distance import mahalanobis

from river_cca import ProcessMonitor, plot
from tests.generators import plants
from tests.support import ar, frozen, is_finite, with_gaps


def plant(n, seed=0):
    """Three slow levels, and three flows that follow them closely."""
    rng = np.random.default_rng(seed)
    levels = ar(n, [0.8, 0.6, 0.3], rng)
    return np.hstack([levels, 2 * levels + 0.05 * rng.normal(size=(n, 3))])


def events(rows):
    return [dict(enumerate(row)) for row in rows.tolist()]


def watch(monitor, rows):
    alarms = []
    for event in events(rows):
        alarms.append(monitor.classify(monitor.score_one(event)))
        monitor.learn_one(event)
    return np.array(alarms)


def trained(rows, **options):
    monitor = ProcessMonitor(**options)
    monitor.learn_many(rows)
    return monitor


def test_the_score_is_hotellings_t_squared_of_the_present_and_the_past():
    rows = plant(301)
    monitor = trained(rows[:300], lags=1, alpha=1e-20)
    monitor.refresh()
    stacked = np.hstack([rows[1:], rows[:-1]])
    precision = np.linalg.inv(np.cov(stacked[:-1].T, ddof=0))
    t_squared = mahalanobis(stacked[-1], stacked[:-1].mean(axis=0), precision) ** 2
    assert monitor.score_one(events(rows)[-1]) == pytest.approx(
        t_squared * (299 - 14) / 300 / 12, rel=1e-3
    )


def test_it_is_silent_until_it_is_ready():
    monitor = ProcessMonitor()
    for event in events(plant(200)):
        if not monitor.is_ready:
            wild = event | {0: 1e6}
            assert (monitor.score_one(wild), monitor.threshold()) == (0.0, math.inf)
            assert not any(monitor.explain_one(wild).values())
        monitor.learn_one(event)
    assert monitor.is_ready


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"lags": 0}, {"alpha": 0.05}, {"fading_factor": 0.002}])
@pytest.mark.parametrize("gaps", [0, 0.05])
def test_alarms_come_at_about_alpha(options, gaps):
    monitor = ProcessMonitor(**options)
    assert 0.2 < watch(monitor, with_gaps(plant(2500), gaps))[500:].mean() / monitor.alpha < 2


def test_a_fault_is_caught_blamed_and_not_learned():
    rows = plant(700)
    monitor = trained(rows[:600])
    n_samples, limit = monitor.n_samples, monitor.threshold()
    rows[600:680, 4] += 1
    assert set(list(monitor.explain_one(events(rows)[600] | {0: None}))[:2]) == {1, 4}
    assert watch(monitor, rows[600:680]).all()
    assert (monitor.n_samples, monitor.threshold()) == (n_samples, pytest.approx(limit, rel=0.2))
    assert watch(monitor, rows[680:])[3:].mean() < 0.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The feed has frozen")
@pytest.mark.parametrize("quirk", plants.QUIRKS)
@pytest.mark.parametrize(
    ("seed", "options"), [(0, {}), (1, {"lags": 0}), (2, {"lags": 1, "fading_factor": 0.001})]
)
def test_a_healthy_quirk_raises_few_alarms_and_hides_no_fault(quirk, seed, options):
    alarms = plants.alarms(ProcessMonitor(**options), plants.plant(plants.QUIRKS[quirk], seed))
    assert alarms[plants.HEALTHY].mean() <= 0.03
    assert alarms[plants.FAULT].all()


def test_a_plant_that_often_repeats_itself_is_not_frozen():
    with warnings.catch_warnings(action="error"):
        trained(plant(150).repeat(8, axis=0))


def test_an_outage_is_not_a_freeze():
    rows = plant(400)
    rows[300:350] = math.nan
    with warnings.catch_warnings(action="error"):
        trained(rows)


@pytest.mark.slow
def test_a_frozen_feed_gets_one_warning_and_leaves_the_limit_alone():
    rows = plant(400)
    monitor = trained(rows)
    limit = monitor.threshold()
    with pytest.warns(UserWarning, match="The feed has frozen") as caught:
        watch(monitor, rows[-1:].repeat(300, axis=0))
    assert len(caught) == 1
    assert monitor.threshold() == pytest.approx(limit, rel=0.05)


def test_long_faults_do_not_hide_the_next():
    rows = plant(1800)
    is_faulty = (np.arange(1800) >= 600) & (np.arange(1800) % 200 < 50)
    rows[is_faulty, 4] += 0.5
    assert watch(ProcessMonitor(), rows)[is_faulty].all()


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e3, 1e90])
@pytest.mark.parametrize("other", [0.0, math.nan])
def test_a_glitch_does_not_blind_it(size, other):
    rows = plant(800)
    rows[500, :2] = size, other
    rows[750:, 0] += 0.5
    assert watch(ProcessMonitor(), rows)[750:].all()


def test_a_constant_that_once_moved_is_still_watched():
    rows = np.c_[plant(900), np.zeros(900)]
    rows[400, 6] = rows[850:, 6] = 1
    assert watch(ProcessMonitor(), rows)[850:].all()


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_a_large_alpha_is_kept_too(alpha):
    rate = watch(ProcessMonitor(0, alpha), plant(1500))[300:].mean()
    assert rate == pytest.approx(alpha, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["starts", "moves", "rescales"])
def test_it_recovers_from_a_lasting_change(change):
    rows, at = plant(2500), 300 if change == "starts" else 1000
    if change == "starts":
        rows[:at] = 0
    else:
        rows[at:] = rows[at:] + 9 if change == "moves" else rows[at:] * np.arange(2, 8)
    monitor = ProcessMonitor()
    alarms = watch(monitor, rows)
    assert alarms[at : at + 50].mean() > 0.9
    assert alarms[at + 600 :].mean() < 0.025
    assert monitor.classify(monitor.score_one(events(rows)[0] | {0: 100.0, 3: -100.0}))
    assert is_finite(monitor)


def test_a_constant_that_moves_is_an_alarm_but_jitter_is_not():
    rows = np.c_[plant(401), np.full(401, 0.3)]
    monitor, event = trained(rows[:400]), events(rows)[400]
    assert monitor.score_one(event | {6: 0.1 + 0.2}) == monitor.score_one(event)
    assert monitor.classify(monitor.score_one(event | {6: 0.31}))
    assert next(iter(monitor.explain_one(event | {6: 0.31}))) == 6


@pytest.mark.slow
def test_a_sensor_that_comes_late_raises_no_storm_and_is_then_watched():
    rows = plant(2000)
    rows[:800, 5] = math.nan
    monitor = ProcessMonitor()
    assert watch(monitor, rows)[800:].mean() < 0.04
    assert monitor.classify(monitor.score_one(events(rows)[-1] | {5: 30.0}))


@pytest.mark.slow
@pytest.mark.parametrize("lags", [0, 3])
@pytest.mark.parametrize("is_missing", [lambda t: t < 1200, lambda t: t % 5], ids=["late", "slow"])
def test_it_catches_two_late_or_slow_sensors_falling_out(is_missing, lags):
    rows = np.random.default_rng(0).normal(size=(2100, 11))
    rows[:, 6] = 0.9 * rows[:, 0] + math.sqrt(0.19) * rows[:, 6]
    rows[2000:, [0, 6]] = 2.0, -2.0  # each is ordinary on its own
    gaps = is_missing(np.arange(2100)) > 0
    rows[np.ix_(gaps, [0, 6])] = math.nan
    alarms = watch(ProcessMonitor(lags), rows)
    assert alarms[300:2000].mean() < 0.03
    assert alarms[2000:][~gaps[2000:]].all()


@pytest.mark.slow
@pytest.mark.parametrize("lags", [0, 3])
def test_every_route_gives_the_same_model(lags):
    rows, models = plant(420), [ProcessMonitor(lags) for _ in range(4)]
    rows[332, 0] = 9  # its alarms are still waiting at one of the pickles
    watch(models[0], rows)
    models[1].learn_many(pd.DataFrame(rows))
    for t, event in enumerate(events(rows)):
        models[2].learn_one(MappingProxyType(event))
        models[3].learn_one(event)
        if t % 37 == 0:
            models[3] = pickle.loads(pickle.dumps(models[3]))
    probe = events(plant(1, seed=1))[0]
    assert len({(m.n_samples, m.n_refused, m.threshold(), m.score_one(probe)) for m in models}) == 1


def test_a_weight_of_0_only_advances_the_history():
    rows = plant(420)
    monitor = trained(rows[:400])
    n_samples, limit, stale = monitor.n_samples, monitor.threshold(), copy.deepcopy(monitor)
    monitor.learn_many(rows[400:419], w=0)
    assert (monitor.n_samples, monitor.threshold()) == (n_samples, limit)
    assert monitor.score_one(events(rows)[419]) != stale.score_one(events(rows)[419])


def test_bad_input_and_merging_are_refused():
    monitor = trained(plant(200))
    before = frozen(monitor)
    with pytest.raises(ValueError, match="Feature 0 is 'high'"):
        monitor.learn_one({0: "high"})
    with pytest.raises(ValueError, match="lower lags"):
        monitor.learn_one(dict.fromkeys(range(2000), 1.0))
    with pytest.raises(ValueError, match="Cannot merge a ProcessMonitor"):
        monitor.merge(monitor)
    assert frozen(monitor) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda monitor: anomaly.QuantileFilter(monitor, 0.99, protect_anomaly_detector=False),
        lambda monitor: anomaly.QuantileFilter(monitor, 0.99),
        lambda monitor: anomaly.ThresholdFilter(monitor, 3.0),
        lambda monitor: anomaly.QuantileFilter(preprocessing.StandardScaler() | monitor, 0.99),
    ],
)
def test_inside_rivers_filters(wrap):
    rows = plant(2050)
    rows[2000:, 4] += 3
    alarms = watch(wrap(ProcessMonitor()), rows)
    assert alarms[500:2000].mean() < 0.05
    assert alarms[2000:2005].all()


@pytest.mark.slow
def test_the_control_chart_shows_scores_limit_and_alarms():
    ax = plot.control_chart([0.0, 1.0, 5.0, 1e12], [math.inf, 2.0, 2.0, 2.0])
    ax.figure.canvas.draw()
    assert [line.get_label() for line in ax.lines] == ["score", "limit", "alarm"]
    assert ax.lines[2].get_xdata().tolist() == [2, 3]
    with pytest.raises(ValueError, match="one for each score"):
        plot.control_chart([1.0], [1.0, 2.0])

"""While a feature is missing, its chance slopes are not carried to wherever the others go."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCARegressor, MultiCCA
from river_cca.streaming.gaps.absentees import MOST_COHORTS
from tests.support import DENSE, by_dicts, by_frames, each, every_route, frame, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:.*max_deviation")  # a jump starts as a spike

FORGETTING = {"none": {}, "fading": {"fading_factor": 0.002}, "window": {"window_size": 1000}}
every_memory = pytest.mark.parametrize("options", FORGETTING.values(), ids=FORGETTING.keys())


def related(n, seed):
    """Independent Gaussians, ten and six, but that y0 correlates with x0 at 0.85."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, 10)), rng.normal(size=(n, 6))
    y[:, 0] = 0.85 * x[:, 0] + 0.527 * y[:, 0]
    return x, y


def jump_in_outage(seed, jump=1000.0, slope=0.0):
    """4,000 events to learn, and 1,000 complete ones from after the jump."""
    x, y = related(5000, seed)
    x[3600:, 3] += jump
    y[:, 3] = slope * x[:, 3] + math.sqrt(1 - slope**2) * y[:, 3]
    y[3500:4000, 3] = math.nan
    return (x[:4000], y[:4000]), (x[4000:], y[4000:])


def retired_beside_the_time(seed, n=60_000):
    """y3 has 600 values, which is too many for its rows to be kept."""
    x, y = related(n, seed)
    x[:, 3], y[600:, 3] = np.arange(n), math.nan
    return x, y


def first_pair_on(model, x, y):
    u = [model.x_weights[f"x{i}"][0] for i in range(x.shape[1])]
    v = [model.y_weights[f"y{i}"][0] for i in range(y.shape[1])]
    return np.corrcoef(x @ u, y @ v)[0, 1]


def has_only_the_true_pair(model):
    first, second = model.correlations
    return first == pytest.approx(0.85, abs=0.06) and second < 0.5


@pytest.mark.slow
@every_memory
def test_a_jump_during_an_outage_invents_no_relation(options):
    found, predicted = [], []
    for learned, (x, y) in map(jump_in_outage, range(20)):
        found.append(first_pair_on(by_frames(CCA(**options), *learned), x, y))
        regressor = by_frames(CCARegressor(None, **options), *learned)
        predicted.append(regressor.predict_many(frame(x, "x"))["y3"].mean())
    assert sum(correlation >= 0.8 for correlation in found) >= 19
    assert sum(abs(mean) < 0.25 for mean in predicted) >= 19


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("share", [0, 0.1], ids=["complete", "among other gaps"])
def test_on_any_route(route, share):
    learned, _ = jump_in_outage(0, 1e5)
    assert has_only_the_true_pair(route(CCA(), *(with_gaps(view, share) for view in learned)))


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("jump", [10, 1e3, 1e6])
def test_in_any_estimator(make, jump):
    learned, fresh = jump_in_outage(1, jump)
    model = by_frames(make(2), *learned)
    assert has_only_the_true_pair(model)
    assert first_pair_on(model, *fresh) > 0.8


def test_nor_between_several_views():
    model = MultiCCA({"x": range(10), "y": range(10, 16)})
    model.learn_many(np.hstack(jump_in_outage(2)[0]))
    assert has_only_the_true_pair(model)


@pytest.mark.parametrize("seed", range(3))
def test_a_spike_is_not_passed_on_to_a_gap_in_its_own_event(seed):
    x, y = (with_gaps(view, 0.05, seed) for view in related(3000, seed))
    x[2500, 3], y[2500, 3] = 1e6, math.nan
    assert has_only_the_true_pair(by_frames(CCA(), x, y))


@pytest.mark.slow
@pytest.mark.parametrize("n_parts", [1, 50])
def test_a_sensor_that_retired_long_ago_does_not_follow_the_time(n_parts):
    results = []
    for seed in range(5):
        (x, y), model = retired_beside_the_time(seed), CCA()
        for rows in np.array_split(np.arange(len(x)), n_parts):
            model.merge(by_frames(CCA(), x[rows], y[rows]), exact=False)
        results.append(has_only_the_true_pair(model))
    assert all(results)


def drawn(seed):
    """Up to three features move, and up to three others are missing for some or all of that."""
    rng, n = np.random.default_rng([seed, 1]), 4000
    (x, y), time = related(n, seed), np.arange(n)
    movers = y[:, 1:3] if rng.random() < 0.5 else x[:, 3:6]
    for column in movers.T[: rng.integers(1, 4)]:
        since, size = time - rng.integers(3400, 3600), 10 ** rng.uniform(1, 6)
        jump, ramp, spread = since > 0, since.clip(0) / 500, (since > 0) * column
        column += size * (jump, ramp, spread)[rng.integers(3)]
    for column in y.T[3 : rng.integers(4, 7)]:
        retired = time > rng.integers(3000, 3500)
        column[(retired, retired & (time < 3900), time < 3650)[rng.integers(3)]] = math.nan
    share = rng.choice([0, 0.1])
    return with_gaps(x, share, seed), with_gaps(y, share, seed)


@pytest.mark.slow
@every_memory
def test_few_streams_of_jumps_and_outages_go_wrong(options):
    models = (by_frames(CCA(**options), *drawn(seed)) for seed in range(40))
    assert sum(not has_only_the_true_pair(model) for model in models) <= 1


@every_memory
@pytest.mark.parametrize("jump", [1e3, 1e6])
def test_a_sure_slope_is_carried_as_least_squares_would(options, jump):
    (x, y), _ = jump_in_outage(3, jump, slope=0.8)
    model = by_frames(CCARegressor(None, **options), x, y)
    slope = np.polyfit(x[3000:3500, 3], y[3000:3500, 3], 1)[0]
    assert model.predict_one({"x3": jump})["y3"] == pytest.approx(slope * jump, rel=0.08)


def test_so_is_a_sure_slope_on_the_time():
    x, y = retired_beside_the_time(4, 20_000)
    y[:, 3] += 0.01 * x[:, 3]
    line = np.polyfit(x[:600, 3], y[:600, 3], 1)
    predicted = by_frames(CCARegressor(None), x, y).predict_one({"x3": 20_000})["y3"]
    assert predicted == pytest.approx(np.polyval(line, 20_000), rel=0.05)


def test_a_sure_slope_outlasts_a_jump_in_another_feature():
    x, y = related(4000, 5)
    y[:, 3] += x[:, 1]
    x[3600:, 3], y[3500:, 3] = x[3600:, 3] + 1e4, math.nan
    slopes = by_frames(CCARegressor(None), x, y).coefficients["y3"]
    assert slopes["x1"] == pytest.approx(1, abs=0.05)
    assert abs(1e4 * slopes["x3"]) < 0.25


def test_a_slope_on_a_slow_sensor_rests_on_that_sensors_values():
    (x, y), _ = jump_in_outage(0)
    x[np.arange(4000) % 10 > 0, 3] = math.nan
    both = ~np.isnan(x[:, 3] + y[:, 3])
    slope_at_t_of_2 = 2 / math.sqrt(both.sum())
    y[both, 3] += (slope_at_t_of_2 - np.polyfit(x[both, 3], y[both, 3], 1)[0]) * x[both, 3]
    assert has_only_the_true_pair(by_frames(CCA(), x, y))


@pytest.mark.parametrize("seed", range(3))
def test_a_new_sensor_leaves_the_faint_signal_of_an_absent_one_alone(seed):
    x, y = related(4000, seed)
    x[:, 1] *= 30
    x[:, 0] += x[:, 1]
    x[3000:, 0] = x[:3960, 9] = math.nan
    slopes = by_frames(CCARegressor(1), x, y).coefficients["y0"]
    assert (slopes["x0"], slopes["x1"]) == pytest.approx((0.85, -0.85), abs=0.05)
    assert abs(slopes["x9"]) < 0.3  # by chance, of 40 values


@pytest.mark.slow
def test_reads_and_pickles_change_nothing_that_is_learned():
    x, y = retired_beside_the_time(7, 5000)
    x[2000:, 5], model = math.nan, CCA()
    for rows in np.array_split(np.arange(5000), 23):
        model = pickle.loads(pickle.dumps(by_dicts(model, x[rows], y[rows])))
    assert_allclose(model.correlations, by_frames(CCA(), x, y).correlations, 1e-6)


def test_the_laws_that_are_kept_are_few_however_many_sensors_retire():
    x, y = related(8000, 8)
    for i in range(1, 9):
        x[800 * i :, i] = math.nan
        x[800 * i + 600 :, 9] += 30.0**i
    model = by_frames(CCA(), x, y)
    assert len(model.__getstate__()["learner"]["stream"]["absentees"]["means"]) == MOST_COHORTS
    assert has_only_the_true_pair(model)

"""Only what was observed counts as evidence: late, slow, rare and vanished features."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca import CCA, CCADetector, CCARegressor, MultiCCA
from river_cca.streaming.gaussian import Gaussian
from tests import measures, ordinary
from tests.generators import mishaps, tables
from tests.support import (
    DENSE,
    by_dicts,
    by_frames,
    each,
    every_route,
    fitted,
    g,
    gaussian,
    held_out,
    outputs,
    pairs,
    with_gaps,
)

TIME = np.arange(6000)


def without_x0_and_y0(missing, seed=0):
    x, y = g(seed=seed)
    x[missing, 0] = y[missing, 0] = math.nan
    return x, y


def with_stray_key(seed):
    (x, y), rng = g(seed=seed), np.random.default_rng([seed, 1])
    return np.c_[x, np.where(rng.permutation(6000) < 5, rng.normal(size=6000), math.nan)], y


@pytest.mark.slow
@pytest.mark.parametrize("name", ordinary.MODELS)
def test_few_ordinary_streams_go_wrong(name):
    drawn = map(mishaps.draw, range(1000, 1034))
    assert sum(ordinary.is_wrong(ordinary.MODELS[name](s.x, s.y), s) for s in drawn) <= 1


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("seed", range(3))
def test_a_key_with_five_values_has_no_weight(make, seed):
    stream = pairs(*with_stray_key(seed))
    stream = [({k: v for k, v in x.items() if not math.isnan(v)}, y) for x, y in stream]
    model = fitted(make(absent="mean"), stream)
    assert model.correlations[0] == pytest.approx(0.9, abs=0.02)
    assert model.held_out_correlations[0] == pytest.approx(0.9, abs=0.02)
    assert model.x_weights["x6"] == [0.0, 0.0]


@pytest.mark.slow
@every_route
def test_nor_on_any_route(route):
    model = route(CCA(), *with_stray_key(3))
    assert model.held_out_correlations[0] == pytest.approx(0.9, abs=0.02)
    assert model.x_weights["x6"] == [0.0, 0.0]


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("missing", [TIME < 3600, TIME % 5 > 0], ids=["late", "slow"])
def test_two_late_or_slow_sensors_keep_their_relation(route, missing):
    model = route(CCA(), *without_x0_and_y0(missing))
    assert model.correlations[0] == pytest.approx(0.9, abs=0.03)
    assert held_out(model, *g(500, seed=1))[0] > 0.87


@pytest.mark.parametrize("missing", [TIME < 3600, TIME % 5 > 0], ids=["late", "slow"])
def test_in_every_estimator_too(missing):
    x, y = without_x0_and_y0(missing)
    regressor, detector = by_frames(CCARegressor(), x, y), by_frames(CCADetector(1), x, y)
    assert regressor.coefficients["y0"]["x0"] == pytest.approx(0.9, abs=0.04)
    assert detector.score_one({"x0": 1.5}, {"y0": -1.5}) > detector.threshold(0.001)
    multi = MultiCCA({"x": range(6), "y": range(6, 9), "rest": None}, 1)
    multi.learn_many(np.hstack([x, y]))
    assert multi.pairwise_correlations["x", "y"] == pytest.approx([0.9], abs=0.03)


@pytest.mark.slow
def test_two_sensors_that_are_seldom_read_together():
    found = []
    for seed in range(9):
        (x, y), rng = g(seed=seed), np.random.default_rng([seed, 1])
        x[rng.random(6000) > 0.2, 0] = y[rng.random(6000) > 0.2, 0] = math.nan
        found.append(by_frames(CCA(), x, y).correlations[0])
    assert np.median(found) >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kept", [slice(80), slice(5900, None)], ids=["retired", "late"])
def test_a_chance_slope_on_the_time_is_not_extrapolated(kept, seed):
    (x, y), y1 = g(seed=seed), np.full(6000, math.nan)
    x[:, 1], y1[kept] = TIME, y[kept, 1]
    y[:, 1] = y1
    first, second = by_frames(CCA(), x, y).correlations
    assert first == pytest.approx(0.9, abs=0.02)
    assert second < 0.7  # by chance, of 80 values


@pytest.mark.slow
def test_sensors_that_have_just_arrived_seldom_take_over_the_first_pair():
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(size=(2, 5000, 6))
        y[:, 0] = 0.6 * x[:, 0] + 0.8 * y[:, 0]
        x[:2965, 2:] = y[:2965, 2:] = math.nan
        found.append(held_out(by_frames(CCA(), x[:3000], y[:3000]), x[3000:], y[3000:])[0])
    assert sum(correlation > 0.5 for correlation in found) >= 8


@pytest.mark.parametrize("share", [0.1, 0.9])
def test_few_gaps_or_many_are_filled_by_gaussian_conditioning(share):
    rng = np.random.default_rng(0)
    covariance, rows = np.cov(rng.normal(size=(12, 40))), rng.normal(size=(30, 12))
    rows[rng.random(rows.shape) < share] = math.nan
    filled, totals = Gaussian(np.arange(12), np.zeros(12), covariance).fill(rows, np.ones((1, 30)))
    expected = np.zeros((12, 12))
    for row, result in zip(rows, filled, strict=True):
        seen = ~np.isnan(row)
        slopes = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        assert_allclose(result, slopes @ row[seen], atol=1e-5)
        expected += covariance - slopes @ covariance[seen]
    assert_allclose(totals[0], expected, atol=1e-4)


def test_a_late_feature_gets_the_closed_form_for_monotone_data():
    """Anderson (1957): regress it on the others where it is present, and apply that to them all."""
    x, y = gaussian(60, [0.8], (1, 1))
    y[:20] = math.nan
    model = by_frames(CCARegressor(1, l2=0), x, np.c_[y, np.ones(60)])
    slope, intercept = np.polyfit(x[20:, 0], y[20:, 0], 1)
    prior_share = 0.01  # under half an event, beside 40
    assert model.coefficients["y0"]["x0"] == pytest.approx(slope, rel=prior_share)
    assert model.intercepts["y0"] == pytest.approx(intercept, abs=prior_share)


@pytest.mark.slow
@each(DENSE)
def test_a_feature_that_is_gone_for_twenty_memories_is_forgotten(make):
    x, y = g()
    y[:, 1] = 0.6 * x[:, 1] + 0.8 * y[:, 1]
    x[1000:, 0] = math.nan
    model = by_frames(make(1, fading_factor=0.004), x, y)
    assert model.correlations == pytest.approx([0.6], abs=0.1)
    assert model.x_weights["x0"] == [0.0]
    if hasattr(model, "transform_one"):
        assert outputs(model, pairs(x[-500:], y[-500:])).var(axis=0) == pytest.approx(1, abs=0.2)
    assert by_frames(model, *g(1000, seed=1)).correlations == pytest.approx([0.9], abs=0.03)


@pytest.mark.slow
def test_fewer_than_thirty_spectra_fit_about_as_well_as_thirty():
    def fit(n):
        sets = (tables.spectra(500, seed) for seed in range(5))
        return np.mean(
            [held_out(by_frames(CCA(), x[:n], y[:n]), x[100:], y[100:]).sum() for x, y in sets]
        )

    assert fit(29) > 0.95 * fit(30)
    assert fit(24) > 0.85 * fit(30)
    assert fit(20) > 0.4 * fit(30)  # the folds have too few events to show the best ridge


@pytest.mark.slow
@pytest.mark.parametrize(("n", "share"), [(400, 0.02), (1500, 0.3)])
def test_gaps_do_not_hide_a_faint_signal_under_a_common_mode(n, share):
    x, y = tables.spectra(2000)
    model = by_frames(CCA(), with_gaps(x[:n], share), with_gaps(y[:n], share))
    assert min(model.correlations) > 0.95
    assert min(held_out(model, x[1500:], y[1500:])) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("mishap", ["late", "slow"])
def test_incomplete_events_of_a_real_table_are_worth_keeping(mishap):
    assert ordinary.gain_over_dropping(tables.yeast(), mishap, range(5)) >= 0.98


@pytest.mark.slow
def test_many_gaps_in_a_real_table_confirm_no_chance_relation():
    x, y = tables.shuffled(tables.yeast(), 0)
    test, sums = (x[1800:], y[1800:]), []
    for share in (0, 0.2):
        model = by_frames(CCA(4), with_gaps(x[:1800], share), with_gaps(y[:1800], share))
        sums.append(measures.held_out(*measures.weights(model, test), test))
    assert sums[1] > 0.93 * sums[0]


@pytest.mark.slow
@pytest.mark.parametrize("fading", [None, 0.01])
def test_the_state_stays_bounded_however_rare_the_features(fading):
    rng, model, sizes = np.random.default_rng(0), CCA(fading_factor=fading), []
    for seed in range(12):
        x, y = g(4000, seed)
        rare = np.where(rng.random((4000, 20)) < np.geomspace(1e-4, 0.02, 20), x[:, 1:2], math.nan)
        model.learn_many(np.c_[x, rare + rng.normal(size=rare.shape)], y)
        sizes.append(len(pickle.dumps(model)))
    kept_rows, pending_rows, bytes_a_row = 2048, 512, 31 * 9 + 8
    assert max(sizes) < (kept_rows + pending_rows) * bytes_a_row + 100_000
    assert max(sizes[6:]) < 1.5 * max(sizes[:6])
    assert model.correlations[0] == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([{}, {"fading_factor": 0.01}, {"max_deviation": 6}]))
def test_reads_and_cuts_into_tables_change_nothing_that_is_learned(seed, options):
    stream, read = mishaps.draw(seed, n=500), CCA(**options)
    for event in pairs(stream.x, stream.y):
        read.transform_one(event[0])
        read.learn_one(*event)
    read.refresh()
    for route in (by_dicts, by_frames):
        assert_allclose(
            route(CCA(**options), stream.x, stream.y).correlations, read.correlations, 1e-6
        )

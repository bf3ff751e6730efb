"""The first events of a stream with `lags`, whose past is too short."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA, CCARegressor
from river_cca.kernels import conditioning
from river_cca.streaming.gaps.opening import EVENTS_PER_LAG
from river_cca.streaming.gaussian import Gaussian
from tests.support import DENSE, by_dicts, by_frames, each, fitted, frame, pairs


def delayed(n, width=2, seed=0):
    """y0 follows x0 of two events ago, at a correlation of 0.96."""
    x, y = np.random.default_rng(seed).normal(size=(2, n + 2, width))
    y[2:, 0] = 0.96 * x[:-2, 0] + 0.28 * y[2:, 0]
    return x[2:], y[2:]


@pytest.fixture
def fills(monkeypatch):
    """The number of rows in each call that fills gaps. Every round of EM makes one."""
    heights, fill = [], Gaussian.fill

    def counted(self, rows, *weights):
        heights.append(len(rows))
        return fill(self, rows, *weights)

    monkeypatch.setattr(Gaussian, "fill", counted)
    return heights


@pytest.mark.slow
@pytest.mark.parametrize("route", [by_dicts, by_frames])
def test_fifty_lags_of_a_complete_stream_need_no_em(route, fills):
    model = route(CCA(lags=50), *delayed(3000, 5))
    assert model.correlations[0] == pytest.approx(0.96, abs=0.02)
    assert (model.n_samples, fills) == (3000, [])


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize(("lags", "width"), [(2, 6), (12, 2)])
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.002}, {"max_deviation": 9}])
def test_nor_in_any_estimator(make, lags, width, options, fills):
    model = by_frames(make(1, lags=lags, **options), *delayed(600, width))
    assert model.correlations[0] == pytest.approx(0.96, abs=0.02)
    assert (model.n_samples, fills) == (600, [])


@pytest.mark.parametrize("n", [200, 405, 600])
def test_nor_in_a_window_that_still_holds_some_of_the_opening(n, fills):
    model = by_frames(CCA(1, lags=12, window_size=400), *delayed(n))
    assert model.correlations[0] == pytest.approx(0.96, abs=0.02)
    assert fills == []


def test_nor_when_keys_arrive_during_the_opening(fills):
    events = pairs(*delayed(300))
    for x, _ in events[:5]:
        del x["x1"]
    assert fitted(CCA(1, lags=12), events).correlations[0] == pytest.approx(0.96, abs=0.02)
    assert fills == []


def test_the_result_is_the_batch_fit_to_the_events_with_a_whole_past():
    (x, y), lags = delayed(300), 10
    past = [np.c_[x, y][lags - lag : -lag] for lag in range(1, lags + 1)]
    batch = CanCorr(y[lags:], np.hstack([x[lags:], *past]))
    assert_allclose(by_frames(CCA(lags=lags, l2=0), x, y).correlations, batch.cancorr, 1e-7)


@pytest.mark.slow
def test_reads_fit_the_opening_only_until_it_is_left_out_and_change_nothing(fills):
    (x, y), model, n_fills = delayed(400), CCARegressor(1, lags=12), []
    for t, (event, target) in enumerate(pairs(x, y)):
        predicted = model.predict_one(event)
        assert t < 4 or predicted["y0"] != model.predict_one({"x0": 9.0, "x1": 9.0})["y0"]
        model.learn_one(event, target)
        model = pickle.loads(pickle.dumps(model)) if t % 40 == 0 else model
        n_fills.append(len(fills))
        assert model.n_samples == t + 1
    assert 0 < n_fills[12 * EVENTS_PER_LAG] == n_fills[-1]
    model.refresh()
    assert_allclose(model.correlations, by_frames(model.clone(), x, y).correlations, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("length", [6, 10, 30])
def test_short_sequences_still_teach(length):
    (x, y), model = delayed(600), CCARegressor(1, lags=8)
    for rows in np.split(np.arange(600), 600 // length):
        model.learn_many(frame(x[rows], "x"), frame(y[rows], "y"))
        model.end_sequence()
    slopes = {repr(name): slope for name, slope in model.coefficients["y0"].items()}
    assert (model.n_samples, slopes["x0[t-2]"]) == (600, pytest.approx(0.96, abs=0.08))


def test_a_merge_that_would_leave_out_a_second_opening_is_not_exact():
    first, second = (by_frames(CCA(lags=10), *delayed(100, seed=seed)) for seed in range(2))
    first.end_sequence()
    with pytest.raises(ValueError, match="exact=False"):
        first.merge(second)


@pytest.mark.parametrize("seed", range(3))
def test_nested_gaps_are_conditioned_on_without_an_inverse_for_each_row(seed, monkeypatch):
    monkeypatch.delattr(conditioning, "fill_gaps")
    monkeypatch.delattr(conditioning, "solve_observed")
    rng, size = np.random.default_rng(seed), 70
    covariance, rows = np.cov(rng.normal(size=(size, 300))), rng.normal(size=(40, size))
    rows[rng.permutation(size) >= rng.integers(90, size=(40, 1))] = math.nan
    weights = rng.random((2, 40)) * (rng.random((2, 40)) < 0.7)
    filled, totals = Gaussian(np.arange(size), np.zeros(size), covariance).fill(rows, weights)
    expected = np.zeros(totals.shape)
    for row, result, own in zip(rows, filled, weights.T, strict=True):
        seen = ~np.isnan(row)
        slopes = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        assert_allclose(result, slopes @ row[seen], atol=1e-5)
        expected += own[:, None, None] * (covariance - slopes @ covariance[seen])
    assert_allclose(totals, expected, atol=1e-4)

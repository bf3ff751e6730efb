import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from river import evaluate, metrics, preprocessing
from sklearn.linear_model import LinearRegression, Ridge

from river_cca import CCARegressor
from tests.generators import tables
from tests.support import factorial, fitted, gaussian, outputs, pairs


def test_predictions_are_in_the_targets_units():
    stream = [(x, y | {"p": 100 * y["p"] + 5}) for x, y in factorial()]
    assert fitted(CCARegressor(l2=0), stream).predict_one({"a": 1})["p"] == pytest.approx(85)


@pytest.mark.parametrize("sizes", [(5, 3), (3, 5)])
def test_full_rank_without_a_ridge_is_least_squares(sizes):
    x, y = gaussian(100, sizes=sizes)
    x, y = np.c_[x + 7, x[:, 0] - x[:, 1]], np.c_[y * 50 - 3, np.full(100, 4.0)]
    model = fitted(CCARegressor(3, l2=0), pairs(x, y))
    assert_allclose(outputs(model, pairs(x, y)), LinearRegression().fit(x, y).predict(x), atol=1e-8)


def test_full_rank_with_a_ridge_is_ridge_regression():
    x, y = gaussian(100)
    model = fitted(CCARegressor(4, l2=0.5, scale=False), pairs(x, y))
    assert_allclose(outputs(model, pairs(x, y)), Ridge(alpha=50).fit(x, y).predict(x), atol=1e-9)


def test_lower_rank_is_the_best_fit_of_that_rank_to_the_whitened_targets():
    x, y = (view - view.mean(axis=0) for view in gaussian(100))
    root = np.linalg.cholesky(y.T @ y).T
    u, s, vt = np.linalg.svd(LinearRegression().fit(x, y).predict(x) @ np.linalg.inv(root))
    model = fitted(CCARegressor(1, l2=0), pairs(x, y))
    assert_allclose(outputs(model, pairs(x, y)), s[0] * np.outer(u[:, 0], vt[0]) @ root, atol=1e-9)


def test_every_target_seen_is_predicted_at_once():
    model = CCARegressor()
    assert model.predict_one({"a": 1}) == {}
    model.learn_one({"a": 1}, {"p": 3})
    assert model.predict_one({"a": 9}) == {"p": 3}
    fitted(model, factorial(20)).learn_one({"a": 1}, {"new": 1})
    assert set(model.predict_one({"a": 1})) == {"p", "q", "new"}


@pytest.mark.parametrize("library", [pd, pl])
def test_predict_many_equals_predict_one(library):
    stream = pairs(*gaussian(50))
    model = fitted(CCARegressor(), stream)
    result = model.predict_many(library.DataFrame([x for x, _ in stream]))
    assert list(result.columns) == list(stream[0][1])
    assert_allclose(result.to_numpy(), outputs(model, stream), atol=1e-12)


def test_progressive_validation_in_a_pipeline():
    model = preprocessing.StandardScaler() | CCARegressor()
    metric = metrics.multioutput.MacroAverage(metrics.MSE())
    error = evaluate.progressive_val_score(factorial(100), model, metric).get()
    assert error == pytest.approx((0.6**2 + 0.8**2) / 2, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_with_many_targets_and_few_events_it_is_no_worse_than_the_mean(seed):
    x, y = tables.planted(1150, 70, 60, seed)
    model = CCARegressor(None)
    model.learn_many(x[:150], y[:150])
    errors = model.predict_many(x[150:]) - y[150:]
    assert np.mean(errors**2) < 1.03 * np.mean((y[150:] - y[:150].mean(axis=0)) ** 2)

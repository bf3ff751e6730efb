"""Past events as features."""

import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from river import base, checks, compose, preprocessing
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA, CCADetector, CCARegressor, Lagged
from tests.support import (
    DENSE,
    ar,
    by_frames,
    each,
    every_route,
    fitted,
    frame,
    frozen,
    gaussian,
    pairs,
)


def delayed(n=1500):
    x = np.random.default_rng(0).normal(size=(n + 2, 2))
    return x[2:], x[:-2, :1]


def assert_finds_the_lag(model):
    weights = {name: abs(values[0]) for name, values in model.x_weights.items()}
    assert model.correlations[0] > 0.995
    assert weights.pop(Lagged("x0", 2)) > 20 * max(weights.values())


@each(DENSE)
def test_a_delay_is_found(make):
    assert_finds_the_lag(by_frames(make(1, lags=2), *delayed()))


@pytest.mark.slow
@every_route
def test_on_every_route(route):
    assert_finds_the_lag(route(CCA(1, lags=2), *delayed()))


def test_names_are_readable_and_cannot_collide():
    model = fitted(
        CCA(1, lags=1), [({"a": t, "a[t-1]": 1, ("a", 1): 2}, {"a": t % 3}) for t in range(9)]
    )
    assert len(model.x_weights) == 7
    assert (repr(Lagged("a", 1)), repr(Lagged("a", 1, True))) == ("a[t-1]", "y.a[t-1]")
    assert {Lagged("a", 1), Lagged("a", 1, True)} < set(model.x_weights)


def test_past_against_present_is_canonical_variate_analysis():
    rng = np.random.default_rng(0)
    series = ar(3000, [0.9, 0.6, 0.0], rng) @ rng.normal(size=(3, 3))
    model = CCA(3, y_features="*", lags=2, l2=0)
    model.learn_many(frame(series, "s"))
    batch = CanCorr(series[2:], np.hstack([series[1:-1], series[:-2]]))
    assert_allclose(model.correlations, batch.cancorr, atol=1e-3)


@pytest.mark.slow
@each(DENSE)
def test_batches_give_what_rows_give(make):
    x, y = gaussian(200)
    y[50:53], weights = math.nan, 1.0 * (np.arange(200) % 11 > 0)
    rows, batches = (
        fitted(make(lags=2), [(*e, w) for e, w in zip(pairs(x, y), weights, strict=True)]),
        make(lags=2),
    )
    for part in np.split(np.arange(200), [1, 2, 90]):
        batches.learn_many(frame(x[part], "x"), frame(y[part], "y"), weights[part])
    assert_allclose(batches.correlations, rows.correlations, atol=1e-9)


def test_the_rows_of_a_table_are_read_as_consecutive_events():
    x, y = gaussian(120)
    model, expected = by_frames(CCARegressor(lags=2), x[:100], y[:100]), []
    together = model.predict_many(frame(x[100:], "x"), frame(y[100:], "y"))
    for event, target in pairs(x[100:], y[100:]):
        expected.append(model.predict_one(event))
        model.learn_one(event, target, w=0)
    assert_allclose(together, pd.DataFrame(expected), atol=1e-9)
    assert model.n_samples == 100


def test_a_missing_past_target_takes_its_conditional_mean():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 1))
    model = by_frames(CCARegressor(1, lags=1), x[1:], x[1:] + x[:-1] + ar(1999, [0.9], rng))
    model.learn_one({"x0": 2.0}, math.nan)
    assert model.predict_one({"x0": 0.0})["y0"] == pytest.approx(2, abs=0.3)


class Spy(base.Regressor):
    def learn_one(self, x, y):
        self.learned = x

    def predict_one(self, x):
        return x

    learn_many, predict_many = (lambda self, X, y: self.learn_one(X, y)), (lambda self, X: X)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("y_features", [None, "*"])
@pytest.mark.parametrize("place", [lambda step: step, lambda step: step + compose.Select()])
def test_the_learner_behind_sees_in_training_what_it_sees_in_prediction(
    discrete, y_features, place
):
    series = ar(400, [0.8, 0.5], np.random.default_rng(0))
    series = 1.0 * (series > 0) if discrete else series
    spy = Spy()
    pipeline = place(CCA(1, y_features=y_features, lags=2, max_staleness=1)) | spy
    for t, (x, _) in enumerate(pairs(series, series)):
        if t == 200:
            step = pipeline[0]
            (step[0] if isinstance(step, compose.TransformerUnion) else step).refresh()
        predicted = pipeline.predict_one(x)
        pipeline.learn_one(x, x["x0"])
        assert t < 200 or (spy.learned == predicted and predicted["cca_x0"])


def test_also_behind_a_step_that_copies_the_event_and_in_batches():
    series, spy = frame(ar(400, [0.8, 0.5], np.random.default_rng(0)), "x"), Spy()
    inner = compose.Select("x0", "x1") | CCA(1, y_features="*", lags=1, max_staleness=1)
    pipeline = (inner + compose.Select("x0")) | spy
    pipeline.learn_many(series[:300], series.x0[:300])
    predicted = pipeline.predict_many(series[300:350])
    pipeline.learn_many(series[300:350], series.x0[300:350])
    assert_allclose(spy.learned, predicted)
    for x in series[350:].to_dict("records"):
        predicted = pipeline.predict_one(x)
        pipeline.learn_one(x, 0.0)
        assert spy.learned == predicted


def test_bits_behind_a_scaler_in_a_union_also_after_a_pickle():
    bits = 1.0 * (ar(300, [0.8, 0.5], np.random.default_rng(0)) > 0)
    inner = preprocessing.MaxAbsScaler() | CCA(1, y_features="*", lags=1)
    pipeline = (inner + compose.Select("x0")) | Spy()
    for t, (x, _) in enumerate(pairs(bits, bits)):
        predicted = pipeline.predict_one(x)
        pipeline = pickle.loads(pickle.dumps(pipeline)) if t % 7 == 0 else pipeline
        pipeline.learn_one(x, 0.0)
        assert pipeline[1].learned == predicted


@pytest.mark.parametrize("unused_target", [None, 1.0])
def test_the_very_dict_that_was_learned_is_read_with_its_own_past(unused_target):
    model = CCA(1, y_features="*", lags=1, max_staleness=1)
    events = [x for x, _ in pairs(*gaussian(120))]
    fitted(model, zip(events[:100]))
    for x in events[100:]:
        before = model.transform_one(x)
        model.learn_one(x, unused_target)
        assert model.transform_one(x) == before != model.transform_one(dict(x))


@pytest.mark.parametrize("make", [CCA, CCARegressor])
def test_a_table_whose_rows_need_past_targets_gets_a_warning(make):
    (x, y), pipeline = gaussian(50), compose.Select("x0") | make(lags=1)
    with pytest.warns(UserWarning, match=r"lags=1.*targets.*pipeline.*x_lags"):
        (pipeline.predict_many if make is CCARegressor else pipeline.transform_many)(frame(x, "x"))
    with warnings.catch_warnings(action="error"):
        by_frames(CCA(lags=1), x, y).transform_many(frame(x, "x"), frame(y, "y"))


@pytest.mark.slow
@pytest.mark.parametrize("model", [CCA(lags=1), CCA(y_features="*", lags=1), CCA(x_lags=[0, 2])])
@pytest.mark.filterwarnings("ignore:The model knows none")
def test_rivers_checks_pass(model):
    checks.check_estimator(model)


def test_a_merge_says_what_it_loses():
    first, second = (fitted(CCA(lags=1), pairs(*gaussian(50, seed=seed))) for seed in range(2))
    before = frozen(first)
    with pytest.raises(ValueError, match=r"lags=1.*seam.*exact=False"):
        first.merge(second)
    assert frozen(first) == before


def test_too_many_lags_are_refused_with_the_way_out():
    with pytest.raises(ValueError, match=r"5,050 features.*lower lags"):
        CCADetector(y_features="*", lags=100).learn_one(dict.fromkeys(map(str, range(50)), 1.0))

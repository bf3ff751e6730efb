"""Slips of a river user that would give wrong results in silence, and the manual's ways out."""

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from river import evaluate, linear_model, metrics, preprocessing

from river_cca import CCA, MSGCCA, CCARegressor, MultiCCA
from tests.support import (
    DENSE,
    ESTIMATORS,
    TRANSFORMERS,
    each,
    fitted,
    frame,
    pairs,
    plain_g,
    warned,
)


def echo(n=300):
    """The target is the last event's u."""
    rng = np.random.default_rng(0)
    u, noise = rng.normal(size=(2, n + 1)).tolist()
    return [({"u": u[t + 1]}, {"y": u[t] + 0.1 * noise[t]}) for t in range(n)]


def progressive(stream, model, **options):
    metric = metrics.multioutput.MicroAverage(metrics.MAE())
    with warned() as messages:
        evaluate.progressive_val_score(stream, model, metric, **options)
    return metric.get(), messages


@pytest.mark.slow
@pytest.mark.parametrize("delay", [None, 2, 100])
@pytest.mark.parametrize("lags", [{"x_lags": [0, 1]}, {"lags": 1}], ids=str)
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_delayed_targets_under_lags(delay, lags, in_pipeline):
    model = CCARegressor(None, **lags)
    if in_pipeline:
        model = CCA(1, **lags) | CCARegressor(None)
    _, messages = progressive(echo(), model, delay=delay)
    assert ["delayed" in message for message in messages] == [True] * bool(delay)


def test_lags_that_are_in_the_event_bear_a_delay():
    stream = echo(2000)
    with_past = [(x | {"u1": last["u"]}, y) for (last, _), (x, y) in pairwise(stream)]
    error, messages = progressive(with_past, CCARegressor(None), delay=2)
    assert not messages
    assert error < 0.09


@pytest.mark.parametrize("order", ["learn first", "probe", "flags"])
def test_other_orders_of_calls_are_not_delays(order):
    model = CCA(1, x_lags=[0, 1])
    with warned() as messages:
        for x, y in echo(100):
            if order == "flags":
                model.transform_one(x := {"u": x["u"] > 0})
            model.learn_one(x, y)
            model.transform_one({"u": 0.5} if order == "probe" else x)
    assert not messages


@pytest.mark.slow
@each(TRANSFORMERS)
def test_a_warm_start_of_a_new_pipeline(make):
    x, y = plain_g(500)
    X, labels = frame(x, "x"), pd.Series(y[:, 0] > 0)
    with warned() as messages:
        (make(1) | linear_model.LogisticRegression()).learn_many(X, labels)
    assert ["learn_many on this step first" in message for message in messages] == [True]

    step, learner = make(1), linear_model.LogisticRegression()
    with warned() as messages:
        step.learn_many(X, labels)
        learner.learn_many(step.transform_many(X), labels)
        pipeline = preprocessing.StandardScaler() | make(1) | linear_model.LogisticRegression()
        for start in range(0, 500, 25):
            pipeline.learn_many(X[start : start + 25], labels[start : start + 25])
    assert not messages
    assert ((step | learner).predict_many(X) == labels).mean() > 0.75


@pytest.mark.parametrize("k", [6, None])
def test_classes_that_are_coded_as_integers(k):
    stream = [(x, t % 7) for t, (x, _) in enumerate(pairs(*plain_g(20)))]
    with warned() as messages:
        fitted(CCA(k), stream)
        fitted(CCARegressor(None), stream)
    assert ["pass str(y)" in message for message in messages] == [True]


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("refreshes", [False, True])
def test_a_model_that_is_never_to_solve(make, refreshes):
    model = make(max_staleness=1)
    with warned() as messages:
        for t, (x, y) in enumerate(pairs(*plain_g(200))):
            scores = model.transform_one(x)
            model.learn_one(x, y)
            if refreshes and t == 20:
                model.refresh()
    assert any(scores.values()) or ["refresh()" in message for message in messages] == [True]
    assert not (refreshes and messages)


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("by_table", [False, True])
@pytest.mark.parametrize("w", [10, 100, 2000])
def test_heavy_weights_under_fading(make, by_table, w):
    x, y = plain_g(1500)
    model = make(1, fading_factor=0.002)
    with warned() as messages:
        if by_table:
            model.learn_many(x, y, w)
        else:
            fitted(model, [(*event, w) for event in pairs(x, y)])
    assert ["leave a memory of about" in message for message in messages] == [True] * (w > 10)
    if w == 10:
        assert model.held_out_correlations[0] == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("options", [{"fading_factor": 0.2}, {"window_size": 50}, {}], ids=str)
def test_a_memory_that_the_weights_do_not_shorten_is_silent(options):
    with warned() as messages:
        CCA(**options).learn_many(*plain_g(300), 1 if "fading_factor" in options else 1000)
    assert not messages


@each(ESTIMATORS)
@pytest.mark.parametrize("by_table", [False, True])
def test_weights_that_are_all_under_the_floor(make, by_table):
    x, y = plain_g(10)
    for w, n_warnings in ((1e-40, 1), (0, 0)):
        with warned() as messages:
            if by_table:
                make().learn_many(x, y, np.full(10, w))
            else:
                fitted(make(), [(*event, w) for event in pairs(x, y)])
        assert ["under 1e-30" in message for message in messages] == [True] * n_warnings


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.001}, {"window_size": 2000}], ids=str)
@pytest.mark.parametrize("idle", ["read", "unread"])
@pytest.mark.parametrize("seed", range(3))
def test_a_stream_that_wakes_is_soon_predicted(options, idle, seed):
    rng, model = np.random.default_rng(seed), CCARegressor(None, **options)
    model.learn_many(np.zeros((3000, 2)), np.zeros(3000))
    if idle != "unread":
        assert model.predict_one({0: 1.0, 1: 1.0}) == {"y": 0.0}
    for x0, x1 in rng.normal(size=(20, 2)).tolist():
        model.learn_one({0: x0, 1: x1}, x0 + 2 * x1)
        prediction = model.predict_one({0: 1.0, 1: 1.0})["y"]
    assert prediction == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(
    "make",
    [
        partial(CCA, y_features="y*"),
        partial(MSGCCA, y_features="y*"),
        partial(MultiCCA, {"x": "x*", "y": "y*"}),
    ],
)
def test_a_view_that_wakes_soon_has_a_component(make):
    model, (x, y) = make(1), plain_g(3020)
    x, y = x[:, :2], np.r_[np.zeros((3000, 1)), 30 * y[3000:, :1]]
    x[:3000] = 0
    model.learn_many(frame(x[:3000], "x").join(frame(y[:3000], "y")))
    assert model.correlations == [0.0]
    for a, b in pairs(x[3000:], y[3000:]):
        model.learn_one(a | b)
        model.transform_one(a | b)
    assert model.correlations[0] > 0.7

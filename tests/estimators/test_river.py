"""The estimators inside river: its checks, and every route that an event can take."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from river import (
    checks,
    compose,
    datasets,
    evaluate,
    linear_model,
    metrics,
    model_selection,
    optim,
    preprocessing,
)

from river_cca import CCA, MEGCCA, MSGCCA, CCADetector, CCARegressor, ProcessMonitor, WideCCA
from tests.support import (
    ESTIMATORS,
    TRANSFORMERS,
    each,
    factorial,
    fitted,
    frozen,
    gaussian,
    outputs,
    pairs,
)

MAIN = {kind.__name__: kind for kind in (CCA, MSGCCA, MEGCCA, WideCCA)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*MAIN.values(), CCARegressor])
def test_rivers_checks_pass(kind):
    assert not kind()._unit_test_skips()
    checks.check_estimator(kind())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CCADetector, ProcessMonitor])
def test_rivers_checks_pass_for_the_detectors(kind, monkeypatch):
    class Payments:
        """Stands in for river's CreditCard, which is a download."""

        def take(self, n):
            x, y = gaussian(n, (0.95, 0.9), (17, 11))
            is_fraud = np.arange(n) % 97 == 96
            y[is_fraud] *= -3
            keys = sorted((f"V{i}" for i in range(1, 29)), key=lambda key: key.startswith("V1"))
            for row, label in zip(np.hstack([x, y]).tolist(), is_fraud.tolist(), strict=True):
                yield dict(zip(keys, row, strict=True)), int(label)

    monkeypatch.setattr(datasets, "CreditCard", Payments)
    detector = kind(**next(kind._unit_test_params()))
    assert not detector._unit_test_skips()
    checks.check_estimator(detector)


def regression(n=400):
    x, y = gaussian(n, [0.95], (5, 1))
    return [(x, y["y0"]) for x, y in pairs(x, y)]


ROUTES = {
    "first": lambda step: step,
    "middle": lambda step: preprocessing.StandardScaler() | step,
    "before a scaler": lambda step: step | preprocessing.StandardScaler(),
    "in a union": lambda step: step + compose.Select("x0"),
    "nested": lambda step: (preprocessing.StandardScaler() | step) + compose.Select("x0"),
}


@pytest.mark.slow
@each(MAIN)
@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("y_features", [None, ["x3", "x4"]])
def test_the_learner_behind_trains_on_the_components(make, route, y_features):
    learner = linear_model.LinearRegression()
    pipeline = route(make(1, y_features=y_features)) | learner
    error = evaluate.progressive_val_score(regression(), pipeline, metrics.R2())
    assert set(learner.weights) - {"x0"} == ({"cca_x0", "cca_y0"} if y_features else {"cca_x0"})
    assert learner.weights["cca_x0"] != 0
    assert y_features or error.get() > 0.6


@pytest.mark.slow
@each(MAIN)
@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("y_features", [None, ["x3", "x4"]])
def test_frames_take_every_route(make, route, y_features):
    events, targets = zip(*regression(), strict=True)
    X, y = pd.DataFrame(events), pd.Series(targets)
    learner = linear_model.LinearRegression()
    pipeline = route(make(1, y_features=y_features)) | learner
    for _ in range(2):
        pipeline.learn_many(X, y)
    assert learner.weights["cca_x0"] != 0
    assert_allclose(pipeline.predict_many(X[:5]), [pipeline.predict_one(x) for x in events[:5]])


@pytest.mark.slow
@each(MAIN)
@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize("by_frame", [False, True])
def test_it_learns_and_transforms_with_no_learner_behind(make, route, by_frame):
    events, targets = zip(*regression(), strict=True)
    model, X = route(make(1)), pd.DataFrame(events)
    for _ in range(2):
        if by_frame:
            model.learn_many(X, pd.Series(targets))
        else:
            for x, y in regression():
                model.learn_one(x, y)
    scores = [model.transform_one(x)["cca_x0"] for x in events]
    assert abs(np.corrcoef(scores, targets)[0, 1]) > 0.9
    assert_allclose(model.transform_many(X)["cca_x0"], scores, atol=1e-9)


@pytest.mark.slow
@each(MAIN)
def test_model_selection_finds_the_useful_setting(make):
    stream = [(x, y["y0"] + y["y1"]) for x, y in pairs(*gaussian(400, (0.95, 0.95), (5, 2)))]
    base = make(1) | linear_model.LinearRegression()
    name = next(iter(base.steps))
    models = [base.clone({name: {"x_features": keys}}) for keys in (["x0"], "x*")]
    selector = model_selection.SuccessiveHalvingRegressor(models, metrics.MAE(), budget=700)
    evaluate.progressive_val_score(stream, selector, metrics.MAE())
    assert selector.best_model[name].x_features == "x*"


@each(ESTIMATORS)
def test_a_clone_has_the_parameters_and_nothing_learned(make):
    model = fitted(make(3, l2=0.5), factorial())
    assert frozen(model.clone()) == frozen(make(3, l2=0.5))
    assert "l2=0.5" in repr(model)


@pytest.mark.slow
@each(ESTIMATORS)
def test_a_clone_with_attributes_is_a_separate_copy(make):
    model = fitted(make(), factorial(5))
    copy, before = model.clone(include_attributes=True), frozen(model)
    assert frozen(copy) == before
    fitted(copy, factorial())
    assert frozen(model) == before


def test_mutating_the_ridge_keeps_what_was_learned():
    stream = pairs(*gaussian(100))
    model = fitted(CCA(l2=0), stream)
    model.mutate({"l2": 2.0})
    assert model.correlations == pytest.approx(fitted(CCA(l2=2.0), stream).correlations)


@pytest.mark.slow
@each(TRANSFORMERS)
def test_a_mutated_model_goes_on_learning(make):
    model = fitted(make(), factorial(50))
    for change in ({"fading_factor": 0.01}, {"l2": 0.5}, {"fading_factor": None, "l2": 0}):
        model.mutate(change)
        assert_allclose(fitted(model, factorial(50)).correlations, [0.8, 0.6], atol=0.06)


@pytest.mark.slow
@each(ESTIMATORS)
@pytest.mark.parametrize("change", [{"l2": -1}, {"l2": 1, "n_components": 3}, {"nonsense": 1}])
def test_a_refused_mutation_changes_nothing(make, change):
    model = fitted(make(), factorial(5))
    before = frozen(model)
    with pytest.raises(ValueError, match=list(change)[-1]):
        model.mutate(change)
    assert frozen(model) == before


@pytest.mark.slow
@each(TRANSFORMERS)
def test_reading_never_changes_what_is_learned(make):
    stream, reader = pairs(*gaussian(300)), make()
    for x, y in stream:
        reader.learn_one(x, y)
        reader.transform_one(x)
    reader.refresh()
    silent = fitted(make(), stream)
    assert reader.correlations == silent.correlations
    assert (np.abs(outputs(reader, stream)) == np.abs(outputs(silent, stream))).all()


@each(MAIN)
def test_only_a_stale_read_solves(make, monkeypatch):
    model, solves = make(max_staleness=0.1), []
    learner = model._learner
    solve = learner.solve
    monkeypatch.setattr(
        learner, "solve", lambda last: solves.append(model.n_samples) or solve(last)
    )
    stream = pairs(*gaussian(250))
    for event in stream[:200]:
        model.learn_one(*event)
    assert not solves
    for x, y in stream[200:]:
        model.transform_one(x)
        model.learn_one(x, y)
    assert solves == [200, 223, 248]


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (CCA, "n_components", [0, 1.5, True, "2"]),
        (MSGCCA, "n_components", [None]),
        (CCA, "lags", [-1, 1.5, None]),
        (CCA, "max_deviation", [0, -1, "6"]),
        (CCA, "prefix", ["", None]),
        (CCA, "steady", [1, None]),
        (CCA, "l2", [-1, np.nan, np.inf, "auto"]),
        (CCA, "scale", [None, "yes"]),
        (CCA, "absent", ["skip", None]),
        (CCA, "fading_factor", [0, 1, -0.1, np.nan]),
        (CCA, "max_staleness", [-0.1, None]),
        (CCA, "max_features", [0, 2.5]),
        (CCA, "window_size", [0, 1.5]),
        (CCA, "y_features", [[], 3]),
        (MSGCCA, "rank", [0, 1, "full"]),
        (MSGCCA, "whitening_rank", [0, "auto"]),
        (MEGCCA, "lr", [0, -1, "fast", optim.SGD(), optim.schedulers.Constant(-1)]),
        (MEGCCA, "warm_up", [-1, None]),
        (MEGCCA, "rounding", ["best"]),
        (MEGCCA, "seed", [-1, 0.5]),
        (WideCCA, "preconditioner_rank", [0]),
    ],
)
def test_bad_parameters_are_refused_at_construction(kind, name, values):
    for value in values:
        with pytest.raises(ValueError, match=name):
            kind(**{name: value})


def test_a_window_and_fading_exclude_each_other():
    with pytest.raises(ValueError, match="only one"):
        CCA(window_size=10, fading_factor=0.1)

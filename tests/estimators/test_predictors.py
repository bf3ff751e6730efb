"""The classifiers and the scalar regressor, as a river user meets them."""

import enum
import math
import pickle
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from river import (
    bandit,
    checks,
    compose,
    datasets,
    ensemble,
    evaluate,
    linear_model,
    metrics,
    model_selection,
    preprocessing,
)
from scipy.stats import multivariate_t
from sklearn.datasets import load_digits
from sklearn.linear_model import LinearRegression

from river_cca import (
    CCA,
    MEGCCA,
    MSGCCA,
    CCAClassifier,
    CCAMultiLabelClassifier,
    CCARegressor,
    CCAScalarRegressor,
    KernelCCA,
    MultiCCA,
    WideCCA,
)
from tests.support import each, frame, frozen, warned, with_gaps

OVER = {
    "CCA": partial(CCA, None),
    "kernel": partial(KernelCCA, None, n_landmarks=32),
    "MSG": partial(MSGCCA, 3),
    "MEG": partial(MEGCCA, 3),
    "Wide": partial(WideCCA, None),
    "steady": partial(CCA, 5, steady=True, l2=0.1),
    "few features": partial(CCA, None, n_nonzero=3),
    "window": partial(CCA, None, window_size=200),
    "fading": partial(CCA, None, fading_factor=0.01),
    "lags": partial(CCA, None, x_lags=[0, 1]),
}
Colour = enum.Enum("Colour", "RED GREEN BLUE")


def blobs(n=300, n_classes=3, spread=4.0, seed=0):
    rng = np.random.default_rng(seed)
    classes = rng.integers(n_classes, size=n)
    return spread * np.eye(5)[classes] + rng.normal(size=(n, 5)), classes


def events(x):
    return frame(x, "x").to_dict("records")


def taught(model, x, y):
    for event, target in zip(events(x), y, strict=True):
        model.learn_one(event, target)
    return model


def score(stream, model, metric):
    return evaluate.progressive_val_score(stream, model, metric).get()


# Classes


def test_without_a_ridge_it_is_the_linear_discriminant_of_student_classes():
    x, y = blobs(spread=1.5)
    means, shares = np.array([x[y == c].mean(axis=0) for c in range(3)]), np.bincount(y) / len(y)
    within = np.cov((x - means[y]).T, bias=True)
    fisher = np.linalg.solve(within, (means[1:] - means[0]).T)
    shape = fisher.T @ within @ fisher * (10 - 2) / 10
    odds = (
        shares * np.array([multivariate_t(m @ fisher, shape, 10).pdf(x @ fisher) for m in means]).T
    )
    model = taught(CCAClassifier(CCA(None, l2=0)), x, y.tolist())
    found = model.predict_proba_many(frame(x, "x"))[[0, 1, 2]]
    assert_allclose(found, odds / odds.sum(axis=1, keepdims=True), atol=1e-9)


@pytest.mark.slow
@each(OVER)
def test_it_classifies_over_every_transformer_and_resumes_from_a_pickle(make):
    x, y = blobs(400)
    model = taught(CCAClassifier(make()), with_gaps(x[:300], 0.02), y[:300].tolist())
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.predict_proba_one(events(x)[0]) == model.predict_proba_one(events(x)[0])
    assert (model.predict_many(frame(x[300:], "x")) == y[300:]).mean() > 0.9
    assert model.clone().predict_one(events(x)[0]) is None
    assert model.clone(include_attributes=True).classes == model.classes


@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, 2],
        [False, True],
        ["a", 1, (2, 3)],
        [0.5, 1.5],
        list(Colour),
        [np.int64(3), np.int64(4)],
    ],
    ids=str,
)
@pytest.mark.parametrize("by_table", [False, True])
def test_labels_come_back_as_they_were_given(labels, by_table):
    x, y = blobs(100, len(labels), spread=30)
    given, model = [labels[c] for c in y], CCAClassifier()
    with warned() as messages:
        model.learn_many(frame(x, "x"), given) if by_table else taught(model, x, given)
    predicted = list(map(model.predict_one, events(x)))
    assert not messages
    assert [(type(p), p) for p in predicted] == [(type(g), g) for g in given]
    assert model.predict_many(frame(x, "x")).tolist() == given


@pytest.mark.parametrize(
    "wrap", [np.asarray, pd.DataFrame, pl.DataFrame, lambda x: pa.table(frame(x, "x"))]
)
def test_tables_come_back_in_their_own_library(wrap):
    x, y = blobs(60, spread=30)
    model, table = CCAClassifier(), wrap(x)
    assert len(model.predict_many(table)) == 60
    model.learn_many(table, y[:, None])
    assert np.array_equal(model.predict_many(table), y)
    assert type(model.predict_proba_many(table)) is type(table)
    assert model.predict_proba_many(table).shape == (60, 3)


def test_a_class_that_is_perfectly_separated_gives_a_finite_loss():
    model = CCAClassifier()
    for t in range(200):
        model.learn_one({"flag": t % 2}, t % 2)
    for x in (0, 1, 1e100):
        shares = model.predict_proba_one({"flag": x})
        assert min(shares.values()) > 0
        assert sum(shares.values()) == pytest.approx(1)
    assert model.predict_proba_one({"flag": 1})[1] > 0.999


def test_a_late_class_is_soon_predicted():
    x, y = blobs(6000, spread=6)
    model = CCAClassifier()
    model.learn_many(x[y < 2], y[y < 2])
    hits = []
    for event in x[y == 2][:40]:
        hits.append(model.predict_one(event) == 2)
        model.learn_one(event, 2)
        assert 2 in model.predict_proba_one(event)
    assert np.mean(hits[10:]) > 0.9


@pytest.mark.slow
def test_text():
    rng = np.random.default_rng(0)
    stream = [
        (
            Counter([*rng.integers(1000, size=8), *(1000 + 50 * c + rng.integers(50, size=2))]),
            f"topic {c}",
        )
        for c in rng.integers(4, size=1500)
    ]
    assert score(stream, CCAClassifier(WideCCA(None)), metrics.Accuracy()) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "make", "least"),
    [
        ("ImageSegments", CCA, 0.89),
        ("digits", CCA, 0.915),
        ("ImageSegments", KernelCCA, 0.92),
        ("Bananas", KernelCCA, 0.885),
        ("digits", KernelCCA, 0.95),
    ],
)
def test_progressive_accuracy(name, make, least):
    stream = (
        zip(*load_digits(return_X_y=True), strict=True)
        if name == "digits"
        else getattr(datasets, name)()
    )
    assert score(stream, CCAClassifier(make(None)), metrics.Accuracy()) >= least


# Tags


def tagged(n=400):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 4))
    return x, pd.DataFrame({"common": x[:, 0] > 0, "rare": x[:, 1] > 1.6, "never": False})


@pytest.mark.slow
@pytest.mark.parametrize("form", [dict, set, list, "frame", "list of sets"])
@pytest.mark.parametrize("absent", ["zero", "mean"])
def test_tags_are_given_as_often_as_they_occur(form, absent):
    (x, y), model = tagged(), CCAMultiLabelClassifier(CCARegressor(None, absent=absent))
    rows = y.to_dict("records")
    sets = [{tag for tag, has in row.items() if has} for row in rows]
    if isinstance(form, str):
        model.learn_many(frame(x, "x"), y if form == "frame" else sets)
    else:
        taught(model, x, rows if form is dict else map(form, sets))
    given = pd.DataFrame(map(model.predict_one, events(x)))
    assert given.sum().sum() == pytest.approx(y.sum().sum(), rel=0.1)
    assert (given["common"] == y["common"]).mean() > 0.85
    for shares in model.predict_proba_one({"x0": 50.0, "x1": -50.0, "x2": 0.0, "x3": 0.0}).values():
        assert sorted(shares.values()) == [0, 1]


@pytest.mark.slow
def test_progressive_f1_on_yeast():
    stream = list(datasets.Yeast())
    stream = [stream[i] for i in np.random.default_rng(0).permutation(len(stream))]
    metric = metrics.multioutput.MicroAverage(metrics.F1())
    assert score(stream, CCAMultiLabelClassifier(), metric) >= 0.625


# A number


def test_without_a_ridge_the_number_is_least_squares():
    x, y = blobs()
    model = CCAScalarRegressor(CCARegressor(None, l2=0))
    assert model.predict_one(events(x)[0]) == 0.0
    assert model.predict_many(x).tolist() == [0.0] * len(x)
    with warned() as messages:
        taught(model, x[:100], y[:100].tolist()).learn_many(frame(x[100:], "x"), pd.Series(y[100:]))
    assert not messages
    expected = LinearRegression().fit(x, y).predict(x)
    assert_allclose(model.predict_many(frame(x, "x")), expected, atol=1e-9)
    assert model.predict_one(events(x)[0]) == pytest.approx(expected[0])


@pytest.mark.slow
def test_the_number_works_with_rivers_metrics_and_wrappers():
    ours, error = CCAScalarRegressor, partial(score, datasets.TrumpApproval())
    theirs = preprocessing.StandardScaler() | linear_model.LinearRegression()
    assert error(ours(), metrics.MAE()) <= 0.56
    assert error(ensemble.EWARegressor([ours(), theirs], learning_rate=0.005), metrics.MAE()) < 0.8
    assert error(preprocessing.TargetStandardScaler(ours()), metrics.MAE()) < 1.1
    chooser = model_selection.GreedyRegressor(
        [ours(), ours().clone({"regressor": CCARegressor(1, l2=9)})]
    )
    assert error(chooser, metrics.MAE()) < 0.7


# All of them


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        CCAClassifier(),
        CCAClassifier(KernelCCA(None, n_landmarks=32)),
        CCAMultiLabelClassifier(),
        CCAScalarRegressor(),
        KernelCCA(),
    ],
    ids=str,
)
def test_rivers_checks_pass(model, monkeypatch):
    monkeypatch.setattr(datasets, "Music", datasets.Yeast)  # which needs no download
    checks.check_estimator(model)


@pytest.mark.slow
def test_a_classifier_works_in_pipelines_ensembles_and_model_selection():
    candidates = [CCAClassifier(CCA(None, l2=l2)) for l2 in (0.01, 100)]
    for model in (
        compose.Discard("https") | preprocessing.StandardScaler() | CCAClassifier(),
        CCA(1) + compose.Select("https") | CCAClassifier(),
        ensemble.BaggingClassifier(CCAClassifier(), n_models=3, seed=0),
        ensemble.VotingClassifier([CCAClassifier(), CCAClassifier(MSGCCA(1))]),
        model_selection.SuccessiveHalvingClassifier(candidates, metrics.Accuracy(), budget=200),
        model_selection.BanditClassifier(
            [one.clone() for one in candidates],
            metrics.Accuracy(),
            bandit.EpsilonGreedy(0.1, seed=0),
        ),
    ):
        assert score(datasets.Phishing().take(600), model, metrics.Accuracy()) > 0.8


def test_the_model_inside_can_be_changed():
    model = taught(CCAClassifier(), *blobs())
    model.mutate({"cca": {"l2": 0.5}})
    assert (model.cca.ridge["x"], model.cca.n_samples) == (0.5, 300)
    assert model.clone({"cca": MSGCCA(2)}).cca.n_components == 2


@pytest.mark.parametrize(
    ("make", "good", "bad", "cause"),
    [
        (CCAClassifier, "a", None, "missing"),
        (CCAClassifier, "a", math.nan, "missing"),
        (CCAClassifier, "a", {"a", "b"}, "a set.*CCAMultiLabelClassifier"),
        (CCAClassifier, "a", ["a"], "a list"),
        (CCAClassifier, "a", {"a": True}, "a dict"),
        (CCAClassifier, "a", ([], 1), "hashable"),
        (CCAMultiLabelClassifier, {"a"}, "a", "dict of bools.*CCAClassifier"),
        (CCAMultiLabelClassifier, {"a"}, None, "dict of bools"),
        (CCAMultiLabelClassifier, {"a"}, {"b": 0.7}, "'b' is 0.7"),
        (CCAMultiLabelClassifier, {"a"}, [True, False], "cannot name a tag"),
        (CCAScalarRegressor, 1, "1", "one number"),
        (CCAScalarRegressor, 1, {"a": 1.0}, "one number.*CCARegressor"),
        (CCAScalarRegressor, 1, math.inf, "within"),
    ],
)
def test_a_bad_target_is_refused_by_name_and_leaves_no_trace(make, good, bad, cause):
    model = make()
    model.learn_one({"x": 1.0}, good)
    before = pickle.dumps(model), frozen(model._model)
    with pytest.raises(ValueError, match=cause):
        model.learn_one({"new": 1.0}, bad)
    with pytest.raises(ValueError, match=cause):
        model.learn_many(pd.DataFrame({"new": [1.0, 2.0]}), [good, bad])
    with pytest.raises(ValueError, match="not a number"):
        model.learn_one({"x": "text"}, {"new"} if isinstance(good, set) else good * 2)
    assert (pickle.dumps(model), frozen(model._model)) == before


@pytest.mark.parametrize(
    ("make", "model", "cause"),
    [
        (CCAClassifier, 3, "transformer of two views"),
        (CCAClassifier, CCA, "transformer of two views"),
        (CCAClassifier, MultiCCA({"a": "a*", "b": None}), "transformer of two views"),
        (CCAClassifier, CCA(y_features="y*"), "y_features"),
        (CCAClassifier, CCA(y_lags=[1]), "y_lags"),
        (CCAClassifier, CCA(confounders=["age"]), "confounders"),
        (CCAClassifier, taught(CCA(1), np.ones((1, 1)), [0.5]), "each a number"),
        (CCAMultiLabelClassifier, CCA(), "CCARegressor"),
        (CCAScalarRegressor, CCARegressor(y_features="y"), "y_features"),
    ],
)
def test_a_model_that_cannot_serve_is_refused_by_name(make, model, cause):
    with pytest.raises(ValueError, match=cause):
        make(model)

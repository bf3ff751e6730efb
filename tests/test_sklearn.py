"""`IncrementalCCA` behaves as scikit-learn's users expect."""

import importlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from statsmodels.multivariate.cancorr import CanCorr

from river_cca.sklearn import IncrementalCCA
from tests.support import frame, gaussian, with_gaps

X, Y = gaussian(600, sizes=(12, 4))


@pytest.mark.slow
@estimator_checks.parametrize_with_checks([IncrementalCCA(), IncrementalCCA(None, l2=0.1)])
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_get_feature_names_out_error,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_global_output_transform_pandas,
    ],
)
def test_so_do_its_checks_of_names_and_frames(check):
    check("IncrementalCCA", IncrementalCCA())


def test_without_a_ridge_it_is_classical_cca():
    model, expected = IncrementalCCA(None, l2=0).fit(X, Y), CanCorr(Y, X).cancorr
    assert_allclose(model.correlations_, expected, atol=1e-6)
    assert model.score(X, Y) == pytest.approx(expected.mean())


def test_the_attributes_give_the_scores_in_the_order_of_the_columns():
    model = IncrementalCCA().fit(X, Y)
    x_scores, y_scores = model.transform(X, Y)
    assert_allclose((X - model.x_mean_) @ model.x_rotations_, x_scores, atol=1e-9)
    assert_allclose((Y - model.y_mean_) @ model.y_rotations_, y_scores, atol=1e-9)
    assert_allclose(model.x_loadings_, np.corrcoef(X.T, x_scores.T)[:12, 12:], atol=1e-9)
    assert_allclose(model.y_loadings_, np.corrcoef(Y.T, y_scores.T)[:4, 4:], atol=1e-9)
    assert model.n_samples_seen_ == 600


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.01}, {"window_size": 200}], ids=str)
@pytest.mark.parametrize("share", [0, 0.1])
def test_parts_give_what_the_whole_gives_also_across_pickles(options, share):
    x, weights = with_gaps(X, share), np.random.default_rng(0).integers(0, 4, len(X))
    whole, model = IncrementalCCA(**options).fit(x, Y, weights), IncrementalCCA(**options)
    for rows in np.split(np.arange(len(X)), [20, 21, 90, 400]):
        model = pickle.loads(pickle.dumps(model.partial_fit(x[rows], Y[rows], weights[rows])))
    assert_allclose(model.transform(x), whole.transform(x), atol=1e-6)


def test_a_read_is_never_stale():
    model = IncrementalCCA().fit(X[:-1], Y[:-1]).partial_fit(X[-1:], Y[-1:])
    assert_allclose(model.correlations_, IncrementalCCA().fit(X, Y).correlations_)


def test_gaps_and_sparse_tables_are_learned():
    complete = IncrementalCCA().fit(X, Y)
    model = IncrementalCCA().fit(with_gaps(X, 0.05), with_gaps(Y, 0.05))
    assert model.score(X, Y) == pytest.approx(complete.score(X, Y), abs=0.02)
    model = IncrementalCCA().fit(sparse.coo_array(X), Y)
    assert_allclose(model.transform(sparse.csc_matrix(X)), complete.transform(X), atol=1e-9)


def test_the_score_weighs_rows_and_leaves_out_those_without_a_target():
    model, weights = IncrementalCCA().fit(X, Y), np.arange(len(X)) % 3
    expected = model.score(X.repeat(weights, axis=0), Y.repeat(weights, axis=0))
    assert model.score(X, Y, weights) == pytest.approx(expected)
    lacking = np.vstack([np.full((100, 4), np.nan), Y[100:]])
    assert model.score(X, lacking) == pytest.approx(model.score(X[100:], Y[100:]))
    assert model.score(X, np.ones_like(Y)) == 0


def test_all_components_give_the_smaller_view_back():
    model = IncrementalCCA(None).fit(X, Y)
    x_scores, y_scores = model.transform(X, Y)
    x, y = model.inverse_transform(x_scores, y_scores)
    assert_allclose(y, Y, atol=1e-6)
    assert_allclose(x, LinearRegression().fit(x_scores, X).predict(x_scores), atol=1e-6)


def test_a_grid_search_over_a_pipeline_picks_a_ridge_for_few_rows():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(60, 1))
    x, y = factor + rng.normal(size=(60, 30)), factor + rng.normal(size=(60, 10))
    pipeline = make_pipeline(StandardScaler(), IncrementalCCA(1))
    search = GridSearchCV(pipeline, {"incrementalcca__l2": [0, 1.0]}, cv=3).fit(x, y)
    assert search.best_params_ == {"incrementalcca__l2": 1.0}
    assert search.best_score_ > 0.8


def test_a_later_step_gets_named_columns():
    pipeline = make_pipeline(IncrementalCCA(), LinearRegression()).set_output(transform="pandas")
    x = frame(X, "x").set_axis(pd.RangeIndex(100, 700))
    pipeline.fit(x, frame(Y, "y"))
    assert list(pipeline[-1].feature_names_in_) == ["incrementalcca0", "incrementalcca1"]
    assert pipeline[0].transform(x).index.equals(x.index)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.partial_fit(X[:, :5], Y), "X has 5 features"),
        (lambda model: model.partial_fit(X, Y[:, :3]), "y has 3 columns"),
        (lambda model: model.partial_fit(X, Y[:9]), "600 rows, but y has 9"),
        (lambda model: model.partial_fit(X, Y, -np.ones(600)), "weight"),
        (lambda model: model.fit(X[:, :5], Y + np.inf), "infinity"),
        (lambda model: model.fit(X[:, :5], Y, np.zeros(600)), "sample_weight is zero"),
        (lambda model: model.fit(X, None), "requires y"),
        (lambda model: model.transform(X, Y[:9]), "inconsistent numbers"),
        (lambda model: model.set_params(l2=-1).fit(X[:, :5], Y), "l2 must be"),
        (lambda model: model.set_params(n_components=3).partial_fit(X, Y), "call fit"),
    ],
)
def test_bad_input_is_named_and_the_model_loses_nothing(call, message):
    model = IncrementalCCA().fit(X, Y)
    before = model.transform(X)
    with pytest.raises(ValueError, match=message):
        call(model)
    assert_array_equal(model.transform(X), before)
    assert len(model.get_feature_names_out()) == 2


def test_the_ridge_can_change_between_parts():
    model = IncrementalCCA(l2=5.0).fit(X[:300], Y[:300])
    model.set_params(l2=0).partial_fit(X[300:], Y[300:])
    assert_allclose(model.correlations_, clone(model).fit(X, Y).correlations_)


def test_attributes_need_a_fit():
    assert not hasattr(IncrementalCCA(), "x_weights_")
    with pytest.raises(NotFittedError):
        IncrementalCCA().score(X, Y)


def test_without_scikit_learn_the_import_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "river_cca.sklearn")
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ModuleNotFoundError, match=r"needs scikit-learn.*pip install"):
        importlib.import_module("river_cca.sklearn")


def test_without_a_ridge_and_at_full_rank_it_predicts_by_least_squares():
    model, expected = IncrementalCCA(None, l2=0).fit(X + 5, Y), LinearRegression().fit(X + 5, Y)
    assert_allclose(model.coef_, expected.coef_, atol=1e-9)
    assert_allclose(model.intercept_, expected.intercept_, atol=1e-9)
    assert_allclose(model.predict(X), expected.predict(X), atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"l2": 2.0}, {"n_nonzero": 3}, {"window_size": 99}], ids=str
)
def test_its_coefficients_give_its_predictions(options):
    model = IncrementalCCA(**options).fit(X, Y)
    assert_allclose(model.predict(X), X @ model.coef_.T + model.intercept_, atol=1e-9)


def test_sparse_components_predict_as_a_regression_on_their_scores():
    model = IncrementalCCA(3, l2=0, n_nonzero=3).fit(X, Y)
    scores = model.transform(X)
    assert_allclose(model.predict(X), LinearRegression().fit(scores, Y).predict(scores), atol=1e-9)


def test_it_can_be_scored_as_a_regressor():
    ours, theirs = (
        cross_val_score(model, X, Y[:, 0], scoring="r2")
        for model in (IncrementalCCA(), LinearRegression())
    )
    assert_allclose(ours, theirs, atol=0.03)
    assert IncrementalCCA().fit(X, Y[:, 0]).predict(X).shape == (len(X),)


def test_a_target_without_values_keeps_its_column():
    model = IncrementalCCA().fit(X, np.c_[np.full(len(X), np.nan), Y])
    predictions = model.predict(with_gaps(X, 0.1))
    assert np.isnan(predictions[:, 0]).all()
    assert np.isfinite(predictions[:, 1:]).all()
    assert model.coef_.shape == (5, 12)


@pytest.mark.parametrize("wrap", [list, np.array, pd.Series, pd.Categorical, pd.DataFrame])
def test_text_is_a_class_label(wrap):
    labels = np.array(["low", "mid", "high"])[np.digitize(Y[:, 0], [-0.5, 0.5])].tolist()
    model = IncrementalCCA(l2=0).partial_fit(X[:300], wrap(labels[:300]))
    model.partial_fit(X[300:], wrap(labels[300:]))
    dummies = pd.get_dummies(labels).to_numpy(float)
    assert_allclose(model.correlations_, CanCorr(dummies[:, 1:], X).cancorr, atol=1e-6)
    assert model.classes_.tolist() == ["high", "low", "mid"]
    assert_allclose(model.y_mean_, dummies.mean(axis=0))
    assert model.score(X, wrap(labels)) == pytest.approx(model.correlations_.mean())
    with pytest.raises(ValueError, match="class labels"):
        model.predict(X)
    with pytest.raises(ValueError, match="y has 4 columns, but IncrementalCCA has learned class"):
        model.partial_fit(X, Y)


def test_components_beyond_the_rank_do_not_lower_the_score():
    few, many = (IncrementalCCA(k, l2=0).fit(X, Y).score(X, Y) for k in (4, 9))
    assert many == pytest.approx(few)

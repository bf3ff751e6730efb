"""Small inputs whose right answers are known, and agreement with batch fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_linnerud
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA, MEGCCA, MSGCCA
from tests import measures
from tests.generators import tables
from tests.support import (
    ESTIMATORS,
    TRANSFORMERS,
    VARIANTS,
    each,
    factorial,
    fitted,
    frozen,
    gaussian,
    output,
    outputs,
    pairs,
)


def tolerance(model):
    """O(dK) solvers estimate the correlations; the others measure them on their directions."""
    return 1e-9 if hasattr(model, "merge") else 0.03


@pytest.mark.slow
@each(ESTIMATORS)
def test_one_feature_a_view_gives_pearson_not_its_square(make):
    model = fitted(make(1), [({"x": x}, y) for x, y in [(1, 1), (2, 3), (3, 2), (4, 4)]] * 200)
    assert model.correlations == pytest.approx([0.8], abs=tolerance(model))


def test_four_rows_are_enough_for_the_exact_solver():
    model = fitted(CCA(1), [({"x": x}, y) for x, y in [(1, 1), (2, 3), (3, 2), (4, 4)]])
    assert model.correlations == pytest.approx([0.8])


@each(TRANSFORMERS)
def test_two_events_are_nothing_to_project_on(make):
    model = fitted(make(1), [({"a": 1.0}, 1.0), ({"a": 1.0001}, 2.0)])
    assert model.transform_one({"a": 2.0}) == {"cca_x0": 0.0}


@pytest.mark.slow
@each(ESTIMATORS)
def test_linnerud(make):
    rows = pairs(*load_linnerud(return_X_y=True))
    rng = np.random.default_rng(0)
    model = fitted(make(3, l2=0), [rows[i] for _ in range(150) for i in rng.permutation(20)])
    assert_allclose(model.correlations, [0.7956, 0.2006, 0.0726], atol=5e-5 + tolerance(model))


@pytest.mark.slow
@each(ESTIMATORS)
def test_a_key_that_is_always_zero_has_no_weight(make):
    model = fitted(make(), [(x, y | {"z": 0}) for x, y in factorial(150)])
    assert_allclose(model.correlations, [0.8, 0.6], atol=tolerance(model))
    assert model.y_weights["z"] == [0.0, 0.0]


@pytest.mark.slow
@each(ESTIMATORS)
def test_collinear_and_constant_features_without_a_ridge(make):
    stream = [(x | {"sum": x["a"] + x["b"], "seven": 7}, y) for x, y in factorial(150)]
    model = fitted(make(3, l2=0), stream)
    assert_allclose(model.correlations, [0.8, 0.6, 0], atol=tolerance(model))
    assert model.x_weights["seven"] == [0.0] * 3


@pytest.mark.slow
@each(TRANSFORMERS)
def test_three_classes_hold_two_components(make):
    rng = np.random.default_rng(0)
    stream = [
        (dict(enumerate(rng.normal(size=4) + 2 * np.eye(4)[c])), "abc"[c])
        for c in rng.integers(3, size=1000)
    ]
    model = fitted(make(3), stream)
    assert min(model.correlations[:2]) > 0.6
    assert model.correlations[2] == 0.0
    assert model.transform_one(stream[0][0])["cca_x2"] == 0.0
    assert model.transform_y_one("a")["cca_y2"] == 0.0


@each(VARIANTS)
@pytest.mark.parametrize("l2", [None, 0])
def test_six_rows_of_noise_give_finite_outputs(make, l2):
    stream = pairs(*gaussian(6, (), (5, 5)))
    assert np.isfinite(outputs(fitted(make(l2=l2), stream), stream)).all()


@each(TRANSFORMERS)
def test_transform_before_learning_gives_the_usual_keys(make):
    model = make()
    before = frozen(model)
    assert model.transform_one({"a": 1}) == {"cca_x0": 0.0, "cca_x1": 0.0}
    assert model.transform_y_one("cat") == {"cca_y0": 0.0, "cca_y1": 0.0}
    assert (model.correlations, model.x_weights, model.n_samples) == ([0.0, 0.0], {}, 0)
    assert frozen(model) == before
    assert make(1, y_features="y*").transform_one({"y": 1}) == {"cca_x0": 0.0, "cca_y0": 0.0}


@pytest.mark.slow
@each(VARIANTS)
def test_reading_an_unseen_key_changes_nothing(make):
    model = fitted(make(), factorial(10))
    (x, y), before = factorial()[0], frozen(model)
    assert output(model, x | {"new": 5}, y | {"newer": 1}) == output(model, x, y)
    assert frozen(model) == before


@pytest.mark.slow
@each(TRANSFORMERS)
def test_a_probe_keeps_its_sign_once_settled(make):
    model, signs = make(max_staleness=0.005), set()
    for t, event in enumerate(factorial(200)):
        model.learn_one(*event)
        probe = model.transform_one({"a": 1.0, "b": 1.0})
        if t > 400:
            signs.add(tuple(np.sign(list(probe.values()))))
    assert len(signs) == 1


@pytest.mark.parametrize("sizes", [(5, 4), (3, 7), (70, 90)])
def test_cca_matches_statsmodels(sizes):
    x, y = gaussian(700, (0.9, 0.7, 0.5), sizes)
    model, reference = fitted(CCA(3, l2=0), pairs(x, y)), CanCorr(y, x)
    assert_allclose(model.correlations, reference.cancorr[:3], rtol=0, atol=1e-9)
    ours = np.vstack(measures.weights(model, (x, y)))
    theirs = np.vstack([reference.x_cancoef[:, :3], reference.y_cancoef[:, :3]]) * np.sqrt(700)
    assert_allclose(ours * np.sign(ours[0] * theirs[0]), theirs, rtol=0, atol=1e-9)


@pytest.mark.slow
@each(TRANSFORMERS)
def test_outputs_weights_and_correlations_agree(make):
    x, y = gaussian(3000)
    stream = pairs(x + 5, y - 3)
    model = fitted(make(l2=0.1), stream)
    scores, (u, v) = outputs(model, stream), measures.weights(model, (x, y))
    assert_allclose(scores, np.hstack([(x - x.mean(0)) @ u, (y - y.mean(0)) @ v]), atol=1e-9)
    found, atol = np.cov(scores.T, ddof=0), 1e-9 if make in (CCA, MSGCCA, MEGCCA) else 0.08
    assert_allclose([found[:2, :2], found[2:, 2:]], [np.eye(2)] * 2, atol=atol)
    assert_allclose(found.diagonal(2), model.correlations, atol=atol)
    assert_allclose(found[:2, 2:], np.diag(model.correlations), atol=max(atol, 0.02))


@pytest.mark.parametrize(("l2", "scale"), [(0.3, True), (0.3, False), (None, True)])
def test_the_ridge_is_the_documented_one(l2, scale):
    x, y = gaussian(60, sizes=(6, 6))
    model = fitted(CCA(l2=l2, scale=scale), pairs(x, y))
    optimum = measures.Optimum((x, y), 6 / 60 if l2 is None else l2, scale)
    assert optimum.captured(*measures.weights(model, (x, y))) == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "least"), [(CCA, 0.9999), (MSGCCA, 0.95), (MEGCCA, 0.90)])
def test_one_pass_over_yeast_captures_the_batch_answer(kind, least):
    yeast = tables.yeast()
    found = measures.one_pass(kind(4, y_features="y*", l2=0.1), yeast, seed=0)
    assert measures.Optimum(yeast).captured(*found) >= least

"""The way back from scores, and the numbers that let a model be applied elsewhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, CCARegressor, Lagged
from tests.support import factorial, fitted, frozen, gaussian, pairs

OPTIONS = [
    {},
    {"l2": 0.5},
    {"steady": True, "prefix": "p", "fading_factor": 0.01},
    {"n_components": None},
    {"n_components": 6},
    {"window_size": 100},
]


def shifted(n=300):
    x, y = gaussian(n)
    return pairs(x * [1, 10, 100, 0.1, 1] + 7, y - 50)


def with_past(stream, t, lags):
    past = {
        Lagged(key, lag): value
        for lag in range(1, lags + 1)
        for view in stream[t - lag]
        for key, value in view.items()
    }
    return stream[t][0] | past


@pytest.mark.parametrize("options", [*OPTIONS, {"lags": 2}], ids=str)
def test_weights_and_means_reproduce_the_scores(options):
    model, stream = CCA(**options), shifted()
    for t, (x, y) in enumerate(stream):
        if t % 50 == 49:
            for scores, event, weights, means in (
                (
                    model.transform_one(x),
                    with_past(stream, t, model.lags),
                    model.x_weights,
                    model.x_means,
                ),
                (model.transform_y_one(y), y, model.y_weights, model.y_means),
            ):
                expected = sum(np.multiply(weights[f], event[f] - means[f]) for f in weights)
                assert_allclose(list(scores.values()), expected, atol=1e-9)
        model.learn_one(x, y)


@pytest.mark.slow
@pytest.mark.parametrize("options", [o for o in OPTIONS if "window_size" not in o], ids=str)
@pytest.mark.parametrize("view", [0, 1])
@pytest.mark.parametrize("used", [slice(None), slice(1, 2)])
def test_the_reconstruction_is_least_squares(options, view, used):
    model, stream = CCA(**options), shifted()
    fitted(model, stream[:100])
    fitted(model, stream[100:])
    transform = (model.transform_one, model.transform_y_one)[view]
    scores = [dict(list(transform(event[view]).items())[used]) for event in stream]
    design = np.array([[1.0, *row.values()] for row in scores])
    features = np.array([list(event[view].values()) for event in stream])
    roots = np.sqrt(1 - (model.fading_factor or 0)) ** np.arange(len(stream))[::-1, None]
    expected = design @ np.linalg.lstsq(design * roots, features * roots)[0]
    rebuilt = [model.inverse_transform_one(row) for row in scores[:20]]
    assert list(rebuilt[0]) == list(stream[0][view])
    assert_allclose([list(row.values()) for row in rebuilt], expected[:20], atol=1e-7)


def test_all_components_give_both_views_back():
    stream = [x | y for x, y in factorial(3)]
    model = fitted(CCA(None, y_features=["p", "q"]), zip(stream))
    before = frozen(model)
    scores = model.transform_one(stream[0]) | {"other": "text"}
    assert model.inverse_transform_one(scores) == pytest.approx(stream[0])
    assert frozen(model) == before


def test_past_values_are_rebuilt_under_their_lagged_names():
    x = np.random.default_rng(0).normal(size=300).tolist()
    model = fitted(CCA(1, l2=0, lags=1), (({"a": x[t]}, {"b": x[t - 1]}) for t in range(300)))
    rebuilt = model.inverse_transform_one(model.transform_one({"a": 0.0}))
    assert rebuilt[Lagged("a", 1)] == pytest.approx(x[-1], abs=0.05)


def test_a_target_with_the_name_of_a_feature_is_kept_apart():
    model = fitted(CCA(1), (({"a": i}, {"a": 100 + i}) for i in range(11)))
    assert model.inverse_transform_one({"cca_y0": 0}) == pytest.approx({"a": 105})
    both = model.inverse_transform_one({"cca_y0": None, "cca_x0": 0})
    assert both == pytest.approx({"a": 5, ("y", "a"): 105})


def test_a_feature_without_a_value_has_no_mean():
    model = fitted(CCA(1), (({"a": i, "b": None}, 2.0 * i) for i in range(101)))
    assert model.x_means == model.inverse_transform_one({"cca_x0": 0}) == pytest.approx({"a": 50})
    model.learn_one({"a": 50, "new": 1}, 100.0)
    assert model.x_means == pytest.approx({"a": 50, "new": 0})


def test_what_is_not_a_score_is_refused():
    model = fitted(CCA(prefix="p"), shifted(20))
    with pytest.raises(ValueError, match=r"such as 'p_x0' or 'p_y0'.*cca_x0"):
        model.inverse_transform_one({"cca_x0": 1.0})
    with pytest.raises(ValueError, match="'p_x0' is 'high', which is not a number"):
        model.inverse_transform_one({"p_x0": "high"})


@pytest.mark.parametrize("k", [2, None])
def test_an_unlearned_model_has_nothing_to_export(k):
    model, regressor = CCA(k), CCARegressor(k)
    assert model.inverse_transform_one(model.transform_one({"a": 1})) == {}
    assert model.x_means == model.y_means == regressor.coefficients == regressor.intercepts == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"n_components": None}, {"lags": 2}, {"fading_factor": 0.02}, {"window_size": 40}],
    ids=str,
)
def test_one_dot_product_reproduces_the_prediction(options):
    model, stream = CCARegressor(**options), shifted(150)
    for t, (x, y) in enumerate(stream):
        if t >= 100:  # a feature and a target that come between two solves
            x["late"], y["later"] = t % 3, t % 5
        if t > 5 and t not in (101, 102):
            event, intercepts = with_past(stream, t, model.lags), model.intercepts
            expected = {
                target: intercepts[target] + sum(s * event.get(f, 0) for f, s in slopes.items())
                for target, slopes in model.coefficients.items()
            }
            assert model.predict_one(x) == pytest.approx(expected)
        model.learn_one(x, y)


def test_full_rank_coefficients_are_those_of_least_squares():
    x, y = gaussian(200)
    model = fitted(
        CCARegressor(None, y_features="y*", l2=0), ((a | b,) for a, b in pairs(x + 3, y))
    )
    expected = np.linalg.lstsq(np.column_stack([np.ones(200), x + 3]), y)[0].T
    found = [[model.intercepts[t], *slopes.values()] for t, slopes in model.coefficients.items()]
    assert_allclose(found, expected, atol=1e-10)

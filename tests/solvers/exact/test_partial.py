"""Confounders: partial CCA against a batch fit on the residuals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA
from tests.support import every_route, fitted, frame, frozen, gaussian, pairs, with_gaps

HELD = ["x5", "x6"]


def confounded(n=600, correlations=(0.8, 0.5), seed=0):
    """Five and four features, which all follow the last two columns of x."""
    rng = np.random.default_rng(seed)
    (x, y), z = gaussian(n, correlations, seed=seed), rng.normal([50, 0], [10, 0.1], (n, 2))
    effects = z / [10, 0.1] @ rng.normal(size=(2, 9))
    return np.hstack([x + effects[:, :5], z]), y + effects[:, 5:]


def residuals(x, y):
    design = np.column_stack([np.ones(len(x)), x[:, 5:]])
    return [view - design @ np.linalg.lstsq(design, view)[0] for view in (x[:, :5], y)]


def learned(model, x, y):
    model.learn_many(frame(x, "x"), frame(y, "y"))
    return model


@every_route
def test_it_is_classical_cca_of_the_residuals(route):
    x, y = confounded()
    model = route(CCA(3, l2=0, confounders=HELD), x, y)
    assert_allclose(model.correlations, CanCorr(*residuals(x, y)).cancorr[:3], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"l2": 0}, {"l2": 0.3}, {"l2": 0.3, "scale": False}, {"l2": 0.1, "n_nonzero": 2}]
)
def test_scores_and_figures_are_those_of_a_model_of_the_residuals(options):
    x, y = confounded()
    u, v = residuals(x, y)
    model, plain = learned(CCA(confounders=HELD, **options), x, y), learned(CCA(**options), u, v)
    X, Y = frame(x, "x"), frame(y, "y")
    assert_allclose(model.transform_many(X), plain.transform_many(frame(u, "x")), atol=1e-8)
    assert_allclose(model.transform_y_many(Y, X), plain.transform_y_many(frame(v, "y")), atol=1e-8)
    for name in ("x_weights", "y_loadings", "x_loadings"):
        ours, theirs = (pd.DataFrame(getattr(m, name)) for m in (model, plain))
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-8)
    assert_allclose(model.held_out_correlations, plain.held_out_correlations, atol=1e-8)
    assert_allclose(model.y_redundancy, plain.y_redundancy, atol=1e-8)
    assert "Held constant: x5, x6." in model.summary()


@pytest.mark.parametrize("options", [{}, {"x_lags": [0, 2]}, {"lags": 1}, {"absent": "mean"}])
def test_events_give_what_tables_give(options):
    x, y = confounded(300)
    events = [a | b for a, b in pairs(with_gaps(x, 0.05), y)]
    model = fitted(CCA(y_features="y*", confounders=HELD, **options), zip(events[:280]))
    model = pickle.loads(pickle.dumps(model))
    together = model.transform_many(pd.DataFrame(events[280:]))
    for event, expected in zip(events[280:], together.to_dict("records"), strict=True):
        assert model.transform_one(event) == pytest.approx(expected)
        model.learn_one(event, w=0)


def test_a_target_is_adjusted_by_its_event_or_else_a_warning_says_so():
    x, y = confounded()
    model, (event, target) = learned(CCA(confounders=HELD), x, y), pairs(x, y)[0]
    expected = model.transform_y_many(frame(y, "y"), frame(x, "x")).iloc[0].to_dict()
    assert model.transform_y_one(target, event) == pytest.approx(expected)
    with pytest.warns(UserWarning, match=r"confounders.*transform_y_one\(y, x\)"):
        model.transform_y_one(target)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "share", "autocorrelated"), [(20, 0, False), (300, 0, True), (300, 0.15, False)]
)
def test_views_that_only_share_their_confounders_are_unrelated(n, share, autocorrelated):
    passes, held_out = [], []
    for seed in range(80):
        x, y = (with_gaps(view, share, seed) for view in confounded(n, (), seed))
        model = learned(CCA(1, confounders=HELD), x, y)
        passes.append(model.significance(autocorrelated)[0]["p_value"] < 0.05)
        held_out.append(model.held_out_correlations[0])
    assert np.mean(passes) <= 0.12
    assert n < 100 or abs(np.mean(held_out)) < 0.06


def test_redundant_confounders_and_a_feature_that_they_explain_do_no_harm():
    x, y = confounded()
    groups = pd.get_dummies(np.arange(600) % 3, dtype=float).add_prefix("z")
    X = frame(x, "x").join(groups).assign(z_constant=1.0, copy=3 * x[:, 5] + 1)
    model = CCA(l2=0, confounders=[*HELD, *groups, "z_constant"])
    model.learn_many(X, frame(y, "y"))
    expected = CanCorr(*residuals(np.hstack([x, groups.iloc[:, 1:]]), y)).cancorr[:2]
    assert_allclose(model.correlations, expected, atol=1e-9)
    assert model.x_weights["copy"] == [0, 0]


def test_a_confounder_cannot_be_in_a_view():
    with pytest.raises(ValueError, match=r"y_features and confounders overlap.*'age'"):
        CCA(y_features=["age", "b"], confounders=["age"])
    model = fitted(CCA(1, x_features="a*", confounders="*e"), [({"a": 1, "size": 2}, 0.5)])
    before = frozen(model)
    with pytest.raises(ValueError, match=r"'age'. A confounder cannot be in a view"):
        model.learn_one({"a": 1, "new_size": 1, "age": 2}, 0.5)
    assert frozen(model) == before


def test_confounders_that_match_nothing_warn():
    with pytest.warns(UserWarning, match="confounders=.*matches no key"):
        CCA(confounders=["agee"]).learn_one({"age": 1, "a": 2}, {"b": 1})

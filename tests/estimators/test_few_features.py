"""CCA with `n_nonzero`: the features that it finds, and what holds of them on every route."""

import pickle
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from river import checks
from statsmodels.multivariate.cancorr import CanCorr

from river_cca import CCA, Lagged
from tests.generators import tables
from tests.support import factorial, fitted, frozen, gaussian, is_finite, pairs


def used(weights, component=0):
    return {name for name, row in weights.items() if row[component]}


def supports(model):
    k = len(model.correlations)
    return [(used(model.x_weights, i), used(model.y_weights, i)) for i in range(k)]


def two_relations(n=400, strengths=(0.9, 0.7), seed=0):
    """y0 follows x0 + x1, and y1 follows x2 − x3."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, 12)), rng.normal(size=(n, 8))
    for i, (rho, signal) in enumerate(
        zip(strengths, (x[:, 0] + x[:, 1], x[:, 2] - x[:, 3]), strict=True)
    ):
        y[:, i] = rho * signal / 2**0.5 + (1 - rho**2) ** 0.5 * y[:, i]
    return x, y


RELATIONS = [({"x0", "x1"}, {"y0"}), ({"x2", "x3"}, {"y1"})]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_it_finds_five_and_three_features_among_hundreds(seed):
    model = CCA(1, n_nonzero=(5, 3))
    model.learn_many(*tables.needles(400, seed))
    assert supports(model) == [({0, 1, 2, 3, 4}, {0, 1, 2})]
    assert model.held_out_correlations[0] == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_are_cca_of_their_features_and_near_the_best_subset(seed):
    x, y = gaussian(200, seed=seed)
    model = CCA(1, l2=0, n_nonzero=2)
    model.learn_many(x, y)

    def correlation(x_used, y_used):
        return CanCorr(x[:, list(x_used)], y[:, list(y_used)]).cancorr[0]

    subsets = product(combinations(range(5), 2), combinations(range(4), 2))
    assert model.correlations[0] == pytest.approx(correlation(*supports(model)[0]))
    assert model.correlations[0] > 0.9 * max(correlation(*subset) for subset in subsets)


def test_limits_that_leave_every_feature_give_dense_cca():
    stream = pairs(*gaussian(300))
    sparse, dense = (fitted(CCA(None, l2=0, n_nonzero=n), stream) for n in (10**30, None))
    assert sparse.transform_one(stream[0][0]) == pytest.approx(dense.transform_one(stream[0][0]))
    assert sparse.held_out_correlations == pytest.approx(dense.held_out_correlations)


def test_a_common_mode_does_not_hide_the_features():
    x, y = two_relations(500, (0.0, 0.9))
    x += np.random.default_rng(1).normal(0, 30, (500, 1))
    model = fitted(CCA(1, n_nonzero=(2, 1)), pairs(x, y))
    assert supports(model) == RELATIONS[1:]
    assert model.correlations[0] == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l2": 0.1, "scale": False},
        {"fading_factor": 0.01},
        {"window_size": 200},
        {"max_deviation": 6},
        {"steady": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("share_missing", [0, 0.1])
def test_every_route_finds_the_features(options, share_missing):
    x, y = two_relations()
    x[np.random.default_rng(0).random(x.shape) < share_missing] = np.nan
    model = fitted(CCA(n_nonzero=(2, 1), **options), pairs(x, y))
    assert supports(model) == RELATIONS
    assert model.held_out_correlations == pytest.approx([0.9, 0.7], abs=0.1)


def test_units_and_the_order_of_keys_play_no_part():
    x, y = two_relations()
    stream = pairs(x * 10.0 ** np.arange(-30, 30, 5) + 10.0 ** np.arange(-28, 32, 5), y)
    model = fitted(CCA(n_nonzero=(2, 1)), [(dict(reversed(x.items())), y) for x, y in stream])
    plain = fitted(CCA(n_nonzero=(2, 1)), pairs(x, y))
    assert model.transform_one(stream[0][0]) == pytest.approx(
        plain.transform_one(pairs(x, y)[0][0])
    )


def test_merged_parts_equal_one_pass():
    stream = pairs(*two_relations())
    first, second, whole = (
        fitted(CCA(l2=0.1, n_nonzero=limits), part)
        for limits, part in (([3, 2], stream[:50]), ((3, 2), stream[50:]), ((3, 2), stream))
    )
    first.merge(second)
    assert supports(first) == supports(whole)
    assert first.correlations == pytest.approx(whole.correlations)
    with pytest.raises(ValueError, match="n_nonzero is"):
        first.merge(CCA(l2=0.1, n_nonzero=[2, 3]))


def test_it_picks_one_lag():
    x = np.random.default_rng(0).normal(size=(300, 3))
    model = fitted(CCA(1, lags=3, n_nonzero=1), pairs(x[2:], x[:-2, :1]))
    assert used(model.x_weights) == {Lagged("x0", 2)}


@pytest.mark.parametrize("steady", [False, True])
def test_what_it_reports_is_true_of_its_correlated_outputs(steady):
    x, y = gaussian(300)
    frame = pd.DataFrame([a | b for a, b in pairs(x + 5, y)])
    model = CCA(3, y_features="y*", n_nonzero=2, steady=steady)
    for part in (frame[:8], frame[8:]):
        model.learn_many(part)
        scores = model.transform_many(frame)
    u, v = scores.to_numpy()[:, :3], scores.to_numpy()[:, 3:]
    assert np.abs(np.cov(u.T, bias=True) - np.eye(3)).max() > 0.01
    assert_allclose([scores.mean(), scores.std(ddof=0) - 1], 0, atol=1e-9)
    assert_allclose(model.correlations, (u * v).mean(axis=0))
    assert steady or model.correlations == sorted(model.correlations, reverse=True)
    assert model.x_loadings["x1"][2] == pytest.approx(np.corrcoef(x[:, 1], u[:, 2])[0, 1])
    assert model.y_redundancy[0] == pytest.approx((np.corrcoef(u[:, 0], y.T)[0, 1:] ** 2).mean())
    expected = (x + 5).mean(axis=0) + u[0] @ np.linalg.lstsq(u, x)[0]
    rebuilt = model.inverse_transform_one(scores.iloc[0, :3].to_dict())
    assert_allclose(list(rebuilt.values()), expected)


@pytest.mark.parametrize("steady", [False, True])
def test_steady_components_keep_their_keys_and_stay_sparse_as_they_swap_ranks(steady):
    model = CCA(n_nonzero=(2, 1), window_size=300, steady=steady)
    fitted(model, pairs(*two_relations(300, (0.9, 0.6))))
    fitted(model, pairs(*two_relations(300, (0.6, 0.9), seed=1)))
    order = slice(None, None, 1 if steady else -1)
    assert supports(model)[order] == RELATIONS
    assert model.correlations[order] == pytest.approx([0.6, 0.9], abs=0.1)
    assert model.held_out_correlations[order] == pytest.approx([0.6, 0.9], abs=0.1)


def test_held_out_correlations_allow_for_the_choice_of_features():
    rng, models = np.random.default_rng(0), [CCA(1, n_nonzero=5) for _ in range(6)]
    for model in models:
        model.learn_many(rng.normal(size=(200, 60)), rng.normal(size=(200, 40)))
        assert model.correlations[0] > 0.4
    assert abs(np.mean([model.held_out_correlations for model in models])) < 0.1


def test_the_limit_can_change_and_is_saved():
    stream = pairs(*two_relations())
    model, dense = fitted(CCA(), stream), fitted(CCA(), stream)
    model.n_nonzero = [1, 2]
    model.n_nonzero = [2, 1]
    assert supports(model) == supports(fitted(model.clone(), stream)) == RELATIONS
    saved = pickle.dumps(model)
    assert b"river_cca." not in saved
    assert frozen(fitted(pickle.loads(saved), stream)) == frozen(fitted(model, stream))
    model.n_nonzero = None
    assert model.significance() == fitted(dense, stream).significance()


def test_significance_is_refused_and_the_summary_lists_the_features_used():
    model = fitted(CCA(n_nonzero=(2, 1)), pairs(*two_relations()))
    with pytest.raises(ValueError, match=r"significance\(\) has no test for n_nonzero=\(2, 1\)"):
        model.significance()
    text = model.summary()
    assert "held-out correlation" in text
    assert "p-value" not in text
    listed = [word for word in text.split() if word in model.x_weights | model.y_weights]
    assert sorted(listed) == ["x0", "x1", "x2", "x3", "y0", "y1"]


def test_a_component_uses_no_more_features_than_help():
    model = fitted(CCA(3, l2=0, n_nonzero=2), factorial(3))
    assert model.correlations == pytest.approx([0.8, 0.6, 0])
    assert supports(model) == [({"a"}, {"p"}), ({"b"}, {"q"}), (set(), set())]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("l2", [None, 0])
def test_limits_hold_and_outputs_are_finite_from_the_first_event(seed, l2):
    rng, model = np.random.default_rng(seed), CCA(4, l2=l2, n_nonzero=2, steady=seed % 2 == 0)
    assert "0 + 0 features" in model.summary()
    for t in range(20):
        x, y = ({int(key): rng.integers(2) for key in rng.integers(0, 2 + t // 3, 3)} for _ in "xy")
        model.learn_one(x | {"copy": x.get(0, 0)}, y)
        assert np.isfinite(list(model.transform_one(x).values())).all()
        assert max(len(view) for pair in supports(model) for view in pair) <= 2
    assert np.isfinite(model.held_out_correlations).all()
    assert is_finite(model)


@pytest.mark.parametrize("bad", [0, -1, 2.5, True, "3", (1,), (1, 2, 3), (1, 0), (1, None), {1, 2}])
def test_a_bad_limit_is_refused(bad):
    with pytest.raises(ValueError, match="n_nonzero must be None, an integer"):
        CCA(n_nonzero=bad)


@pytest.mark.slow
def test_rivers_checks_pass():
    checks.check_estimator(CCA(n_nonzero=(2, 1)))

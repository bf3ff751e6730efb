"""Under a ridge, the components are the ridged problem's own, whatever their number."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, eigh

from river_cca import CCA, MEGCCA, MSGCCA, CCADetector, CCARegressor, MultiCCA, ProcessMonitor
from river_cca.sklearn import IncrementalCCA
from tests.support import DENSE, by_frames, each, every_route, frame, frozen, gaussian


def factors(n, sizes=(12, 9), seed=0):
    """Views with shared factors, among strongly correlated features of unequal scale."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n, 4)) * [3.0, 2.0, 1.2, 0.7]
    return [
        (shared @ rng.normal(size=(4, d)) + rng.normal(size=(n, d)) @ rng.normal(size=(d, d)))
        * rng.uniform(0.1, 10, d)
        for d in sizes
    ]


def textbook(x, y, l2, k):
    """Vinod's ridge CCA as one generalised eigenproblem: both views' scores, the best first."""
    x, y = ((view - view.mean(axis=0)) / view.std(axis=0) for view in (x, y))
    joint, p = np.corrcoef(np.hstack([x, y]).T), x.shape[1]
    within = block_diag(joint[:p, :p], joint[p:, p:])
    ridge = np.diag(np.repeat(np.broadcast_to(l2, 2), [p, y.shape[1]]))
    vectors = eigh(joint - within, within + ridge)[1][:, ::-1][:, :k]
    return x @ vectors[:p], y @ vectors[p:]


def scores(model, x, y):
    return (
        model.transform_many(frame(x, "x")).to_numpy(),
        model.transform_y_many(frame(y, "y")).to_numpy(),
    )


def likeness(ours, theirs):
    """How closely each of our scores follows what the matching one adds to those before it."""
    added = np.linalg.qr(theirs)[0]
    return np.abs(np.vecdot(added.T, ours.T)) / np.linalg.norm(ours, axis=0)


@pytest.mark.slow
@given(
    seed=st.integers(0, 999),
    n=st.integers(8, 200),
    l2=st.sampled_from([0.01, 0.5, 100.0, (0.064, 0.008), (3.0, 0.1)]),
    k=st.integers(1, 6),
)
def test_they_are_the_textbooks_made_uncorrelated_in_order(seed, n, l2, k):
    x, y = factors(n, seed=seed)
    model = CCA(k, l2=l2)
    model.learn_many(frame(x, "x"), frame(y, "y"))
    u, v = scores(model, x, y)
    for ours, theirs in zip((u, v), textbook(x, y, l2, k), strict=True):
        assert_allclose(likeness(ours, theirs), 1, atol=1e-9)
        assert_allclose(ours.T @ ours / n, np.eye(k), atol=1e-8)
    assert_allclose(model.correlations, (u * v).mean(axis=0), atol=1e-9)
    assert min(model.correlations) > 0


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("options", [{}, {"n_nonzero": 4}, {"confounders": ["x11"]}], ids=str)
def test_the_first_do_not_depend_on_how_many_follow(route, options):
    x, y = factors(100)
    models = [route(CCA(k, l2=0.5, **options), x, y) for k in (1, 3, 30)]
    one, three, all_of_them = (np.array(list(m.x_weights.values())) for m in models)
    assert_allclose(one, all_of_them[:, :1], atol=1e-8)
    assert_allclose(three, all_of_them[:, :3], atol=1e-8)


@pytest.mark.parametrize("names", ["xy", "xyz"])
@pytest.mark.parametrize("seed", range(5))
def test_nor_do_those_of_several_views(names, seed):
    views = factors(60, (7, 6, 8), seed)
    table = frame(views[0], "x").join([frame(views[1], "y"), frame(views[2], "z")])
    found = []
    for k in (2, 6):
        model = MultiCCA({name: f"{name}*" for name in names}, k, l2=2.0)
        model.learn_many(table)
        found.append(np.array(list(model.weights["y"].values())))
    assert_allclose(found[0], found[1][:, :2], atol=1e-8)


@pytest.mark.parametrize(("n", "seed"), [(20, 3), (60, 11)])
def test_a_weak_pair_that_the_earlier_ones_reverse_is_turned_back(n, seed):
    x, y = factors(n, seed=seed)
    model = CCA(None, l2=100)
    model.learn_many(frame(x, "x"), frame(y, "y"))
    u, v = scores(model, x, y)
    assert min(model.correlations) > 0
    assert_allclose(model.correlations, (u * v).mean(axis=0), atol=1e-9)


def test_a_ridge_counts_at_full_rank():
    x, y = factors(100)
    plain, ridged = (scores(by_frames(CCA(None, l2=l2), x, y), x, y)[0] for l2 in (0, 100))
    assert likeness(ridged, plain)[0] < 0.99


@pytest.mark.slow
@each(
    {
        "MSG": MSGCCA,
        "MEG": MEGCCA,
        "unrefined": partial(MSGCCA, refine=False),
        "low-rank": partial(MEGCCA, whitening_rank=12),
    }
)
def test_the_stochastic_methods_come_close(make):
    x, y = factors(3000)
    u, v = scores(by_frames(make(4, l2=5.0), x, y), x, y)
    for ours, theirs in zip((u, v), textbook(x, y, 5.0, 4), strict=True):
        assert likeness(ours, theirs)[:2].min() > 0.99


def test_steady_components_report_their_own_correlations():
    x, y = factors(300)
    model = CCA(5, l2=3.0, steady=True)
    for start in range(0, 300, 10):
        model.learn_many(frame(x[start : start + 10], "x"), frame(y[start : start + 10], "y"))
        model.refresh()
    u, v = scores(model, x, y)
    assert_allclose(model.correlations, (u * v).mean(axis=0), atol=1e-9)


def test_a_regressor_still_spans_what_the_transformer_does():
    x, y = factors(100)
    u = scores(by_frames(CCA(3, l2=0.5), x, y), x, y)[0]
    weights = np.array(
        [*map(by_frames(CCARegressor(3, l2=0.5), x, y).x_weights.get, frame(x, "x"))]
    )
    theirs = (x - x.mean(axis=0)) @ weights
    assert_allclose(u @ u.T, theirs @ theirs.T, atol=1e-7)


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("l2", [(0.064, 0.008), [0.064, 0.008], {"y": 0.008, "x": 0.064}], ids=str)
def test_each_view_can_have_its_own_ridge(make, l2):
    model = pickle.loads(pickle.dumps(by_frames(make(l2=l2), *gaussian(200))))
    assert model.ridge == {"x": 0.064, "y": 0.008}
    assert frozen(model.clone()) == frozen(make(l2=l2))
    model.l2 = (0.008, 0.064)
    assert model.ridge == {"x": 0.008, "y": 0.064}


def test_a_chosen_ridge_can_be_given_back():
    x, y = gaussian(200)
    chosen = by_frames(CCA(), x, y)
    fixed = by_frames(CCA(l2=chosen.ridge), x, y)
    assert fixed.ridge == chosen.ridge
    assert_allclose(fixed.correlations, chosen.correlations)
    assert_allclose(IncrementalCCA(l2=chosen.ridge).fit(x, y).correlations_, chosen.correlations)


def test_named_views_have_named_ridges():
    ridges = {"a": 0.1, "b": 0.2, "c": 0.3}
    model = MultiCCA({"a": "x[01]", "b": "x2", "c": None}, l2=ridges)
    model.learn_many(frame(gaussian(50)[0], "x"))
    assert model.ridge == ridges


@pytest.mark.parametrize(
    "l2", [(1, 2, 3), (), {"x": 1}, {"a": 1, "b": 2}, (1, None), (1, -1)], ids=str
)
def test_ridges_that_do_not_match_the_views_are_refused(l2):
    model = by_frames(CCA(l2=0.1), *gaussian(50))
    before = frozen(model)
    with pytest.raises(ValueError, match="l2 must"):
        model.l2 = l2
    assert frozen(model) == before
    with pytest.raises(ValueError, match="l2 must"):
        ProcessMonitor(l2=l2)


@pytest.mark.slow
@each(DENSE | {"steady": partial(CCA, steady=True), "sparse": partial(CCA, n_nonzero=2)})
def test_components_beyond_the_rank_take_no_square_of_memory(make):
    x, y = gaussian(100, sizes=(3, 3))
    tracemalloc.start()
    model = by_frames(make(4000), x, y)
    found = np.count_nonzero(model.correlations), np.count_nonzero(model.held_out_correlations[3:])
    if isinstance(model, CCARegressor):
        model.predict_one({"x0": 1.0, "x1": None, "x2": 0.0})
    elif isinstance(model, CCADetector):
        model.score_one({"x0": 1.0, "x1": None, "x2": 0.0}, {"y0": 1.0, "y1": 0.0, "y2": 0.0})
    else:
        model.inverse_transform_one(model.transform_one({"x0": 1.0, "x1": 0.0, "x2": 0.0}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == (3, 0)
    assert peak < 8 * 4000**2 / 10


def test_a_summary_gives_wilks_lambda_only_with_its_own_test():
    assert "Wilks' lambda" in by_frames(CCA(), *factors(100)).summary()
    assert "lambda" not in by_frames(CCA(), *factors(18)).summary()

"""`KernelCCA` is `CCA` on kernel features, on every route that it has."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from river_cca import CCA, KernelCCA, distributed
from tests.support import (
    by_dicts,
    by_frames,
    by_pickles,
    fitted,
    frame,
    frozen,
    held_out,
    pairs,
    with_gaps,
)

Small = partial(KernelCCA, 1, n_landmarks=48)


def product(n=600, seed=0):
    x = np.random.default_rng(seed).normal(size=(n, 3))
    return x, x[:, :1] * x[:, 1:2]


def expanded(view, n_landmarks, gamma=None):
    scaled = view / np.ptp(view[:n_landmarks], axis=0)
    gamma = gamma or 1 / np.median(pdist(scaled[:n_landmarks], "sqeuclidean"))
    return np.c_[view, np.exp(-gamma * cdist(scaled, scaled[:n_landmarks], "sqeuclidean"))]


@pytest.mark.slow
@pytest.mark.parametrize("route", [by_dicts, by_frames, by_pickles])
@pytest.mark.parametrize(("n", "in_use"), [(40, 32), (200, 48)])
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.01}, {"window_size": 90}], ids=str)
@pytest.mark.parametrize("gamma", [None, 3.0])
def test_it_is_cca_on_each_view_with_its_kernel(route, n, in_use, options, gamma):
    x, y = product(n)
    model = route(KernelCCA(2, n_landmarks=48, gamma=gamma, l2=0.01, **options), x, y)
    reference, wide_x = CCA(2, l2=0.01, **options), expanded(x, in_use, gamma)
    reference.learn_many(wide_x, expanded(y, in_use, gamma))
    assert model.n_samples == n
    assert_allclose(model.correlations, reference.correlations, atol=1e-8)
    scores = model.transform_many(frame(x, "x"))
    assert_allclose(abs(scores), abs(reference.transform_many(wide_x)), atol=1e-6)
    assert_allclose(list(model.transform_one(pairs(x, y)[0][0]).values()), scores.iloc[0])


def test_labels_are_not_expanded_even_after_a_missing_one():
    x, y = product(200)
    labels = ["up" if value > 0 else "down" for value in y[:, 0]]
    model, reference = KernelCCA(None, n_landmarks=32, l2=0.1), CCA(None, l2=0.1)
    model.learn_one(x[0], np.nan)
    model.learn_many(x, labels)
    reference.learn_many(expanded(x, 32), labels)
    assert model.n_samples == 201
    assert_allclose(model.correlations, reference.correlations, atol=1e-8)


def test_a_weight_is_as_many_repeats_of_an_event_after_the_landmarks():
    x, y = product(150)
    weights = np.r_[np.ones(48, int), np.arange(102) % 3]
    weighted, repeated = Small(l2=0.1), Small(l2=0.1)
    weighted.learn_many(x, y, weights)
    repeated.learn_many(x.repeat(weights, axis=0), y.repeat(weights, axis=0))
    assert_allclose(weighted.correlations, repeated.correlations)


def test_it_finds_a_product_whatever_the_units():
    x, y = product()
    found = [
        held_out(by_frames(Small(), a[:400], b[:400]), a[400:], b[400:])[0]
        for a, b in ((x, y), (x * [1e6, 1e-6, 1] + [0, 5e-6, 1e3], y * 1e9))
    ]
    assert found[0] > 0.95
    assert found[1] == pytest.approx(found[0], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_unrelated_views_hold_nothing_out(seed):
    x, y = np.random.default_rng(seed).normal(size=(2, 1500, 3))
    assert abs(by_frames(Small(), x, y).held_out_correlations[0]) < 0.12


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["zero", "mean"])
def test_gaps_and_late_keys(absent):
    x, y = product(700)
    late = np.random.default_rng(1).normal(size=700)
    stream = pairs(with_gaps(x, 0.05), with_gaps(np.c_[y, late], 0.05))
    for t, (event, _) in enumerate(stream):
        event |= {"late": late[t]} if t >= 100 else {}
        if absent == "mean" and t % 9 == 0:
            del event["x2"]
    model = fitted(KernelCCA(2, n_landmarks=48, absent=absent), stream)
    assert min(model.held_out_correlations) > 0.75
    assert model.transform_one({"x0": None, "x1": None, "x2": None, "late": None}) == pytest.approx(
        {"cca_x0": 0, "cca_x1": 0}
    )


def test_both_views_may_come_from_the_event():
    x, y = product(200)
    model = fitted(Small(y_features="y*", l2=0.1), [(a | b,) for a, b in pairs(x, y)])
    assert_allclose(model.correlations, by_dicts(Small(l2=0.1), x, y).correlations)


def test_the_scores_keep_their_signs_as_the_landmarks_double():
    x, _ = product(100)
    model, probe, signs = KernelCCA(1, n_landmarks=64), {"x0": 1.0, "x1": 0.0, "x2": 0.0}, []
    for event in pairs(x, x[:, :1] + 0.1 * x[:, 1:2]):
        model.learn_one(*event)
        signs.append(model.transform_one(probe)["cca_x0"] > 0)
    assert len(set(signs[12:])) == 1


def test_memory_is_flat_once_it_has_its_landmarks():
    model, sizes = Small(), []
    for seed in range(4):
        sizes.append(len(pickle.dumps(by_frames(model, *product(2048, seed)))))
    assert max(sizes) < 1.1 * sizes[0]


def test_what_it_cannot_do_is_refused_by_name():
    model = by_frames(Small(), *product(60))
    before = frozen(fitted(model, []))
    for action, cause in [
        (lambda: model.merge(model.clone()), "landmarks"),
        (lambda: model.x_weights, "x_weights"),
        (lambda: model.learn_one({"x0": "text"}, {"y0": 1.0}), "'x0'"),
        (lambda: model.mutate({"gamma": 1.0}), "gamma"),
        (lambda: KernelCCA(gamma=0), "gamma"),
        (lambda: KernelCCA(n_landmarks=1), "n_landmarks"),
        (lambda: KernelCCA(n_landmarks=10**6), "4,096"),
    ]:
        with pytest.raises(ValueError, match=cause):
            action()
    assert frozen(model) == before
    with pytest.raises(TypeError, match="lags"):
        KernelCCA(lags=1)
    with pytest.raises(TypeError, match="KernelCCA cannot be merged"):
        distributed.fit(model, None)

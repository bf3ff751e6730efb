"""The ridge that chooses itself, and the held-out correlations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kurtosis

from river_cca import CCA
from river_cca.solvers.exact import solver
from tests import measures
from tests.generators import tables
from tests.support import (
    DENSE,
    ar,
    by_dicts,
    by_frames,
    each,
    every_route,
    fitted,
    g,
    gaussian,
    held_out,
    pairs,
)


@pytest.mark.slow
@every_route
def test_a_common_mode_does_not_hide_a_difference(route):
    x, y = g(1500)
    y[:, 0] += 0.9 * ((x[:, 0] - x[:, 1]) / np.sqrt(2) - x[:, 0])
    x += 30 * np.random.default_rng(1).normal(size=(1500, 1))
    chosen, plain = (route(CCA(1, l2=l2), x[:500], y[:500]) for l2 in (None, 0))
    assert held_out(chosen, x[500:], y[500:]) > held_out(plain, x[500:], y[500:]) - 0.03 > 0.8
    assert chosen.ridge["x"] < 6 / 500


def one_offs(n):
    x, y = g(n)
    rng, rare = np.random.default_rng(1), np.zeros((2, n, 100))
    events = rng.choice(n, (2, 100), replace=False)
    events[1, :10] = events[0, :10]
    for view, rows in zip(rare, events, strict=True):
        view[rows, np.arange(100)] = 1.0
    return np.hstack([x, rare[0]]), np.hstack([y, rare[1]])


def assert_finds_x0(model):
    assert model.correlations[0] == pytest.approx(0.9, abs=0.03)
    weights = {name: abs(values[0]) for name, values in model.x_weights.items()}
    assert max(weights, key=weights.get) == "x0"


@pytest.mark.slow
@each(DENSE)
def test_a_coincidence_of_rare_features_is_no_component(make):
    assert_finds_x0(by_frames(make(), *one_offs(6000)))


@pytest.mark.slow
@every_route
def test_nor_on_any_route(route):
    assert_finds_x0(route(CCA(), *one_offs(6000)))


def test_the_default_ridge_grows_with_kurtosis_as_documented():
    x, y = gaussian(3000)
    x[:, 4] = x[:, 4] > np.quantile(x[:, 4], 0.99)
    snapshot = by_frames(CCA(), x, y)._read()
    excess = (kurtosis(x, fisher=False) - 10).clip(0)
    shares = snapshot.l2[0] * (1 + excess / 10) + (excess / (3000 - excess)) ** 2
    assert_allclose(snapshot.ridge[:5], shares * x.var(axis=0), rtol=1e-9)


@pytest.mark.slow
@every_route
def test_noise_is_shown_up(route):
    model = route(CCA(), *gaussian(100, (), (40, 30)))
    assert model.correlations[0] > 0.7
    assert np.abs(model.held_out_correlations).max() < 0.3
    lines = {line[:20].strip(): line for line in model.summary().splitlines()}
    assert f"{model.correlations[0]:.3f}" in lines["correlation"]
    assert f"{model.held_out_correlations[0]:.3f}" in lines["held-out correlation"]
    assert f"{model.ridge['x']:.3g} for x" in model.summary()


@pytest.mark.slow
@pytest.mark.parametrize("n", [150, 500, 1300])
@pytest.mark.parametrize("load", [tables.yeast, tables.digit_halves, lambda: tables.spectra(2000)])
def test_it_matches_the_best_plain_ridge_and_knows_how_it_will_do(load, n):
    pair, figures = load(), []
    k = 2 if pair[0].shape[1] == 60 else 4
    for seed in range(3):
        x, y = tables.shuffled(pair, seed)
        test = x[len(x) * 3 // 4 :], y[len(x) * 3 // 4 :]
        model = by_frames(CCA(k), x[:n], y[:n])
        best = measures.best_plain_ridge((x[:n], y[:n]), test, k)
        figures.append([held_out(model, *test).sum(), best, sum(model.held_out_correlations)])
    found, best, promised = np.mean(figures, axis=0)
    assert found >= 0.97 * best
    assert n < 500 or promised == pytest.approx(found, rel=0.15)


def test_neighbours_in_a_time_series_do_not_leak_into_the_held_out_figure():
    rng = np.random.default_rng(0)
    models = [
        by_frames(CCA(1), ar(3000, [0.95] * 6, rng), ar(3000, [0.95] * 6, rng)) for _ in range(8)
    ]
    assert np.mean([model.correlations for model in models]) > 0.25
    assert abs(np.mean([model.held_out_correlations for model in models])) < 0.1


def test_the_held_out_figure_fades_too():
    (x, y), noise = g(2000), gaussian(2000, (), (6, 5))
    model = by_frames(CCA(1, fading_factor=0.005), x, y)
    assert model.held_out_correlations == pytest.approx([0.9], abs=0.05)
    assert by_frames(model, *noise).held_out_correlations == pytest.approx([0], abs=0.2)


@pytest.mark.slow
@each(DENSE)
@pytest.mark.parametrize("w", [0.001, 1000])
def test_the_size_of_the_weights_does_not_matter(make, w):
    stream = pairs(*g(600))
    scaled, plain = fitted(make(), [(*event, w) for event in stream]), fitted(make(), stream)
    assert_allclose(scaled.correlations, plain.correlations, atol=1e-6)
    assert scaled.ridge == pytest.approx(plain.ridge)


def test_all_components_on_request():
    x, y = gaussian(300, sizes=(5, 3))
    model = CCA(None)
    assert (model.correlations, model.transform_one({"x0": 1.0})) == ([], {})
    assert by_dicts(model, x, y).correlations == by_dicts(CCA(3), x, y).correlations
    assert len(by_dicts(model, x, np.c_[y, x[:, :1] ** 2]).transform_one({"x0": 1.0})) == 4


@pytest.mark.parametrize("first_read", [None, 10])
def test_a_read_after_a_long_silence_chooses_the_ridge(first_read):
    x, y = tables.spectra(3000)
    model = CCA(2)
    if first_read:
        model.learn_many(x[:first_read], y[:first_read])
        model.refresh()
    model.learn_many(x, y)
    assert min(model.correlations) > 0.95


@pytest.mark.slow
def test_rare_labels_under_fading_do_not_set_off_a_search_each_time(monkeypatch):
    searches, choose = [], solver.choose_multiplier
    monkeypatch.setattr(solver, "choose_multiplier", lambda *a: searches.append(1) or choose(*a))
    x, y = g(3000)
    labels = np.random.default_rng(0).random((3000, 20)) < 0.001
    model = CCA(1, fading_factor=0.005)
    for event in pairs(x, np.c_[y, labels]):
        model.transform_one(event[0])
        model.learn_one(*event)
    assert 5 < len(searches) < 25

"""Wild values, jitter, and sudden changes of scale."""

import warnings

import numpy as np
import pytest

from river_cca import CCA, CCADetector
from tests.support import (
    DENSE,
    VARIANTS,
    by_dicts,
    by_frames,
    each,
    every_route,
    fitted,
    g,
    outputs,
    pairs,
)


def spiked(at, n=3000):
    x, y = g(n)
    x[at, 0] = 9999
    return x, y


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("at", [0, 1700, 2999])
def test_a_spike_is_reported_once(route, at):
    with pytest.warns(UserWarning, match="'x0'.*max_deviation") as caught:
        route(CCA(), *spiked(at))
    assert len(caught) == 1 or route.__name__ == "by_merging"  # there, each model warns


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("at", [0, 1700, 2999])
def test_max_deviation_leaves_it_out(route, at):
    with warnings.catch_warnings(action="error"):
        model = route(CCA(max_deviation=6), *spiked(at))
    assert model.correlations[0] == pytest.approx(0.9, abs=0.02)


@pytest.mark.slow
@each(DENSE)
def test_in_every_estimator_and_when_reading(make):
    model = by_frames(make(max_deviation=6), *spiked(0))
    assert model.correlations[0] == pytest.approx(0.9, abs=0.02)
    x, y = pairs(*g(1))[0]
    wild, gap = outputs(model, [(x | {"x0": 9999.0}, y), (x | {"x0": None}, y)])
    assert wild[0] > 1e6 if make is CCADetector else wild == pytest.approx(gap)


@pytest.mark.slow
@each(DENSE)
def test_a_lasting_change_of_level_is_accepted(make):
    x, y = g(4000)
    x[1500:, 0] += 50
    model = by_frames(make(max_deviation=6, fading_factor=0.005), x, y)
    assert model.correlations[0] == pytest.approx(0.9, abs=0.04)
    assert np.abs(outputs(model, pairs(x[-50:], y[-50:])))[:, 0].mean() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("max_deviation", [None, 6])
def test_rare_words_and_labels_are_not_wild(max_deviation):
    stream, rng = pairs(*g()), np.random.default_rng(0)
    for t, (x, y) in enumerate(stream):
        is_rare = rng.random() < 0.01
        x.update({"cue": float(is_rare)} | ({"word": 1.0} if t >= 5000 and t % 50 == 0 else {}))
        y["label"] = float(is_rare)
    with warnings.catch_warnings(action="error"):
        model = fitted(CCA(max_deviation=max_deviation), stream)
    assert model.correlations == pytest.approx([1, 0.9], abs=0.02)
    assert model.transform_one({"word": 1.0}) != model.transform_one({})


@pytest.mark.slow
@each(VARIANTS)
def test_rounding_jitter_is_not_variance(make):
    stream = [(x | {"set": 0.3 if y["y0"] > 0 else 0.1 + 0.2}, y) for x, y in pairs(*g(300))]
    assert fitted(make(), stream).x_weights["set"] == [0.0, 0.0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One value")
@each({name: DENSE[name] for name in ("CCA", "MSG", "MEG", "regressor")})
def test_outputs_recover_soon_after_a_change_of_scale(make):
    x, y = g(3100)
    x[:3000, 0] *= 1e-4
    model = by_dicts(make(), x[:3000], y[:3000])
    for event in pairs(x[3000:3005], y[3000:3005]):
        model.learn_one(*event)
    assert np.abs(outputs(model, pairs(x[3005:], y[3005:]))).mean() < 20  # 8,000 if stale


@pytest.mark.slow
@pytest.mark.parametrize("route", [by_dicts, by_frames])
@pytest.mark.parametrize("labelled", [1, 0.01])
def test_a_new_level_is_accepted_as_quickly_without_targets(route, labelled):
    x, y = g(6200)
    x[6000:, 0] += 50
    y[np.random.default_rng(0).random(6200) > labelled] = np.nan
    model = route(CCA(1, max_deviation=6), x, y)
    assert model.transform_one({"x0": 50.0}) != model.transform_one({"x0": None})
    assert model.transform_one({"x0": 9999.0}) == model.transform_one({"x0": None})


def test_a_trending_table_that_was_just_learned_is_not_screened():
    x, y = g()
    x[:, 0] += np.linspace(0, 100, 6000)
    screening, plain = CCA(max_deviation=6), CCA()
    for model in (screening, plain):
        model.learn_many(x, y)
    assert screening.transform_many(x) == pytest.approx(plain.transform_many(x))


def test_a_spike_in_a_slow_feature_is_screened():
    x, y = g()
    x[np.arange(6000) % 40 > 0, 1], x[4000, 1] = np.nan, 9999
    assert abs(by_frames(CCA(max_deviation=6), x, y).x_means["x1"]) < 0.3

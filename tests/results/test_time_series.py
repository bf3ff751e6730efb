"""Tests of significance on autocorrelated streams, and limits on short ones."""

import re
import warnings

import numpy as np
import pytest

from river_cca import CCA, CCADetector
from tests.support import ar, by_frames, every_route, gaussian, outputs, pairs


def p_value(x, y):
    model = CCA(1, l2=0)
    model.learn_many(x, y)
    return model.significance(autocorrelated=True)[0]["p_value"]


@pytest.mark.slow
@pytest.mark.parametrize("phis", [[0] * 3, [0.5] * 3, [0.9] * 3, [0.95] * 3, [0, 0.5, 0.95]])
def test_independent_streams_are_called_significant_at_the_stated_rate(phis):
    rng = np.random.default_rng(0)
    views = ([ar(1500, phis, rng) @ rng.normal(size=(3, 3)) for _ in "xy"] for _ in range(200))
    assert 0.01 <= np.mean([p_value(*pair) < 0.05 for pair in views]) <= 0.1


def test_it_keeps_its_power():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x, y = ar(2000, [0.9] * 3, rng), ar(2000, [0.9] * 3, rng)
        y[:, 0] += 0.5 * x[:, 0]
        assert p_value(x, y) < 0.05


@every_route
def test_the_textbook_test_says_when_it_is_wrong(route):
    rng = np.random.default_rng(0)
    model = route(CCA(1), ar(1000, [0.9] * 3, rng), ar(1000, [0.9] * 3, rng))
    with pytest.warns(UserWarning, match="autocorrelated=True"):
        textbook = model.significance()[0]
    with warnings.catch_warnings(action="error"):
        allowing = model.significance(autocorrelated=True)[0]
    assert textbook["p_value"] < 0.001 < allowing["p_value"]
    assert textbook["wilks_lambda"] == allowing["wilks_lambda"]
    assert "autocorrelated=True" in model.summary()
    assert "autocorrelated=True" not in model.summary(autocorrelated=True)


@pytest.mark.slow
@pytest.mark.parametrize("n", [20, 60, 1000])
def test_and_is_silent_on_independent_events(n):
    with warnings.catch_warnings(action="error"):
        for seed in range(10):
            assert len(by_frames(CCA(), *gaussian(n, seed=seed)).significance()) == 2


def test_the_summary_shows_the_degrees_of_freedom():
    summary = by_frames(CCA(1), *gaussian(50, [0.5], (3, 1))).summary()
    assert re.search(r"degrees of freedom +3, 46\n", summary)


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 10])
@pytest.mark.parametrize("correlations", [(), (0.9, 0.6)])
def test_the_limit_allows_for_a_short_stream(k, correlations):
    rates = []
    for seed in range(20):
        x, y = gaussian(400, correlations, (10, 10), seed)
        detector = by_frames(CCADetector(k), x[:100], y[:100])
        rates.append(np.mean(outputs(detector, pairs(x[100:], y[100:])) > detector.threshold(0.01)))
    assert 0.004 < np.mean(rates) < 0.02

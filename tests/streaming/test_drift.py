"""Forgetting: the fading factor and the window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import CCA, MEGCCA, MSGCCA, WideCCA
from tests import measures
from tests.support import TRANSFORMERS, each, factorial, fitted, gaussian, is_finite, outputs, pairs


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("sizes", [(5, 4), (12, 10)])
def test_fading_follows_a_change_of_directions_and_means(make, sizes):
    x, y = gaussian(20_000, (0.9, 0.8), sizes, seed=1)
    before, after = pairs(*gaussian(5000, (0.9, 0.8), sizes)), pairs(x[:2500] + 5, y[:2500] - 5)
    model = fitted(make(fading_factor=0.002), before + after)
    assert measures.Optimum((x, y), l2=0).captured(*measures.weights(model, (x, y))) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("kind", [CCA, MSGCCA, MEGCCA, WideCCA])
def test_fading_follows_a_change_in_wide_views(kind):
    model = kind(y_features="y*", fading_factor=0.002)
    assert measures.captured_after_jump(model, size=60, jump=1, seed=0) >= 0.9


def test_fading_is_an_exponentially_weighted_fit():
    x, y = gaussian(300, [0.7], (1, 1))
    covariance = np.cov(x[:, 0], y[:, 0], aweights=0.98 ** np.arange(300)[::-1])
    expected = abs(covariance[0, 1]) / np.sqrt(covariance.diagonal().prod())
    assert fitted(CCA(1, fading_factor=0.02), pairs(x, y)).correlations == pytest.approx([expected])


@pytest.mark.slow
@each(TRANSFORMERS)
@pytest.mark.parametrize("l2", [None, 0])
@pytest.mark.parametrize("quiet", [{}, {"x4": 3.0}, {"x4": None}], ids=["gone", "stuck", "missing"])
def test_a_feature_that_goes_quiet_and_returns_blows_up_nothing(make, l2, quiet):
    stream = pairs(*gaussian(5400))
    silent = [({k: v for k, v in x.items() if k != "x4"} | quiet, y) for x, y in stream[200:5000]]
    model = fitted(make(l2=l2, fading_factor=0.02), stream[:200] + silent)
    assert is_finite(model)
    assert np.abs(outputs(model, silent[-50:])).max() < 10
    assert np.abs(outputs(model, stream[:50])).max() < 100
    assert fitted(model, stream[5000:]).correlations[0] > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("absent", ["zero", "mean"])
@pytest.mark.parametrize("dirty", [False, True])
def test_a_window_is_a_fresh_fit_on_its_events(absent, dirty):
    rng = np.random.default_rng(0)
    stream = [(x, y, 1.0) for x, y in pairs(*gaussian(90))]
    if dirty:
        stream = [
            ({k: v for k, v in x.items() if rng.random() > 0.1} | {t // 30: t % 3}, y, 1 + t % 2)
            for t, (x, y, _) in enumerate(stream)
        ]
    model, probes = CCA(absent=absent, window_size=25, max_staleness=0), pairs(*gaussian(5))
    for t, event in enumerate(stream, 1):
        model.learn_one(*event)
        fresh = fitted(CCA(absent=absent), stream[max(0, t - 25) : t])
        if t > 10:
            assert_allclose(abs(outputs(model, probes)), abs(outputs(fresh, probes)), atol=1e-8)


@pytest.mark.parametrize("spike", [1e9, 1e100])
def test_a_spike_leaves_the_window_without_a_trace(spike):
    stream = factorial(6)
    stream[20] = ({"a": spike, "b": 0.0}, stream[20][1])
    model = fitted(CCA(window_size=16), stream)
    assert model.correlations == pytest.approx([0.8, 0.6], abs=1e-12)

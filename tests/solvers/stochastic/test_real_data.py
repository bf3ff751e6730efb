"""Gaps, rare features and weights of any size, through both kinds of whitener."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import MEGCCA, MSGCCA
from tests import measures
from tests.generators import tables
from tests.support import each, fitted, gaussian, pairs

MAKERS = {
    "MSG": MSGCCA,
    "MEG": MEGCCA,
    "MSG-unrefined": partial(MSGCCA, refine=False),
    "MSG-low-rank": partial(MSGCCA, whitening_rank=3),
    "MEG-low-rank": partial(MEGCCA, whitening_rank=8),
    "MEG-low-rank-unrefined": partial(MEGCCA, whitening_rank=8, refine=False),
}


def one_pair(n, rng):
    x, y = rng.normal(size=(n, 6)), rng.normal(size=(n, 5))
    y[:, 0] = 0.9 * x[:, 0] + np.sqrt(0.19) * y[:, 0]
    return x, y


@each(MAKERS)
@pytest.mark.parametrize("is_mixed", [False, True], ids=["independent", "correlated"])
@pytest.mark.slow
def test_a_fifth_of_the_values_missing_biases_nothing(make, is_mixed):
    biases = []
    for seed in range(3):  # with a low-rank whitener, one run's figure is good to only about 0.015
        rng = np.random.default_rng(seed)
        pair = gaussian(6000, seed=seed) if is_mixed else one_pair(6000, rng)
        gappy = [np.where(rng.random(view.shape) < 0.2, np.nan, view) for view in pair]
        complete, model = (fitted(make(1), pairs(*views)) for views in (pair, gappy))
        biases.append(model.correlations[0] - complete.correlations[0])
        assert model.whitening_rank or abs(biases[-1]) <= 0.03
        x, y = (view @ w[:, 0] for view, w in zip(pair, measures.weights(model, pair), strict=True))
        assert_allclose([x.std(), y.std()], 1, atol=0.05)
        assert np.corrcoef(x, y)[0, 1] == pytest.approx(complete.correlations[0], abs=0.03)
    assert abs(np.mean(biases)) < 0.015


@each(MAKERS)
@pytest.mark.slow
def test_coincidences_of_rare_features_are_not_the_first_component(make):
    rng = np.random.default_rng(0)
    events = rng.choice(3000, 40, replace=False)
    pair = [np.c_[view, np.arange(3000)[:, None] == events] for view in one_pair(3000, rng)]
    model = fitted(make(), pairs(*pair))
    assert model.correlations[0] == pytest.approx(0.9, abs=0.03)
    assert abs(model.x_weights["x0"][0]) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
@each(MAKERS)
def test_the_size_of_the_weights_does_not_matter(make):
    stream = pairs(*gaussian(200))
    expected = fitted(make(), stream)
    for weight in (1e-20, 1e-3, 1e6):
        model = fitted(make(), [(x, y, weight) for x, y in stream])
        assert_allclose(model.correlations, expected.correlations, atol=1e-6)
        assert_allclose(model.x_weights["x0"], expected.x_weights["x0"], atol=1e-5)


@pytest.mark.slow
@each(MAKERS)
def test_loadings_are_the_correlations_of_features_with_scores(make):
    pair = gaussian(1500, sizes=(10, 9))
    model = fitted(make(), pairs(*pair))
    x, y = map(tables.standardised, pair)
    u, v = (
        tables.standardised(a @ w) for a, w in zip(pair, measures.weights(model, pair), strict=True)
    )
    snapshot, slack = model._read(), 0.1 if model.whitening_rank else 1e-9
    assert_allclose(snapshot.loadings(), np.r_[x.T @ u, y.T @ v] / 1500, atol=slack)
    assert_allclose(snapshot.loadings(cross=True), np.r_[x.T @ v, y.T @ u] / 1500, atol=slack)

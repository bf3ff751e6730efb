"""The held-out figure against a test set, and on streams that could fool it."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import MEGCCA, MSGCCA
from tests import measures
from tests.generators import mishaps, tables
from tests.support import each, fitted, g, pairs, prequential, with_gaps

MAKERS = {
    "MSG": MSGCCA,
    "MEG": MEGCCA,
    "MSG-unrefined": partial(MSGCCA, refine=False),
    "MEG-low-rank": partial(MEGCCA, whitening_rank=16),
}


def held_out(model):
    return np.array(model.held_out_correlations)


def learned(model, x, y):
    model.learn_many(x, y)
    return model


def weights(model):
    return [np.array(list(view.values())) for view in (model.x_weights, model.y_weights)]


@each(MAKERS)
@pytest.mark.parametrize("load", [tables.yeast, tables.digit_halves])
@pytest.mark.slow
def test_it_is_near_that_of_a_test_set(make, load):
    x, y = tables.shuffled(load(), 0)
    n = len(x) * 3 // 4
    model = learned(make(4), x[:n], y[:n])
    assert 0.8 <= sum(held_out(model)) / measures.held_out(*weights(model), (x[n:], y[n:])) <= 1.1


@pytest.mark.parametrize("phi", [0.99, 1])
@pytest.mark.slow
def test_unrelated_drifting_series_do_not_fool_it(phi):
    models = [learned(MSGCCA(1), *mishaps.unrelated_series(seed, phi=phi)) for seed in range(8)]
    assert np.mean([model.correlations[0] for model in models]) > 0.6
    assert np.mean([abs(held_out(model)[0]) for model in models]) < 0.3


@each(MAKERS)
@pytest.mark.slow
def test_gaps_neither_weaken_it_nor_echo_into_it(make):
    x, y = g(3000)
    related = learned(make(1), with_gaps(x, 0.3), with_gaps(y, 0.3))
    unrelated = learned(make(1), with_gaps(x, 0.3), with_gaps(y[::-1], 0.3))
    assert held_out(related)[0] == pytest.approx(0.9, abs=0.06)
    assert abs(held_out(unrelated)[0]) < 0.1


def test_reads_do_not_change_it():
    stream, read = pairs(*g(400)), MSGCCA()
    prequential(read, stream)
    assert_allclose(held_out(fitted(read, [])), held_out(fitted(MSGCCA(), stream)), atol=1e-12)


@pytest.mark.slow
def test_under_fading_it_forgets_a_relation_that_has_ended():
    x, y = g(3000)
    model = learned(MSGCCA(1, fading_factor=0.005), x[:1500], y[:1500])
    assert held_out(model)[0] > 0.85
    assert abs(held_out(learned(model, x[1500:], y[:1500]))[0]) < 0.15


def test_it_is_0_before_anything_was_tested():
    assert not held_out(MSGCCA()).any()
    assert not held_out(fitted(MSGCCA(), pairs(*g(5)))).any()

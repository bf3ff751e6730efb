"""The refinement against the batch solution, and what it must leave alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import MEGCCA, MSGCCA
from tests import measures
from tests.generators import tables
from tests.support import fitted, frozen, gaussian, pairs, prequential

both = pytest.mark.parametrize("kind", [MSGCCA, MEGCCA])


def captured(model, pair, l2=0.1):
    return measures.Optimum(pair, l2).captured(*measures.weights(model, pair))


def learned_state(model):
    return {path: value for path, value in frozen(model).items() if "/solver/" in path}


@both
@pytest.mark.slow
def test_one_untuned_pass_over_yeast_is_nearly_exact(kind):
    pair = tables.shuffled(tables.yeast(), 0)
    model = fitted(kind(4, l2=0.1), pairs(*pair))
    assert captured(model, pair) >= 0.995
    model.refine = False
    assert 0.95 < captured(model, pair) < 0.99


@both
@pytest.mark.slow
def test_digits_sorted_by_class(kind):
    from sklearn.datasets import load_digits

    pair = tuple(
        view[np.argsort(load_digits().target, kind="stable")] for view in tables.digit_halves()
    )
    assert captured(fitted(kind(4, l2=0.1), pairs(*pair)), pair) >= 0.97


@pytest.mark.slow
@both
@pytest.mark.parametrize("seed", range(4))
def test_refining_never_loses_and_changes_nothing_that_is_learned(kind, seed):
    pair = gaussian(150 + 37 * seed, (0.9, 0.7, 0.5), (40, 36), seed)
    refined, plain = (fitted(kind(l2=0.1, refine=flag), pairs(*pair)) for flag in (True, False))
    assert captured(refined, pair) > captured(plain, pair)
    assert learned_state(refined) == learned_state(plain)
    plain.refine = True
    assert_allclose(plain.correlations, refined.correlations)


@both
def test_a_feature_that_only_the_pending_events_have_can_be_a_component(kind):
    x, y = (np.pad(view, [(0, 0), (0, 1)]) for view in gaussian(310, (0.5,)))
    x[-4:, -1] = y[-4:, -1] = [3, -3, 3, -3]
    model = fitted(kind(l2=0.01), pairs(x, y))
    assert len(model._learner.pending) >= 4
    assert model.correlations[0] > 0.99


@both
def test_a_random_draw_is_left_as_it_fell(kind):
    stream = pairs(*gaussian(200))
    first, second = (
        fitted(kind(rounding="random", seed=1, refine=r), stream) for r in (True, False)
    )
    assert first.x_weights == second.x_weights


@both
@pytest.mark.slow
def test_with_low_rank_whitening_the_solve_within_the_span_still_gains(kind):
    pair = gaussian(1500, (0.9, 0.8, 0.7, 0.6, 0.5), (30, 30))
    model = fitted(kind(4, l2=0.1, whitening_rank=16), pairs(*pair))
    refined = captured(model, pair)
    model.refine = False
    assert refined > captured(model, pair)


@both
@pytest.mark.slow
def test_routine_snapshots_keep_up_with_the_batch_answer(kind):
    pair, model = tables.shuffled(tables.yeast(), 0), kind(4, l2=0.1)
    prequential(model, pairs(*pair))
    known = model.x_weights | model.y_weights
    weights = (np.array([known[name] for name in view]) for view in tables.names(pair))
    assert measures.Optimum(pair, 0.1).captured(*weights) >= 0.995

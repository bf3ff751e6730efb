"""In both steps, the components are the ridged problem's own."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca import WideCCA
from tests.results.test_components import factors, likeness, textbook
from tests.solvers.wide.streams import BOTH_STEPS, is_sparse, scores
from tests.support import fitted, pairs


def events(x, y, sparse):
    """Keys that are always 0 make the stream sparse, and leave the problem as it is."""
    stream = pairs(x, y)
    if sparse:
        stream[0][0].update(dict.fromkeys(range(400), 0.0))
    return stream


def lone_and_shared(n, seed):
    """Each view has a precise copy of one signal, and ten noisy copies of another.

    The first has the higher correlation, but a ridge favours the second.
    """
    rng = np.random.default_rng(seed)
    lone, shared = rng.normal(size=(2, n, 1))
    return [
        np.hstack([lone + 0.2 * rng.normal(size=(n, 1)), shared + 1.5 * rng.normal(size=(n, 10))])
        for _ in "xy"
    ]


@pytest.mark.slow
@BOTH_STEPS
@pytest.mark.parametrize("seed", range(2))
def test_the_ridge_decides_the_order(sparse, seed):
    x, y = lone_and_shared(1500, seed)
    model = fitted(WideCCA(2, l2=3.0), events(x, y, sparse))
    assert is_sparse(model) == sparse
    for ours, theirs in zip(scores(model, pairs(x, y)), textbook(x, y, 3.0, 2), strict=True):
        assert likeness(ours, theirs).min() > 0.97
    assert model.correlations[0] < model.correlations[1] - 0.1


@pytest.mark.slow
@BOTH_STEPS
@pytest.mark.parametrize("l2", [5.0, (5.0, 0.1), {"y": 5.0, "x": 0.1}], ids=str)
def test_the_first_is_the_textbooks(sparse, l2):
    x, y = factors(4000)
    model = fitted(WideCCA(4, l2=l2), events(x, y, sparse))
    assert is_sparse(model) == sparse
    ridges = [l2["x"], l2["y"]] if isinstance(l2, dict) else np.broadcast_to(l2, 2).tolist()
    assert model.ridge == dict(zip("xy", ridges, strict=True))
    for ours, theirs in zip(scores(model, pairs(x, y)), textbook(x, y, ridges, 4), strict=True):
        assert likeness(ours, theirs)[0] > 0.995
        assert_allclose(np.cov(ours.T), np.eye(4), atol=0.25)


@BOTH_STEPS
@pytest.mark.parametrize("l2", [(0.5, 0.1), (0.1, 0.5)])
def test_a_change_of_either_ridge_shows_at_once(sparse, l2):
    model = fitted(WideCCA(l2=0.1), events(*factors(200), sparse))
    model.l2 = l2
    assert pickle.loads(pickle.dumps(model)).ridge == dict(zip("xy", l2, strict=True))


@pytest.mark.slow
@BOTH_STEPS
def test_steady_components_report_their_own_correlations(sparse):
    """They are set against the same model's components, as those were found."""
    x, y = factors(3000)
    stream = events(x, y, sparse)
    steady, plain = WideCCA(5, l2=3.0, steady=True), fitted(WideCCA(5, l2=3.0), stream)
    for start in range(0, len(stream), 50):
        fitted(steady, stream[start : start + 50])
    found, turned = (scores(model, stream) for model in (plain, steady))
    rotation = np.linalg.lstsq(found[0], turned[0])[0]
    assert np.abs(rotation.diagonal()).min() < 0.95
    between = plain._learner.snapshot.rotated_between()
    assert_allclose(between, np.corrcoef(np.hstack(found).T)[:5, 5:], atol=0.06)
    assert_allclose(steady.correlations, (rotation.T @ between @ rotation).diagonal(), atol=1e-9)


def test_a_snapshot_keeps_its_correlations_between_views_through_both_handovers():
    rng = np.random.default_rng(0)
    sparse = events(*factors(400), True)
    dense = [(x | dict(enumerate(rng.normal(size=400).tolist())), y) for x, y in sparse[:100]]
    model = fitted(WideCCA(3, l2=3.0, steady=True), sparse)
    for stream in (dense, sparse):
        before = model._learner.snapshot.rotated_between()
        assert np.abs(before - np.diag(before.diagonal())).max() > 0.01
        for event in stream:
            model.learn_one(*event)
        model = pickle.loads(pickle.dumps(model))
        assert is_sparse(model) == (stream is sparse)
        assert np.array_equal(model._learner.snapshot.rotated_between(), before)
        model.refresh()

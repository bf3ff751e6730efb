"""The directions follow the rank, and grow in number as features arrive."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca import CCA, WideCCA
from tests.solvers.wide.streams import BOTH_STEPS, is_sparse, labelled, scores
from tests.support import fitted, frame, frozen, gaussian, is_finite, leaves, pairs


def learned_size(model):
    return sum(np.size(v) for path, v in leaves(model.__getstate__()) if "snapshot" not in path)


def held_out(model, stream, count):
    x, y = scores(model, stream)
    return np.array([np.corrcoef(x[:, i], y[:, i])[0, 1] for i in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("n_unused", [0, 300], ids=["dense", "sparse"])
def test_components_beyond_the_rank_take_no_square_of_memory(n_unused, steady):
    stream = pairs(*gaussian(100, sizes=(3, 3)))
    stream[0][0].update(dict.fromkeys(range(n_unused), 0.0))
    tracemalloc.start()
    try:
        model = fitted(fitted(WideCCA(4000, steady=steady), stream[:50]), stream[50:])
        outputs = list(model.transform_one(stream[0][0]).values())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert is_sparse(model) == bool(n_unused)
    assert peak < 8 * 4000**2 / 20
    assert all(outputs[:2])
    assert outputs[3:] == model.correlations[3:] == [0.0] * 3997


@pytest.mark.slow
@BOTH_STEPS
def test_a_generous_number_learns_just_what_the_rank_does(sparse):
    stream = labelled(300, 5, sparse)
    enough, generous, full = (fitted(WideCCA(k), stream) for k in (5, 1000, None))
    assert is_sparse(generous) == sparse
    assert learned_size(generous) == learned_size(full) == learned_size(enough)
    expected = np.array(scores(enough, stream[:20]))
    assert np.array_equal(scores(full, stream[:20]), expected)
    assert_allclose(scores(generous, stream[:20]), np.pad(expected, [(0, 0), (0, 0), (0, 995)]))


@pytest.mark.slow
def test_memory_for_a_large_vocabulary_follows_the_labels():
    stream = labelled(400, 5, sparse=True)
    stream[200][0].update(dict.fromkeys(range(20_000), 1.0))
    peaks = []
    for k in (5, 1000):
        tracemalloc.start()
        try:
            scores(fitted(WideCCA(k), stream), stream[:1])
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


@pytest.mark.slow
@BOTH_STEPS
@pytest.mark.parametrize("options", [{}, {"fading_factor": 0.001, "steady": True}], ids=str)
def test_labels_that_arrive_late_get_components(sparse, options):
    model = fitted(WideCCA(None, **options), labelled(1000, 2, sparse))
    assert len(model.correlations) == 2
    fitted(model, labelled(1500, 14, sparse, seed=1))
    assert (is_sparse(model), len(model.correlations)) == (sparse, 14)
    assert held_out(model, labelled(500, 14, sparse, seed=2), 13).mean() > 0.8


@BOTH_STEPS
def test_a_snapshot_holds_still_while_directions_are_added(sparse):
    model = fitted(WideCCA(20, max_staleness=0.5), probes := labelled(300, 2, sparse))
    before, size = scores(model, probes[:20]), learned_size(model)
    for event in labelled(100, 14, sparse, seed=1):
        model.learn_one(*event)
    assert learned_size(model) > 1.5 * size
    assert np.array_equal(scores(model, probes[:20]), before)


@pytest.mark.slow
@settings(max_examples=10)
@given(
    sparse=st.booleans(),
    k=st.sampled_from([None, 3, 50]),
    counts=st.lists(st.integers(1, 14), min_size=2, max_size=3),
    fading=st.sampled_from([None, 0.02]),
    steady=st.booleans(),
)
def test_a_restart_changes_nothing_as_labels_arrive(sparse, k, counts, fading, steady):
    whole, restarted = (WideCCA(k, fading_factor=fading, steady=steady) for _ in "ab")
    labels = set()
    for seed, count in enumerate(counts):
        stream = labelled(30, count, sparse, seed)
        labels |= {label for _, label in stream}
        restarted = fitted(pickle.loads(pickle.dumps(restarted)), stream)
        assert frozen(restarted) == frozen(fitted(whole, stream))
        assert len(whole.transform_one(stream[0][0])) == (k or len(labels))
        assert np.count_nonzero(whole.correlations) <= len(labels)
    assert is_finite(whole)


def test_none_gives_the_keys_that_it_does_in_cca():
    x, y = gaussian(50)
    wide, exact = WideCCA(None), CCA(None)
    assert wide.transform_one({"x0": 1.0}) == exact.transform_one({"x0": 1.0})
    for model in (wide, exact):
        model.learn_many(frame(x, "x"), frame(y, "y"))
    assert list(wide.transform_many(frame(x, "x"))) == list(exact.transform_many(frame(x, "x")))


@pytest.mark.filterwarnings("ignore:.*Every output is 0.0")
def test_none_has_no_keys_while_a_view_is_empty():
    model = fitted(WideCCA(None), [(x, {}) for x, _ in labelled(100, 2, sparse=True)])
    assert (model.transform_one({"w0": 1.0}), model.correlations) == ({}, [])


@pytest.mark.slow
@BOTH_STEPS
def test_none_refuses_two_wide_views_and_loses_nothing(sparse):
    stream = [(x, {label: 1.0}) for x, label in labelled(100, 3, sparse)]
    model, unbroken = fitted(WideCCA(None), stream), fitted(WideCCA(None), stream)
    wide = dict.fromkeys(range(300), 1.0)
    with pytest.raises(ValueError, match=r"n_components=None .* up to 256, .* and 303\."):
        model.learn_one(stream[0][0] | wide, stream[0][1] | wide)
    assert frozen(model) == frozen(unbroken)
    assert frozen(fitted(model, stream)) == frozen(fitted(unbroken, stream))


@pytest.mark.slow
def test_a_released_sparse_model_with_more_directions_loads_whole():
    """`WideCCA(5, steady=True)` learned `labelled(60, 3, True)`, with a read at every 20."""
    saved = (Path(__file__).parent / "version_3_labels.pickle").read_bytes()
    model, probes = pickle.loads(saved), labelled(300, 3, sparse=True, seed=2)
    assert is_sparse(model)
    outputs = list(model.transform_one(probes[0][0]).values())
    assert_allclose(outputs, [0.7201319404, -0.222484336, 0.0, 0.0, 0.0], atol=1e-9)
    assert_allclose(model.correlations, [0.9598930162, 0.9409058404, 0.0, 0.0, 0.0], atol=1e-9)
    fitted(model, labelled(600, 3, sparse=True, seed=1))
    assert model.__getstate__()["learner"]["solver"]["quotient"].shape == (2, 11, 11)
    assert held_out(model, probes, 2).min() > 0.9

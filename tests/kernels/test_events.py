"""Each compiled kernel against its NumPy twin, and the twins against plain algebra."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.kernels.support import generators, needs_compiler, topic

twins, compiled, both = topic("events")
values = st.one_of(
    st.floats(),
    st.integers(),
    st.sampled_from(
        [
            None,
            True,
            False,
            np.float64(2),
            "1",
            10**400,
            np.float32(2),
            np.int8(3),
            np.timedelta64(1, "s"),
        ]
    ),
)


@needs_compiler
@given(st.lists(st.dictionaries(st.sampled_from(["a", "b", 3, (4,), "new"]), values)))
def test_read(events):
    index, memo = {"a": 2, "b": -1, 3: 0, (4,): 1}, []
    for event in events:
        for _ in range(2):  # the second reading finds its keys in the memo
            ours, theirs = compiled.read(event, index, memo), twins.read(event, index, [])
            assert (ours is None) == (theirs is None)
            assert_array_equal(ours, theirs)


@both
def test_read_compares_keys_by_their_text(kernels):
    index, memo = {"key1": 0, "key2": 1, "kéy2": 2, "kĕy2": 3, "key": 4}, []
    for key in [*index, *index]:
        for _ in range(2):
            copy = "".join(list(key))
            assert kernels.read({copy: 1.0}, index, memo)[0].tolist() == [index[key]]


@both
def test_filled_skips_negative_slots(kernels):
    blank = np.zeros(3)
    row = kernels.filled(blank, np.array([2, -1, 0]), np.array([1.0, 2.0, 3.0]))
    assert (row.tolist(), blank.tolist()) == ([3, 0, 1], [0, 0, 0])


@needs_compiler
@given(generators, st.integers(1, 20), st.sampled_from([0.0, 0.3]), st.sampled_from([1.0, 0.9]))
def test_center(rng, width, gaps, decay):
    rows = np.round(rng.normal(size=(30, width))) + 1e6
    rows[rng.random(rows.shape) < gaps] = math.nan
    weights, results = rng.choice([1.0, 2.5], 30), []
    for kernels in (compiled, twins):
        stats, out = np.zeros((6, width)), np.zeros((30, width + 2))
        flags = [kernels.center(rows[t], weights[t], decay, stats, out, t) for t in range(30)]
        results.append(np.concatenate([stats.ravel(), out.ravel(), flags]))
    assert_array_equal(*results)


@both
@given(rng=generators, width=st.integers(1, 12), k=st.integers(1, 5))
def test_project(kernels, rng, width, k):
    mean, weights = rng.normal(size=width), rng.normal(size=(width, k))
    in_y, zero_filled = rng.random((2, width)) < 0.5
    slots = rng.permutation(np.arange(-1, width + 1))[: rng.integers(width + 3)]
    values = np.where(rng.random(len(slots)) < 0.2, math.nan, rng.normal(size=len(slots)))
    row, sides = np.where(zero_filled, 0.0, mean), np.array([~in_y, in_y])
    baseline = (sides * (row - mean)) @ weights
    for slot, value in zip(slots, values, strict=True):
        if 0 <= slot < width:
            row[slot] = mean[slot] if math.isnan(value) else value
    scores = kernels.project(slots, values, mean, weights, in_y, zero_filled, baseline)
    assert_allclose(scores, ((sides * (row - mean)) @ weights).ravel(), atol=1e-12)

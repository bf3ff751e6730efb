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
            for mine, expected in zip(ours or (), theirs or (), strict=True):
                assert_array_equal(mine, expected)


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


@both
@given(rng=generators, width=st.integers(1, 12), k=st.integers(1, 5))
def test_project(kernels, rng, width, k):
    mean, weights = rng.normal(size=width), rng.normal(size=(width, k))
    view, zero_filled = rng.integers(3, size=width), rng.random(width) < 0.5
    slots = rng.permutation(np.arange(-1, width + 1))[: rng.integers(width + 3)]
    values = np.where(rng.random(len(slots)) < 0.2, math.nan, rng.normal(size=len(slots)))
    row, sides = np.where(zero_filled, 0.0, mean), view == np.arange(3)[:, None]
    baseline = (sides * (row - mean)) @ weights
    for slot, value in zip(slots, values, strict=True):
        if 0 <= slot < width:
            row[slot] = mean[slot] if math.isnan(value) else value
    scores = kernels.Projector(mean, weights, view, zero_filled, baseline).scores(slots, values)
    assert_allclose(scores, ((sides * (row - mean)) @ weights).ravel(), atol=1e-12)


@both
@given(rng=generators, lags=st.integers(1, 4), height=st.integers(0, 6), width=st.integers(0, 3))
def test_lagged(kernels, rng, lags, height, width):
    series = rng.choice([0.0, 1.0, math.nan], (lags + height, width))
    key, lag = rng.permutation(np.indices((width, lags + 1)).reshape(2, -1), axis=1).copy()
    for t, row in enumerate(kernels.lagged(series[:lags], series[lags:], key, lag), lags):
        assert_array_equal(row, [series[t - ago, j] for j, ago in zip(key, lag, strict=True)])


@needs_compiler
@given(
    st.lists(
        st.tuples(
            st.dictionaries(st.sampled_from(["a", "b", "new"]), st.integers(-4, 4) | values),
            st.sampled_from([{"y": 1}, {"new": 1}, 2.0, math.nan, "y", None]),
            st.sampled_from([1.0, 2, 0.0, -1, "1", 10**400]),
        )
    ),
    st.sampled_from(["dict", "number", "label"]),
)
def test_the_shortcuts(stream, kind):
    results = []
    for kernels in (compiled, twins):
        rows, weights, tally, answers = np.zeros((4, 4)), np.zeros(4), np.zeros(2), []
        reader, band = ({"a": 0, "b": 1}, []), np.array([[0.0, 1.0], [9.0, 9.0]])
        intake = kernels.Intake(
            reader, ({"y": 2}, []), kind, np.zeros(3), band, rows, weights, tally, 3
        )
        projector = kernels.Projector(
            np.ones(2), np.eye(2), np.zeros(2, np.intp), np.zeros(2, bool), np.zeros((1, 2))
        )
        outlet = kernels.Outlet(
            reader, projector, ("u", "v"), tally, 2.5, np.array([[-2.0], [2.0]]), 1
        )
        answers += [(intake.take(x, y, w), outlet.give(x)) for x, y, w in stream]
        results.append((answers, rows[: int(tally[0])].tobytes(), tally.tolist()))
    assert results[0] == results[1]

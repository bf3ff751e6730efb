"""Each compiled kernel against its NumPy twin, and the twins against plain algebra."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from river_cca.kernels.conventions.events import Past, Source
from river_cca.streaming.gaussian import Gaussian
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


@pytest.mark.slow
@needs_compiler
@given(
    st.lists(st.dictionaries(st.sampled_from(["a", "b", 3, (4,), "new"]), values)),
    st.sampled_from([(), ("a",)]),
)
def test_read(events, required):
    index = {"a": 2, "b": -1, 3: 0, (4,): 1}
    readers = compiled.Reader(index, required), twins.Reader(index, required)
    for event in events:
        for _ in range(2):  # the second reading finds its keys in the memo
            ours, theirs = (reader.read(event) for reader in readers)
            assert (ours is None) == (theirs is None)
            for mine, expected in zip(ours or (), theirs or (), strict=True):
                assert_array_equal(mine, expected)


@both
def test_read_compares_keys_by_their_text(kernels):
    index = {"key1": 0, "key2": 1, "kéy2": 2, "kĕy2": 3, "key": 4}
    reader = kernels.Reader(index)
    for key in [*index, *index]:
        for _ in range(2):
            copy = "".join(list(key))
            assert reader.read({copy: 1.0})[0].tolist() == [index[key]]


@both
def test_filled_skips_negative_slots(kernels):
    blank = np.zeros(3)
    row = kernels.filled(blank, np.array([2, -1, 0]), np.array([1.0, 2.0, 3.0]))
    assert (row.tolist(), blank.tolist()) == ([3, 0, 1], [0, 0, 0])


@both
@given(rng=generators, width=st.integers(1, 12), k=st.integers(1, 9) | st.integers(30, 70))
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


@pytest.mark.slow
@both
@given(rng=generators, lags=st.integers(1, 4), height=st.integers(0, 140), width=st.integers(0, 19))
def test_lagged(kernels, rng, lags, height, width):
    series = rng.choice([*range(9), math.nan], (lags + height, width))
    slots = np.indices((lags + 1, width)).reshape(2, -1)  # neighbours stay so, unless shuffled
    lag, key = rng.permutation(slots, axis=1).copy() if rng.integers(2) else slots
    room = np.zeros((height, len(key) + 1))
    kernels.write_lagged(room[:, :-1], series, key, lag)
    for t, row in enumerate(room, lags):
        assert_array_equal(row, [*(series[t - ago, j] for j, ago in zip(key, lag, strict=True)), 0])


def stored_anyhow(rng, table):
    """By rows, by columns, or as every other row and column of a table that runs backwards."""
    spread_out = np.kron(table[::-1], np.ones((2, 2)))[::-2, ::2]
    return [table, np.asfortranarray(table), spread_out][rng.integers(3)]


@both
@given(rng=generators, height=st.integers(0, 600), width=st.integers(1, 30))
def test_columns_are_placed_however_they_are_stored(kernels, rng, height, width):
    table, rows = rng.normal(size=(height, width)), np.zeros((height, width + 1))
    indices = np.roll(np.arange(-1, width + 2), rng.integers(width))[:width]
    kernels.place_columns(rows[:, :-1], indices, stored_anyhow(rng, table))
    assert_array_equal(rows[:, :-1], table @ (indices[:, None] == np.arange(width)))
    assert not rows[:, -1].any()


@both
@given(rng=generators, height=st.integers(1, 20), width=st.integers(1, 20))
def test_one_value_out_of_range_is_found_anywhere(kernels, rng, height, width):
    table = rng.choice([-1e100, 1.0, math.nan], (height, width))
    assert kernels.is_in_range(stored_anyhow(rng, table))
    table[rng.integers(height), rng.integers(width)] = rng.choice([-2e100, math.inf])
    assert not kernels.is_in_range(stored_anyhow(rng, table))


@both
def test_control_limits_are_on_weighted_squares_of_the_leading_slots(kernels):
    rows, control = np.array([[1, math.nan, 99], [3, 5, 99]]), np.array([[1.0, 5], [4, 0]])
    assert not kernels.is_out_of_control(rows, np.array([9.0, 1]), control)
    assert kernels.is_out_of_control(rows, np.array([1, 1.5]), control)


def shortcuts(kernels, kind, depth, n_confounders):
    """An intake and an outlet for the keys 0 and 1 and a target, and what the intake changes."""
    key, lag = np.array([0, 1, 2, 0]), np.array([0, 0, 0, depth])
    past = Past(np.zeros((9, 3)), np.array([2]), [None, None, 0], depth, key, lag, True, depth == 1)
    width = 4 if depth else 3
    source = Source(kernels.Reader({0: 0, 1: 1}), 2, lambda: np.zeros(3), past if depth else None)
    source = source._replace(
        target_reader=kernels.Reader({"y": 2, 0: 2}), target_width=1, target_kind=kind
    )
    rows, count, control = np.zeros((9, 4)), kernels.Count(), np.array([[0.0, 1.0], [19.0, 19.0]])
    intake = kernels.Intake(source, control, rows, np.zeros(9), count, 8)

    view = np.array([0, -1 if n_confounders else 0, 1, 0])[:width]
    weights = np.arange(2.0 * width).reshape(width, 2) * (view >= 0)[:, None]
    projector = kernels.Projector(
        np.ones(width), weights, view, view > 9, baseline=np.zeros((2, 2))
    )
    models = [
        Gaussian(slots, np.ones(len(slots)), np.eye(len(slots)) + 1)
        for slots in (np.flatnonzero(view == own) for own in (0, 1))
    ]
    slopes = np.tile(1.0 * (view >= 0), (n_confounders, 1))
    corrector = kernels.Corrector(projector, np.array([[-2.0], [2.0]]), slopes, models.__getitem__)
    reading = source._replace(blank=lambda: np.full(3, math.nan), fewest_keys=1, n_complete=2)
    outlet = kernels.Outlet(reading, corrector, ("u", "v"), count, 12.5)
    return intake, outlet, lambda: (rows[: count.n_events].tobytes(), count.weight, *past.cursor)


small = st.sampled_from([-3.0, 0.0, 1.0, 2.5, math.nan])
events = st.dictionaries(st.sampled_from([0, 1, "new"]), small | st.sampled_from([None, "1"]))
arrays = st.lists(small | st.just(math.inf), min_size=2, max_size=3).map(np.array)
tables = st.lists(st.tuples(small, small), max_size=3).map(np.array)
targets = st.sampled_from([{"y": 1}, {"new": 1}, 2.0, math.nan, "y", None, np.ones(1), "table"])


@pytest.mark.slow
@needs_compiler
@given(
    st.lists(st.tuples(events | arrays | tables, targets, st.sampled_from([1.0, 2, 0.0, "1"]))),
    st.sampled_from(["dict", "dict", "number", "label"]),
    st.integers(0, 2),
    st.integers(0, 1),
)
def test_the_shortcuts(stream, kind, depth, n_confounders):
    ours, theirs = (shortcuts(kernels, kind, depth, n_confounders) for kernels in (compiled, twins))
    for x, y, w in stream:
        y = np.ones((len(x), 1)) if y is not None and str(y) == "table" else y
        for method in ("take", "take_many"):
            assert getattr(ours[0], method)(x, y, w) == getattr(theirs[0], method)(x, y, w)
        assert ours[2]() == theirs[2]()
        for method in ("give", "give_many"):
            expected = getattr(theirs[1], method)(x)
            assert getattr(ours[1], method)(x) == pytest.approx(expected)

"""The sparse kernels against dense arithmetic, and against their twins."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal

from river_cca.kernels.conventions import sparse as column
from river_cca.kernels.conventions.events import Source
from tests.kernels.support import generators, needs_compiler, topic

twins, compiled, both = topic("sparse")
SIZE, WIDTH = 3, 12
LENGTH = column.WEIGHTS + 2 * SIZE
NO_SLOTS = np.zeros(0, np.intp)
examples = settings(max_examples=25)


def random_block(rng, height=9):
    """From columns that are empty to columns that are full."""
    shape = height, WIDTH
    return (3 + rng.normal(size=shape)) * (rng.random(shape) < np.linspace(0, 1.1, WIDTH))


def columns_of(kernels, block, listed=None, extra=NO_SLOTS):
    events, slots = map(np.ascontiguousarray, np.nonzero(block if listed is None else listed))
    ends = np.searchsorted(events, np.arange(len(block)), side="right")
    return kernels.by_column(slots, block[events, slots], ends, np.zeros(WIDTH, np.intp), 0, extra)


@both
def test_entries_are_grouped_by_column(kernels):
    slots, values = np.array([4, 1, 2, 4, 0]), np.arange(1.0, 6.0)
    view, ends = np.array([1, 1, 0, 1, 1]), np.array([3, 3, 5])
    distinct, columns = kernels.by_column(slots, values, ends, view, 1, np.array([3, 4]))
    assert distinct.tolist() == [0, 1, 3, 4]
    assert [c.tolist() for c in columns] == [[0, 1, 2, 2, 4], [2, 0, 0, 2], [5, 2, 1, 4]]


@pytest.mark.slow
@both
@pytest.mark.parametrize("decay", [1.0, 0.8])
@examples
@given(rng=generators)
def test_rows_written_now_and_then_hold_the_whole_streams_statistics(kernels, decay, rng):
    table, zero_filled, now = np.zeros((WIDTH, LENGTH)), np.ones(WIDTH, bool), [0.0, 0.0, 0.0]
    blocks, weights = [], np.zeros(0)
    for _ in range(8):
        block, news = random_block(rng, 4), rng.random(4) + 0.1
        slots, columns = columns_of(kernels, block)
        rows = kernels.catch_up(table[slots], zero_filled[slots], now)
        blocks, weights = [*blocks, block], np.append(decay * weights, news)
        now = [weights.sum(), now[1] + math.log(decay), 0.0]
        kernels.observe(rows, columns, zero_filled[slots], news, decay, now)
        table[slots] = rows
    rows, stream = kernels.catch_up(table, zero_filled, now), np.vstack(blocks)
    mean = np.average(stream, axis=0, weights=weights)
    assert_allclose(rows[:, column.MEAN], mean, atol=1e-12)
    assert_allclose(rows[:, column.SQUARES], weights @ (stream - mean) ** 2, atol=1e-9)


@both
def test_magnitude_is_the_square_of_a_rare_value_and_zero_for_a_constant(kernels):
    block = np.zeros((200, WIDTH))
    block[7, 0], block[:, 1], block[:, 2] = 5.0, 1e9 + 0.1, [0.3, 0.1 + 0.2] * 100
    rows = np.zeros((3, LENGTH))
    rows[:, column.WEIGHTS :] = 1.0
    columns, now = columns_of(kernels, block)[1], [200.0, 0.0, 0.0]
    kernels.observe(rows, columns, np.ones(3, bool), np.ones(200), 1.0, now)
    assert rows[:, column.MAGNITUDE] == pytest.approx([25, 0, 0], rel=0.02, abs=0)
    assert rows[:, column.IS_RARE].tolist() == rows[:, -1].tolist() == [1, 0, 0]


@both
@examples
@given(rng=generators)
def test_the_step_is_the_dense_least_squares_solution(kernels, rng):
    block, rows = random_block(rng), rng.normal(size=(WIDTH, LENGTH))
    columns, shifts = columns_of(kernels, block, extra=np.arange(WIDTH))[1], rng.normal(size=WIDTH)
    iterate, lag = np.hsplit(rows[:, column.WEIGHTS :].copy(), 2)
    expected = (block - shifts) @ rows[:, column.WEIGHTS :]
    assert_allclose(kernels.times(columns, shifts, rows, 9), expected, atol=1e-11)

    roots, (gains, ridges) = rng.random(9), rng.random((2, WIDTH)) + 0.01
    errors, excess = rng.normal(size=(9, SIZE)), rng.normal(size=(WIDTH, SIZE))
    design = np.vstack(
        [roots[:, None] * (block - shifts), np.diag(ridges**0.5), np.diag(gains**-0.5)]
    )
    wanted = np.vstack([errors, -(ridges**0.5)[:, None] * excess, np.zeros((WIDTH, SIZE))])
    step = np.linalg.lstsq(design, wanted)[0]
    kernels.regress(rows, columns, shifts, roots, errors, excess, gains, ridges, 0.7)
    expected = np.hstack([iterate + step, 0.7 * (lag - step)])
    assert_allclose(rows[:, column.WEIGHTS :], expected, atol=1e-9)


@needs_compiler
@examples
@given(rng=generators)
def test_both_versions_agree_on_gaps_and_on_features_that_are_not_zero_filled(rng):
    zero_filled, view = rng.random(WIDTH) < 0.5, rng.integers(2, size=WIDTH)
    start = np.hstack([np.zeros((WIDTH, column.WEIGHTS)), rng.normal(size=(WIDTH, 2 * SIZE))])
    blocks = [np.where(rng.random((9, WIDTH)) < 0.1, np.nan, random_block(rng)) for _ in range(3)]
    mixes, baseline, results = rng.normal(size=(2, SIZE, 2)), rng.normal(size=(2, 2)), []
    for kernels in (twins, compiled):
        rows, now, found = start, [0.0, 0.0, 0.0], []
        for block in blocks:
            rows = kernels.catch_up(rows, zero_filled, now)
            now = [0.9 * now[0] + 9, now[1] + math.log(0.9), now[2]]
            columns = columns_of(kernels, block, extra=np.arange(WIDTH))[1]
            centred, shifts = kernels.observe(rows, columns, zero_filled, np.ones(9), 0.9, now)
            found += [rows.copy(), centred[2], shifts]
            now = [0.5 * now[0] + 3, now[1] + math.log(0.5), now[2] - 0.3]  # a block without them
        projector = kernels.Projector(rows, view, zero_filled, now, mixes, baseline)
        found += [projector.scores(np.arange(-1, WIDTH + 1), np.r_[1, row, 1]) for row in blocks[0]]
        results.append(found)
    for first, second in zip(*results, strict=True):
        assert_allclose(first, second, rtol=1e-9, atol=1e-10)


def events_of(kernels):
    """The kernels of dense events, from the same backend."""
    return topic("events")[kernels is compiled]


@both
def test_the_intake_takes_only_ordinary_events(kernels):
    zero_filled = np.array([True, False, True])
    events = events_of(kernels)
    table, count = np.zeros((2, LENGTH)), events.Count()
    table[0, [column.MAGNITUDE, column.WEIGHTS]] = 1.0
    stores = np.zeros(6, np.intp), np.zeros(6), np.zeros(3, np.intp), np.zeros(3)
    source = Source(events.Reader({"a": 0, "b": 1, "id": -1}), 0, None, None)
    source = source._replace(target_reader=events.Reader({"cat": 2}), target_kind="label")
    take = kernels.Intake(source, zero_filled, table, stores, count, 2).take
    for event in [
        ({"new": 1.0}, "cat", 1.0),
        ({"a": 1.0}, "dog", 1.0),
        ({"a": 6.0}, "cat", 1.0),
        ({"a": "1"}, "cat", 1.0),
        ([1.0], "cat", 1.0),
        *(({"a": 1.0}, "cat", w) for w in (0, math.nan, 10**400, "1")),
    ]:
        assert not take(*event)
    assert take({"a": 0, "b": 0, "id": "text"}, "cat", 2)
    assert take({"a": 3.0, "b": None}, "cat", 0.5)
    assert not take({}, "cat", 1.0)
    assert (count.n_events, count.weight, count.n_entries) == (2, 2.5, 4)
    assert_array_equal([stores[0][:4], stores[1][:4]], [[1, 2, 0, 2], [0, 1, 3, 1]])
    assert_array_equal([stores[2][:2], stores[3][:2]], [[2, 4], [2, 0.5]])
    assert kernels.stage(np.arange(3), np.ones(3), zero_filled, table, stores, 4)[0] < 0


@both
def test_the_outlet_closes_when_the_snapshot_is_stale(kernels):
    reader, count = events_of(kernels).Reader({"a": 0}), events_of(kernels).Count()
    give = kernels.Outlet(reader, lambda _, v: [v.sum(), 9.0], ("p",), count, 1.0).give
    assert give({"a": 2}) == {"p": 2.0}
    assert give({"a": "2"}) is None
    count.set(1, 1.0)
    assert give({"a": 2}) is None

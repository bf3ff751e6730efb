"""Where segments begin, compiled and in NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca.kernels.conventions.segments import FEWEST_EVENTS, N_SEGMENTS
from tests.kernels.support import generators, needs_compiler, topic

twins, compiled, both = topic("segments")
fadings = st.sampled_from([None, 0.001, 0.1])


@both
@given(rng=generators, height=st.integers(1, 3000))
def test_segments_cover_the_events_and_have_their_weights(kernels, rng, height):
    weights = rng.exponential(size=height)
    totals, starts, _ = kernels.planned([], 0, weights, 0, None)
    assert starts[0] == 0
    assert len(starts) == min(N_SEGMENTS, -(-height // FEWEST_EVENTS))
    assert (np.diff(starts) >= FEWEST_EVENTS).all()
    assert_allclose(totals, np.add.reduceat(weights, starts))


@both
@given(rng=generators, height=st.integers(0, 3000), fading=fadings)
def test_a_plan_does_not_depend_on_the_cut(kernels, rng, height, fading):
    weights, cut = rng.choice([1.0, 2.0], height), int(rng.integers(height + 1))
    totals, _, room = kernels.planned([], 0, weights[:cut], 0, fading)
    in_two = kernels.planned(totals, room, weights[cut:], cut, fading)
    assert in_two[::2] == kernels.planned([], 0, weights, 0, fading)[::2]


@both
def test_the_lightest_neighbours_are_joined_and_of_equals_the_oldest(kernels):
    totals = [5.0, 1.0, 1.0, 5.0, 1.0, 1.0 - 1e-12, 5.0, 5.0, 5.0]
    starts = kernels.joined(totals)
    assert starts == [0, 1, 3, 4, 5, 6, 7, 8]
    assert len(totals) == 9


@needs_compiler
@given(rng=generators, n_old=st.integers(1, 16), height=st.integers(0, 600), fading=fadings)
def test_both_versions_plan_alike(rng, n_old, height, fading):
    totals, weights = rng.exponential(50, n_old).tolist(), rng.exponential(size=height)
    arguments = totals, int(rng.integers(9)), weights, int(rng.integers(999)), fading
    assert compiled.planned(*arguments) == twins.planned(*arguments)
    assert compiled.joined(totals) == twins.joined(totals)

"""Where the segments of a stream begin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from river_cca.common.layout import Layout, Slot
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import FEWEST_EVENTS, N_SEGMENTS, Segment, Segments
from river_cca.streaming.settings import Settings
from river_cca.streaming.stream import Stream

LAYOUT = Layout().extended([Slot(0, 0, 0, True), Slot(1, 0, 1, True)])
generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def segmented(weights, fading=None, cuts=()):
    """The segments of events whose values are their own positions."""
    stream, segments = Stream(), Segments()
    rows = np.repeat(np.arange(len(weights), dtype=float)[:, None], 2, axis=1)
    for part in np.split(np.arange(len(weights)), cuts):
        stream, block = stream.digest(rows[part], weights[part], LAYOUT, Settings(fading=fading))
        segments = segments.updated(block)
    return segments


@given(rng=generators, height=st.integers(1, 3000))
def test_segments_cover_the_events_in_order(rng, height):
    weights = rng.exponential(size=height)
    parts = segmented(weights).parts
    assert len(parts) == min(N_SEGMENTS, -(-height // FEWEST_EVENTS))
    assert (np.diff([part.mean[0] for part in parts]) > 0).all()
    assert_allclose(sum(part.weight for part in parts), weights.sum())
    assert_allclose(sum(part.weight * part.mean[0] for part in parts), weights @ np.arange(height))


@given(rng=generators, height=st.integers(1, 3000), fading=st.sampled_from([None, 0.001, 0.02]))
def test_the_open_segment_does_not_depend_on_the_cut(rng, height, fading):
    weights = rng.choice([1.0, 2.0], height)
    whole, in_two = (segmented(weights, fading, cuts) for cuts in ([], [rng.integers(height)]))
    assert whole.room == in_two.room
    for ours, theirs in list(zip(whole.parts, in_two.parts, strict=True))[-1 if fading else 0 :]:
        assert_allclose([ours.weight, *ours.mean], [theirs.weight, *theirs.mean])


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0.1, 1, 3, 10])
def test_under_fading_no_segment_holds_most_of_the_memory(weight):
    weights = np.full(8000, float(weight))
    for end in range(7000, 8000, 97):
        shares = [part.weight for part in segmented(weights[:end], 0.002, range(64, end, 64)).parts]
        assert max(shares) < 0.35 * sum(shares)


def test_the_lightest_neighbours_are_joined_and_of_equals_the_oldest():
    weights = [5.0, 1.0, 1.0, 5.0, 1.0, 1.0 - 1e-12, 5.0, 5.0, 5.0]
    parts = [Segment(Scatter(), np.zeros(2), weight) for weight in weights]
    joined = Segments(parts[:4]).followed_by(Segments(parts[4:]))
    assert_allclose([part.weight for part in joined.parts], [5, 2, 5, 1, 1, 5, 5, 5])

"""The triangular factor's kernels against fresh Cholesky factors, and against each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from river_cca.streaming.scatter import packed
from tests.kernels.support import generators, needs_compiler, topic

twins, compiled, both = topic("whitening")
widths = st.integers(1, 12) | st.sampled_from([25, 49, 80])


def started(rng, width):
    rows = rng.normal(size=(2 * width, width))
    scatter = rows.T @ rows + 10 * np.eye(width)
    factor = np.linalg.cholesky(scatter).T
    factor.flags.writeable = False
    return scatter, factor


@pytest.mark.slow
@both
@given(rng=generators, width=widths, height=st.integers(0, 11) | st.just(150))
def test_each_row_is_whitened_by_the_factor_that_has_just_taken_it_in(kernels, rng, width, height):
    (scatter, factor), rows = started(rng, width), rng.normal(size=(height, width))
    factor, whitened = kernels.updated(factor, 1.0, np.zeros(width), rows)
    for row, result in zip(rows, whitened, strict=True):
        scatter += np.outer(row, row)
        assert_allclose(np.linalg.cholesky(scatter) @ result, row, atol=1e-10)
    assert_allclose(factor, np.linalg.cholesky(scatter).T, atol=1e-10)


@pytest.mark.slow
@both
@given(rng=generators, width=widths, new=st.integers(0, 3), share=st.sampled_from([0, 0.3, 1]))
def test_an_update_fades_grows_adds_and_removes(kernels, rng, width, new, share):
    scatter, factor = started(rng, width)
    changes = np.r_[rng.uniform(-2, 5, width) * (rng.random(width) < share), np.ones(new)]
    rows = rng.normal(size=(rng.choice([0, 3, 70]), width + new))
    expected = np.linalg.cholesky(
        0.8 * np.pad(scatter, (0, new)) + np.diag(changes) + rows.T @ rows
    )
    factor, whitened = kernels.updated(factor, 0.8, changes, rows)
    assert_allclose(factor, expected.T, atol=1e-10)
    assert_allclose(whitened[-1:] @ factor, rows[-1:], atol=1e-10)


@both
@given(rng=generators, width=widths, share=st.sampled_from([0, 0.8, 1]))
def test_a_new_factor_is_of_the_chosen_features_that_have_a_ridge(kernels, rng, width, share):
    scatter, slots = started(rng, width + 3)[0], rng.permutation(width + 3)[:width]
    ridges = rng.random(width) * (rng.random(width) < share)
    factor = kernels.factorised(packed(scatter), slots, ridges)
    live, expected = ridges.nonzero()[0], np.zeros((width, width))
    ridged = scatter[np.ix_(slots, slots)] + np.diag(ridges)
    expected[np.ix_(live, live)] = np.linalg.cholesky(ridged[np.ix_(live, live)]).T
    assert_allclose(factor, expected, atol=1e-10)


@both
@given(rng=generators, width=widths, entry=st.sampled_from([-1e6, -0.7, np.nan]))
def test_a_matrix_that_eats_into_its_ridge_has_no_factor(kernels, rng, width, entry):
    scatter = np.diag(np.where(np.arange(width) == rng.integers(width), entry, 1.0))
    assert kernels.factorised(packed(scatter), np.arange(width), np.ones(width)) is None


@needs_compiler
@given(rng=generators, width=widths, cursor=st.integers(0, 80), n_events=st.integers(1, 12))
def test_ridge_changes_match_their_twin(rng, width, cursor, n_events):
    target = rng.random(width) * (rng.random(width) < 0.8)
    held = target * rng.choice([0, 0.5, 0.99, 1.01, 3], width) + 0.1 * (target == 0)
    ours, theirs = (k.ridge_changes(held, target, cursor, n_events) for k in (compiled, twins))
    assert_array_equal(ours[0], theirs[0])
    assert ours[1] == theirs[1]


@both
@given(rng=generators, width=widths, spike=st.sampled_from([1e2, 1e6, 1e40, 1e95]))
def test_a_spike_costs_the_other_features_no_accuracy(kernels, rng, width, spike):
    (scatter, factor), rows = started(rng, width), rng.normal(size=(9, width))
    at = rng.integers(width)
    rows[3, at], changes = spike, (np.arange(width) == at) * spike**2 * 1e-10
    factor, whitened = kernels.updated(factor, 1.0, changes, rows)
    scatter += rows.T @ rows + np.diag(changes)
    spreads = np.sqrt(scatter.diagonal())
    scaled = factor / spreads
    assert_allclose(scaled.T @ scaled, scatter / spreads / spreads[:, None], atol=1e-12)
    assert_allclose(whitened[-1] @ scaled, rows[-1] / spreads, atol=1e-10)
    assert np.vecdot(whitened, whitened).max() <= 1 + 1e-12

"""The block kernels, compiled and in NumPy, against direct computations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kurtosis

from river_cca.common.limits import SMALLEST_VARIANCE
from river_cca.kernels.conventions.moments import (
    CARRY,
    KURTOSIS,
    MEAN,
    N_STATS,
    SKEWNESS,
    SQUARES,
    TOTAL,
)
from river_cca.streaming.scatter import packed
from tests.kernels.support import generators, needs_compiler, sizes, topic

twins, compiled, both = topic("moments")


@pytest.mark.slow
@both
@given(rng=generators, width=st.integers(1, 9), decay=st.sampled_from([1.0, 0.9]))
def test_center_gives_the_weighted_moments(kernels, rng, width, decay):
    rows, weights = rng.exponential(size=(30, width)), rng.choice([1.0, 2.5], 30)
    stats, scatter = np.zeros((N_STATS, width)), 0.0
    for part in np.split(np.arange(30), [1, 12]):
        update = rows[part], weights[part], np.full(len(part), decay), stats
        residuals, stats = kernels.residuals(*update), kernels.updated_stats(*update)
        scatter = decay ** len(part) * scatter + residuals.T @ residuals
    final = weights * decay ** np.arange(30)[::-1]
    centred = rows - np.average(rows, 0, final)
    scores = centred / np.sqrt(np.average(centred**2, 0, final))
    assert_allclose(scatter, (centred.T * final) @ centred, atol=1e-10)
    shape = [np.average(scores**power, 0, final) for power in (3, 4)]
    assert_allclose(stats[[SKEWNESS, KURTOSIS]], shape, atol=1e-10)


@pytest.mark.slow
@needs_compiler
@given(generators, st.integers(1, 20), st.sampled_from([1.0, 0.9]))
def test_center_and_spreads_agree_on_gaps_and_offsets(rng, width, decay):
    rows = np.round(rng.standard_t(1, size=(200, width))) + 1e6
    gappy = rows[rng.choice([0, 140]) :]
    gappy[rng.random(gappy.shape) < 0.3] = math.nan
    rows[: rng.choice([0, 9]), 0] = math.nan
    weights, results = rng.choice([1.0, 2.5], 200), []
    for kernels in (compiled, twins):
        update = rows, weights, np.full(200, decay), np.zeros((N_STATS, width))
        residuals, stats = kernels.residuals(*update), kernels.updated_stats(*update)
        results.append(np.vstack([residuals, stats, kernels.spreads(stats, 50.0, 40.0)]))
    assert_allclose(*results, rtol=1e-9, atol=1e-9)


@needs_compiler
@given(generators, st.integers(1, 11), st.integers(1, 70), st.sampled_from([1.0, 0.9, 0.7, 1e-3]))
def test_a_later_block_matches_welfords_update_whatever_befalls_it(rng, width, height, decay):
    rows = rng.exponential(size=(20 + height, width))
    first, later = rows[:20], rows[20:]
    later[:, 0] *= rng.choice([1, 1, 1e-60, 1e40])
    later[:, -1] += rng.choice([0, 0, 0.5, 1e9])
    later[rng.integers(height) :, rng.integers(width)] *= rng.choice([1, 1, 0, math.nan])
    rows += rng.choice([0, 1e9])
    rows *= rng.choice([1, 1e-90, 1e50])
    old = twins.updated_stats(first, np.ones(20), np.ones(20), np.zeros((N_STATS, width)))
    update = later, rng.choice([1, 2.5, 1e-6], height), np.full(height, decay), old
    ours, theirs = (kernels.updated_stats(*update) for kernels in (compiled, twins))
    spread = np.sqrt(theirs[SQUARES] / theirs[TOTAL])
    error = (ours[MEAN] - theirs[MEAN]) + (ours[CARRY] - theirs[CARRY])
    floor = math.sqrt(SMALLEST_VARIANCE) * (decay < 0.5)  # a mean can then fade to nothing
    assert (np.abs(error) <= 1e-9 * spread + 1e-15 * np.abs(theirs[MEAN]) + floor).all()
    assert_allclose(ours[TOTAL:SKEWNESS], theirs[TOTAL:SKEWNESS], rtol=1e-6)
    assert_allclose(ours[SKEWNESS:], theirs[SKEWNESS:], rtol=1e-6, atol=1e-6)


@both
def test_a_mean_keeps_its_digits_when_a_far_larger_past_fades_within_a_block(kernels):
    rng = np.random.default_rng(0)
    first, later = 1e20 * rng.exponential(size=(20, 3)), rng.exponential(size=(60, 3))
    old = kernels.updated_stats(first, np.ones(20), np.ones(20), np.zeros((N_STATS, 3)))
    stats = kernels.updated_stats(later, np.ones(60), np.full(60, 0.1), old)
    expected = np.average(later, axis=0, weights=0.1 ** np.arange(60.0)[::-1])
    assert_allclose(stats[MEAN] + stats[CARRY], expected, rtol=1e-9)


@both
@given(rng=generators, size=sizes, height=st.integers(0, 130), newer=st.integers(0, 3))
def test_packed_matrices(kernels, rng, size, height, newer):
    old, rows = rng.normal(size=(5, size)), rng.normal(size=(height, size + newer))
    start = np.pad(old.T @ old, (0, newer))
    result = kernels.add_gram(packed(old.T @ old), rows, 0.5)
    assert_allclose(result, packed(0.5 * start + rows.T @ rows), atol=1e-11)
    some, others = rng.integers(size + newer, size=(2, 7))
    assert_allclose(kernels.gather(packed(old.T @ old), some, others), start[np.ix_(some, others)])
    ridges, slots = rng.random(size + newer), np.unique(some)
    ridged = kernels.gather_ridged(packed(old.T @ old), slots, ridges)
    assert_allclose(ridged, (start + np.diag(ridges))[np.ix_(slots, slots)])
    columns = rng.normal(size=(size + newer, 3))
    assert_allclose(kernels.times(packed(old.T @ old), columns), start @ columns, atol=1e-10)


@pytest.mark.slow
@both
@pytest.mark.parametrize("width", [130, 680], ids=["in chunks", "on threads"])
def test_many_rows_at_once(kernels, width):
    old, rows = np.random.default_rng(0).normal(size=(2, 600, width))
    result = kernels.add_gram(packed(old[:, :100].T @ old[:, :100]), rows, 0.5)
    old[:, 100:] = 0.0
    assert_allclose(result, packed(0.5 * old.T @ old + rows.T @ rows), atol=1e-10)
    scatter = kernels.add_centred(np.zeros(0), rows + 9, np.ones(600), np.zeros(width), 0.0)[0]
    assert_allclose(scatter, packed(599 * np.cov(rows.T)), atol=1e-9)


@needs_compiler
@given(generators, st.integers(1, 6), st.integers(0, 6))
def test_watch_agrees(rng, width, known):
    stats, earlier = rng.uniform(0, 20, (9, width)), rng.uniform(0, 20, (9, min(known, width)))
    variance, old = rng.choice([0.0, 1.0, 9.0], width), rng.choice([0.0, 3.0], min(known, width))
    ours, theirs = (
        k.watch(stats, variance, earlier, old, (2.0, 15.0, 4.0)) for k in (compiled, twins)
    )
    assert_allclose(ours[0], theirs[0])
    assert ours[1:] == theirs[1:]


@pytest.mark.slow
@both
@given(rng=generators)
def test_center_counts_only_the_values_that_were_observed(kernels, rng):
    rows = np.where(rng.random((40, 3)) < 0.4, math.nan, rng.exponential(size=(40, 3)))
    stats = kernels.updated_stats(rows, np.ones(40), np.ones(40), np.zeros((N_STATS, 3)))
    assert_allclose(stats[MEAN], np.nanmean(rows, axis=0))
    assert_allclose(stats[SQUARES], np.nansum((rows - stats[MEAN]) ** 2, axis=0))
    assert_allclose(stats[KURTOSIS], kurtosis(rows, fisher=False, nan_policy="omit"))


@both
@given(rng=generators, fading=st.sampled_from([None, 0.1]))
def test_a_weight_fades_as_its_repeats_would(kernels, rng, fading):
    weights = rng.integers(1, 4, 9)
    repeats = (1 - (fading or 0)) ** np.arange(weights.sum())[::-1]
    expected = np.add.reduceat(repeats, weights.cumsum() - weights)
    faded = kernels.faded(weights.astype(float), fading)
    assert_allclose(faded.weights, expected)
    assert_allclose([faded.total, faded.squares], [expected.sum(), expected @ expected])
    assert_allclose(faded.decay, (1 - (fading or 0)) ** weights.sum())
    assert faded.are_whole
    assert not kernels.faded(weights + 0.5, fading).are_whole


@pytest.mark.slow
@both
@given(rng=generators, cut=st.integers(1, 19))
def test_recentred_rows_add_up_to_the_scatter(kernels, rng, cut):
    values, weights = rng.normal(1e6, 1, (20, 4)), rng.random(20)
    values[:, 3] = math.nan
    first, mean = kernels.recentred(values[:cut], weights[:cut], np.full(4, math.nan), 0.0)
    second, mean = kernels.recentred(values[cut:], weights[cut:], mean, weights[:cut].sum())
    assert_allclose(mean, np.average(values, 0, weights))
    expected = np.nan_to_num(np.cov(values.T, aweights=weights, bias=True)) * weights.sum()
    assert_allclose(first.T @ first + second.T @ second, expected, atol=1e-7)


@both
@given(rng=generators, n_views=st.integers(2, 4))
def test_score_covariances(kernels, rng, n_views):
    rows, weights, view = (
        rng.normal(size=(9, 12)),
        rng.normal(size=(12, 3)),
        rng.integers(-1, n_views, 12),
    )
    scores = np.array([rows[:, view == own] @ weights[view == own] for own in range(n_views)])
    found = kernels.score_covariances(packed(rows.T @ rows), weights, view, n_views)
    assert_allclose(found, (scores * scores[:, None]).sum(axis=2), atol=1e-10)


@pytest.mark.slow
@both
@given(rng=generators, width=st.integers(1, 30), height=st.integers(1, 300))
def test_add_centred_pools_two_sets_of_values(kernels, rng, width, height):
    values, weights = rng.normal(1e6, 1, (5 + height, width)), rng.random(5 + height)
    scatter, mean = np.zeros(0), np.full(width, math.nan)
    for part, before in ((slice(5), 0.0), (slice(5, None), weights[:5].sum())):
        scatter, mean = kernels.add_centred(scatter, values[part], weights[part], mean, before)
    expected = np.atleast_2d(np.cov(values.T, aweights=weights, bias=True)) * weights.sum()
    assert_allclose(mean, np.average(values, 0, weights))
    assert_allclose(scatter, packed(expected), atol=1e-6)


@both
@given(rng=generators, height=st.integers(0, 40))
def test_a_total_does_not_depend_on_the_cut(kernels, rng, height):
    weights, cut = rng.random(height), rng.integers(height + 1)
    assert kernels.total(weights[cut:], kernels.total(weights[:cut])) == kernels.total(weights)
    assert_allclose(kernels.total(weights), math.fsum(weights))


@both
@given(rng=generators, width=st.integers(1, 20))
def test_one_gap_is_found_anywhere(kernels, rng, width):
    rows = rng.normal(size=(7, width + 1))
    rows[:, -1] = math.nan
    assert not kernels.has_gaps(rows[:, :-1])
    rows[rng.integers(7), rng.integers(width)] = math.nan
    assert kernels.has_gaps(rows[:, :-1])


@both
@given(rng=generators, n_views=st.integers(1, 4), share=st.sampled_from([0.0, 0.1, 0.7]))
def test_a_row_relates_views_if_it_has_values_in_two(kernels, rng, n_views, share):
    view = rng.integers(-1, n_views, 7)  # some slots are in no view, and some views have no slot
    rows = np.where(rng.random((9, 7)) < share, math.nan, 0.0)
    needed = min(2, len({*view} - {-1}))
    expected = [len({*view[row == 0]} - {-1}) >= needed for row in rows]
    found = kernels.relating_views(rows, view)
    assert found is None if all(expected) else found.tolist() == expected


@pytest.mark.slow
@both
@given(rng=generators, width=st.integers(1, 20), n_sets=st.integers(2, 6))
def test_pooled_sets_are_as_one(kernels, rng, width, n_sets):
    sets = [
        rng.normal(rng.normal(size=width), size=(rng.integers(1, 9), width)) for _ in range(n_sets)
    ]
    scatters = [packed(np.atleast_2d(np.cov(rows.T, bias=True)) * len(rows)) for rows in sets]
    means, weights = tuple(rows.mean(axis=0) for rows in sets), tuple(map(len, sets))
    scatter, mean = kernels.pooled(scatters, means, weights)
    whole = np.vstack(sets)
    assert_allclose(mean, whole.mean(axis=0), atol=1e-12)
    assert_allclose(scatter, packed((whole - mean).T @ (whole - mean)), atol=1e-10)


@both
@given(rng=generators, size=st.integers(0, 9), known=st.integers(0, 9))
def test_a_short_matrix_is_summed_and_scaled_as_if_it_had_zeros(kernels, rng, size, known):
    a, b, diagonal = rng.random((known, known)), rng.random((size, size)), rng.random(size)
    wide_a, wide_b, wide_diagonal = (
        np.pad(matrix, (0, max(size, known) - len(matrix))) for matrix in (a, b, np.diag(diagonal))
    )
    assert_allclose(kernels.summed([packed(a), packed(b)]), packed(wide_a + wide_b))
    assert_allclose(kernels.scaled(packed(a), 3.0, diagonal), packed(3 * wide_a + wide_diagonal))


@both
@pytest.mark.parametrize(
    ("l2", "scale", "ridges", "levels"),
    [
        (None, True, [2 * 0.4, 0, 4 * 0.4 * 3 + 4 * 0.5, 5 * 0.2], [0.4, 0.2]),
        (0.25, True, [1, 0, 2, 2.5], [0.5, 0.5]),
        (0.25, False, [0.5, 0, 0.5, 0.5], [0.5, 0.5]),
    ],
)
def test_ridges(kernels, l2, scale, ridges, levels):
    spreads = np.array([[2.0, 0, 4, 5], [0, 0, 0, 0], [1, 1, 3, 1], [0, 0, 0.5, 0]])
    view = np.array([0, 0, 0, 1])
    found, found_levels, (unit, fixed) = kernels.ridges(spreads, view, 2, l2, 10.0, 2.0, scale)
    assert_allclose(found, ridges)
    assert_allclose(found_levels, levels)
    assert_allclose(found_levels[view] * unit + fixed, ridges)
    live = kernels.where_positive(spreads[0], (np.arange(3), np.array([3])))
    assert [slots.tolist() for slots in live] == [[0, 2], [3]]


@both
@given(rng=generators, n_views=st.integers(2, 4))
def test_mean_correlations_count_one_that_is_not_defined_as_0(kernels, rng, n_views):
    scores, pairs = rng.normal(size=(n_views, 9)), np.triu_indices(n_views, 1)
    covariances = np.stack([np.cov(scores), np.zeros((n_views, n_views))], axis=-1)
    found = kernels.mean_correlations(np.array([covariances, np.inf * (covariances + 9)]))
    assert_allclose(found, [[np.corrcoef(scores)[pairs].mean(), 0], [0, 0]], atol=1e-12)

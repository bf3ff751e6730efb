"""The Gaussian kernels, compiled and in NumPy, against direct computations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import mahalanobis
from scipy.stats import zscore

from tests.kernels.support import generators, topic

twins, compiled, both = topic("conditioning")


@pytest.mark.slow
@both
@given(rng=generators, size=st.integers(1, 12))
def test_fill_gaps_is_gaussian_conditioning(kernels, rng, size):
    covariance = np.cov(rng.normal(size=(size + 1, 3 * size + 5)))[1:, 1:]
    rows, weights = np.where(rng.random((6, size)) < 0.4, math.nan, 1.5), rng.random(6)
    rows[4] = rows[3]  # the same gaps twice in a row
    both_weights = np.array([weights, 2 * weights])
    filled, uncertainty = kernels.fill_gaps(rows, both_weights, np.linalg.inv(covariance))
    expected = np.zeros((size, size))
    for row, weight, result in zip(rows, weights, filled, strict=True):
        seen = ~np.isnan(row)
        slopes = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        assert_allclose(result, slopes @ row[seen], atol=1e-9)
        expected += weight * (covariance - slopes @ covariance[seen])
    assert_allclose(uncertainty, [expected, 2 * expected], atol=1e-9)


@both
@given(rng=generators, size=st.integers(1, 12))
def test_solve_observed_inverts_the_covariance_of_each_rows_values(kernels, rng, size):
    covariance = np.cov(rng.normal(size=(size + 1, 3 * size + 5)))[1:, 1:].copy()
    rows, weights = np.where(rng.random((6, size)) < 0.6, math.nan, 1.5), rng.random((2, 6))
    solved, sums = kernels.solve_observed(rows, weights, covariance)
    inverses = [np.linalg.pinv(covariance * np.outer(seen, seen), 1e-10) for seen in rows == rows]
    assert_allclose(solved, np.einsum("tij,tj->ti", inverses, np.nan_to_num(rows)), atol=1e-8)
    assert_allclose(sums, np.einsum("st,tij->sij", weights, inverses), atol=1e-8)


@both
@given(rng=generators, size=st.integers(2, 12), is_triangular=st.booleans())
def test_squared_distance(kernels, rng, size, is_triangular):
    root = np.triu(rng.normal(size=(size, size)), 0 if is_triangular else -size)
    row, mean, spread = rng.normal(size=size + 1), rng.normal(size=size), 1 + rng.random(size)
    arguments = np.arange(1, size + 1), mean, spread, root, is_triangular
    expected = mahalanobis(row[1:] / spread, mean / spread, root @ root.T) ** 2
    assert_allclose(kernels.squared_distance(row, *arguments), expected)
    row[-1] = math.nan
    assert math.isnan(kernels.squared_distance(row, *arguments))


@both
@given(rng=generators, size=st.integers(2, 12), is_shared=st.booleans())
def test_correlations(kernels, rng, size, is_shared):
    rows = rng.normal(size=(30, size)) * 10.0 ** rng.integers(-6, 6, size)
    ridge = rng.random() if is_shared else rng.random(size)
    spread, ridges, plain, ridged = kernels.correlations(np.cov(rows.T), ridge, 0.3)
    assert_allclose(spread, rows.std(axis=0, ddof=1))
    assert_allclose(ridges, np.broadcast_to(np.maximum(ridge, 0.3), size))
    assert_allclose(plain, np.corrcoef(rows.T), atol=1e-12)
    assert_allclose(ridged - plain, np.diag(ridges), atol=1e-12)


@both
@given(rng=generators, size=st.integers(0, 6), order=st.sampled_from("CF"))
def test_guesses_go_back_to_the_units_of_their_gaps(kernels, rng, size, order):
    whole, slots = 5 + 3 * rng.normal(size=(20, 6)), rng.permutation(6)[:size]
    rows = np.array(np.where(rng.random(whole.shape) < 0.3, math.nan, whole), order=order)
    units, scores = (slots, whole.mean(axis=0)[slots], whole.std(axis=0)[slots]), zscore(whole)
    expected = np.where(np.isnan(rows), math.nan, scores.clip(-1, 1))[:, slots]
    assert_allclose(kernels.standardised(rows, *units, 1.0), expected, atol=1e-12)

    before, in_model = rows.copy(), np.isin(range(6), slots)
    filled = kernels.with_guesses(rows, *units, scores.take(slots, axis=1))
    assert_allclose(filled, np.where(in_model, whole, rows), atol=1e-12)
    assert_array_equal(rows, before)


@both
def test_the_work_on_gaps_is_the_cube_of_their_number(kernels):
    rows = np.array([[1.0, 2.0, 3.0], [math.nan, math.nan, 3.0]])
    assert kernels.extra_work_on_gaps(rows) == (0 + 2**3) - (3**3 + 1)

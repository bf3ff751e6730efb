"""The iteration against a full decomposition, on the spectra that are hard for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from river_cca.solvers.exact.lanczos import leading_eigenvectors

SIZE = 60
NOISE = np.linspace(0.4, 0, SIZE - 4).tolist()
SPECTRA = {
    "well apart": [0.9, 0.8, 0.7, 0.6, *NOISE],
    "crowded": np.linspace(0.5, 0.49, SIZE).tolist(),
    "repeated": [0.9, 0.9, 0.9, 0.6, *NOISE],
    "repeated, near the rest": [0.9, 0.42, 0.42, 0.41, *NOISE],
    "repeated across the cut": [0.9, 0.8, 0.7, 0.4, *NOISE],
    "nearly repeated": [0.9, 0.9 - 1e-10, 0.7, 0.7 - 1e-6, *NOISE],
    "all equal": [1.0] * SIZE,
    "low rank": [0.9, 0.5],
    "low rank, repeated": [0.9, 0.9],
    "zero": [],
}


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_every_leading_eigenvector(spectrum, seed):
    rng = np.random.default_rng(seed)
    factors = np.vstack(
        [np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0][:, : len(spectrum)] for _ in range(3)]
    )
    starts = np.repeat([SIZE, 2 * SIZE, 3 * SIZE], SIZE)
    upper = (factors * spectrum) @ factors.T * (np.arange(3 * SIZE) >= starts[:, None])
    vectors, values = leading_eigenvectors(upper, starts, 4), 2 * np.array(spectrum[:4])
    assert_allclose(vectors @ vectors.T, np.eye(len(values)), atol=1e-10)
    assert_allclose(vectors @ (upper + upper.T), values[:, None] * vectors, atol=1e-9)

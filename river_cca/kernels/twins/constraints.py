"""The projections of MSG and MEG (Arora et al. 2017). Both act on the spectrum alone."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats


def shift_and_clip(values: Floats, k: int) -> Floats:
    """The Euclidean projection onto {0 ≤ s ≤ 1, Σ s ≤ k}: Problem 5's set, in singular values.

    It is clip(values − shift, 0, 1) for the least shift ≥ 0 that brings the sum down to k (Arora,
    Cotter and Srebro 2013). The sum is piecewise linear in the shift, with known corners.
    """
    clipped = np.minimum(values, 1.0)
    if clipped.sum() <= k:
        return clipped
    # The shift lies within 1 below the k-th largest value. Measuring from there loses no digits.
    values = (values - np.sort(values)[-k]).clip(-2.0, 2.0)
    corners = np.sort(np.concatenate([values, values - 1]))[::-1]
    sums = (values - corners[:, None]).clip(0.0, 1.0).sum(axis=1)
    return (values - np.interp(k, sums, corners)).clip(0.0, 1.0)


def entropic_cap(logs: Floats, k: int, n_zeros: int = 0) -> float:
    """The level c at which the weights exp(min(logs, c) − c) sum to k.

    Those weights are the relative-entropy projection of exp(logs) onto {0 ≤ w ≤ 1, Σ w = k}:
    eq. 12's set, in eigenvalues (Warmuth and Kuzmin 2008, Algorithm 4). `n_zeros` more logs equal
    0 and are too small to be capped. Only logarithms are handled, so nothing overflows.
    """
    ascending = np.sort(logs)
    rest = np.log(n_zeros) if n_zeros else -np.inf
    # tails[i]: the log of the total mass, leaving out the i largest.
    tails = np.logaddexp.accumulate(np.concatenate([[rest], ascending]))[::-1][:k]
    return float((tails - np.log(k - np.arange(len(tails)))).min())

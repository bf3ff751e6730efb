"""Matrix stochastic gradient (Arora et al. 2017, Algorithm 1).

maximise ⟨M, Cx^-½ Cxy Cy^-½⟩  subject to  ‖M‖₂ ≤ 1, ‖M‖* ≤ k  (eq. 5), rank M ≤ K  (eq. 10)

The projection onto that set acts on the singular values alone: it is `shift_and_clip`.
"""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.steps import Stepper

# The adaptive step is GAIN √k / √(Σ‖∂‖²). Theorem 2.3 has 2 in its place, for the worst case.
# Smaller steps leave less noise in a capped iterate.
GAIN = 0.7


class MSG(Stepper):
    saved = ("iterate",)
    rescales = False

    def __init__(self, k: int, rank: int | None) -> None:
        self.k, self.rank = k, rank
        self.iterate = Factors.zero()  # line 1

    @property
    def gain(self) -> float:
        return GAIN * math.sqrt(self.k)

    def step(
        self, whitened_x: Floats, whitened_y: Floats, step_sizes: Floats, keep: float
    ) -> Factors:
        # Line 5: ∂ = whitened_x whitened_yᵀ (eq. 6). Line 6: M + η∂, then the projection (eq. 7).
        moved = self.iterate.plus((whitened_x, step_sizes, whitened_y), self.rank, keep)
        self.iterate = moved.with_values(shift_and_clip(moved.values, self.k))
        return self.iterate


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

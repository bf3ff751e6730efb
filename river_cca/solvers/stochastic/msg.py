"""Matrix stochastic gradient (Arora et al. 2017, Algorithm 1).

maximise ⟨M, Cx^-½ Cxy Cy^-½⟩  subject to  ‖M‖₂ ≤ 1, ‖M‖* ≤ k  (eq. 5), rank M ≤ K  (eq. 10)

The projection onto that set is spelled out in `kernels/twins/constraints.py`.
"""

from __future__ import annotations

import math

from river_cca.common.arrays import Floats
from river_cca.kernels import constraints
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.stepper import Stepper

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
        self.iterate = moved.with_values(constraints.shift_and_clip(moved.values, self.k))
        return self.iterate

"""Matrix exponentiated gradient (Arora et al. 2017, Algorithm 2).

    maximise ⟨M, [[0, g], [gᵀ, 0]]⟩  subject to  0 ⪯ M ⪯ I, Tr M = k  (eq. 12)

The iterate is held as its logarithm. Algorithm 2's trace-1 iterate is M / k. Twice M's
off-diagonal block has the same objective and is feasible for Problem 5, so that is what a step
returns, and MEG shares its averaging and rounding with MSG.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.solvers.stochastic.constraints import entropic_cap
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.steps import Stepper

GAIN = 20.0


class MEG(Stepper):
    """Uncapped: a dense logarithm, and an eigendecomposition at each step."""

    saved = ("log_iterate", "floor", "x_size")
    rank = None
    gain = GAIN
    rescales = True

    def __init__(self, k: int) -> None:
        self.k = k
        self.log_iterate = np.zeros((0, 0))  # x's features, then y's
        self.floor = 0.0  # the log-weight of a direction that no gradient has touched
        self.x_size = 0

    def step(
        self, whitened_x: Floats, whitened_y: Floats, step_sizes: Floats, keep: float
    ) -> Factors:
        x_size, y_size = whitened_x.shape[1], whitened_y.shape[1]
        log_iterate = keep * self._grown(x_size, y_size)
        # Eq. 13: add the dilation of the gradient to the logarithm ...
        gradient = (step_sizes[:, None] * whitened_x).T @ whitened_y
        log_iterate[:x_size, x_size:] += gradient
        log_iterate[x_size:, :x_size] += gradient.T
        logs, vectors = np.linalg.eigh(log_iterate)
        # ... then normalise and project, both by one shift and cap.
        cap = entropic_cap(logs, min(self.k, x_size, y_size))
        logs = np.minimum(logs - cap, 0.0)
        self.log_iterate = (vectors * logs) @ vectors.T
        self.floor, self.x_size = min(keep * self.floor - cap, 0.0), x_size
        return Factors.of(2 * (vectors[:x_size] * np.exp(logs)) @ vectors[x_size:].T)

    def _grown(self, x_size: int, y_size: int) -> Floats:
        old = np.r_[: self.x_size, x_size : x_size + len(self.log_iterate) - self.x_size]
        grown = self.floor * np.eye(x_size + y_size)  # at first a multiple of I, as M₀ is
        grown[np.ix_(old, old)] = self.log_iterate
        return grown


class CappedMEG(Stepper):
    """log M is a multiple of I, plus the dilation of a matrix of rank K.

    A singular triplet (σ, u, v) of that matrix stands for two eigenpairs of log M, ±σ with
    (u, ±v)/√2, so an incremental SVD does the work of an eigendecomposition of twice the size.
    To keep that form, capping +σ also raises its mirror −σ, whose weight is negligible.
    """

    saved = ("exponent",)
    gain = GAIN
    rescales = True

    def __init__(self, k: int, rank: int) -> None:
        self.k, self.rank = k, rank
        self.exponent = Factors.zero()

    def step(
        self, whitened_x: Floats, whitened_y: Floats, step_sizes: Floats, keep: float
    ) -> Factors:
        x_size, y_size = whitened_x.shape[1], whitened_y.shape[1]
        moved = self.exponent.plus(step_sizes[:, None] * whitened_x, whitened_y, self.rank, keep)
        logs = moved.values
        untouched = x_size + y_size - 2 * len(logs)
        cap = entropic_cap(np.concatenate([logs, -logs]), min(self.k, x_size, y_size), untouched)
        capped = np.minimum(logs, cap)
        self.exponent = moved.with_values(capped)
        return moved.with_values(np.exp(capped - cap) - np.exp(-logs - cap))

"""Matrix exponentiated gradient (Arora et al. 2017, Algorithm 2).

    maximise ⟨M, [[0, g], [gᵀ, 0]]⟩  subject to  0 ⪯ M ⪯ I, Tr M = k  (eq. 12)

The iterate is held as its logarithm. Algorithm 2's trace-1 iterate is M / k. Twice M's
off-diagonal block has the same objective and is feasible for Problem 5, so that is what a step
returns, and MEG shares its averaging and rounding with MSG. The projection acts on the eigenvalues
alone: it is `entropic_cap`.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.steps import Stepper

# The adaptive step is GAIN / √(Σ‖∂‖²). It acts on logarithms, which must spread by several times
# log d before a few directions hold most of the weight, so it is far larger than MSG's.
GAIN = 20.0


def dilation(matrix: Floats) -> Floats:
    """[[0, matrix], [matrixᵀ, 0]]."""
    height, width = matrix.shape
    result = np.zeros((height + width, height + width))
    result[:height, height:], result[height:, :height] = matrix, matrix.T
    return result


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


class MEG(Stepper):
    """Uncapped: a dense logarithm, and an eigendecomposition at each step."""

    saved = ("log_iterate", "untouched_log", "x_size")
    rank = None
    gain = GAIN
    rescales = True

    def __init__(self, k: int) -> None:
        self.k = k
        self.log_iterate = np.zeros((0, 0))  # x's features, then y's
        self.untouched_log = 0.0  # the log-weight of a direction that no gradient has touched
        self.x_size = 0

    def step(
        self, whitened_x: Floats, whitened_y: Floats, step_sizes: Floats, keep: float
    ) -> Factors:
        x_size, y_size = whitened_x.shape[1], whitened_y.shape[1]
        gradient = (step_sizes[:, None] * whitened_x).T @ whitened_y  # η∂ (eq. 6)
        moved = keep * self._grown(x_size, y_size) + dilation(gradient)  # log M + ηC (eq. 13)
        logs, vectors = np.linalg.eigh(moved)
        # Dividing by the trace is a shift of the logarithms, and the projection P caps them.
        cap = entropic_cap(logs, min(self.k, x_size, y_size))
        logs = np.minimum(logs - cap, 0.0)
        self.log_iterate, self.x_size = (vectors * logs) @ vectors.T, x_size
        self.untouched_log = min(keep * self.untouched_log - cap, 0.0)
        return Factors.of(2 * (vectors[:x_size] * np.exp(logs)) @ vectors[x_size:].T)

    def _grown(self, x_size: int, y_size: int) -> Floats:
        """log M with room for new features. At first it is a multiple of I, as log M₀ is."""
        old = np.r_[: self.x_size, x_size : x_size + len(self.log_iterate) - self.x_size]
        grown = self.untouched_log * np.eye(x_size + y_size)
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
        moved = self.exponent.plus((whitened_x, step_sizes, whitened_y), self.rank, keep)
        logs = moved.values  # of log M + ηC (eq. 13), less the multiple of I
        untouched = x_size + y_size - 2 * len(logs)
        mirrors, k = -logs, min(self.k, x_size, y_size)
        cap = entropic_cap(np.concatenate([logs, mirrors]), k, untouched)
        capped = np.minimum(logs, cap)  # the projection P
        self.exponent = moved.with_values(capped)
        return moved.with_values(np.exp(capped - cap) - np.exp(mirrors - cap))

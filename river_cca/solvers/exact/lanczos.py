"""The leading eigenvectors of the whitened covariances between views.

A full decomposition takes O(d³), and several times as long as all the rest of a solve. Lanczos'
method reaches the same vectors in some tens of products with the matrix, each O(d²).
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal
from river_cca.kernels import krylov, linalg
from river_cca.kernels.algebra import SMALLEST_CORRELATION

# The iteration is slower than a decomposition unless the matrix has this many rows, and this many
# more for each vector.
FEWEST_ROWS, ROWS_PER_VECTOR = 80, 8
FIRST_STEPS, STEPS_PER_VECTOR = 20, 4  # too few to converge, so not worth a look before
GROWTH = 1.3  # of the number of steps, from one look to the next
# On ‖A v − λ v‖. A trial of a ridge needs only enough digits to rank it.
TOLERANCE, ROUGH_TOLERANCE = 1e-10, 1e-3


def leading_eigenvectors(upper: Floats, starts: Ints, k: int, is_rough: bool = False) -> Floats:
    """Up to k rows, for the largest positive eigenvalues of `upper` plus its transpose.

    Row r of `upper` is 0 before column `starts[r]`, and no eigenvalue is below −1.
    """
    if len(upper) >= FEWEST_ROWS + ROWS_PER_VECTOR * k:
        run = Run(upper, starts, np.zeros((0, len(upper))))
        if is_rough:
            return run.converged(k, ROUGH_TOLERANCE)[1]
        values, vectors = run.converged(k, TOLERANCE)
        # One start vector finds one direction of a repeated eigenvalue. A second direction would
        # stand out from what is left, and half the steps that gave full precision will show it.
        least = values[-1] + TOLERANCE if len(values) == k else SMALLEST_CORRELATION
        if not (Run(upper, starts, vectors).advanced(run.n_steps // 2 + 1, 1)[0] > least).any():
            return vectors
    return _positive_eigenpairs(upper + upper.T, k)[1]


def _positive_eigenpairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    diagonal(matrix)[:] += 1.0  # which makes it semidefinite
    values, vectors = linalg.leading_eigenpairs(matrix, k)
    count = np.count_nonzero(values > 1 + SMALLEST_CORRELATION)
    return values[:count] - 1, vectors[:count]


class Run:
    """The iteration from one start vector, kept orthogonal to the rows of `known`."""

    def __init__(self, upper: Floats, starts: Ints, known: Floats) -> None:
        self.upper, self.starts, size = upper, starts, len(upper)
        self.first = self.end = len(known)
        self.basis, self.bands = np.empty((size + 1, size)), np.zeros((size, 2))
        start = _start_vector(size, len(known))
        start = start - (known @ start) @ known
        self.basis[: self.first], self.basis[self.first] = known, start / np.sqrt(start @ start)

    @property
    def n_steps(self) -> int:
        return self.end - self.first

    def converged(self, k: int, tolerance: float) -> tuple[Floats, Floats]:
        """Up to k positive eigenvalues, and their vectors as rows."""
        steps = FIRST_STEPS + STEPS_PER_VECTOR * k
        while True:
            values, mixes = self.advanced(steps, k)
            error = self.bands[self.end - 1, 1] * np.abs(mixes[:, -1]).max(initial=0.0)
            if not error > tolerance or self.end == len(self.upper):
                return values, linalg.product(mixes, self.basis[self.first : self.end])
            steps = int(steps * GROWTH)

    def advanced(self, steps: int, k: int) -> tuple[Floats, Floats]:
        """After this many steps in all: the estimated values, and their vectors in the basis."""
        last = min(self.first + steps, len(self.upper))
        self.end = krylov.lanczos_steps(
            self.upper, self.starts, self.basis, self.bands, self.end, last
        )
        along, beside = self.bands[self.first : self.end].T
        projected = np.diag(along)
        entries, stride = projected.reshape(-1), len(along) + 1
        entries[1::stride] = entries[len(along) :: stride] = beside[:-1]
        return _positive_eigenpairs(projected, k)


@lru_cache(8)
def _start_vector(size: int, seed: int) -> Floats:
    """Random, so that it has a part along every eigenvector, and the same at every solve."""
    return np.random.default_rng(seed).normal(size=size)

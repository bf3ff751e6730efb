"""An inverse Cholesky factor, built by bordering: a panel of features at a time, in O(d²) each."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, diagonal, padded
from river_cca.common.state import Value
from river_cca.kernels import linalg
from river_cca.streaming.scatter import Scatter

PANEL = 128  # features; more would make fewer stages, and longer pauses


class InverseRoot(Value):
    """The upper triangular W for which W Wᵀ = S⁻¹, where S is a view's ridged scatter."""

    saved = ("matrix",)

    def __init__(self, matrix: Floats | None = None) -> None:
        self.matrix = np.zeros((0, 0)) if matrix is None else matrix

    def bordered(self, scatter: Scatter, slots: Ints, ridges: Floats) -> InverseRoot:
        """With the next of these features. One whose ridge is 0 gets only zeros."""
        old, size = self.matrix, min(len(self.matrix) + PANEL, len(slots))
        new = slice(len(old), size)
        is_live = ridges[new] > 0
        columns = scatter.part(slots[:size], slots[new]) * is_live
        coupling = linalg.product(old.T, columns[: len(old)])
        schur = columns[new] * is_live[:, None] - linalg.product(coupling.T, coupling)
        diagonal(schur)[:] += np.where(is_live, ridges[new], 1.0)
        matrix, corner = padded(old, size, size), linalg.inverse_cholesky(schur)
        if corner is not None:  # else rounding has made it singular, and the panel is left out
            matrix[new, new] = corner * is_live
            matrix[: len(old), new] = linalg.product(old, linalg.product(coupling, -corner))
        return InverseRoot(matrix)

    def inverse_diagonal(self) -> Floats:
        """The reciprocals of the features' partial variances, on the scatter's scale."""
        return np.vecdot(self.matrix, self.matrix)

    def precondition(self, rows: Floats) -> Floats:
        """S⁻¹ r for each row r."""
        whitened = linalg.product(rows[:, : len(self.matrix)], self.matrix)
        return padded(linalg.product(whitened, self.matrix.T), *rows.shape)

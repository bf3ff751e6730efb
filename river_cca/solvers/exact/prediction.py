"""The exact solver for regression, whose ridge must also predict well.

Correlation is blind to scale, so by itself it can favour a ridge under which the slopes overfit.
That matters most when there are many components.
"""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Y
from river_cca.kernels import linalg
from river_cca.kernels.algebra import inverse_root
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import Split, Validation

SMALLEST_ERROR = 1e-12  # as a share of the targets' variance; less is rounding error


class PredictionValidation(Validation):
    def _penalty(self, split: Split, ridges: Floats, u: Floats, with_test: Floats) -> float:
        """Half the log of the held-out error for each component: a likelihood, as Fisher's z is."""
        train, test, targets = split.train.scatter, split.test.scatter, self.block.live[Y]
        with_train = train.times(u)
        root = inverse_root(linalg.product(u.T, with_train + ridges[:, None] * u))[0]
        slopes = linalg.product(with_train[targets], linalg.product(root, root.T))
        fitted = linalg.product(slopes, linalg.product(u.T, with_test))
        squares, scale = test.diagonal(targets), 1 / self.block.marginals.variance[targets]
        error = scale @ (squares + np.vecdot(slopes, fitted - 2 * with_test[targets]))
        share = float(error) / (float(scale @ squares) or 1.0)
        if not math.isfinite(share):
            return 0.0
        return min(self.k, len(targets)) / 2 * math.log(max(share, SMALLEST_ERROR))


class PredictionSolver(MomentSolver):
    validation_type = PredictionValidation

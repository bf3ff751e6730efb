"""The exact solver for regression, whose ridge must also predict well.

Correlation is blind to scale, so by itself it can favour a ridge under which the slopes overfit.
That matters most when there are many components.
"""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.layout import X, Y
from river_cca.kernels import linalg
from river_cca.results.disagreement import SMALLEST_RESIDUAL_VARIANCE
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import Fit
from river_cca.streaming.block import Block


class PredictionSolver(MomentSolver):
    @np.errstate(over="ignore", invalid="ignore")  # the test fold alone may hold a spike
    def penalty(self, fit: Fit, block: Block) -> float:
        """Half the log of the held-out error for each component: a likelihood, as Fisher's z is."""
        train, test, targets = fit.train.scatter, fit.test.scatter, block.live[Y]
        u = fit.weights[:, fit.weights.any(axis=0)] * block.layout.members[X, :, None]
        if not u.size:
            return 0.0
        with_train, with_test = train.times(u), test.times(u)
        root = linalg.inverse_root(linalg.product(u.T, with_train + fit.ridges[:, None] * u))[0]
        slopes = linalg.product(with_train[targets], linalg.product(root, root.T))
        fitted = linalg.product(slopes, linalg.product(u.T, with_test))
        squares, scale = test.diagonal(targets), 1 / block.marginals.variance[targets]
        error = scale @ (squares + np.vecdot(slopes, fitted - 2 * with_test[targets]))
        share = float(error) / (float(scale @ squares) or 1.0)
        if not math.isfinite(share):
            return 0.0
        n_components = min(fit.weights.shape[1], len(targets))
        return n_components / 2 * math.log(max(share, SMALLEST_RESIDUAL_VARIANCE))

"""The exact solver for a detector, whose limit must allow for how far the fit flatters itself."""

from __future__ import annotations

import numpy as np

from river_cca.common.layout import Layout, X, Y
from river_cca.results.disagreement import SMALLEST_RESIDUAL_VARIANCE
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.validation import N_FOLDS, Fit
from river_cca.streaming.block import Block


class DetectionSolver(MomentSolver):
    def choices(self, pending: Block) -> dict[str, float]:
        """Also how much larger residuals are on held-out events, and at what n that was found."""
        choices, validation = super().choices(pending), self.validation(pending)
        if not validation.is_possible:
            return choices
        ratios = [_inflation(fit, pending.layout) for fit in validation.fits(choices["multiplier"])]
        inflation = float(np.median(ratios))  # one fold may hold a spike
        n_trained = pending.sample_size * (N_FOLDS - 1) / N_FOLDS
        return choices | {"inflation": inflation, "n_trained": n_trained}


@np.errstate(over="ignore", invalid="ignore")
def _inflation(fit: Fit, layout: Layout) -> float:
    """The mean of (v − ρu)² / (1 − ρ²) on the test events: 1 if the fit is honest; 0 if unknown."""
    rho = fit.train.scatter.of_scores(fit.weights, layout)[X, Y]
    tested = fit.test.scatter.of_scores(fit.weights, layout)
    squares = tested[Y, Y] - 2 * rho * tested[X, Y] + rho**2 * tested[X, X]
    ratios = squares / np.maximum(1 - rho**2, SMALLEST_RESIDUAL_VARIANCE)
    ratios = ratios[np.isfinite(ratios) & (rho > 0)] * (fit.train.weight / fit.test.weight)
    return float(ratios.sum()) / max(len(ratios), 1)

"""The joint Gaussian law of both views' scores, under the ridge: how well an x goes with a y.

In its canonical coordinates a and b, only aᵢ and bᵢ are correlated, at the ridged problem's
singular value ρᵢ. The scores' own correlations would be far too high on a short stream.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.limits import LARGEST_DEVIATION
from river_cca.kernels import linalg

# A higher one would let a single component that fits perfectly outvote all the others.
LARGEST_CORRELATION = 0.999


@dataclass(frozen=True)
class Pairing:
    x_mix: Floats  # from a row of x's k scores to its coordinates
    y_mix: Floats
    correlations: Floats  # one for each coordinate

    @classmethod
    def of(cls, x: Floats, between: Floats, y: Floats, k: int, optimism: float) -> Pairing:
        """From the ridged covariances of the components that were found.

        New events leave `optimism` times as much unexplained, as in a regression's adjusted R².
        """
        if not len(between):
            return cls(np.zeros((k, 0)), np.zeros((k, 0)), np.zeros(0))
        joint = np.block([[x, between], [between.T, y]])
        x_mix, y_mix, correlations = linalg.canonical_pairs(joint, len(x))
        x_mix, y_mix = (padded(mix, k, len(correlations)) for mix in (x_mix, y_mix))
        squares = optimism * correlations**2 - (optimism - 1)
        return cls(x_mix, y_mix, np.sqrt(squares.clip(0.0, LARGEST_CORRELATION**2)))

    def similarities(self, u: Floats, v: Floats) -> Floats:
        """log p(u, v) / (p(u) p(v)), with a row for each row of u and a column for each of v."""
        rho, a, b = self.correlations, coordinates(u, self.x_mix), coordinates(v, self.y_mix)
        gains = rho / (1 - rho * rho)
        constant = np.log1p(-rho * rho).sum()
        of_a, of_b = (each * each @ (rho * gains) for each in (a, b))
        return (a * gains) @ b.T - (of_a[:, None] + (of_b + constant)) / 2


def coordinates(scores: Floats, mix: Floats) -> Floats:
    """Their squares stay finite."""
    return np.minimum(np.maximum(scores, -LARGEST_DEVIATION), LARGEST_DEVIATION) @ mix

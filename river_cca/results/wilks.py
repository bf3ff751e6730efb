"""Wilks' likelihood-ratio test of the canonical correlations, by Rao's F approximation."""

from __future__ import annotations

import math

import numpy as np

from river_cca.common.arrays import Ints
from river_cca.kernels import linalg
from river_cca.results.f_test import NO_TEST, FTest
from river_cca.streaming.scatter import Scatter


class Wilks:
    """From the unregularised correlations: only those have a known null law."""

    def __init__(self, scatter: Scatter, live: tuple[Ints, ...]) -> None:
        self.roots, self.ranks = zip(
            *(linalg.inverse_root(scatter.part(s, s)) for s in live), strict=True
        )
        whitened = self.roots[0].T @ scatter.part(*live) @ self.roots[1]
        correlations = np.linalg.svd(whitened, compute_uv=False)[: min(self.ranks)]
        self._logs = np.log(np.maximum(1 - correlations**2, np.finfo(float).epsneg))

    def log_lambda(self, component: int) -> float:
        return float(self._logs[component:].sum())

    def has_enough(self, n: float) -> bool:
        """With fewer events, noise alone yields a perfect correlation."""
        return n > sum(self.ranks) + 1

    def test(self, component: int, n: float) -> FTest:
        """That this component and all later ones have no correlation, from n events."""
        p, q = (rank - component for rank in self.ranks)
        if min(p, q) <= 0:
            return NO_TEST
        root = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * q > 2 else 1.0
        within = (n - 1.5 - sum(self.ranks) / 2) * root - p * q / 2 + 1
        f_value = math.expm1(-self.log_lambda(component) / root) * within / (p * q)
        return FTest(f_value, (float(p * q), within))

"""Wilks' test of the canonical correlations, for independent events and for time series."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
from scipy.special import fdtrc

from river_cca.common.arrays import Floats, Ints
from river_cca.common.caching import cached_property
from river_cca.kernels.algebra import inverse_root
from river_cca.streaming.scatter import Scatter

SMALLEST_UNEXPLAINED = 1e-16  # the floor on 1 − ρ², below which it is rounding error
# The textbook test is plainly wrong if memory inflates its statistic by this many of its standard
# deviations, which turns a level of 5% into about 12%,
PLAIN_SHIFT = 0.5
# and if both views' autocorrelations are this many standard errors from 0.
PLAIN_EVIDENCE = 3.0

NEEDS_AUTOCORRELATED = (
    "The events are autocorrelated, so these p-values are too small. Pass autocorrelated=True."
)


class Significance(TypedDict):
    """The test that this component, and all after it, have no correlation."""

    wilks_lambda: float
    f_value: float
    p_value: float


@dataclass(frozen=True)
class Test:
    figures: Significance
    freedom: tuple[float, float] | None  # of the F law; None if there are too few events to test


class WilksTests:
    """From the unregularised correlations: only those have a known null law."""

    def __init__(
        self,
        covariance: Scatter,
        live: tuple[Ints, ...],
        n: float,
        semivariance: Scatter,
        n_pairs: float,
    ) -> None:
        """`semivariance` is half the covariance of the steps between `n_pairs` pairs of events."""
        self.live, self.n, self.semivariance, self.n_pairs = live, n, semivariance, n_pairs
        self.roots, self.ranks = zip(
            *(inverse_root(covariance.part(s, s)) for s in live), strict=True
        )
        whitened = self.roots[0].T @ covariance.part(*live) @ self.roots[1]
        self.correlations = np.linalg.svd(whitened, compute_uv=False)[: min(self.ranks)]

    @cached_property
    def autocorrelations(self) -> list[Floats]:
        """For each view, those of its uncorrelated directions, at lag one."""
        views = zip(self.live, self.roots, self.ranks, strict=True)
        most = 1 - 2 / max(self.n, 4.0)  # n events cannot show a longer memory than n
        spectra = (
            np.linalg.eigvalsh(root.T @ self.semivariance.part(slots, slots) @ root)[::-1][:rank]
            for slots, root, rank in views
        )
        return [(1 - spectrum).clip(-most, most) for spectrum in spectra]

    @cached_property
    def inflations(self) -> Floats:
        """Each pair of directions adds a χ² term to −n log Λ, which memory inflates this much."""
        products = np.outer(*self.autocorrelations)
        return (1 + products) / (1 - products)

    @property
    def is_plainly_autocorrelated(self) -> bool:
        if self.n_pairs <= sum(self.ranks) + 1 or not min(self.ranks):
            return False
        evidence = min((a**2).mean() * self.n_pairs / (len(a) + 1) for a in self.autocorrelations)
        shift = (self.inflations.mean() - 1) * math.sqrt(self.inflations.size / 2)
        return bool(evidence > PLAIN_EVIDENCE and shift > PLAIN_SHIFT)

    def tests(self, k: int, autocorrelated: bool) -> list[Test]:
        logs = np.log(np.maximum(1 - self.correlations**2, SMALLEST_UNEXPLAINED))
        return [self._test(i, float(logs[i:].sum()), autocorrelated) for i in range(k)]

    def _test(self, i: int, log_lambda: float, autocorrelated: bool) -> Test:
        """Rao's F approximation."""
        p, q = (rank - i for rank in self.ranks)
        f_value, p_value, freedom = 0.0, 1.0, None
        n, concentration = self.n, 1.0
        if autocorrelated and min(p, q) > 0:
            # Satterthwaite: the scaled χ² with the same mean and variance as the sum of the terms.
            mean = self.inflations.mean()
            n, concentration = n / mean, mean**2 / (self.inflations**2).mean()
        # With fewer rows than this, noise alone yields a perfect correlation.
        if min(p, q) > 0 and min(n, self.n) > sum(self.ranks) + 1:
            root = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * q > 2 else 1.0
            within = (n - 1.5 - sum(self.ranks) / 2) * root - p * q / 2 + 1
            f_value = math.expm1(-log_lambda / root) * within / (p * q)
            freedom = float(p * q * concentration), float(within)
            p_value = float(fdtrc(*freedom, f_value))
        figures = Significance(
            wilks_lambda=math.exp(log_lambda), f_value=float(f_value), p_value=p_value
        )
        return Test(figures, freedom)

"""Wilks' test of the canonical correlations, with Rao's F approximation."""

from __future__ import annotations

import math
from typing import TypedDict

import numpy as np
from scipy.special import fdtrc

from river_cca.common.algebra import inverse_root
from river_cca.common.arrays import Flags, Floats


class Significance(TypedDict):
    """The test that this component, and all after it, have no correlation."""

    wilks_lambda: float
    f_value: float
    p_value: float


def wilks_tests(covariance: Floats, in_y: Flags, n: float, k: int) -> list[Significance]:
    """The first k tests, from the unregularised correlations: only those have a known null law."""
    (x_root, x_rank), (y_root, y_rank) = (
        inverse_root(covariance[np.ix_(side, side)]) for side in (~in_y, in_y)
    )
    whitened = x_root.T @ covariance[np.ix_(~in_y, in_y)] @ y_root
    correlations = np.linalg.svd(whitened, compute_uv=False)[: min(x_rank, y_rank)]
    logs = np.log(np.maximum(1 - correlations**2, 1e-16))
    # With fewer rows than this, noise alone yields a perfect correlation.
    testable = len(correlations) if n > x_rank + y_rank + 1 else 0
    tests = []
    for i in range(k):
        log_lambda, f_value, p_value = float(logs[i:].sum()), 0.0, 1.0
        if i < testable:
            p, q = x_rank - i, y_rank - i
            root = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * q > 2 else 1.0
            freedom = (n - 1.5 - (x_rank + y_rank) / 2) * root - p * q / 2 + 1
            f_value = math.expm1(-log_lambda / root) * freedom / (p * q)
            p_value = float(fdtrc(p * q, freedom, f_value))
        tests.append(
            Significance(wilks_lambda=math.exp(log_lambda), f_value=f_value, p_value=p_value)
        )
    return tests

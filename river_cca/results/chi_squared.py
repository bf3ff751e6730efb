"""Comparing χ² scores that have different degrees of freedom."""

from __future__ import annotations

import math


def with_freedom(score: float, freedom: int, wanted: int) -> float:
    """The score that is as unlikely with `wanted` degrees of freedom.

    Wilson and Hilferty's cube root is nearly Gaussian, and cannot underflow as a tail would.
    """
    if freedom == wanted:
        return score
    given_variance, wanted_variance = 2 / (9 * freedom), 2 / (9 * wanted)
    deviation = (math.cbrt(score / freedom) - 1 + given_variance) / math.sqrt(given_variance)
    return wanted * max(0.0, 1 - wanted_variance + deviation * math.sqrt(wanted_variance)) ** 3

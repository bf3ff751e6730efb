"""Scores that follow a χ² law: when they can be trusted, and how to compare them."""

from __future__ import annotations

import math

# With d features estimated from n events, such a score is about n / (n − d) times too large on a
# new event. These are the least n / d at which that is corrected for, and at which it is trusted.
# Lower ones would give scores sooner, and more of each would be estimation error.
FEWEST_PER_FEATURE = 1.2  # six times too large
ENOUGH_PER_FEATURE = 2  # twice


def with_freedom(score: float, freedom: int, wanted: int) -> float:
    """The score that is as unlikely with `wanted` degrees of freedom.

    Wilson and Hilferty's cube root is nearly Gaussian, and cannot underflow as a tail would.
    """
    if freedom == wanted:
        return score
    given_variance, wanted_variance = 2 / (9 * freedom), 2 / (9 * wanted)
    deviation = (math.cbrt(score / freedom) - 1 + given_variance) / math.sqrt(given_variance)
    return wanted * max(0.0, 1 - wanted_variance + deviation * math.sqrt(wanted_variance)) ** 3

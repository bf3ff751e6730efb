"""How the table's skewness and kurtosis move to another origin, by the binomial theorem."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.limits import LARGEST_DEVIATION, NEGLIGIBLE
from river_cca.kernels.conventions.moments import KURTOSIS, SKEWNESS, SQUARES, TOTAL


def in_spreads(values: Floats, spread: Floats) -> Floats:
    scores = values * inverse_or_zero(spread * (spread > NEGLIGIBLE))
    return scores.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION)


def shape_about(stats: Floats, shift: Floats, spread: Floats) -> Floats:
    """The third and fourth moments, in units of `spread`, about a point `shift` below the mean."""
    own_spread = np.sqrt(stats[SQUARES] * inverse_or_zero(stats[TOTAL]))
    ratio, offset = in_spreads(own_spread, spread), in_spreads(shift, spread)
    third, fourth = stats[SKEWNESS] * ratio**3, stats[KURTOSIS] * ratio**4
    return np.array(
        [
            third + 3 * ratio**2 * offset + offset**3,
            fourth + 4 * third * offset + 6 * (ratio * offset) ** 2 + offset**4,
        ]
    )

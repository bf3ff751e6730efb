"""The table of running statistics that the `moments` kernels keep."""

from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.limits import LARGEST_DEVIATION, NEGLIGIBLE

# The rows of `stats`, which has a column for each feature. They describe its real values alone.
MEAN = 0
CARRY = 1  # what rounding has dropped from the mean; it keeps large offsets exact
TOTAL = 2  # the weight of the events in which the feature had a value
SQUARES = 3  # the weighted sum of squared deviations
LAST = 4  # the latest value
AT_CHANGE = 5  # SQUARES when that value last changed
SKEWNESS = 6  # standardised, since the third and fourth powers themselves could overflow
KURTOSIS = 7
N_STATS = 8

# Under fading, a stuck feature's variance tends to 0 and its weights to infinity. So the variance
# is never taken to be less than this share of what it was when the feature last moved.
QUIET_SHARE = 1e-3
# A standard deviation below this share of the mean is two to four units in the last place.
JITTER = 2 * float(np.finfo(float).eps)
# Up to this kurtosis a feature is not rare. A 0/1 feature passes it when under 8% are ones.
ORDINARY_KURTOSIS = 10.0
# A feature whose variance comes from one event is given this share, and not all, of it: the ridge
# in `spreads` then stays finite.
LARGEST_CONCENTRATION = 0.999


class Faded(NamedTuple):
    """A block's weights under exponential forgetting."""

    on_arrival: Floats  # each event's weight when it comes
    decays: Floats  # what each leaves of the events before it
    weights: Floats  # each event's weight at the end of the block
    decay: float  # what the whole block leaves
    total: float  # of `weights`
    squares: float  # the sum of their squares
    are_whole: bool  # whether the weights were given as whole numbers


def in_spreads(values: Floats, spread: Floats) -> Floats:
    scores = values * inverse_or_zero(spread * (spread > NEGLIGIBLE))
    return scores.clip(-LARGEST_DEVIATION, LARGEST_DEVIATION)


def shape_about(stats: Floats, shift: Floats, spread: Floats) -> Floats:
    """The third and fourth moments, in units of `spread`, about a point `shift` below the mean.

    They follow from the table's skewness and kurtosis by the binomial theorem.
    """
    own_spread = np.sqrt(stats[SQUARES] * inverse_or_zero(stats[TOTAL]))
    ratio, offset = in_spreads(own_spread, spread), in_spreads(shift, spread)
    third, fourth = stats[SKEWNESS] * ratio**3, stats[KURTOSIS] * ratio**4
    return np.array(
        [
            third + 3 * ratio**2 * offset + offset**3,
            fourth + 4 * third * offset + 6 * (ratio * offset) ** 2 + offset**4,
        ]
    )

"""The table that the `sparse` kernels share, with a row for each feature.

Updates are lazy. A row is written only when its feature occurs, and holds the clocks of that time,
from which `sparse.catch_up` works out what has happened to it since.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, Ints

# The columns of the table.
TOTAL = 0  # the weight behind the mean
MEAN = 1
SQUARES = 2  # the weighted sum of squared deviations
MAGNITUDE = 3  # kurtosis times variance: the square of a typical non-zero; 0 for a constant
BLOCK_SQUARES = 4  # the part of SQUARES that came from the feature's latest block
IS_RARE = 5  # 1 if absence means 0, and the feature is absent from most events
FADED_AT = 6  # the two clocks, when the row was written
AVERAGED_AT = 7
WEIGHTS = 8  # from here: K weights of the iterate, then K of the average less the iterate

# An outlier ends its block early, so that the outputs soon follow a change of scale. Lower bounds
# would follow sooner, at the cost of more steps. Its squared deviation is this many times
# MAGNITUDE: six standard deviations of a Gaussian, or over three times the usual count of a word.
OUTLIER_RATIO = 12.0
# And it moves the scores this far: about three of their standard deviations in one view.
LARGE_SCORE = 2.0

# The stream's weight; the log of what fading has left of the first event; and the log of what is
# left of the first iterate in the average.
Clocks: TypeAlias = list[float]
# A sparse matrix by columns: where each starts, and each entry's event and value.
Columns: TypeAlias = tuple[Ints, Ints, Floats]
# Of pending events: each entry's slot and value, and each event's end and weight.
Stores: TypeAlias = tuple[Ints, Floats, Ints, Floats]


def weight_lengths(rows: Floats) -> Floats:
    """The length of each feature's K weights in the iterate."""
    return np.hypot.reduce(rows[:, WEIGHTS : (WEIGHTS + rows.shape[1]) // 2], axis=1)

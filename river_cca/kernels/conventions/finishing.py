"""What decides the sign of a component."""

import math

from river_cca.common.limits import ROUNDING_ERROR

NO_AGREEMENT = math.sqrt(ROUNDING_ERROR)  # a smaller correlation has no sign to speak of
# Weights of at least this share of the largest count as large. Any share would do, but no designed
# input is likely to tie with the golden ratio.
LARGE_WEIGHT = 0.618

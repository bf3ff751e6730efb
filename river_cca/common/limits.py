"""The range of numbers within which the arithmetic is safe."""

LARGEST_VALUE = 1e100  # sums of squares of such values stay finite
NEGLIGIBLE = 1e-150  # the squares of smaller values are subnormal, and slow
SMALLEST_VARIANCE = 1e-200  # below it a feature counts as constant, which keeps weights finite
LARGEST_DEVIATION = 1e30  # in standard deviations; its fourth power stays finite
LARGEST_WEIGHT = 1e30  # times the square of the largest value, it stays finite
SMALLEST_WEIGHT = 1e-30  # a smaller weight counts as 0

# A variance below this share of the one that it was computed from is rounding error. That leaves
# four digits for the sums behind it; a smaller share would keep fainter directions, and noise too.
ROUNDING_ERROR = 1e-12
LARGEST_CORRELATION = 1 - 1e-9  # keeps Fisher's z finite
SUM_ERROR = 1e-9  # two sums of the same weights can differ by this share

"""The range of numbers within which the arithmetic is safe."""

LARGEST_VALUE = 1e100  # sums of squares of such values stay finite
NEGLIGIBLE = 1e-150  # the squares of smaller values are subnormal, and slow

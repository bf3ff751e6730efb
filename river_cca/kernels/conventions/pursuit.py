"""The tolerances of forward selection."""

# A feature that the chosen ones explain but for this share of its variance is a copy of them.
COLLINEARITY_TOLERANCE = 1e-9
SMALLEST_GAIN = 1e-14  # as a share of what is explained so far; less is rounding error
# A later candidate must gain this many times as much, so that rounding error never settles a tie.
CLEARLY_MORE = 1 + COLLINEARITY_TOLERANCE

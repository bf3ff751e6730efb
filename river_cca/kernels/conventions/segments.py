"""How many segments a stream is kept in, and how short they may be."""

# More would give a test more degrees of freedom, but each costs a matrix, and is shorter beside the
# memory of a time series.
N_SEGMENTS = 8
FEWEST_EVENTS = 4  # in a segment; a correlation of three events is noise

"""How closely the ridge in a whitener follows the one that is asked for."""

# Following it more closely costs rank-one updates. Lagging slows the steps, but biases no snapshot
# that is refined.
LARGEST_SHORTFALL = 100.0  # a ridge this many times too small is topped up at once, at any cost
ROUTINE_TOP_UPS = 8  # the coordinates that each block tops up in turn, so that none lags for good
CLOSE_ENOUGH = 0.02  # a coordinate further than this share from its target is late
LATE_PER_EVENT = 4  # each costs a third of a row, so this keeps the upkeep near the rows' own cost

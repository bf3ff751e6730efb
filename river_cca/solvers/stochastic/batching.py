"""How many events make a block, and so one step. The paper steps on each event."""

from __future__ import annotations

from river_cca.solvers.stochastic.held_out import REFIT_SHARE

# Longer blocks lower the mean time of an event, and lengthen the pauses.
FEW_FEATURES, NARROW_BLOCK = 32, 1024  # up to this width, a block's rows hardly add to its cost
FEATURES_PER_ROW = 3  # beyond it, so that matrix products are long enough to be efficient
LARGEST_STAGE = 1.6e8  # multiplications: a few milliseconds
SHORT_BLOCK = 32  # with fewer rows, copying the matrices outweighs updating them
ROWS_PER_RANK = 4  # so that a step's SVD, of the order of the rank, is a small part of its cost


def shortest_block(memory: float, rank: int) -> int:
    """A step costs about as much on a few rows as on `rank` of them, so early blocks grow fast."""
    return int(min(rank / 2, REFIT_SHARE * memory))


def longest_block(n_features: int, rank: int) -> int:
    """For more than a few features. It is a power of two, which the products' tiles divide."""
    affordable = int(min(n_features / FEATURES_PER_ROW, LARGEST_STAGE / n_features**2))
    rows = max(affordable, SHORT_BLOCK, ROWS_PER_RANK * rank)
    return 1 << (rows.bit_length() - 1)

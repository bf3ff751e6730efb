"""How many events make a block, and how many of its rows make a step. The paper steps on one."""

from __future__ import annotations

import math

from river_cca.learning.solver import stepping_block_size

FEW_FEATURES = (
    32  # up to here a block's fixed cost is all of its cost, so it is long and not spread
)
LONG_BLOCK = 256
# Longer blocks lower the mean time, and lengthen the pauses. Between these bounds on its rows, a
# block has one for every few features, as long as a stage stays within so many multiplications.
SHORT_BLOCK, FEATURES_PER_ROW, LARGEST_STAGE = 32, 3, 1.5e8
ROWS_PER_RANK = 4  # a block's SVDs cost the cube of the rank, so a high rank needs a longer block
FEWEST_STEP_ROWS = 32  # with fewer, a step's fixed cost outweighs its SVD


def block_size(memory: float, n_features: int, rank: int | None) -> int:
    if rank is None:
        return 1
    longest = LONG_BLOCK
    if n_features > FEW_FEATURES:
        longest = max(
            SHORT_BLOCK, int(min(n_features / FEATURES_PER_ROW, LARGEST_STAGE / n_features**2))
        )
    return stepping_block_size(memory, max(longest, ROWS_PER_RANK * rank))


def step_rows(n_rows: int, narrower_view: int, rank: int) -> int:
    """How many of these rows the next step takes: all, or an equal share, whichever is cheaper.

    An SVD costs the cube of the rank plus the rows, or of the narrower view if that is less.
    """
    n_steps = math.ceil(n_rows / max(rank, FEWEST_STEP_ROWS))
    share = n_rows // n_steps
    return n_rows if narrower_view**3 <= n_steps * (rank + share) ** 3 else share

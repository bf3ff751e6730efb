"""The opening of a stream with lags: its first events, whose past is too short.

While they are much of the stream, they are worth learning as events with gaps. But a stream with
one gap needs the gap model for good, and each of its lagged features is a newcomer, at O(d³) for
every round of EM. So the first block waits until the opening is a small part of it, and then leaves
the opening out, as the conditional likelihood of a time series does.
"""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.layout import Layout

# The first block has this many events for each lag. With fewer, forecasts would miss the opening,
# and with more, early reads would fit it by EM for longer.
EVENTS_PER_LAG = 8
FEW_FEATURES = 32  # up to this width EM costs little, and no event is given up to avoid it


def first_block_size(rows: Floats, layout: Layout) -> int:
    """The least size of a stream's first block, if it starts with these rows."""
    return EVENTS_PER_LAG * _longest(layout) if _length(rows, layout) else 0


def n_left_out(rows: Floats, layout: Layout) -> int:
    """How many of the first block's leading rows are not worth learning."""
    return _length(rows, layout) if len(rows) >= EVENTS_PER_LAG * _longest(layout) else 0


def _longest(layout: Layout) -> int:
    return int(layout.lag.max(initial=0))


def _length(rows: Floats, layout: Layout) -> int:
    """Of the opening, or 0 if that is to be learned, as when short sequences make it go on."""
    if len(layout) <= FEW_FEATURES or not (longest := _longest(layout)):
        return 0
    oldest = rows[: longest + 1, layout.lag == longest]
    # A key that arrived later may be 0 in those rows, and not missing.
    lacks_past = np.isnan(oldest).any(axis=1) & ~np.nan_to_num(oldest).any(axis=1)
    length = int(np.logical_and.accumulate(lacks_past).sum())
    return length if length <= longest else 0

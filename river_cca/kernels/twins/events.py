"""The kernels that run at every event."""

from __future__ import annotations

from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.limits import LARGEST_VALUE, NEGLIGIBLE

_PLAIN = (float, int, np.floating, np.integer, np.bool_, type(None))


def read(
    event: dict[Any, Any], index: dict[Any, int], memo: list[Any]
) -> tuple[Ints, Floats] | None:
    """The slots and values of an event, or None if any key or value needs a closer look.

    A negative slot marks a key to ignore. NaN marks a missing value. The compiled kernel keeps
    the last event's keys and slots in `memo`, to skip lookups while the key order holds, so the
    slots returned must not be written to.
    """
    try:
        slots = np.fromiter(map(index.__getitem__, event), np.intp, len(event))
        raw = list(event.values())
        for position in np.flatnonzero(slots < 0):
            raw[position] = 0.0
        if not all(issubclass(kind, _PLAIN) for kind in set(map(type, raw)) - {float}):
            return None
        if np.timedelta64 in map(type, raw):  # NumPy files it under the integers
            return None
        values = np.array(raw, dtype=np.float64)
    except (KeyError, OverflowError):
        return None
    return None if (np.abs(values) > LARGEST_VALUE).any() else (slots, values)


def filled(blank: Floats, slots: Ints, values: Floats) -> Floats:
    """A copy of a dense row, with an event's values written into it."""
    row, used = blank.copy(), slots >= 0
    row[slots[used]] = values[used]
    return row


def center(row: Floats, weight: float, decay: float, stats: Floats, out: Floats, at: int) -> bool:
    """Welford's update of each feature's `stats`. The residual goes to row `at` of `out`.

    The residual r is scaled so that the scatter matrix follows S ← decay·S + r rᵀ. The rows of
    `stats` are described in `stream.py`. Returns whether any value was missing.
    """
    mean, carry, total, squares, last, at_change = stats
    present = ~np.isnan(row)
    first = present & (total == 0)
    mean[first], carry[first] = row[first], 0.0
    delta = np.where(present, (row - mean) - carry, 0.0)
    delta[np.abs(delta) < NEGLIGIBLE] = 0.0

    before = total * decay
    total[:] = np.where(present | (total > 0), before + weight, 0.0)
    share = weight / (before + weight)
    residual = out[at, : len(row)] = delta * np.sqrt(before * share)

    step = carry + delta * share
    moved = mean + step
    carry[:] = step - (moved - mean)
    mean[:] = moved
    squares[:] = squares * decay + residual * residual
    changed = present & (row != last)
    last[changed], at_change[changed] = row[changed], squares[changed]
    return not present.all()


def project(
    slots: Ints,
    values: Floats,
    mean: Floats,
    weights: Floats,
    in_y: Flags,
    zero_filled: Flags,
    baseline: Floats,
) -> list[float]:
    """The k scores of x and then of y, in O(len(slots) · k).

    `baseline` holds the scores of an empty event. Slots beyond `mean` have no weights yet.
    """
    used = (slots >= 0) & (slots < len(mean))
    slots, values = slots[used], values[used]
    sides = np.array([~in_y[slots], in_y[slots]])
    scores = (sides * np.nan_to_num(values - mean[slots])) @ weights[slots]
    if len(slots) < len(mean):  # add what the absent features contribute
        scores += baseline + (sides * (mean[slots] * zero_filled[slots])) @ weights[slots]
    return scores.ravel().tolist()

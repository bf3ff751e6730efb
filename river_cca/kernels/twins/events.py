"""The kernels that run at every event."""

from __future__ import annotations

from itertools import repeat
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.limits import LARGEST_VALUE, LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.kernels.conventions.events import IGNORED, UNKNOWN, Reader, plain_target

_PLAIN = (float, int, np.floating, np.integer, np.bool_, type(None))


def read(
    event: dict[Any, Any], index: dict[Any, int], memo: list[Any]
) -> tuple[Ints, Floats, int] | None:
    """An event's slots, its values, and how many keys are unknown. None if a value is odd.

    NaN marks a missing value. The compiled kernel keeps the last event's keys and slots in `memo`,
    to skip lookups while the key order holds, so the slots must not be written to unless some are
    unknown.
    """
    slots = np.fromiter(map(index.get, event, repeat(UNKNOWN)), np.intp, len(event))
    raw = list(event.values())
    for position in np.flatnonzero(slots == IGNORED):
        raw[position] = 0.0
    kinds = set(map(type, raw))
    # NumPy files its time spans under the integers.
    if np.timedelta64 in kinds or not all(issubclass(kind, _PLAIN) for kind in kinds):
        return None
    try:
        values = np.array(raw, dtype=np.float64)
    except OverflowError:
        return None
    if (np.abs(values) > LARGEST_VALUE).any():
        return None
    return slots, values, int(np.count_nonzero(slots == UNKNOWN))


def filled(blank: Floats, slots: Ints, values: Floats) -> Floats:
    """A copy of a dense row, with an event's values written into it."""
    row, used = blank.copy(), slots >= 0
    row[slots[used]] = values[used]
    return row


def lagged(past: Floats, rows: Floats, key: Ints, lag: Ints) -> Floats:
    """For each of the consecutive `rows`, each slot's `key` as it was `lag` rows earlier.

    `past` holds the rows before them, as many as the longest lag.
    """
    times = len(past) + np.arange(len(rows))[:, None] - lag
    return np.concatenate([past, rows])[times, key]


class Projector:
    """Maps an event to the k scores of each view in turn, in O(len(slots) · k).

    `baseline` holds the scores of an empty event. Slots beyond `mean` have no weights yet.
    """

    def __init__(
        self, mean: Floats, weights: Floats, view: Ints, zero_filled: Flags, baseline: Floats
    ) -> None:
        self.mean, self.weights, self.view = mean, weights, view
        self.zero_filled, self.baseline = zero_filled, baseline

    def scores(self, slots: Ints, values: Floats) -> list[float]:
        used = (slots >= 0) & (slots < len(self.mean))
        slots, values = slots[used], values[used]
        mean, weights = self.mean[slots], self.weights[slots]
        members = self.view[slots] == np.arange(len(self.baseline))[:, None]
        scores = (members * np.nan_to_num(values - mean)) @ weights
        if len(slots) < len(self.mean):  # add what the absent features contribute
            scores += self.baseline + (members * (mean * self.zero_filled[slots])) @ weights
        return scores.ravel().tolist()


class Intake:
    """The short way in for an ordinary event: straight into the next of the pending `rows`.

    `tally` holds the number of rows in use and their total weight. Nothing else is visible to the
    model, and one step changes both, so an interrupt finds the event either learned or not.
    """

    def __init__(
        self,
        reader: Reader,
        target_reader: Reader | None,
        target_kind: str | None,
        blank: Floats,
        band: Floats,
        rows: Floats,
        weights: Floats,
        tally: Floats,
        room: int,
    ) -> None:
        self.reader, self.target_reader, self.target_kind = reader, target_reader, target_kind
        self.blank, self.band, self.room = blank, band, room
        self.rows, self.weights, self.tally = rows, weights, tally

    def take(self, x: Any, y: Any, w: Any) -> bool:
        """Learn the event, unless it needs care: a new key, an odd value, a value outside the
        `band` (rows of centres and of squared radii), or the last of the `room` in the block.
        """
        at = int(self.tally[0])
        if (
            at >= self.room
            or type(w) not in (float, int)
            or not SMALLEST_WEIGHT <= w <= LARGEST_WEIGHT
        ):
            return False
        row, parts = self.blank, [(x, self.reader)]
        if self.target_reader is not None:
            parts.append((plain_target(y, self.target_kind), self.target_reader))
        for event, reader in parts:
            entries = read(event, *reader) if type(event) is dict else None
            if entries is None or entries[2]:
                return False
            row = filled(row, *entries[:2])
        if (w * (row[: self.band.shape[1]] - self.band[0]) ** 2 > self.band[1]).any():
            return False
        self.rows[at, : len(row)], self.weights[at] = row, w
        self.tally += (1.0, w)
        return True


class Outlet:
    """The short way out: an ordinary event's scores, while the pending weight is below `until`."""

    def __init__(
        self,
        reader: Reader,
        projector: Projector,
        keys: tuple[str, ...],
        tally: Floats,
        until: float,
        bounds: Floats,
        n_needed: int,
    ) -> None:
        self.reader, self.projector, self.keys = reader, projector, keys
        self.tally, self.until, self.bounds, self.n_needed = tally, until, bounds, n_needed

    def give(self, x: Any) -> dict[str, float] | None:
        """None if the event needs care: an odd or missing value, fewer than `n_needed` known
        features, or a value outside the `bounds` (rows of lows and of highs).
        """
        is_current = self.tally[1] < self.until
        entries = read(x, *self.reader) if is_current and type(x) is dict else None
        if entries is None:
            return None
        slots, values, _ = entries
        if np.isnan(values).any() or np.count_nonzero(slots >= 0) < self.n_needed:
            return None
        bounded = (slots >= 0) & (slots < self.bounds.shape[1])
        low, high = self.bounds[:, slots[bounded]]
        if ((values[bounded] < low) | (values[bounded] > high)).any():
            return None
        return dict(zip(self.keys, self.projector.scores(slots, values), strict=False))

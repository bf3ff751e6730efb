"""The kernels that run at every event."""

from __future__ import annotations

from collections.abc import Callable
from itertools import repeat
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.limits import LARGEST_VALUE, LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.kernels.conventions.events import (
    IGNORED,
    SMALL_TABLE,
    UNKNOWN,
    Imputation,
    Past,
    Reads,
    Source,
    plain_target,
    was_learned,
)
from river_cca.kernels.twins.moments import total

_PLAIN = (float, int, np.floating, np.integer, np.bool_, type(None))


class Reader:
    """Reads dicts by the `index` of their keys, which its owner may add to."""

    def __init__(self, index: dict[Any, int], required: tuple[Any, ...] = ()) -> None:
        self.index, self.required = index, required

    def forget(self) -> None:
        """Call this if a key leaves the index: the compiled one remembers the last event's keys."""

    def read(self, event: dict[Any, Any]) -> tuple[Ints, Floats, int] | None:
        """An event's slots, its values, and how many keys are unknown.

        None if a value is odd, or a `required` key is absent. NaN marks a missing value. The slots
        must not be written to, unless some are unknown.
        """
        if not all(key in event for key in self.required):
            return None
        slots = np.fromiter(map(self.index.get, event, repeat(UNKNOWN)), np.intp, len(event))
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


class Count:
    """Of the pending events. An intake adds to it, and an outlet knows by it that it is stale."""

    n_events, weight, n_entries = 0, 0.0, 0  # entries are counted for sparse events alone

    def set(self, n_events: int, weight: float, n_entries: int = 0) -> None:
        self.n_events, self.weight, self.n_entries = n_events, weight, n_entries


def filled(blank: Floats, slots: Ints, values: Floats) -> Floats:
    """A copy of a dense row, with an event's values written into it."""
    row, used = blank.copy(), slots >= 0
    row[slots[used]] = values[used]
    return row


def is_in_range(values: Floats) -> bool:
    """Whether each value of a table is a gap, or no larger than `LARGEST_VALUE`."""
    return not (np.abs(values) > LARGEST_VALUE).any()


def place_columns(rows: Floats, indices: Ints, values: Floats) -> None:
    """Copy each column of `values` to its index in `rows`, if they have one of that index."""
    used = (indices >= 0) & (indices < rows.shape[1])
    rows[:, indices[used]] = values[:, used]


def is_out_of_control(rows: Floats, weights: Floats, control: Floats) -> bool:
    """Whether a weighted squared deviation from the first row of `control` exceeds the second."""
    deviations = rows[:, : control.shape[1]] - control[0]
    return bool((weights[:, None] * deviations**2 > control[1]).any())


def write_lagged(out: Floats, rows: Floats, key: Ints, lag: Ints) -> None:
    """For the last of the consecutive `rows`, each slot's `key` as it was `lag` rows earlier.

    `out` has a row for each of those. Before them come as many as the longest lag.
    """
    out[:] = rows[np.arange(len(rows) - len(out), len(rows))[:, None] - lag, key]


class Projector:
    """Maps an event to the k scores of each view in turn, in O(len(slots) · k).

    `baseline` holds the scores of an empty event. Slots beyond `mean` have no weights yet.
    """

    def __init__(
        self, mean: Floats, weights: Floats, view: Ints, zero_filled: Flags, baseline: Floats
    ) -> None:
        self.mean, self.weights, self.view = mean, weights, view
        self.zero_filled, self.baseline = zero_filled, baseline
        self.sizes = np.bincount(view[view >= 0], minlength=len(baseline))

    def scores(self, slots: Ints, values: Floats) -> list[float]:
        used = (slots >= 0) & (slots < len(self.mean))
        slots, values = slots[used], values[used]
        mean, weights = self.mean[slots], self.weights[slots]
        members = self.view[slots] == np.arange(len(self.baseline))[:, None]
        scores = (members * np.nan_to_num(values - mean)) @ weights
        if len(slots) < len(self.mean):  # add what the absent features contribute
            absent = self.baseline + (members * (mean * self.zero_filled[slots])) @ weights
            scores += absent * (members.sum(axis=1) < self.sizes)[:, None]
        return scores.ravel().tolist()


class Corrector:
    """What is done to a row, with a value for each slot, before it is projected.

    A value outside the `bounds` (rows of lows and of highs) becomes a gap. Then each confounder's
    part is taken out: its row of `slopes` is what one unit of it adds to each slot. Then each
    view's `gaussian`, if there are any, fills that view's gaps.
    """

    def __init__(
        self,
        projector: Projector,
        bounds: Floats,
        slopes: Floats,
        gaussian: Callable[[int], Imputation] | None,
    ) -> None:
        self.projector, self.bounds = projector, bounds
        self.slopes, self.gaussian = slopes, gaussian

    def correct(self, rows: Floats) -> None:
        """In place."""
        (low, high), mean, view = self.bounds, self.projector.mean, self.projector.view
        bounded, known = rows[:, : len(low)], rows[:, : len(mean)]
        bounded[(bounded < low) | (bounded > high)] = np.nan
        if len(self.slopes):
            known -= np.nan_to_num((known - mean)[:, view < 0]) @ self.slopes
        for own in range(len(self.projector.baseline)):
            gaps = np.isnan(known[:, view == own])
            partly_missing = gaps.any(axis=1) & ~gaps.all(axis=1)
            if self.gaussian and partly_missing.any():
                rows[partly_missing] = self.gaussian(own).fill(rows[partly_missing])[0]


def _entries(given: Any, reader: Reads, width: int, ndim: int) -> tuple[Ints, Floats] | None:
    """The indices of the keys of an event or a table, and a row of their values for each event."""
    if type(given) is dict and ndim == 1:
        found = reader.read(given)
        return found and (found[0], found[1][None])
    if type(given) is not np.ndarray or given.ndim != ndim or given.shape[-1] != width:
        return None
    if not given.size or not np.can_cast(given.dtype, np.float64):
        return None
    indices = np.array([reader.index.get(column, UNKNOWN) for column in range(width)])
    values = np.atleast_2d(given).astype(float)
    is_odd = UNKNOWN in indices or not is_in_range(values)
    return None if is_odd else (indices, values)


def _slots(past: Past, end: int, rows: Floats) -> Floats:
    slots, earlier = np.empty((len(rows), len(past.key))), past.store[end - past.depth : end]
    write_lagged(slots, np.concatenate([earlier, rows]), past.key, past.lag)
    return slots


class Intake:
    """The short way in for ordinary input: straight into the next of the pending `rows`.

    `count` holds the number of rows in use and their total weight. Nothing else is visible to the
    model but the cursor of the past, and one step changes them all. So an interrupt finds the
    input either learned or not.

    It refuses what needs care: a new key, an odd value, a value outside the `control` limits (rows
    of centres and of squared radii), or more than the `room` in the block or in the past.
    """

    def __init__(
        self,
        source: Source,
        control: Floats,
        rows: Floats,
        weights: Floats,
        count: Count,
        room: int,
    ) -> None:
        self.source, self.blank, self.control, self.room = source, source.blank(), control, room
        self.rows, self.weights, self.count = rows, weights, count

    def take(self, x: Any, y: Any, w: Any) -> bool:
        return self._take(x, y, w, plain_target(y, self.source.target_kind), ndim=1)

    def take_many(self, X: Any, y: Any, w: Any) -> bool:
        target = y if self.source.target_kind == "dict" else None
        return self._take(X, y, 1.0 if w is None else w, target, ndim=2)

    def _take(self, x: Any, y: Any, w: Any, target: Any, ndim: int) -> bool:
        source, past, at = self.source, self.source.past, self.count.n_events
        new = self._read(x, target, ndim)
        if new is None or at + len(new) > self.room:
            return False
        if type(w) not in (float, int) or not SMALLEST_WEIGHT <= w <= LARGEST_WEIGHT:
            return False
        cursor = past.cursor if past else np.zeros(1, np.intp)
        rows, end = new, cursor[0] + len(new)
        if past:
            if end > len(past.store):
                return False
            past.store[cursor[0] : end], rows = new, _slots(past, cursor[0], new)
        if is_out_of_control(rows, np.full(len(rows), w), self.control):
            return False
        if past:
            kept_target = y if source.target_kind == "dict" else None
            past.latest[:] = (x, kept_target, len(new)) if past.replays else (None, None, len(new))
        self.rows[at : at + len(new), : rows.shape[1]], self.weights[at : at + len(new)] = rows, w
        count, weight = self.count, total(np.full(len(new), w), self.count.weight)
        count.n_events, count.weight, cursor[0] = at + len(new), weight, end
        return True

    def _read(self, x: Any, target: Any, ndim: int) -> Floats | None:
        source = self.source
        sides = [_entries(x, source.reader, source.array_width, ndim)]
        if source.target_reader is not None:
            sides.append(_entries(target, source.target_reader, source.target_width, ndim))
        known = [side for side in sides if side and UNKNOWN not in side[0]]
        if len(known) < len(sides) or len(known[0][1]) != len(known[-1][1]):
            return None
        rows = np.tile(self.blank, (len(known[0][1]), 1))
        for side in known:
            place_columns(rows, *side)
        return rows


class Outlet:
    """The short way out: the scores of ordinary input, while the pending weight is below `until`.

    It gives None for input that needs care: an odd value, too few known keys, or what was just
    learned if its own past is no longer in the store.
    """

    def __init__(
        self,
        source: Source,
        corrector: Corrector,
        keys: tuple[Any, ...],
        count: Count,
        until: float,
    ) -> None:
        self.source, self.corrector, self.projector = source, corrector, corrector.projector
        self.keys, self.count, self.until = keys, count, until

    def give(self, x: Any) -> dict[Any, float] | None:
        """The leading scores, under `keys`."""
        scores = self._scores(x, ndim=1)
        return None if scores is None else dict(zip(self.keys, scores[0].tolist(), strict=False))

    def give_many(self, X: Any) -> Floats | None:
        """The leading scores, one for each key, for each row of a small array."""
        most_rows = SMALL_TABLE // max(1, self.projector.weights.size)
        is_small = getattr(X, "ndim", 0) == 2 and len(X) <= most_rows
        scores = self._scores(X, ndim=2) if is_small else None
        return None if scores is None else scores[:, : len(self.keys)].copy()

    def _scores(self, given: Any, ndim: int) -> Floats | None:
        source, past, projector = self.source, self.source.past, self.projector
        is_current = self.count.weight < self.until
        entries = _entries(given, source.reader, source.array_width, ndim) if is_current else None
        if entries is None or np.count_nonzero(entries[0] >= 0) < source.fewest_keys:
            return None
        rows = np.tile(source.blank(), (len(entries[1]), 1))
        place_columns(rows, *entries)
        if past:
            end = past.cursor[0]
            if was_learned(past, given, len(rows), rows):
                end -= len(rows)
            if end < past.depth:
                return None
            rows = _slots(past, end, rows)
        given_rows = rows.copy()
        self.corrector.correct(rows)
        if not source.may_correct and (past or rows.tobytes() != given_rows.tobytes()):
            return None
        return np.array([projector.scores(np.arange(len(row)), row) for row in rows])

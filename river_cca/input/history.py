"""The latest events of a sequence, from which the slots with a lag take their values."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, with_room
from river_cca.common.layout import Layout
from river_cca.common.state import Stateful, Undo, masked
from river_cca.kernels import events

SPARE_ROWS = 512  # more take memory; fewer fill the store, and so close the shortcut, more often


class History(Stateful):
    """Rows with a value for each key, oldest first. Before the sequence began, all are NaN.

    Rows are written in place, beyond those in use. Only a change of `cursor` makes them count.

    What was just learned is read with the past that it was learned with. It is known by being the
    very same object, with the same values: equal values alone may be a new event.
    """

    def __init__(self, depth: int) -> None:
        self.depth = depth  # the longest lag
        self.resume(np.zeros((0, 0)), 0)
        self._reads = 0, b"", 0  # the `length` at the last read, what it read, and their count

    def resume(self, latest: Floats, length: int) -> None:
        """Go on from a sequence of `length` events, which ended in these rows."""
        self.store = np.full((self.depth, latest.shape[1]), math.nan)
        self.store[self.depth - len(latest) :] = latest
        self.cursor = np.array([self.depth], np.intp)  # the number of rows in use
        self.start = self.depth - length  # where the sequence began, perhaps before the store
        self.sources: list[Any] = [None, None]  # the x and y that were learned last
        self.before_table, self.table_length = self.store, 0  # of the last table, if they are one

    def restart(self) -> None:
        self.resume(self.store[:0], 0)

    @property
    def end(self) -> int:
        return int(self.cursor[0])

    @property
    def length(self) -> int:
        """The number of events in the sequence so far."""
        return self.end - self.start

    @property
    def past(self) -> Floats:
        return self.store[self.end - self.depth : self.end]

    @property
    def latest(self) -> Floats:
        """The rows of `past` that belong to the sequence."""
        return self.past[max(0, self.depth - self.length) :]

    def widen(self, blank: Floats, in_target: Flags) -> None:
        """Add keys, as absent from the sequence so far. The arrays cover all keys."""
        latest, sources = self.latest, self.sources
        rows = with_later_keys(latest, np.arange(latest.shape[1]), blank, in_target)
        before_table, table_length = self.before_table, self.table_length
        self.resume(rows, self.length)
        self.sources, self.before_table, self.table_length = sources, before_table, table_length

    def reserve(self, height: int) -> None:
        """Make room for this many more rows."""
        if self.end + height > len(self.store):
            store = np.empty((with_room(self.depth) + max(height, SPARE_ROWS), self.store.shape[1]))
            store[: self.depth] = self.past
            self.start += self.depth - self.end
            self.store, self.cursor = store, np.array([self.depth], np.intp)

    def begin(self, x: object, y: object, table_length: int = 0) -> None:
        """Note what is about to be learned."""
        self.sources, self.before_table, self.table_length = [x, y], self.past, table_length

    def advance(self, rows: Floats, layout: Layout) -> Floats:
        """Add consecutive events to the sequence, and return their slots."""
        self.reserve(len(rows))
        past, end = self.past, self.end
        self.store[end : end + len(rows)] = rows
        self.cursor[0] = end + len(rows)
        return events.lagged(past, rows, layout.key, layout.lag)

    def past_of_event(self, row: Floats, source: object) -> Floats:
        is_replay = self._was_learned(source, row)
        return self.store[self.end - self.depth - 1 : self.end - 1] if is_replay else self.past

    def past_of_table(self, length: int, last_row: Floats, source: object) -> Floats:
        if length == self.table_length and self._was_learned(source, last_row):
            lacking = len(last_row) - self.before_table.shape[1]
            return np.pad(self.before_table, [(0, 0), (0, lacking)], constant_values=math.nan)
        return self.past

    def _was_learned(self, source: object, row: Floats) -> bool:
        if source is None or not (source is self.sources[0] or source is self.sources[1]):
            return False
        return bool(((row == self.store[self.end - 1]) | np.isnan(row)).all())

    def count_reads(self, row: Floats) -> int:
        """Note a read. Returns how many different events were read since the past last moved."""
        length, previous, count = self._reads
        count = count + (row.tobytes() != previous) if length == self.length else 1
        self._reads = self.length, row.tobytes(), count
        return count

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        undo.append(partial(self.cursor.fill, self.end))

    def state(self) -> dict[str, Any]:
        return {"latest": masked(self.latest), "length": self.length}

    def restore(self, state: dict[str, Any]) -> None:
        latest = state["latest"]
        self.resume(np.where(latest["gaps"], math.nan, latest["values"]), state["length"])


def with_later_keys(rows: Floats, indices: Ints, blank: Floats, in_target: Flags) -> Floats:
    """Rows of the keys at `indices`, with all other keys as absent.

    Where a row's whole target was missing, so are the targets that it did not yet know.
    """
    result = np.tile(blank, (len(rows), 1))
    lacks_target = np.isnan(rows[:, in_target[indices]]).all(axis=1)
    result[np.ix_(lacks_target, in_target)] = math.nan
    result[:, indices] = rows
    return result

"""The latest events of a sequence, from which the slots with a lag take their values."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, widened, with_room
from river_cca.common.layout import Layout
from river_cca.common.state import Stateful, Undo, masked
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Past, was_learned

SPARE_ROWS = 512  # more take memory; fewer fill the store, and so close the shortcut, more often
# Scoring a few alternatives against one past is sensible; scoring more than this many is a stream.
MOST_ALTERNATIVES = 20


class Batches:
    """Counts the events that were scored in a batch, and only then learned.

    All but the first of a batch met the wrong past. Alternatives for one event are also scored
    against one past, but that does not then move on by just as many events, time after time.
    """

    def __init__(self) -> None:
        self.length, self.latest = 0, b""  # of the sequence at the latest score, and that row
        self.n_scored = 0  # the different events that were scored at that length
        self.n_misjudged = 0  # in the batches before, since the last round that was not one

    def is_stream(self, length: int, row: Floats) -> bool:
        """Note a score. It is True each time that enough events have met the wrong past."""
        if length != self.length:
            is_batch = length - self.length == self.n_scored
            self.n_misjudged = self.n_misjudged + self.n_scored - 1 if is_batch else 0
            self.length, self.latest, self.n_scored = length, b"", 0
        self.n_scored += row.tobytes() != self.latest
        self.latest = row.tobytes()
        if self.n_scored == MOST_ALTERNATIVES or self.n_misjudged >= MOST_ALTERNATIVES:
            self.n_misjudged = 0
            return True
        return False


class History(Stateful):
    """Rows with a value for each key, oldest first. Before the sequence began, all are NaN.

    Rows are written in place, beyond those in use. Only a change of `cursor` makes them count.

    What was just learned is read with the past that it was learned with. It is known by being the
    very same object, with the same values: equal values alone may be a new event.
    """

    def __init__(self, depth: int) -> None:
        self.depth = depth  # the longest lag
        self.resume(np.zeros((0, 0)), 0)
        self.batches = Batches()

    def resume(self, latest: Floats, length: int) -> None:
        """Go on from a sequence of `length` events, which ended in these rows."""
        self.store = np.full((self.depth, latest.shape[1]), math.nan)
        self.store[self.depth - len(latest) :] = latest
        self.cursor = np.array([self.depth], np.intp)  # the number of rows in use
        self.start = self.depth - length  # where the sequence began, perhaps before the store
        self.last_input: list[Any] = [None, None, 0]  # the x and y learned last, and their height
        self.earlier_past = self.store  # what came before them, should the store have moved on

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
        latest, kept = self.latest, (self.last_input, self.earlier_past)
        rows = with_later_keys(latest, np.arange(latest.shape[1]), blank, in_target)
        self.resume(rows, self.length)
        self.last_input, self.earlier_past = kept

    def keep(self, keys: Ints) -> None:
        """Let the other keys go, just before an event is learned."""
        self.resume(self.latest[:, keys], self.length)

    def spare(self, height: int) -> Floats:
        """The next rows of the store, to be written to before `advance`."""
        if self.end + height > len(self.store):
            store = np.empty((with_room(self.depth) + max(height, SPARE_ROWS), self.store.shape[1]))
            store[: self.depth] = self.past
            self.start += self.depth - self.end
            self.store, self.cursor = store, np.array([self.depth], np.intp)
        end = self.end
        return self.store[end : end + height]

    def begin(self, x: object, y: object, height: int) -> None:
        """Note what is about to be learned."""
        self.last_input, self.earlier_past = [x, y, height], self.past

    def advance(self, height: int) -> None:
        """Add the `spare` rows to the sequence."""
        self.cursor[0] += height

    def write_slots(self, out: Floats, layout: Layout) -> None:
        """Those of the latest events, one for each row of `out`."""
        end = self.end
        events.write_lagged(
            out, self.store[end - len(out) - self.depth : end], layout.key, layout.lag
        )

    def past_of(self, shared: Past, given: object, height: int, last_rows: Floats) -> Floats:
        """The rows before some input that is to be read."""
        if not was_learned(shared, given, height, last_rows):
            return self.past
        if (end := self.end - height) >= self.depth:
            return self.store[end - self.depth : end]
        return widened(self.earlier_past, np.full(last_rows.shape[1], math.nan))

    def shared(self, layout: Layout, replays: bool, forgets: bool) -> Past:
        """It holds until the history is next changed, other than by an intake that has it."""
        return Past(
            self.store,
            self.cursor,
            self.last_input,
            self.depth,
            layout.key,
            layout.lag,
            replays,
            forgets,
        )

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        undo.append(partial(self.cursor.fill, self.end))

    def state(self) -> dict[str, Any]:
        return {"latest": masked(self.latest), "length": self.length}

    def restore(self, state: dict[str, Any]) -> None:
        latest = state["latest"]
        self.resume(np.where(latest["gaps"], math.nan, latest["values"]), state["length"])


def lagged(past: Floats, rows: Floats, layout: Layout) -> Floats:
    """The slots of consecutive `rows`, which follow those of `past`."""
    slots = np.empty((len(rows), len(layout)))
    events.write_lagged(slots, np.concatenate([past, rows]), layout.key, layout.lag)
    return slots


def with_later_keys(rows: Floats, indices: Ints, blank: Floats, in_target: Flags) -> Floats:
    """Rows of the keys at `indices`, with all other keys as absent.

    Where a row's whole target was missing, so are the targets that it did not yet know.
    """
    if not len(rows):
        return np.empty((0, len(blank)))
    lacks_target = np.isnan(rows[:, in_target[indices]]).all(axis=1, keepdims=True)
    result = np.where(lacks_target & in_target, math.nan, blank)
    result[:, indices] = rows
    return result

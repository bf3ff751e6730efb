"""The monitor's shortcut: a run of normal events under one snapshot and one limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from river_cca.common.arrays import Floats
from river_cca.input.schema import Schema
from river_cca.kernels import events

Scorer: TypeAlias = Callable[[Floats], float]


@dataclass(slots=True)
class Step:
    row: Floats  # the readings, as a matrix of one row
    key: bytes  # the same, to compare
    lagged: Floats
    past: Floats  # that it leaves for the next event
    score: float
    source: Any


class Routine:
    """Scores events, and notes the normal ones for the monitor to learn together later.

    Noting one is a single `append`, so an interrupt finds it either learned or not.
    """

    def __init__(
        self, schema: Schema, scorer: Scorer, past: Floats, limit: float, room: int
    ) -> None:
        """`room` is how many events may pass before the snapshot or the limit could change."""
        self.reader, self.blank = schema.reader, schema.layout.blank
        self.scorer, self.limit, self.room = scorer, limit, room
        self.steps: list[Step] = []
        self.past, self.last_key = past, past[-1:].tobytes()
        self._next: tuple[int, Step] | None = None  # an event is usually scored, and then learned

    def step(self, x: Any) -> Step | None:
        """None if the event needs care. One that equals the last may be that one, read again."""
        entries = events.read(x, *self.reader) if type(x) is dict else None
        if entries is None or entries[2]:
            return None
        row = events.filled(self.blank, entries[0], entries[1])[None]
        key, steps, known = row.tobytes(), self.steps, self._next
        if known and known[0] == len(steps) and known[1].key == key:
            known[1].source = x
            return known[1]
        past, last_key = (steps[-1].past, steps[-1].key) if steps else (self.past, self.last_key)
        if key == last_key:
            return None
        lagged, past, _ = events.lagged(past, row) if len(past) else (row, past, 0)
        step = Step(row, key, lagged, past, self.scorer(lagged[0]), x)
        self._next = len(steps), step
        return step

    def take(self, x: Any) -> bool:
        """Note the event, if it is normal and there is room."""
        step = self.step(x) if len(self.steps) < self.room else None
        if step is None or step.score > self.limit:
            return False
        self.steps.append(step)
        return True

"""What the kernels that read events share with their callers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.state import Stateful

IGNORED = -1  # the index of a key that is in no view
UNKNOWN = -2  # the index of a key that has not been seen
TARGET_KEY = "y"  # the name of a target that is a single number
PLAIN_LABELS = (str, int, np.integer, np.bool_)
# The outlet takes a table of up to this many multiplications. Its plain loop would then be
# overtaken by BLAS, despite the checked path's cost of setting up.
SMALL_TABLE = 2**16


class Reads(Protocol):
    """`events.Reader`, of either backend."""

    @property
    def index(self) -> dict[Any, int]: ...

    def read(self, event: dict[Any, Any]) -> tuple[Ints, Floats, int] | None: ...


class Past(NamedTuple):
    """A `History`, and the slots that are filled from it."""

    store: Floats
    cursor: Ints
    latest: list[Any]
    depth: int
    key: Ints
    lag: Ints
    replays: bool  # whether the intake is to note in `latest` what it was given
    forgets: bool  # whether reading other input is to erase that note


class Source(NamedTuple):
    """How a shortcut turns input into rows."""

    reader: Reads
    array_width: int  # of the arrays that it may take; 0 for none
    blank: Callable[[], Floats]  # for each key, its value when absent; made only if needed
    past: Past | None
    # For an intake:
    target_reader: Reads | None = None
    target_width: int = 0
    target_kind: str | None = None
    changes: tuple[Stateful, ...] = ()  # what taking an event changes, outside the learner
    # For an outlet:
    fewest_keys: int = 0  # input with fewer known keys needs care
    n_complete: int = 0  # and with fewer than this, it has gaps
    may_correct: bool = True  # or input that the `Corrector` would change needs care


class Imputation(Protocol):
    """What a `Corrector` needs of a `Gaussian`."""

    slots: Ints
    mean: Floats
    spread: Floats

    @property
    def precision(self) -> Floats: ...

    def fill(self, rows: Floats) -> tuple[Floats, Floats]: ...


def plain_target(y: Any, kind: str | None) -> Any:
    """A target of the usual types as features. None if it needs a closer look."""
    if kind == "number" and isinstance(y, float | int) and y == y:
        return {TARGET_KEY: y}
    if kind == "label" and isinstance(y, PLAIN_LABELS):
        return {y: 1.0}
    return y if kind == "dict" else None


def was_learned(past: Past, given: Any, height: int, last_rows: Floats) -> bool:
    """Whether input is what was last learned: the very object, and still with the same values.

    `last_rows` has NaN for a side that was not given. All that the store still holds are compared,
    since a buffer that is refilled with flags often ends as it did before.
    """
    x, y, n_rows = past.latest
    if given is None or not (given is x or given is y) or height != n_rows:
        if past.forgets:
            past.latest[:2] = None, None
        return False
    learned = past.store[: past.cursor[0]][-len(last_rows) :]
    rows = last_rows[-len(learned) :]
    return bool(((rows == learned) | np.isnan(rows)).all())

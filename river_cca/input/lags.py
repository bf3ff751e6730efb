"""Lags: the last few events as further features of the first view.

Key number b has slot b·(lags + 1), and its past values have the slots that follow it.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from river_cca.common.arrays import Floats, Ints, widened
from river_cca.common.layout import Layout, X
from river_cca.common.state import Stateful, Value
from river_cca.kernels import events

# If more events than this share repeat the one before, equal values do not mark the same event.
RARE_REPEATS = 0.01


@dataclass(frozen=True)
class Lagged:
    """The name of a past value, in weights, loadings and explanations. It prints as `flow[t-2]`.

    It equals no string and no tuple, so it cannot collide with a key of yours.

    Attributes
    ----------
    key
        The name of the feature.
    lag
        How many events ago.
    of_target
        Whether it is a target that shares its name with a feature. It then prints as `y.flow[t-2]`.

    """

    key: Hashable
    lag: int
    of_target: bool = False

    def __repr__(self) -> str:
        return f"{'y.' if self.of_target else ''}{self.key}[t-{self.lag}]"


class Past(Value):
    """The latest events, oldest first."""

    saved = ("rows", "is_whole")
    with_gaps = ("rows",)

    def __init__(self, rows: Floats, is_whole: list[bool]) -> None:
        self.rows = rows
        # Whether a feature that comes later was surely absent from the event, rather than unknown.
        self.is_whole = is_whole

    def as_wide_as(self, blank: Floats) -> Floats:
        rows = widened(self.rows, blank)
        if rows is not self.rows:
            rows[np.logical_not(self.is_whole), self.rows.shape[1] :] = math.nan
        return rows


class History(Stateful):
    """Expands rows by the events before them.

    A river pipeline has an unsupervised step learn an event and then transform it, but transforms
    first when it predicts. For both to give the same scores, the events just learned are expanded
    by the past that they were learned with.
    """

    saved = ("past", "earlier", "first", "length", "n_events", "n_repeats")
    with_gaps = ("first",)

    def __init__(self, lags: int) -> None:
        self.lags = lags
        # Now, and before the last call that learned.
        self.past = self.earlier = Past(np.zeros((lags, 0)), [False] * lags)
        self.first, self.length = np.zeros(0), 0  # that call's first row, and how many it had
        self.source: object = None  # and its input
        self.n_events = self.n_repeats = 0

    def extended(self, layout: Layout, base: Layout) -> Layout:
        """`layout` with the keys that only `base` has yet."""
        start = len(layout) // (self.lags + 1)
        view = np.full((len(base) - start, self.lags + 1), X)
        view[:, 0] = base.view[start:]
        zero_filled = base.zero_filled[start:].repeat(self.lags + 1)
        return layout.extended(view.ravel().tolist(), zero_filled.tolist())

    def slots(self, keys: Ints) -> Ints:
        return (keys[:, None] * (self.lags + 1) + np.arange(self.lags + 1)).ravel()

    def begin(self, source: object) -> None:
        """Start a call that learns, which may `advance` several times."""
        self.earlier, self.source, self.length = self.past, source, 0

    def advance(self, rows: Floats, is_whole: list[bool], blank: Floats) -> Floats:
        """Add the rows to the history, and return them expanded."""
        expanded, latest, n_repeats = events.lagged(self.past.as_wide_as(blank), rows)
        self.n_repeats += n_repeats
        self.n_events += len(rows)
        self.first = self.first if self.length else rows[0].copy()
        self.length += len(rows)
        self.past = Past(latest, (self.past.is_whole + is_whole)[-self.lags :])
        return expanded

    def expanded(self, rows: Floats, blank: Floats, source: object = None) -> Floats:
        """Consecutive rows to read. With their `source`, they may be the ones just learned."""
        is_replay = source is not None and self._is_replay(rows, source)
        return events.lagged((self.earlier if is_replay else self.past).as_wide_as(blank), rows)[0]

    def _is_replay(self, rows: Floats, source: object) -> bool:
        if not len(rows) or rows.shape != (self.length, len(self.first)):
            return False
        if (
            rows[0].tobytes() != self.first.tobytes()
            or rows[-1].tobytes() != self.past.rows[-1].tobytes()
        ):
            return False
        # Steps before this one make a new dict for each call, so identity cannot always be asked.
        return (
            source is self.source or len(rows) > 1 or self.n_repeats <= RARE_REPEATS * self.n_events
        )

    def continue_from(self, other: History, slots: Ints, blank: Floats) -> None:
        """Take over the past of a model whose keys are at `slots` here."""
        rows = np.where(np.array(other.past.is_whole)[:, None], blank, math.nan)
        rows[:, slots[: other.past.rows.shape[1]]] = other.past.rows
        self.past = other.past.but(rows=rows)
        self.begin(None)

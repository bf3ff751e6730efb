"""What the numerical code knows of the features: each slot's view, and what its absence means."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded, with_room
from river_cca.common.caching import cached_property
from river_cca.common.state import Value

X, Y = 0, 1  # the views of a two-view model


class Layout(Value):
    """A row has a slot for each feature of every view, in order of arrival."""

    saved = ("n_views", "view", "zero_filled")
    _storage: tuple[Any, ...] | None = None  # of `view`, `zero_filled` and `blank`, with room

    def __init__(self, n_views: int = 2) -> None:
        self.n_views = n_views
        self.view: Ints = np.zeros(0, np.intp)
        self.zero_filled: Flags = np.zeros(0, bool)  # absent means 0, rather than missing

    def __len__(self) -> int:
        return len(self.view)

    def extended(self, view: Sequence[int], zero_filled: Sequence[bool]) -> Layout:
        """A layout with more slots, in amortised time for each.

        Both share one store. This one cannot see what is written beyond its own end.
        """
        start, storage = len(self.view), self._storage
        end = start + len(view)
        if storage is None or end > len(storage[0]):
            capacity = max(end, with_room(start))
            storage = tuple(padded(a, capacity) for a in (self.view, self.zero_filled, self.blank))
        result = Layout.__new__(Layout)
        result.n_views, result._storage = self.n_views, storage
        views, flags, blank = storage
        result.view, result.zero_filled, result.blank = views[:end], flags[:end], blank[:end]
        for slot, is_zero in enumerate(zero_filled, start):
            views[slot], flags[slot] = view[slot - start], is_zero
            blank[slot] = 0.0 if is_zero else math.nan
        return result

    @cached_property
    def blank(self) -> Floats:
        """The row of an empty event."""
        return np.where(self.zero_filled, 0.0, math.nan)

    @cached_property
    def slots(self) -> tuple[Ints, ...]:
        """The slots of each view."""
        return tuple(members.nonzero()[0] for members in self.members)

    @cached_property
    def members(self) -> Flags:
        """A row for each view, true at its slots."""
        return self.view == np.arange(self.n_views)[:, None]

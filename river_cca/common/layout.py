"""What each slot of a row is: its key, its lag and its role."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded, with_room
from river_cca.common.caching import cached_property
from river_cca.common.state import Value

X, Y = 0, 1  # the views of a two-view model
CONFOUNDER = -1  # the role of a slot that is in no view, and is regressed out of them all


class Slot(NamedTuple):
    """One feature of the model. Without lags, slot i holds the present value of key i."""

    key: int  # the index of its key, in order of arrival
    lag: int  # how many events ago the key had this value
    view: int  # its role: the number of its view, or CONFOUNDER
    zero_filled: bool  # whether an absent key means 0, rather than a missing value


class Layout(Value):
    """The slots of a row, as an array for each field of `Slot`."""

    saved = ("n_views", *Slot._fields)
    _stores: list[Any] | None = None  # those arrays and `blank`, with room to grow

    def __init__(self, n_views: int = 2) -> None:
        self.n_views = n_views
        self.key: Ints = np.zeros(0, np.intp)
        self.lag: Ints = np.zeros(0, np.intp)
        self.view: Ints = np.zeros(0, np.intp)
        self.zero_filled: Flags = np.zeros(0, bool)

    def __len__(self) -> int:
        return len(self.view)

    def as_slots(self) -> list[Slot]:
        fields = self.key, self.lag, self.view, self.zero_filled
        return list(map(Slot, *(field.tolist() for field in fields)))

    def extended(self, slots: Sequence[Slot]) -> Layout:
        """A layout with more slots, in amortised time for each.

        Both share their stores. This one cannot see what is written beyond its own end.
        """
        start, stores = len(self.view), self._stores
        end = start + len(slots)
        if stores is None or end > len(stores[0]):
            arrays = self.key, self.lag, self.view, self.zero_filled, self.blank
            stores = [padded(array, max(end, with_room(start))) for array in arrays]
        key, lag, view, zero_filled, blank = stores
        for i, slot in enumerate(slots, start):
            key[i], lag[i], view[i], zero_filled[i] = slot
            blank[i] = 0.0 if slot.zero_filled else math.nan
        result = Layout.__new__(Layout)
        result.n_views, result._stores = self.n_views, stores
        result.key, result.lag, result.view = key[:end], lag[:end], view[:end]
        result.zero_filled, result.blank = zero_filled[:end], blank[:end]
        return result

    def at(self, slots: Ints, keys: Ints) -> Layout:
        """With only these slots. Their `keys` are numbered afresh. Both ascend."""
        fields = {name: getattr(self, name)[slots] for name in Slot._fields}
        return self.but(**fields | {"key": keys.searchsorted(fields["key"])})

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

    @cached_property
    def confounders(self) -> Ints:
        return np.flatnonzero(self.view == CONFOUNDER)

"""The keys seen so far, and the slots that they fill."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.layout import Layout, Slot, Y
from river_cca.common.state import Stateful, Undo
from river_cca.input.lags import LARGEST_PAST, Lagged, Lags
from river_cca.input.selection import Selection
from river_cca.input.values import TargetKind, shown
from river_cca.kernels import events
from river_cca.kernels.conventions.events import IGNORED

# IDs can leak into keys, so the keys outside every view are remembered only up to this many, plus
# twice an event's size. More take memory; fewer ask the selectors again more often.
MOST_IGNORED = 1000


@dataclass(frozen=True)
class Limit:
    """`max_features`, with the advice for those who reach it."""

    most: int
    way_out: str

    def check(self, n_slots: int, n_keys: int, new_key: Hashable, lags: Lags) -> None:
        if n_slots > self.most:
            lagged, advice = "", f"raise max_features{self.way_out}"
            if n_slots > n_keys:
                lagged, advice = f" ({n_keys:,} keys, with their lags)", f"lower lags, or {advice}"
            raise ValueError(
                f"This input brings the model to {n_slots:,} features{lagged}, past "
                f"max_features={self.most:,}; one of the new keys is {shown(new_key)}. If an ID is "
                "leaking into the keys, leave it out with x_features or river.compose.Discard. "
                f"Otherwise {advice}."
            )
        if n_keys * lags.longest > LARGEST_PAST:
            raise ValueError(
                f"A lag of {lags.longest:,} on {n_keys:,} keys needs more than "
                f"{LARGEST_PAST:,} past values in memory. Use shorter lags, or fewer keys."
            )

    def check_lags(self, lags: Lags) -> None:
        """Refuse lags that no key could have."""
        for view, own in lags.by_view.items():
            if len(own) > self.most:
                raise ValueError(
                    f"{'xy'[view]}_lags makes {len(own):,} features of each key, past "
                    f"max_features={self.most:,}. Use fewer lags, or raise max_features."
                )


class Schema(Stateful):
    """Each key has an index, in order of arrival. Reading input never changes a schema: what is
    new goes into a `Draft`, which is then committed.

    A target's keys are apart from an event's, and may have the same names. Where an attribute is a
    pair, it has the event's entry and then the target's.
    """

    saved = ("names", "layout", "target_kind", "array_widths", "is_sparse", "column_order")

    def __init__(self, selection: Selection, absent: str, limit: Limit) -> None:
        limit.check_lags(selection.lags)
        selection.check_overlap()
        self.selection, self.lags = selection, selection.lags
        self.from_target = selection.from_target
        self.absent_is_zero, self.limit = absent == "zero", limit
        self.names: list[Hashable] = []
        self.layout = Layout(selection.n_views)
        self.target_kind: TargetKind | None = None
        self.array_widths = [0, 0]  # of the arrays learned; 0 if there was none
        self.is_sparse = [False, False]  # whether input has lacked most of the known keys
        # New keys are indexed in sorted order. Where a table had them in another, this gives the
        # index that a key would have had in that one.
        self.column_order: dict[int, int] = {}
        self.readers = events.Reader({}), events.Reader({})
        # By side, the names of the latest table that had just the known keys, and their reading.
        self.latest_columns: dict[bool, tuple[Sequence[Hashable], Ints, list[int]]] = {}
        self._ignored: list[Hashable] = []

    # Keys

    def index(self, in_target: bool) -> dict[Hashable, int]:
        return self.readers[in_target].index

    def reader(self, in_target: bool, required: Ints) -> events.Reader:
        """For a shortcut, which declines an event that lacks any `required` key of its side."""
        if not len(required):
            return self.readers[in_target]
        index, keys = self.index(in_target), required.tolist()
        names = [self.names[key] for key in keys if index.get(self.names[key]) == key]
        return events.Reader(index, tuple(names))

    def n_keys(self, in_target: bool) -> int:
        return len(self.index(in_target)) - (0 if in_target else len(self._ignored))

    @property
    def in_target(self) -> Flags:
        """For each key, whether it is a target's."""
        flags = np.zeros(len(self.names), bool)
        if self.from_target:
            flags[self.layout.key[self.layout.members[Y]]] = True
        return flags

    def blank(self, has_event: bool = True, has_target: bool = True) -> Floats:
        """For each key, its value when it is absent. It is missing if its whole side is."""
        blank = self.layout.blank
        if self.lags.longest:
            blank = np.empty(len(self.names))
            blank[self.layout.key] = self.layout.blank
        if has_event and (has_target or not self.from_target):
            return blank
        return np.where(self.in_target == has_target, blank, math.nan)

    def ignore(self, key: Hashable, event_size: int) -> None:
        """Remember a key that is in no view."""
        index = self.index(False)
        if len(self._ignored) > MOST_IGNORED + 2 * event_size:
            while self._ignored:
                index.pop(self._ignored.pop(), None)
        self._ignored.append(key)
        index[key] = IGNORED

    def add(self, names: Sequence[Hashable], slots: Sequence[Slot]) -> None:
        self.names.extend(names)  # in place: a copy would cost O(d) for each new key
        self.layout, self.latest_columns = self.layout.extended(slots), {}
        self._index(slots)

    def keep(self, keys: Ints, slots: Ints) -> None:
        """Let the other keys go. These have the `slots`, and are numbered afresh."""
        columns = np.array([self.column_order.get(key, key) for key in keys.tolist()])
        order = enumerate(columns.argsort().argsort().tolist())
        self.column_order = {key: at for key, at in order if key != at}
        self.names = [self.names[key] for key in keys.tolist()]
        self.layout, self.latest_columns = self.layout.at(slots, keys), {}
        self.readers, self._ignored = (events.Reader({}), events.Reader({})), []
        self._index(self.layout.as_slots())

    def _index(self, slots: Sequence[Slot]) -> None:
        # A target's past may be in the first view, but its first slot is in the second.
        latest = -1
        for key, _, view, _ in slots:
            if key != latest:
                self.index(self.from_target and view == Y)[self.names[key]] = latest = key

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._index(self.layout.as_slots())

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        undo.append(partial(self.forget_from, len(self.names)))

    def forget_from(self, start: int) -> None:
        for reader in self.readers:
            reader.forget()
            for name in self.names[start:]:
                if reader.index.get(name, IGNORED) >= start:
                    del reader.index[name]
        del self.names[start:]

    # The names of slots

    def slot_names(self, slots: Ints, distinct: bool = False) -> list[Hashable]:
        """With `distinct`, a target that shares its name with a feature is `("y", name)`."""
        keys = self.layout.key[slots].tolist()
        names = [self.names[key] for key in keys]
        if self.lags.longest or distinct:
            for i, lag in enumerate(self.layout.lag[slots].tolist()):
                is_shared = self.index(False).get(names[i], IGNORED) not in (IGNORED, keys[i])
                if lag:
                    names[i] = Lagged(names[i], lag, is_shared)
                elif distinct and is_shared:
                    names[i] = ("y", names[i])
        return names

    def by_feature(self, matrix: Floats, view: int) -> dict[Hashable, Any]:
        """One view's rows by name. A feature that is newer than the matrix has zeros."""
        slots = self.layout.slots[view]
        rows, known = np.zeros((len(slots), *matrix.shape[1:])), slots < len(matrix)
        rows[known] = matrix[slots[known]]
        return dict(zip(self.slot_names(slots), rows.tolist(), strict=True))

    def in_column_order(self, slots: Ints) -> Ints:
        """The event's before the target's, then by lag, then as the learned tables had them."""
        keys = self.layout.key[slots]
        columns = np.array([self.column_order.get(key, key) for key in keys.tolist()])
        return slots[np.lexsort((columns, self.layout.lag[slots], self.in_target[keys]))]

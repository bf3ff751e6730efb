"""The features seen so far, each with its slot in a row, and events read against them."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout, Y
from river_cca.common.state import Stateful, Undo
from river_cca.input.selection import Selection, key_order
from river_cca.input.values import TargetKind, as_dict, as_number, as_target, required, shown
from river_cca.kernels import events
from river_cca.kernels.twins.events import IGNORED, UNKNOWN, Reader

# IDs can leak into keys, so the keys outside every view are remembered only up to this many, plus
# twice an event's size.
MOST_IGNORED = 1000

Entries: TypeAlias = tuple[Ints, Floats]  # slots and values; a negative slot is to be ignored


@dataclass(frozen=True)
class Limit:
    """`max_features`, with the advice for those who reach it."""

    most: int
    way_out: str
    lags: int = 0

    def check(self, n_keys: int, new_key: Hashable) -> None:
        size = n_keys * (1 + self.lags)
        if size > self.most:
            lagged = f" ({n_keys:,} keys, now and at {self.lags} lags)" if self.lags else ""
            raise ValueError(
                f"This input brings the model to {size:,} features{lagged}, past "
                f"max_features={self.most:,}; one of the new keys is {shown(new_key)}. If an ID is "
                "leaking into the keys, leave it out with x_features or river.compose.Discard. "
                f"Otherwise {'lower lags, or ' if self.lags else ''}raise max_features"
                f"{self.way_out}."
            )


class Schema(Stateful):
    """Reading never changes a schema. New features go into a `Draft`, which is then committed."""

    saved = ("names", "layout", "target_kind")

    def __init__(self, selection: Selection, absent: str, limit: Limit) -> None:
        self.selection, self.from_target = selection, selection.from_target
        self.absent_is_zero, self.limit = absent == "zero", limit
        self.names: list[Hashable] = []
        self.layout = Layout(selection.n_views)
        self.target_kind: TargetKind | None = None
        # Derived from the above. A target's keys are apart from an event's: they may share names.
        self.reader: Reader = ({}, [])
        self.target_reader: Reader = ({}, [])
        self._ignored: list[Hashable] = []

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._index_from(0)

    def index(self, in_target: bool) -> dict[Hashable, int]:
        return (self.target_reader if in_target else self.reader)[0]

    def _index_from(self, start: int) -> None:
        for slot, view in enumerate(self.layout.view[start:].tolist(), start):
            self.index(self.from_target and view == Y)[self.names[slot]] = slot

    def commit(self, draft: Draft) -> None:
        """Take up the draft's features."""
        self.target_kind, draft.is_committed = draft.target_kind, True
        if draft.names:
            start = len(self.names)
            self.names.extend(draft.names)  # in place: a copy would cost O(d) for each new key
            self.layout = self.layout.extended(draft.views, draft.zero_filled)
            self._index_from(start)

    def checkpoint(self, undo: Undo) -> None:
        super().checkpoint(undo)
        undo.append(partial(self.forget_from, len(self.names)))

    def forget_from(self, start: int) -> None:
        for index, memo in (self.reader, self.target_reader):
            memo.clear()
            for name in self.names[start:]:
                if index.get(name, IGNORED) >= start:
                    del index[name]
        del self.names[start:]

    def entries(self, x: Any) -> Entries:
        """An event's slots and values, in O(len(x)). Unseen keys are checked, then ignored."""
        event = x if type(x) is dict else as_dict(x)
        found = events.read(event, *self.reader)
        return found[:2] if found else self.known(Draft(self).entries(event, False))

    def target_entries(self, y: Any) -> Entries:
        return self.known(Draft(self).target_entries(y))

    def known(self, entries: Entries) -> Entries:
        """Without the features that are only in a draft."""
        slots, values = entries
        return np.where(slots < len(self.names), slots, UNKNOWN), values

    def shares_name(self, slot: int) -> bool:
        """Whether this is a target with the name of a feature."""
        return self.index(False).get(self.names[slot], IGNORED) not in (IGNORED, slot)

    def ignore(self, key: Hashable, event_size: int) -> None:
        """Remember a key that is in no view."""
        index = self.index(False)
        if len(self._ignored) > MOST_IGNORED + 2 * event_size:
            while self._ignored:
                index.pop(self._ignored.pop(), None)
        self._ignored.append(key)
        index[key] = IGNORED


class Draft:
    """A careful reading of input, with the features that it would add to a schema."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.target_kind = schema.target_kind
        self.target_is_integer = False
        self.target_is_missing = False
        self.is_committed = False
        self.names: list[Hashable] = []
        self.views: list[int] = []
        self.zero_filled: list[bool] = []
        self._new: dict[tuple[bool, Hashable], int] = {}

    def add(self, key: Hashable, view: int) -> int:
        """The slot of a feature, which is added if it is new."""
        schema = self.schema
        in_target = schema.from_target and view == Y
        slot = schema.index(in_target).get(key)
        if slot is None:
            slot = self._new.get((in_target, key))
        if slot is None:
            slot = self._new[in_target, key] = len(schema.names) + len(self.names)
            self.names.append(key)
            self.views.append(view)
            # The classes that an event does not have are 0, whatever `absent` says.
            is_label = in_target and self.target_kind == "label"
            self.zero_filled.append(schema.absent_is_zero or is_label)
        return slot

    def check_limit(self) -> None:
        if self.names:
            self.schema.limit.check(len(self.schema.names) + len(self.names), self.names[-1])

    def adopt(self, other: Schema) -> Ints:
        """Add the features of another schema, and return their slots here."""
        kinds = {self.target_kind, other.target_kind} - {None}
        if len(kinds) > 1:
            raise ValueError(
                f"Cannot merge: targets were each a {self.target_kind} here, "
                f"and a {other.target_kind} in the other model."
            )
        self.target_kind = self.target_kind or other.target_kind
        slots = list(map(self.add, other.names, other.layout.view.tolist()))
        self.check_limit()
        return np.array(slots, np.intp)

    def slots(self, keys: Collection[Hashable], in_target: bool) -> Ints:
        index = self.schema.index(in_target)
        slots = np.array([index.get(key, UNKNOWN) for key in keys], np.intp)
        self._place(list(keys), slots, in_target)
        return slots

    def _place(self, keys: list[Hashable], slots: Ints, in_target: bool) -> None:
        """Give the unknown keys their slots, in an order that does not depend on the dict's."""
        positions = (slots == UNKNOWN).nonzero()[0].tolist()
        if len(positions) > 1:
            positions.sort(key=lambda position: key_order(keys[position]))
        for position in positions:
            key = keys[position]
            view = Y if in_target else self.schema.selection.view_of(key)
            if view is None:
                self.schema.ignore(key, len(keys))
            slots[position] = IGNORED if view is None else self.add(key, view)

    def entries(self, event: dict[Hashable, Any], in_target: bool) -> Entries:
        found = events.read(
            event, *(self.schema.target_reader if in_target else self.schema.reader)
        )
        if found:
            if found[2]:
                self._place(list(event), found[0], in_target)
            return found[:2]
        slots = self.slots(event, in_target)
        values = [
            0.0 if slot == IGNORED else as_number(key, value)
            for slot, (key, value) in zip(slots.tolist(), event.items(), strict=True)
        ]
        return slots, np.array(values, float)

    def target_entries(self, y: Any) -> Entries:
        target, self.target_kind = as_target(y, self.target_kind)
        self.target_is_missing = target is None
        if self.target_kind == "number" and not isinstance(y, bool):
            self.target_is_integer |= isinstance(y, int | np.integer)
        if target is not None:
            return self.entries(target, True)
        slots = self.second_view()
        return slots, np.full(len(slots), math.nan)

    def event_entries(self, x: Any, y: Any) -> Entries:
        """Those of every view."""
        slots, values = self.entries(as_dict(x), False)
        if not self.schema.from_target:
            return slots, values
        target_slots, target_values = self.target_entries(required(y))
        return np.concatenate([slots, target_slots]), np.concatenate([values, target_values])

    def second_view(self) -> Ints:
        return np.flatnonzero(np.concatenate([self.schema.layout.view, self.views]) == Y)

    def blank(self) -> Floats:
        return np.concatenate([self.schema.layout.blank, np.where(self.zero_filled, 0.0, math.nan)])

"""The features seen so far, each with its slot in a row, and events read against them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Hashable
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.state import Stateful
from river_cca.input.selection import Selection, key_order
from river_cca.input.values import TargetKind, as_dict, as_number, as_target, shown
from river_cca.kernels import events

IGNORED = -1  # the slot of a key that is not read

Entries: TypeAlias = tuple[Ints, Floats]  # slots and values


class Schema(Stateful):
    """Reading never changes a schema. New features go into a `Draft`, which is then committed."""

    saved = ("names", "in_y", "zero_filled", "target_kind")

    def __init__(self, selection: Selection, absent: str, limit: int, way_out: str) -> None:
        self.selection = selection
        self.from_target = selection.y_features is None
        self.absent_is_zero = absent == "zero"
        self.limit, self.way_out = limit, way_out
        self.names: list[Hashable] = []
        self.in_y: Flags = np.zeros(0, bool)
        self.zero_filled: Flags = np.zeros(0, bool)
        self.target_kind: TargetKind | None = None
        # Derived from the above. A target's keys are apart from an event's: they may share names.
        self.blank = np.zeros(0)  # the row of an empty event
        self.index: dict[Hashable, int] = {}
        self.target_index: dict[Hashable, int] = {}
        self._ignored: list[Hashable] = []
        self._memo: list[Any] = []
        self._target_memo: list[Any] = []

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._index_from(0)

    def _index_from(self, start: int) -> None:
        self.blank = np.where(self.zero_filled, 0.0, math.nan)
        for slot, in_y in enumerate(self.in_y[start:].tolist(), start):
            index = self.target_index if in_y and self.from_target else self.index
            index[self.names[slot]] = slot

    def row(self, x: Any, y: Any) -> Floats | None:
        """The event as a dense row, or None if it needs a `Draft`."""
        entries = events.read(x if type(x) is dict else as_dict(x), self.index, self._memo)
        if entries is None:
            return None
        row = events.filled(self.blank, *entries)
        if self.from_target:
            target, kind = as_target(y, self.target_kind)
            if target is None or kind != self.target_kind:
                return None
            entries = events.read(target, self.target_index, self._target_memo)
            if entries is None:
                return None
            row = events.filled(row, *entries)
        return row

    def entries(self, x: Any) -> Entries:
        """An event's slots and values, in O(len(x)). Unseen keys are checked, then ignored."""
        event = x if type(x) is dict else as_dict(x)
        return events.read(event, self.index, self._memo) or Draft(self).entries(event, False)

    def second_view_entries(self, y: Any) -> Entries:
        """Like `entries`, for the second view alone."""
        if not self.from_target:
            return self.entries(y)
        return Draft(self).target_entries(y)

    def distinct_names(self) -> list[Hashable]:
        """`names`, with ("y", name) for a target that shares its name with a feature."""
        names = list(self.names)
        for name, slot in self.target_index.items():
            if self.index.get(name, IGNORED) != IGNORED:
                names[slot] = ("y", name)
        return names

    def ignore(self, key: Hashable, event_size: int) -> None:
        """Remember a key that is in neither view. IDs can leak into keys, so this is bounded."""
        if len(self._ignored) > 1000 + 2 * event_size:
            while self._ignored:
                self.index.pop(self._ignored.pop(), None)
        self._ignored.append(key)
        self.index[key] = IGNORED

    def check_limit(self, draft: Draft) -> None:
        if draft.names and len(self.names) + len(draft.names) > self.limit:
            raise ValueError(
                f"This input brings the model to {len(self.names) + len(draft.names):,} features, "
                f"past max_features={self.limit:,}; one of the new keys is "
                f"{shown(draft.names[-1])}. If an ID is leaking into the keys, leave it out with "
                f"x_features or river.compose.Discard. Otherwise raise max_features{self.way_out}."
            )

    def warn_of_empty_view(self, draft: Draft) -> None:
        """A warning and not an error, since a sparse stream may yet bring a matching key."""
        views = [(False, "x_features", self.selection.x_features)]
        if not self.from_target:
            views.append((True, "y_features", self.selection.y_features))
        for in_y, name, selector in views:
            if in_y in draft.in_y or (selector is None and self.from_target):
                continue
            cause = f"{name}={selector!r} matches no key"
            if selector is None:
                cause = f"y_features={self.selection.y_features!r} leaves x_features no key"
            warnings.warn(
                f"{cause} of the first event. Every output is 0.0 until both views have features.",
                stacklevel=4,
            )

    def commit(self, draft: Draft) -> tuple[Flags, Flags]:
        """Take up the draft's features. Returns their `in_y` and `zero_filled`."""
        start = len(self.names)
        in_y, zero_filled = np.array(draft.in_y, bool), np.array(draft.zero_filled, bool)
        self.names.extend(draft.names)
        self.in_y = np.concatenate([self.in_y, in_y])
        self.zero_filled = np.concatenate([self.zero_filled, zero_filled])
        self.target_kind = draft.target_kind
        self._index_from(start)
        return in_y, zero_filled


class Draft:
    """A careful reading of input, with the features that it would add to a schema."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema
        self.target_kind = schema.target_kind
        self.names: list[Hashable] = []
        self.in_y: list[bool] = []
        self.zero_filled: list[bool] = []
        self._new: dict[tuple[bool, Hashable], int] = {}

    def add(self, key: Hashable, in_y: bool) -> int:
        """The slot of a feature, which is added if it is new."""
        schema = self.schema
        in_target = in_y and schema.from_target
        slot = (schema.target_index if in_target else schema.index).get(key)
        if slot is None:
            slot = self._new.get((in_target, key))
        if slot is None:
            slot = self._new[in_target, key] = len(schema.names) + len(self.names)
            self.names.append(key)
            self.in_y.append(in_y)
            # The classes that an event does not have are 0, whatever `absent` says.
            is_label = in_target and self.target_kind == "label"
            self.zero_filled.append(schema.absent_is_zero or is_label)
        return slot

    def adopt(self, other: Schema) -> Ints:
        """Add the features of another schema, and return their slots here."""
        kinds = {self.target_kind, other.target_kind} - {None}
        if len(kinds) > 1:
            raise ValueError(
                f"Cannot merge: targets were each a {self.target_kind} here, "
                f"and a {other.target_kind} in the other model."
            )
        self.target_kind = self.target_kind or other.target_kind
        slots = list(map(self.add, other.names, other.in_y.tolist()))
        self.schema.check_limit(self)
        return np.array(slots, np.intp)

    def slots(self, keys: Collection[Hashable], in_target: bool) -> Ints:
        schema = self.schema
        index = schema.target_index if in_target else schema.index
        found = {key: index.get(key) for key in keys}
        for key in sorted((key for key, slot in found.items() if slot is None), key=key_order):
            in_y = True if in_target else schema.selection.in_y(key)
            if in_y is None:
                schema.ignore(key, len(keys))
            found[key] = IGNORED if in_y is None else self.add(key, in_y)
        return np.array(list(found.values()), np.intp)

    def entries(self, event: dict[Hashable, Any], in_target: bool) -> Entries:
        slots = self.slots(event, in_target)
        values = [
            0.0 if slot == IGNORED else as_number(key, value)
            for slot, (key, value) in zip(slots.tolist(), event.items(), strict=True)
        ]
        return slots, np.array(values, float)

    def target_entries(self, y: Any) -> Entries:
        target, self.target_kind = as_target(y, self.target_kind)
        if target is not None:
            return self.entries(target, True)
        slots = self.second_view()
        return slots, np.full(len(slots), math.nan)

    def second_view(self) -> Ints:
        return np.flatnonzero(np.concatenate([self.schema.in_y, np.array(self.in_y, bool)]))

    def blank(self) -> Floats:
        return np.concatenate([self.schema.blank, np.where(self.zero_filled, 0.0, math.nan)])

    def row(self, x: Any, y: Any, learning: bool = True) -> Floats:
        parts = [self.entries(as_dict(x), False)]
        if self.schema.from_target:
            parts.append(self.target_entries(required(y)))
        if learning:
            self.schema.check_limit(self)
        row = self.blank()
        for entries in parts:
            row = events.filled(row, *entries)
        return row


def required(y: Any) -> Any:
    if y is None:
        raise ValueError(
            "There is no second view: y is None and y_features is not set. Pass the target as y "
            "(NaN if it is missing), or set y_features to take the second view from the event."
        )
    return y

"""The short way for a few new keys into a schema. In text, every other event brings one."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from river_cca.common.layout import Y
from river_cca.input.schema import Schema
from river_cca.input.selection import key_order
from river_cca.kernels import sparse
from river_cca.kernels.twins.events import plain_target


class Newcomers:
    """An event's unknown keys, in the slots that a `Draft` would give them. Values are not read."""

    __slots__ = ("in_event", "keys", "layout", "schema", "views")

    def __init__(self, schema: Schema, x: Any, y: Any) -> None:
        self.schema, self.layout = schema, schema.layout
        self.keys = _unknown(x, schema.reader[0])
        self.views: list[Any] = list(map(schema.selection.view_of, self.keys))
        self.in_event = len(self.keys)
        if schema.from_target:
            self.keys += _unknown(plain_target(y, schema.target_kind), schema.target_reader[0])
            self.views += [Y] * (len(self.keys) - self.in_event)

    @property
    def are_ordinary(self) -> bool:
        """Whether there are some, each is in a view, and they fit under `max_features`."""
        room = self.schema.limit.most - len(self.schema.names)
        return 0 < len(self.keys) <= room and None not in self.views

    def admit(self) -> None:
        schema, keys = self.schema, self.keys
        zero_filled = [schema.absent_is_zero] * len(keys)
        if schema.target_kind == "label":
            zero_filled[self.in_event :] = [True] * (len(keys) - self.in_event)
        start = len(schema.names)
        schema.names.extend(keys)
        schema.layout = self.layout.extended(self.views, zero_filled)
        for i, key in enumerate(keys):
            (schema.reader if i < self.in_event else schema.target_reader)[0][key] = start + i

    def withdraw(self) -> None:
        """Undo `admit`, however far it got."""
        self.schema.forget_from(len(self.layout))
        self.schema.layout = self.layout


def _unknown(event: Any, index: dict[Hashable, int]) -> list[Hashable]:
    keys = sparse.unknown_keys(event, index)
    if len(keys) > 1:
        keys.sort(key=key_order)
    return keys

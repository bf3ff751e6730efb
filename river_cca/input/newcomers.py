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

    __slots__ = ("are_ordinary", "in_event", "in_target", "layout", "schema", "views")

    def __init__(self, schema: Schema, x: Any, y: Any) -> None:
        self.schema, self.layout = schema, schema.layout
        self.in_event = keys = _unknown(x, schema.reader[0])
        self.views: list[Any] = list(map(schema.selection.view_of, keys)) if keys else []
        self.in_target: list[Hashable] = []
        if schema.from_target:
            self.in_target = _unknown(plain_target(y, schema.target_kind), schema.target_reader[0])
            self.views += [Y] * len(self.in_target)
        # Whether there are some, each is in a view, and they fit under `max_features`.
        room = schema.limit.most - len(schema.names)
        self.are_ordinary = 0 < len(self.views) <= room and None not in self.views

    def admit(self) -> None:
        schema, names = self.schema, self.schema.names
        zero_filled = [schema.absent_is_zero] * len(self.views)
        if schema.target_kind == "label":
            zero_filled[len(self.in_event) :] = [True] * len(self.in_target)
        schema.layout = self.layout.extended(self.views, zero_filled)
        for key in self.in_event:
            names.append(key)
            schema.reader[0][key] = len(names) - 1
        for key in self.in_target:
            names.append(key)
            schema.target_reader[0][key] = len(names) - 1

    def withdraw(self) -> None:
        """Undo `admit`, however far it got."""
        self.schema.forget_from(len(self.layout))
        self.schema.layout = self.layout


def _unknown(event: Any, index: dict[Hashable, int]) -> list[Hashable]:
    keys = sparse.unknown_keys(event, index)
    if len(keys) > 1:
        keys.sort(key=key_order)
    return keys

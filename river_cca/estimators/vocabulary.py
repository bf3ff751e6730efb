"""The short way in for a sparse event with new keys. In text, every other event has some.

On the careful path, with its draft and its checkpoint of the whole solver, learning text takes
twice as long.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

from river_cca.common.layout import Layout, Slot, Y
from river_cca.common.state import Stateful, Undo, atomically
from river_cca.estimators.engine import Engine
from river_cca.input.selection import key_order
from river_cca.kernels.conventions.events import plain_target
from river_cca.learning.learner import Intake
from river_cca.solvers.wide.sparse.learner import SparseLearner


class Vocabulary(Stateful):
    """All that new keys change: the schema's names, and its layout, which the learner shares."""

    def __init__(self, engine: Engine, learner: SparseLearner) -> None:
        self.engine, self.schema, self.learner = engine, engine.schema, learner

    def take(self, x: Any, y: Any, w: Any) -> bool:
        """Learn the event and be True, or change nothing and be False. The outlets stay open."""
        engine, schema = self.engine, self.schema
        names, slots = self._new_keys(x, y)
        if engine.intake is None or not 0 < len(names) <= schema.limit.most - len(schema.names):
            return False
        engine.intake = None
        parts = self, self.learner.pending
        engine.intake = atomically(parts, self._add_and_take, names, slots, x, y, w)
        return engine.intake is not None

    def _new_keys(self, x: Any, y: Any) -> tuple[list[Hashable], list[Slot]]:
        """As a `Draft` would place them. There are none if any needs a closer look."""
        schema, slots = self.schema, []
        names: list[Hashable] = []
        target = plain_target(y, schema.target_kind) if schema.from_target else {}
        for in_target, event in enumerate((x, target)):
            if type(event) is not dict:
                return [], []
            index = schema.readers[in_target][0]
            keys = [key for key in event if key not in index]
            for key in sorted(keys, key=key_order) if len(keys) > 1 else keys:
                roles = (Y,) if in_target else schema.selection.roles(key)
                if not (roles and schema.is_sparse[in_target]):
                    return [], []
                number = len(schema.names) + len(names)
                slots.append(Slot(number, 0, roles[0], schema.absent_is_zero))
                names.append(key)
        return names, slots

    def _add_and_take(
        self, names: list[Hashable], slots: list[Slot], x: Any, y: Any, w: Any
    ) -> Intake | None:
        before = self.schema.layout
        self.schema.add(names, slots)
        self.learner.grow(self.schema.layout)
        intake = self.learner.intake(self.engine._intake_source())
        if intake.take(x, y, w):
            return intake
        self._go_back_to(before)
        return None

    def checkpoint(self, undo: Undo) -> None:
        undo.append(partial(self._go_back_to, self.schema.layout))

    def _go_back_to(self, layout: Layout) -> None:
        self.schema.forget_from(len(layout))
        self.schema.layout = layout
        self.learner.grow(layout)

"""The engine of `WideCCA`, which changes learner with the stream, and keeps sparse input sparse."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import islice
from typing import Any

from river_cca.common.arrays import Floats
from river_cca.common.layout import Slot, Y
from river_cca.common.state import Stateful, Undo, atomically
from river_cca.estimators.engine import Engine
from river_cca.estimators.scoring import Traits
from river_cca.input.batch import check_order
from river_cca.input.draft import Draft, Entries
from river_cca.input.schema import Schema
from river_cca.input.selection import key_order
from river_cca.input.sparse import is_sparse, read_events
from river_cca.kernels.conventions.events import plain_target
from river_cca.solvers.wide import handover
from river_cca.solvers.wide.dense import DenseLearner
from river_cca.solvers.wide.sparse.learner import SparseLearner


class WideEngine(Engine):
    """Its learner is the dense or the sparse one, and is replaced only where a block ends."""

    learner: DenseLearner | SparseLearner

    def __init__(self, schema: Schema, learner: DenseLearner, traits: Traits) -> None:
        super().__init__(schema, learner, traits)
        self.sketch_rank = learner.sketch_rank

    @property
    def is_sparse(self) -> bool:
        return type(self.learner) is SparseLearner

    def goes_by_events(self, *tables: Any) -> bool:
        """A dense row would take time and memory for every feature that the model has."""
        return self.is_sparse or any(map(is_sparse, tables))

    def state(self) -> dict[str, Any]:
        state = super().state()
        state["learner"]["is_sparse"] = self.is_sparse
        return state

    def restore(self, state: dict[str, Any]) -> None:
        if state["learner"]["is_sparse"]:
            self.learner = SparseLearner(self.learner.settings)
        super().restore(state)

    # Changing learner

    def _grow(self) -> None:
        super()._grow()
        self.learner = handover.at_start(self.learner)

    def _push(self, entries: Entries, weight: float) -> None:
        super()._push(entries, weight)
        self.learner = handover.after_block(self.learner, self.sketch_rank)

    def _push_many(self, rows: Floats, weights: Floats) -> None:
        end = 0
        while end < len(rows):
            learner = self.learner  # a sparse block can end at any event
            room = 1 if self.is_sparse else learner.block_size - len(learner.pending)
            start, end = end, end + max(1, room)
            learner.push_many(rows[start:end], weights[start:end])
            self.learner = handover.after_block(learner, self.sketch_rank)

    # Sparse input

    def learn_one(self, x: Any, y: Any, w: Any) -> None:
        if self.intake is None or not (self.intake.take(x, y, w) or self._take_new_words(x, y, w)):
            self.learn_checked(x, y, w, Draft(self.schema))

    def _learn_table(self, X: Any, y: Any, w: Any) -> None:
        if not self.goes_by_events(X, y):
            super()._learn_table(X, y, w)
            return
        checked = Draft(self.schema)
        events = read_events(checked, X, y, w)
        check_order(checked, X=X, y=y, w=w)
        self.warn_of(checked)
        # Some things only the table knew, such as that its numbers are classes.
        for event in islice(events, 1):
            self.learn_checked(*event, checked.without_keys())
        for event in events:
            self.learn_one(*event)
        self._check_weights(w)

    def _take_new_words(self, x: Any, y: Any, w: Any) -> bool:
        """The intake, for a sparse event with new keys. In text, every other event has some.

        With the checked path's draft, and its checkpoint of the whole solver, learning text would
        take half as long again. The outlets stay open.
        """
        learner, schema = self.learner, self.schema
        if type(learner) is not SparseLearner:
            return False
        vocabulary = Vocabulary(schema, learner)
        names, slots = vocabulary.new_keys(x, y)
        if not 0 < len(names) <= schema.limit.most - len(schema.names):
            return False

        def add_and_take() -> bool:
            vocabulary.add(names, slots)
            intake = learner.intake(self._intake_source())
            if not intake.take(x, y, w):
                vocabulary.go_back()
                return False
            self.intake = intake
            return True

        self.intake = None
        return atomically((self, vocabulary, learner.pending), add_and_take)


class Vocabulary(Stateful):
    """All that new keys change: the schema's names, and its layout, which the learner shares."""

    def __init__(self, schema: Schema, learner: SparseLearner) -> None:
        self.schema, self.learner, self.layout = schema, learner, schema.layout

    def new_keys(self, x: Any, y: Any) -> tuple[list[Hashable], list[Slot]]:
        """As a `Draft` would place them. There are none if any needs a closer look."""
        schema, slots = self.schema, []
        names: list[Hashable] = []
        target = plain_target(y, schema.target_kind) if schema.from_target else {}
        for in_target, event in enumerate((x, target)):
            if type(event) is not dict:
                return [], []
            index = schema.index(bool(in_target))
            keys = [key for key in event if key not in index]
            for key in sorted(keys, key=key_order) if len(keys) > 1 else keys:
                roles = (Y,) if in_target else schema.selection.roles(key)
                if not (roles and schema.is_sparse[in_target]):
                    return [], []
                number = len(schema.names) + len(names)
                slots.append(Slot(number, 0, roles[0], schema.absent_is_zero))
                names.append(key)
        return names, slots

    def add(self, names: list[Hashable], slots: list[Slot]) -> None:
        self.schema.add(names, slots)
        self.learner.grow(self.schema.layout)

    def go_back(self) -> None:
        """To the keys that there were when this was made."""
        self.schema.forget_from(len(self.layout))
        self.schema.layout = self.layout
        self.learner.grow(self.layout)

    def checkpoint(self, undo: Undo) -> None:
        undo.append(self.go_back)

"""How input reaches a learner: checked whole, given its past, and learned in one transaction."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats
from river_cca.common.layout import Y
from river_cca.common.notices import Notices
from river_cca.common.state import Stateful, T, atomically
from river_cca.estimators import advice
from river_cca.input.batch import Batch, learning_batch
from river_cca.input.draft import Draft, Entries
from river_cca.input.frames import CHUNK_VALUES
from river_cca.input.history import History
from river_cca.input.schema import Schema
from river_cca.input.values import as_weight, has_features, required
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Past, Source
from river_cca.learning.learner import NO_BOUNDS, Intake, Learner, Outlet, closed
from river_cca.results.snapshot import Snapshot


class Engine:
    """A `Schema` turns input into rows, a `History` adds their lags, and a `Learner` learns them.

    An ordinary event takes a compiled shortcut, an intake or an outlet, and so does a small array.
    All other input takes the careful path, which closes the shortcuts before it changes anything.
    """

    def __init__(self, schema: Schema, learner: Learner, replays: bool, can_screen: bool) -> None:
        self.schema, self.learner, self.notices = schema, learner, Notices()
        self.history = History(schema.lags.longest) if schema.lags.longest else None
        self.replays = replays  # whether what was just learned is read with its own past
        self.can_screen = can_screen  # whether the estimator has `max_deviation`
        self.source = Source(schema.readers[False], 0, schema.blank, None)  # of the latest intake
        self.intake: Intake = closed
        self.table_intake: Intake = closed
        self.outlet: Outlet = closed
        self.target_outlet: Outlet = closed
        self.table_outlet: Outlet = closed

    def parts(self) -> dict[str, Stateful]:
        """What a pickle holds, under its names there."""
        parts = {"schema": self.schema, "learner": self.learner, "notices": self.notices}
        return parts | {"history": self.history} if self.history else parts

    # Learning

    def learn_one(self, x: Any, y: Any, w: Any, draft: Draft | None = None) -> None:
        weight, draft = as_weight(w), draft or Draft(self.schema)
        if self.schema.from_target and y is None:
            y = required(y) if weight else math.nan
        entries = draft.event_entries(x, y)
        draft.check_limit()
        self.warn_of(draft)
        if weight or self.history:
            self.change(draft, self._learn_entries, draft, entries, weight, x, y)
            self.intake = self._intake(is_table=False)

    def _learn_entries(self, draft: Draft, entries: Entries, weight: float, x: Any, y: Any) -> None:
        self.commit(draft, draft.n_keys)
        if not self.history and not draft.target_is_missing:
            self.learner.push(*entries, weight)  # which spares a sparse event its dense row
            return
        if self.history:
            self.history.begin(*self._sources(x, y), height=1)
        rows = self._spare_rows(1)
        rows[0] = events.filled(self.schema.blank(), *entries)
        self._learn_rows(rows, np.array([weight]), np.array([not draft.target_is_missing]))

    def learn_many(self, X: Any, y: Any, w: Any) -> None:
        draft = Draft(self.schema)
        # An array that is too tall for the open shortcut can still be read as that would read it.
        if not (self.table_intake is not closed and self.change(draft, self._learn_array, X, y, w)):
            self._learn_table(draft, X, y, w)
        if isinstance(X, np.ndarray):
            self.table_intake = self._intake(is_table=True)

    def _learn_array(self, X: Any, y: Any, w: Any) -> bool:
        height = len(X) if type(X) is np.ndarray and X.ndim else 0
        if not 0 < height * len(self.schema.layout) <= CHUNK_VALUES:
            return False
        if self.history:
            self.history.spare(height)
        source = self.source._replace(past=self.past()) if self.history else self.source
        rows, weights = self.learner.spare_rows(height), np.empty(height)
        intake = events.Intake(source, NO_BOUNDS, rows, weights, np.zeros(2), height)
        if is_taken := intake.take_many(X, y, w):
            self.learner.push_many(rows, weights)
        return is_taken

    def _learn_table(self, draft: Draft, X: Any, y: Any, w: Any) -> None:
        batch, weights = learning_batch(draft, X, y, w)
        self.warn_of(draft)
        if not (self.history or weights.any()):
            return
        # A key's unknown past counts as missing only once the key has arrived. So a model with a
        # past takes up each new target at the row where `learn_one` would.
        arrivals = batch.arrivals if self.history else {}
        n_keys = draft.n_keys
        for span in batch.spans(draft.n_slots, cuts=arrivals):
            n_keys = arrivals.get(span.start, n_keys)
            self.change(draft, self._learn_span, draft, n_keys, batch, span, weights[span], X, y)

    def _learn_span(
        self, draft: Draft, n_keys: int, batch: Batch, span: slice, weights: Floats, X: Any, y: Any
    ) -> None:
        self.commit(draft, n_keys)
        if self.history and not span.start:
            self.history.begin(*self._sources(X, y, is_table=True), height=batch.size)
        rows = self._spare_rows(len(weights))
        batch.write(rows, self.schema.blank(), span.start)
        self._learn_rows(rows, weights, batch.has_target[span])

    def _spare_rows(self, height: int) -> Floats:
        return self.history.spare(height) if self.history else self.learner.spare_rows(height)

    def _learn_rows(self, rows: Floats, weights: Floats, has_target: Flags) -> None:
        """`rows` came from `_spare_rows`, and now hold consecutive events by key."""
        lags = self.schema.lags
        if history := self.history:
            # An event whose past reaches before its sequence is not learned.
            n_early = max(0, lags.longest - history.length) if lags.by_view else 0
            weights, has_target = weights[n_early:], has_target[n_early:]
            history.advance(len(rows))
            rows = self.learner.spare_rows(len(weights))
            history.write_slots(rows, self.schema.layout)
        counts = weights > 0
        # An event without a target relates nothing, but it still moves the screen's levels, and
        # its second view may hold earlier targets.
        is_always_needed = self.learner.settings.max_deviation or lags.of(Y)[-1]
        used = counts if is_always_needed else counts & has_target
        if np.count_nonzero(used) < len(used):
            self.learner.skip(int(np.count_nonzero(counts) - np.count_nonzero(used)))
            rows, weights = rows[used], weights[used]
        self.learner.push_many(rows, weights)

    def _sources(self, x: Any, y: Any, is_table: bool = False) -> tuple[Any, Any]:
        """The objects by which the history will know this input, if it is read next."""
        if not self.replays:
            return None, None
        is_view = self.schema.from_target and (is_table or has_features(y))
        return x, (y if is_view else None)

    def end_sequence(self) -> None:
        if self.history:
            self.check_sequences()
            self.change(Draft(self.schema), self.history.restart)

    # The transaction

    def change(self, draft: Draft, action: Callable[..., T], *arguments: Any) -> T:
        """Run an action that learns: all of it, or none. It may commit the draft."""
        schema, learner = self.schema, self.learner
        is_first, kind = not learner.n_samples, schema.target_kind
        self.intake = self.table_intake = closed
        self._close_outlets()
        parts: tuple[Stateful, ...] = (learner, schema) if draft.changes_schema else (learner,)
        result = atomically((*parts, self.history) if self.history else parts, action, *arguments)
        if is_first and learner.n_samples:
            advice.check_views(self.notices, schema)
        if kind != schema.target_kind and draft.target_is_integer:
            advice.check_integer_target(self.notices, learner.settings.k or 1)
        if learner.swamped >= 0:
            advice.warn_of_wild_value(self.notices, schema, learner.swamped, self.can_screen)
        return result

    def commit(self, draft: Draft, n_keys: int) -> None:
        schema, layout = self.schema, self.schema.layout
        draft.commit(n_keys)
        if schema.layout is not layout:
            self.learner.grow(schema.layout)
            if self.history:
                self.history.widen(schema.blank(), schema.in_target)

    # The shortcuts

    def _intake(self, is_table: bool) -> Intake:
        schema, history = self.schema, self.history
        if history and schema.lags.by_view and history.length < history.depth:
            return closed
        self.source = Source(
            reader=schema.readers[False],
            array_width=schema.array_widths[False],
            blank=schema.blank,
            past=self.past(),
            is_table=is_table,
            target_reader=schema.readers[True] if schema.from_target else None,
            target_width=schema.array_widths[True],
            target_kind=schema.target_kind,
            changes=(history,) if history else (),
        )
        return self.learner.intake(self.source)

    def make_outlet(
        self,
        keys: tuple[Any, ...],
        in_target: bool = False,
        is_table: bool = False,
        may_correct: bool = True,
    ) -> Outlet:
        """One that gives the leading scores under `keys`, for as long as the snapshot lasts."""
        schema = self.schema
        source = Source(
            reader=schema.readers[in_target],
            array_width=schema.array_widths[in_target],
            blank=partial(schema.blank, has_event=not in_target, has_target=in_target),
            past=self.past(in_target),
            is_table=is_table,
            fewest_keys=0 if schema.is_sparse[in_target] else 1,  # or its names may be wrong
            n_complete=0 if schema.absent_is_zero else schema.n_keys(in_target),
            may_correct=may_correct,
        )
        return self.learner.outlet(source, keys)

    def past(self, in_target: bool = False) -> Past | None:
        """For a model that takes a target, "just learned" ends when another event is read.

        Otherwise a query would be answered differently after `learn_one` and after `learn_many`.
        """
        if not self.history:
            return None
        forgets = self.schema.from_target and not in_target
        return self.history.shared(self.schema.layout, self.replays, forgets)

    def past_of(self, given: object, height: int, last_rows: Floats, in_target: bool) -> Floats:
        """The rows before some input that is to be read. The model must have a history."""
        history, past = self.history, self.past(in_target)
        assert history and past
        return history.past_of(past, given, height, last_rows)

    def _close_outlets(self) -> None:
        self.outlet = self.target_outlet = self.table_outlet = closed

    # Warnings

    def warn_of(self, draft: Draft) -> None:
        if draft.doubts:
            advice.check_input(self.notices, draft.doubts, self.learner.n_samples)

    def check_sequences(self) -> None:
        if self.history and self.schema.lags.by_view and not self.learner.n_samples:
            advice.check_sequence(self.notices, self.history.length, self.history.depth)

    # The snapshot

    def read(self) -> Snapshot:
        """The snapshot, renewed first if it is stale. The outlets last only as long as it does."""
        before = self.learner.snapshot
        outlets = self.outlet, self.target_outlet, self.table_outlet
        self._close_outlets()
        snapshot = self.learner.read()
        if snapshot is before:
            self.outlet, self.target_outlet, self.table_outlet = outlets
        return snapshot

    def refresh(self) -> None:
        self._close_outlets()
        self.learner.renew()

"""How input reaches a learner: checked whole, given its past, and learned in one transaction."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.layout import Y
from river_cca.common.notices import Notices
from river_cca.common.state import Stateful, T, atomically
from river_cca.estimators import advice
from river_cca.input.absence import ABSENT, SAMPLE_SIZE, Absences, first_lacking
from river_cca.input.batch import Batch, learning_batch
from river_cca.input.draft import Draft, Entries
from river_cca.input.history import History
from river_cca.input.schema import Schema
from river_cca.input.values import as_weight, has_features, is_tiny_weight, required
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Past, Source
from river_cca.learning.learner import Intake, Learner, Outlet
from river_cca.results.snapshot import Snapshot


@dataclass(frozen=True)
class Traits:
    """What an engine needs to know of its estimator."""

    read_views: Collection[int]  # those whose scores it takes from an event
    replays: bool  # whether what was just learned is read with its own past
    can_screen: bool  # whether it has `max_deviation`
    fading: float | None  # its `fading_factor`
    gives_components: bool = False  # rather than a prediction or an anomaly score
    watches_delays: bool = False  # a detector has a check of its own for a past that stands still


class Engine(Stateful):
    """A `Schema` turns input into rows, a `History` adds their lags, and a `Learner` learns them.

    There are two ways in. Ordinary input takes the `intake`, a compiled shortcut to the learner's
    pending rows. What that declines takes the checked path: it is read into a `Draft`, and learned
    under `change`. Reading has the same two ways: an `outlet`, and the module `scoring`.
    """

    def __init__(self, schema: Schema, learner: Learner, traits: Traits) -> None:
        self.schema, self.learner, self.traits = schema, learner, traits
        self.notices, self.absences = Notices(), Absences()
        self.history = History(schema.lags.longest) if schema.lags.longest else None
        self.delays = advice.Delays(self.notices) if traits.watches_delays else None
        self.read_unlearned = 0  # the `id` of a table that was transformed before any was learned
        # The shortcuts. Each is None while it is closed.
        self.intake: Intake | None = None
        self.outlet: Outlet | None = None
        self.target_outlet: Outlet | None = None

    def _parts(self) -> dict[str, Stateful]:
        """What a pickle holds, under its names there."""
        parts: dict[str, Stateful] = {"schema": self.schema, "learner": self.learner}
        parts |= {"notices": self.notices, "absences": self.absences}
        return parts | {"history": self.history} if self.history else parts

    def state(self) -> dict[str, Any]:
        return {name: part.state() for name, part in self._parts().items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name, part in self._parts().items():
            part.restore(state[name])

    # An event

    def learn_one(self, x: Any, y: Any, w: Any) -> None:
        if self.intake is None or not self.intake.take(x, y, w):
            self.learn_checked(x, y, w, Draft(self.schema))
        if self.delays is not None:
            self.delays.note_learned(x)
            self.delays = None if self.delays.is_over else self.delays

    def learn_checked(self, x: Any, y: Any, w: Any, draft: Draft) -> None:
        weight = as_weight(w)
        if self.schema.from_target and y is None:
            y = required(y) if weight else math.nan
        entries = draft.event_entries(x, y)
        draft.check_limit()
        self.warn_of(draft)
        if not weight:
            self._check_weights(w)
        if weight or self.history:
            self.change(draft, self._learn_entries, draft, entries, weight, x, y)
            self._open_intake()

    def _learn_entries(self, draft: Draft, entries: Entries, weight: float, x: Any, y: Any) -> None:
        self.commit(draft, draft.n_keys)
        if weight and not draft.target_is_missing:
            self._note_absences(entries[0], lambda blank: events.filled(blank, *entries)[None])
        if not self.history and not draft.target_is_missing:
            self._push(entries, weight)  # which spares a sparse event its dense row
            return
        if self.history:
            self.history.begin(*self._sources(x, y), height=1)
        rows = self._spare_rows(1)
        rows[0] = events.filled(self.schema.blank(), *entries)
        self._learn_rows(rows, np.array([weight]), np.array([not draft.target_is_missing]))

    def _push(self, entries: Entries, weight: float) -> None:
        self.learner.push(*entries, weight)

    # A table

    def learn_many(self, X: Any, y: Any, w: Any) -> None:
        n_before, was_read = self.learner.n_samples, self.read_unlearned == id(X)
        if self.intake is None or not self.intake.take_many(X, y, w):
            self._learn_table(X, y, w)
        self.read_unlearned = 0
        if was_read and not n_before:
            advice.check_warm_start(self.notices, self.learner.n_samples)

    def goes_by_events(self, *tables: Any) -> bool:
        """Whether these are to be read a row at a time, and never made dense."""
        return False

    def _learn_table(self, X: Any, y: Any, w: Any) -> None:
        draft = Draft(self.schema)
        batch, weights = learning_batch(draft, X, y, w)
        self.warn_of(draft)
        if not weights.any():
            self._check_weights(w)
            if not self.history:
                return
        # A key's unknown past counts as missing only once the key has arrived. So a model with a
        # past takes up each new target at the row where `learn_one` would.
        arrivals = batch.arrivals if self.history else {}
        n_keys = draft.n_keys
        for span in batch.spans(draft.n_slots, cuts=arrivals):
            n_keys = arrivals.get(span.start, n_keys)
            self.change(draft, self._learn_span, draft, n_keys, batch, span, weights[span], X, y)
        self._open_intake()

    def _learn_span(
        self, draft: Draft, n_keys: int, batch: Batch, span: slice, weights: Floats, X: Any, y: Any
    ) -> None:
        self.commit(draft, n_keys)
        if weights.any():
            first = slice(span.start, min(span.stop, span.start + SAMPLE_SIZE))
            self._note_absences(batch.indices, partial(batch.rows, span=first))
        if self.history and not span.start:
            self.history.begin(*self._sources(X, y, is_table=True), height=batch.size)
        rows = self._spare_rows(len(weights))
        batch.write(rows, self.schema.blank(), span.start)
        self._learn_rows(rows, weights, batch.has_target[span])

    # Rows, from either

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
        self._push_many(rows, weights)

    def _push_many(self, rows: Floats, weights: Floats) -> None:
        self.learner.push_many(rows, weights)

    def _sources(self, x: Any, y: Any, is_table: bool = False) -> tuple[Any, Any]:
        """The objects by which the history will know this input, if it is read next."""
        if not self.traits.replays:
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
        schema = self.schema
        is_first, kind = not self.learner.n_samples, schema.target_kind
        self.intake = self.outlet = self.target_outlet = None
        result = atomically(self._changing(draft), action, *arguments)
        if is_first and self.learner.n_samples:
            advice.check_views(self.notices, schema)
        if kind != schema.target_kind and draft.target_is_integer:
            k = self.learner.settings.k
            if k or self.traits.gives_components:
                advice.check_integer_target(self.notices, k)
        self._check_learned()
        return result

    def _changing(self, draft: Draft) -> list[Stateful]:
        parts: list[Stateful] = [self, self.learner, self.absences]
        parts += [self.schema] if draft.changes_schema else []
        return [*parts, self.history] if self.history else parts

    def commit(self, draft: Draft, n_keys: int) -> None:
        schema, layout = self.schema, self.schema.layout
        draft.commit(n_keys)
        if schema.layout is not layout:
            self._grow()
            self.absences.is_sampling |= draft.may_add_readings
            if self.history:
                self.history.widen(schema.blank(), schema.in_target)

    def _grow(self) -> None:
        self.learner.grow(self.schema.layout)

    # The shortcuts

    def _open_intake(self) -> None:
        schema, history = self.schema, self.history
        lacks_past = history and schema.lags.by_view and history.length < history.depth
        if not (lacks_past or self.absences.is_sampling):
            self.intake = self.learner.intake(self._intake_source())

    def _intake_source(self) -> Source:
        schema, readings = self.schema, self._expected(self.absences.readings)
        return Source(
            reader=schema.reader(False, readings),
            array_width=schema.array_widths[False],
            blank=schema.blank,
            past=self.past(),
            target_reader=schema.reader(True, readings) if schema.from_target else None,
            target_width=schema.array_widths[True],
            target_kind=schema.target_kind,
            changes=(self.history,) if self.history else (),
        )

    def make_outlet(
        self, keys: tuple[Hashable, ...], of_y: bool = False, may_correct: bool = True
    ) -> Outlet | None:
        """One that gives the leading scores under `keys`, for as long as the snapshot lasts.

        It reads events, or `of_y` whatever holds the second view.
        """
        schema = self.schema
        in_target = of_y and schema.from_target
        source = Source(
            reader=schema.reader(in_target, self._readings_of(of_y)),
            array_width=schema.array_widths[in_target],
            blank=partial(schema.blank, has_event=not in_target, has_target=in_target),
            past=self.past(in_target),
            fewest_keys=0 if schema.is_sparse[in_target] else 1,  # or its names may be wrong
            n_complete=0 if schema.absent_is_zero else schema.n_keys(in_target),
            may_correct=may_correct,
        )
        return self.learner.outlet(source, keys)

    def quick_scores(self, x: Any) -> dict[Any, float] | None:
        """An event's scores by the outlet. None if that is closed, or declines the event."""
        if self.delays is not None:
            self.delays.note_read(x)
        return None if self.outlet is None else self.outlet.give(x)

    def past(self, in_target: bool = False) -> Past | None:
        """For a model that takes a target, "just learned" ends when another event is read.

        Otherwise a query would be answered differently after `learn_one` and after `learn_many`.
        """
        if not self.history:
            return None
        forgets = self.schema.from_target and not in_target
        return self.history.shared(self.schema.layout, self.traits.replays, forgets)

    def past_of(self, given: object, height: int, last_rows: Floats, in_target: bool) -> Floats:
        """The rows before some input that is to be read. The model must have a history."""
        history, past = self.history, self.past(in_target)
        assert history and past
        return history.past_of(past, given, height, last_rows)

    # The snapshot

    def read(self) -> Snapshot:
        """The snapshot, renewed first if it is stale. The outlets last only as long as it does."""
        before, outlets = self.learner.snapshot, (self.outlet, self.target_outlet)
        self.outlet = self.target_outlet = None
        snapshot = self.learner.read()
        if snapshot is before:
            self.outlet, self.target_outlet = outlets
            advice.check_solved(self.notices, self.learner)
        return snapshot

    def refresh(self) -> None:
        self.outlet = self.target_outlet = None
        self.learner.renew()

    # Absent keys

    def _note_absences(self, indices: Ints, rows: Callable[[Floats], Floats]) -> None:
        """Of input that is learned. `rows` gives its first ones, from the row of an empty event."""
        absences = self.absences
        absences.note_keys(indices)
        if absences.is_sampling:
            blank = self.schema.blank()
            absences.note_rows(rows(np.full(len(blank), ABSENT)), blank == 0)

    def _expected(self, readings: Ints) -> Ints:
        """The keys whose absence is still to be warned of."""
        return readings[:0] if self.notices.has_given(advice.ABSENT_KEY) else readings

    def _readings_of(self, of_y: bool) -> Ints:
        """Those that a read depends on."""
        layout, readings = self.schema.layout, self._expected(self.absences.readings)
        if not len(readings):
            return readings
        is_read = np.zeros(len(self.schema.names), bool)
        for view in (Y,) if of_y else self.traits.read_views:
            is_read[layout.key[layout.members[view] & (layout.lag == 0)]] = True
        return readings[is_read[readings]]

    def check_read(self, indices: Ints, of_y: bool = False) -> None:
        """Warn if input with these keys lacks a reading."""
        if (key := first_lacking(self._readings_of(of_y), indices)) >= 0:
            message = advice.absent_key(self.schema.names[key], absent_is_zero=True)
            self.notices.warn_of_call(advice.ABSENT_KEY, message)

    # Other warnings

    def warn_of(self, draft: Draft) -> None:
        if draft.doubts:
            advice.check_input(self.notices, draft.doubts, self.learner.n_samples)

    def _check_learned(self) -> None:
        schema, absences, slot = self.schema, self.absences, self.learner.swamped
        has_spike = slot >= 0 and not self.notices.has_given(advice.SPIKE)
        if has_spike:  # it may be the 0 of an absent reading
            absences.judge(schema.blank() == 0)
        if absences.culprit >= 0 and not self.notices.has_given(advice.ABSENT_KEY):
            message = advice.absent_key(schema.names[absences.culprit], schema.absent_is_zero)
            self.notices.warn_of_data(advice.ABSENT_KEY, message)
        if has_spike and not absences.explains(schema.layout.key[slot]):
            advice.warn_of_spike(self.notices, schema, slot, self.traits.can_screen)
        if self.traits.fading:
            advice.check_memory(self.notices, self.learner.marginals, self.traits.fading)

    def _check_weights(self, w: Any) -> None:
        """For weights that all count as 0."""
        if not self.learner.n_samples and is_tiny_weight(w):
            advice.warn_of_tiny_weights(self.notices)

    def check_sequences(self) -> None:
        if self.history and self.schema.lags.by_view and not self.learner.n_samples:
            advice.check_sequence(self.notices, self.history.length, self.history.depth)

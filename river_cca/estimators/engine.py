"""How input reaches a learner: checked whole, given its past, and learned in one transaction."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, has_values
from river_cca.common.layout import Y
from river_cca.common.state import Stateful, T, atomically
from river_cca.estimators import advice
from river_cca.estimators.scoring import Scorer, Traits
from river_cca.input.absence import ABSENT, SAMPLE_SIZE
from river_cca.input.batch import Batch, learning_batch
from river_cca.input.draft import Draft, Entries
from river_cca.input.schema import Schema
from river_cca.input.values import as_weight, has_features, is_tiny_weight, required
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Source
from river_cca.learning.learner import Intake, Learner, Outlet
from river_cca.results.snapshot import Snapshot

NO_KEYS = np.zeros(0, bool)


class Engine(Scorer, Stateful):
    """A `Schema` turns input into rows, a `History` adds their lags, and a `Learner` learns them.

    There are two ways in. Ordinary input takes the `intake`, a compiled shortcut to the learner's
    pending rows. What that declines takes the checked path: it is read into a `Draft`, and learned
    under `change`.
    """

    def __init__(self, schema: Schema, learner: Learner, traits: Traits) -> None:
        super().__init__(schema, traits)
        self.learner = learner
        self.intake: Intake | None = None  # None while it is closed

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
        if weight and draft.new and (retiring := self._retiring(entries[0])).any():
            self._retire(retiring, lambda: self.learn_checked(x, y, w, Draft(self.schema)))
            return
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

    def _learn_table(self, X: Any, y: Any, w: Any) -> None:
        forgotten = self._forgotten()
        draft = Draft(self.schema, n_spare=0 if forgotten is None else int(forgotten.sum()))
        batch, weights = learning_batch(draft, X, y, w)
        if draft.new and weights.any() and (retiring := self._retiring(batch.indices)).any():
            self._retire(retiring, partial(self._learn_table, X, y, w))
            return
        draft.n_spare = 0
        draft.check_limit()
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
        self.intake, self.outlets = None, {}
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

    # Keys that retire, to make room for new ones

    def _forgotten(self) -> Flags | None:
        return self.learner.forgotten()

    def _retiring(self, given: Ints) -> Flags:
        """For each key, whether it is forgotten at every lag, and not among those `given` now."""
        schema, forgotten = self.schema, self._forgotten()
        if forgotten is None or not forgotten.any():
            return NO_KEYS
        # An array's columns are known by their positions.
        flags = np.equal(schema.array_widths, 0)[schema.in_target.astype(np.intp)]
        flags[schema.layout.key[~forgotten]] = False
        flags[given[(given >= 0) & (given < len(flags))]] = False
        if self.history:
            flags &= ~has_values(self.history.latest, schema.blank())
        return flags

    def _retire(self, retiring: Flags, learn: Callable[[], None]) -> None:
        """Let these keys go, and `learn` the input afresh: both, or neither."""

        def both() -> None:
            keys, slots = (~retiring).nonzero()[0], (~retiring[self.schema.layout.key]).nonzero()[0]
            self.schema.keep(keys, slots)
            self.learner.keep(slots, self.schema.layout)
            self.absences.keep(keys)
            if self.history:
                self.history.keep(keys)
            learn()

        self.intake, self.outlets = None, {}
        atomically([self.schema, *self._changing(Draft(self.schema))], both)

    # The shortcuts

    def _open_intake(self) -> None:
        schema, history = self.schema, self.history
        lacks_past = history and schema.lags.by_view and history.length < history.depth
        if not (lacks_past or self.absences.is_sampling):
            self.intake = self.learner.intake(self._intake_source())

    def _intake_source(self) -> Source:
        schema, readings = self.schema, self.expected(self.absences.readings)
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

    def _outlet(self, source: Source, keys: tuple[Hashable, ...]) -> Outlet | None:
        return self.learner.outlet(source, keys)

    # The snapshot

    @property
    def snapshot(self) -> Snapshot:
        return self.learner.snapshot

    @property
    def bounds(self) -> Floats:
        return self.learner.bounds

    @property
    def n_samples(self) -> int:
        return self.learner.n_samples

    def read(self) -> Snapshot:
        """The outlets last only as long as the snapshot does."""
        before, outlets, self.outlets = self.learner.snapshot, self.outlets, {}
        snapshot = self.learner.read()
        if snapshot is before:
            self.outlets = outlets
            advice.check_solved(self.notices, self.learner)
        return snapshot

    def refresh(self) -> None:
        self.outlets = {}
        self.learner.renew()

    def expire(self) -> None:
        """Have the next read solve."""
        self.outlets, self.learner.snapshot_is_outdated = {}, True

    # Absent keys

    def _note_absences(self, indices: Ints, rows: Callable[[Floats], Floats]) -> None:
        """Of input that is learned. `rows` gives its first ones, from the row of an empty event."""
        absences = self.absences
        absences.note_keys(indices)
        if absences.is_sampling:
            blank = self.schema.blank()
            absences.note_rows(rows(np.full(len(blank), ABSENT)), blank == 0)

    # Other warnings

    def _check_learned(self) -> None:
        schema, absences, slot = self.schema, self.absences, self._spiked_slot()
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

    def _spiked_slot(self) -> int:
        """In the schema's layout. Negative if there is none."""
        return self.learner.spiked_slot

    def _check_weights(self, w: Any) -> None:
        """For weights that all count as 0."""
        if not self.learner.n_samples and is_tiny_weight(w):
            advice.warn_of_tiny_weights(self.notices)

    def check_sequences(self) -> None:
        if self.history and self.schema.lags.by_view and not self.learner.n_samples:
            advice.check_sequence(self.notices, self.history.length, self.history.depth)

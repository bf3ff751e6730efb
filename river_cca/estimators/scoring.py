"""From input to scores. Reading changes nothing that was learned.

There are two ways out. Ordinary input takes an outlet, a compiled shortcut that lasts as long as
the snapshot. What that declines takes the checked path, through a `Draft`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Y
from river_cca.common.notices import Notices
from river_cca.estimators import advice
from river_cca.input.absence import Absences, first_lacking
from river_cca.input.batch import Batch, check_order, read_targets
from river_cca.input.draft import Draft, Entries
from river_cca.input.frames import read_table
from river_cca.input.history import History, lagged
from river_cca.input.schema import Schema
from river_cca.input.sparse import read_rows, read_target_rows
from river_cca.input.values import has_features
from river_cca.kernels import events
from river_cca.kernels.conventions.events import Past, Source, plain_target
from river_cca.learning.learner import Outlet
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.landmarks import Expansion

Keys: TypeAlias = Callable[[int], tuple[Hashable, ...]]  # the names of the outputs, given k


@lru_cache(256)
def output_keys(prefix: str, views: tuple[str, ...], k: int) -> tuple[str, ...]:
    return tuple(f"{prefix}_{view}{i}" for view in views for i in range(k))


def numbered(count: int) -> tuple[int, ...]:
    """Keys for scores that the user does not see."""
    return tuple(range(count))


@dataclass(frozen=True)
class Traits:
    """What a scorer needs to know of its estimator."""

    read_views: Collection[int]  # those whose scores it takes from an event
    replays: bool  # whether what was just learned is read with its own past
    can_screen: bool  # whether it has `max_deviation`
    fading: float | None  # its `fading_factor`
    gives_components: bool = False  # rather than a prediction or an anomaly score
    watches_delays: bool = False  # a detector has a check of its own for a past that stands still


class Scorer(ABC):
    """What reads go through: an `Engine`, or the part of one that a `Frozen` keeps.

    Where a method takes a `view`, None stands for all that the estimator reads from an event.
    """

    def __init__(self, schema: Schema, traits: Traits) -> None:
        self.schema, self.traits = schema, traits
        self.notices, self.absences = Notices(), Absences()
        self.history = History(schema.lags.longest) if schema.lags.longest else None
        self.expansion: Expansion | None = None  # of a kernel
        self.delays = advice.Delays(self.notices) if traits.watches_delays else None
        self.read_unlearned = 0  # the `id` of a table that was transformed before any was learned
        self.outlets: dict[int | None, Outlet | None] = {}  # by view, those that are open

    @property
    @abstractmethod
    def snapshot(self) -> Snapshot:
        """That of the last read."""

    @abstractmethod
    def read(self) -> Snapshot:
        """The snapshot, renewed first if it is stale."""

    @property
    @abstractmethod
    def bounds(self) -> Floats:
        """As a learner's."""

    @property
    @abstractmethod
    def n_samples(self) -> int: ...

    def goes_by_events(self, *tables: Any) -> bool:
        """Whether these are to be read a row at a time, and never made dense."""
        return False

    def expanded(self, rows: Floats) -> Floats:
        return self.expansion.expanded(rows, self.schema.layout) if self.expansion else rows

    # The outlets

    def quick_scores(self, x: Any) -> dict[Any, float] | None:
        """An event's scores by the outlet. None if that is closed, or declines the event."""
        if self.delays is not None:
            self.delays.note_read(x)
        outlet = self.outlets.get(None)
        return None if outlet is None else outlet.give(x)

    def open_outlet(
        self, keys: tuple[Hashable, ...], view: int | None = None, may_correct: bool = True
    ) -> Outlet | None:
        """One that gives the leading scores under `keys`, for as long as the snapshot lasts."""
        if self.expansion:
            return None
        schema, in_target = self.schema, self.is_target(view)
        source = Source(
            reader=schema.reader(in_target, self._readings_of(view)),
            array_width=schema.array_widths[in_target],
            blank=partial(schema.blank, has_event=not in_target, has_target=in_target),
            past=self.past(in_target),
            fewest_keys=0 if schema.is_sparse[in_target] else 1,  # or its names may be wrong
            n_complete=0 if schema.absent_is_zero else schema.n_keys(in_target),
            may_correct=may_correct,
        )
        self.outlets[view] = outlet = self._outlet(source, keys)
        return outlet

    @abstractmethod
    def _outlet(self, source: Source, keys: tuple[Hashable, ...]) -> Outlet | None: ...

    def is_target(self, view: int | None) -> bool:
        return view == Y and self.schema.from_target

    # The past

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

    # Warnings

    def warn_of(self, draft: Draft) -> None:
        if draft.doubts:
            advice.check_input(self.notices, draft.doubts, self.n_samples)

    def check_read(self, indices: Ints, view: int | None = None) -> None:
        """Warn if input with these keys lacks a reading."""
        if (key := first_lacking(self._readings_of(view), indices)) >= 0:
            message = advice.absent_key(self.schema.names[key], absent_is_zero=True)
            self.notices.warn_of_call(advice.ABSENT_KEY, message)

    def expected(self, readings: Ints) -> Ints:
        """Those whose absence is still to be warned of."""
        return readings[:0] if self.notices.has_given(advice.ABSENT_KEY) else readings

    def _readings_of(self, view: int | None) -> Ints:
        layout, readings = self.schema.layout, self.expected(self.absences.readings)
        if not len(readings):
            return readings
        is_read = np.zeros(len(self.schema.names), bool)
        for own in self.traits.read_views if view is None else [view]:
            is_read[layout.key[layout.members[own] & (layout.lag == 0)]] = True
        return readings[is_read[readings]]


# Events
#
# An outlet sums in another order than `_scores` may. So it is tried on the very event that opens
# it, and a model that was just unpickled then agrees with its original to the last bit.


def event_scores(scorer: Scorer, x: Any, keys: Keys) -> dict[Any, float]:
    """The leading scores of an event: k of each view in turn, as far as there are keys."""
    snapshot = scorer.read()
    names = keys(snapshot.k)
    if (outlet := scorer.open_outlet(names)) and (scores := outlet.give(x)):
        return scores
    draft = Draft(scorer.schema)
    entries = _checked(scorer, draft, draft.entries(x, False), None)
    return dict(zip(names, _scores(scorer, snapshot, entries, x, has_target=False), strict=False))


def view_scores(scorer: Scorer, given: Any, view: int) -> list[float]:
    """The k scores of one view, of an event or, if that view is the target, of a target."""
    in_target, outlet = scorer.is_target(view), scorer.outlets.get(view)
    plain = plain_target(given, scorer.schema.target_kind) if in_target else given
    if not (outlet and (scores := outlet.give(plain))):
        snapshot = scorer.read()
        outlet = scorer.open_outlet(numbered((view + 1) * snapshot.k), view)
        scores = outlet.give(plain) if outlet else None
    if scores:
        return list(scores.values())[len(scores) // (view + 1) * view :]
    draft = Draft(scorer.schema)
    entries = draft.target_entries(given) if in_target else draft.entries(given, False)
    source = given if has_features(given) else None
    entries = _checked(scorer, draft, entries, view)
    values = _scores(scorer, snapshot, entries, source, not in_target, in_target)
    return values[view * snapshot.k : (view + 1) * snapshot.k]


def adjusted_target_scores(scorer: Scorer, x: Any, y: Any) -> list[float]:
    """The scores of a target whose confounders are in the event."""
    draft = Draft(scorer.schema)
    entries, snapshot = _checked(scorer, draft, draft.event_entries(x, y), Y), scorer.read()
    return _scores(scorer, snapshot, entries, x)[snapshot.k :]


def _checked(scorer: Scorer, draft: Draft, entries: Entries, view: int | None) -> Entries:
    """Those of known keys, after any warnings."""
    scorer.warn_of(draft)
    scorer.check_read(entries[0], view)
    return draft.known(entries)


def event_row(
    scorer: Scorer,
    entries: Entries,
    source: object,
    has_event: bool = True,
    has_target: bool = True,
) -> Floats:
    """An event as a matrix of one row, with a value for each slot."""
    layout = scorer.schema.layout
    row = events.filled(scorer.schema.blank(has_event, has_target), *entries)
    if not scorer.history:
        return scorer.expanded(row[None])
    past = scorer.past_of(source, 1, row[None], in_target=not has_event)
    return lagged(past, row[None], layout)


def _scores(
    scorer: Scorer,
    snapshot: Snapshot,
    entries: Entries,
    source: object,
    has_event: bool = True,
    has_target: bool = True,
) -> list[float]:
    if not (scorer.history or scorer.expansion or snapshot.fills_gaps or scorer.bounds.size):
        return snapshot.scores(*entries)  # which spares a sparse event its dense row
    row = event_row(scorer, entries, source, has_event, has_target)
    snapshot.corrector(scorer.bounds).correct(row)
    return snapshot.scores(np.arange(row.shape[1]), row[0])


# Tables. Under lags, their rows are consecutive events.


def table_scores(scorer: Scorer, X: Any, y: Any, keys: Keys) -> tuple[Snapshot, Floats]:
    """For each row, the leading scores: k of each view in turn, as far as there are keys."""
    is_array = y is None and isinstance(X, np.ndarray) and not scorer.goes_by_events(X)
    if is_array and not _lacks_past_targets(scorer):
        if (outlet := scorer.outlets.get(None)) and (quick := outlet.give_many(X)) is not None:
            return scorer.snapshot, quick
        snapshot = scorer.read()
        outlet = scorer.open_outlet(keys(snapshot.k))
        if outlet and (quick := outlet.give_many(X)) is not None:
            return snapshot, quick
    snapshot, scores = _event_table_scores(scorer, X, y, None)
    return snapshot, scores[:, : len(keys(snapshot.k))]


def view_table_scores(scorer: Scorer, table: Any, view: int, X: Any = None) -> Floats:
    """`view_scores` for each row. `X` has the confounders of a table of targets."""
    if not scorer.is_target(view):
        snapshot, scores = _event_table_scores(scorer, table, None, view)
    elif X is not None:
        snapshot, scores = _event_table_scores(scorer, X, table, view)
    elif scorer.goes_by_events(table):
        draft = Draft(scorer.schema)
        snapshot, scores = _scores_by_events(scorer, draft, read_target_rows(draft, table), view)
    else:
        draft = Draft(scorer.schema)
        batch = Batch(None, read_targets(draft, table, learning=False), draft.n_keys)
        scorer.warn_of(draft)
        scorer.check_read(batch.indices, view)
        snapshot, scores = _batch_scores(scorer, batch, table, has_event=False)
    return scores[:, view * snapshot.k : (view + 1) * snapshot.k]


def _lacks_past_targets(scorer: Scorer) -> bool:
    """Whether a table of events does, if it comes without targets."""
    return scorer.schema.from_target and scorer.schema.lags.shared > 0


def _event_table_scores(
    scorer: Scorer, X: Any, y: Any, view: int | None
) -> tuple[Snapshot, Floats]:
    draft, targets = Draft(scorer.schema), None
    if scorer.goes_by_events(X):
        entries = read_rows(draft, X, False, learning=False).entries()
        return _scores_by_events(scorer, draft, entries, view)
    rows = read_table(draft, X, False, learning=False)
    if scorer.schema.from_target and y is not None:
        targets = read_targets(draft, y, learning=False)
        check_order(draft, X=X, y=y)
    elif _lacks_past_targets(scorer) and len(rows) > 1:
        advice.warn_of_unknown_past_targets(scorer.notices, scorer.schema.lags.shared)
    batch = Batch(rows, targets, draft.n_keys)
    scorer.warn_of(draft)
    scorer.check_read(batch.indices, view)
    return _batch_scores(scorer, batch, X, has_target=bool(targets))


def _scores_by_events(
    scorer: Scorer, draft: Draft, events: Iterable[Entries], view: int | None
) -> tuple[Snapshot, Floats]:
    snapshot = scorer.read()
    scores = [snapshot.scores(*_checked(scorer, draft, entries, view)) for entries in events]
    return snapshot, np.reshape(scores, (len(scores), snapshot.baseline.size))


def _batch_scores(
    scorer: Scorer, batch: Batch, source: object, has_event: bool = True, has_target: bool = True
) -> tuple[Snapshot, Floats]:
    snapshot, layout, history = scorer.read(), scorer.schema.layout, scorer.history
    width = len(layout) + (scorer.expansion.width if scorer.expansion else 0)
    scores, slots = np.empty((batch.size, snapshot.k * layout.n_views)), np.arange(width)
    bounds, blank = scorer.bounds, scorer.schema.blank(has_event, has_target)
    if history and batch.size:
        last_rows = batch.rows(blank, slice(max(0, batch.size - history.end), batch.size))
        past = scorer.past_of(source, batch.size, last_rows, in_target=not has_event)
    for span in batch.spans(width):
        rows = scorer.expanded(batch.rows(blank, span))
        if history:
            later_past = np.concatenate([past, rows])[-history.depth :]
            rows, past = lagged(past, rows, layout), later_past
        if snapshot.fills_gaps or bounds.size:
            snapshot.corrector(bounds).correct(rows)
        scores[span] = snapshot.scores_many(slots, rows)
    return snapshot, scores

"""From input to scores, by the checked path. Reading changes nothing that was learned."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.estimators import advice
from river_cca.estimators.engine import Engine
from river_cca.input.batch import Batch, check_order, read_targets
from river_cca.input.draft import Draft, Entries
from river_cca.input.frames import read_table
from river_cca.input.history import lagged
from river_cca.input.sparse import read_rows, read_target_rows
from river_cca.input.values import has_features
from river_cca.kernels import events
from river_cca.kernels.conventions.events import plain_target
from river_cca.results.snapshot import Snapshot

Keys: TypeAlias = Callable[[int], tuple[Hashable, ...]]  # the names of the outputs, given k


@lru_cache(256)
def output_keys(prefix: str, views: tuple[str, ...], k: int) -> tuple[str, ...]:
    return tuple(f"{prefix}_{view}{i}" for view in views for i in range(k))


def numbered(count: int) -> tuple[int, ...]:
    """Keys for scores that the user does not see."""
    return tuple(range(count))


# Events
#
# An outlet sums in another order than `_scores` may. So it is tried on the very event that opens
# it, and a model that was just unpickled then agrees with its original to the last bit.


def event_scores(engine: Engine, x: Any, keys: Keys) -> dict[Any, float]:
    """The leading scores of an event: k of each view in turn, as far as there are keys."""
    snapshot = engine.read()
    names = keys(snapshot.k)
    engine.outlet = engine.make_outlet(names)
    if engine.outlet and (scores := engine.outlet.give(x)):
        return scores
    draft = Draft(engine.schema)
    entries = draft.known(draft.entries(x, False))
    engine.warn_of(draft)
    engine.check_read(entries[0])
    return dict(zip(names, _scores(engine, snapshot, entries, x, has_target=False), strict=False))


def target_scores(engine: Engine, y: Any, keys: Keys) -> dict[Any, float]:
    """The second view's scores, of a target or, if that view comes from the event, of an event."""
    schema = engine.schema
    plain = plain_target(y, schema.target_kind) if schema.from_target else y
    outlet = engine.target_outlet
    scores = (outlet and outlet.give(plain)) or _target_scores(engine, y, plain, keys)
    scores.pop(None, None)
    return scores


def _target_scores(engine: Engine, y: Any, plain: Any, keys: Keys) -> dict[Any, float]:
    """With those of the first view under the key None."""
    snapshot, from_target = engine.read(), engine.schema.from_target
    names = (None,) * snapshot.k + keys(snapshot.k)
    engine.target_outlet = engine.make_outlet(names, of_y=True)
    if engine.target_outlet and (scores := engine.target_outlet.give(plain)):
        return scores
    draft = Draft(engine.schema)
    entries = draft.known(draft.target_entries(y) if from_target else draft.entries(y, False))
    engine.warn_of(draft)
    engine.check_read(entries[0], of_y=True)
    source = y if has_features(y) else None
    values = _scores(engine, snapshot, entries, source, has_event=not from_target)
    return dict(zip(names, values, strict=True))


def adjusted_target_scores(engine: Engine, x: Any, y: Any, keys: Keys) -> dict[Any, float]:
    """The scores of a target whose confounders are in the event."""
    draft = Draft(engine.schema)
    entries, snapshot = draft.known(draft.event_entries(x, y)), engine.read()
    engine.warn_of(draft)
    engine.check_read(entries[0], of_y=True)
    scores = _scores(engine, snapshot, entries, x)[snapshot.k :]
    return dict(zip(keys(snapshot.k), scores, strict=True))


def event_row(
    engine: Engine,
    entries: Entries,
    source: object,
    has_event: bool = True,
    has_target: bool = True,
) -> Floats:
    """An event as a matrix of one row, with a value for each slot."""
    layout = engine.schema.layout
    row = events.filled(engine.schema.blank(has_event, has_target), *entries)
    if not engine.history:
        return row[None]
    past = engine.past_of(source, 1, row[None], in_target=not has_event)
    return lagged(past, row[None], layout)


def _scores(
    engine: Engine,
    snapshot: Snapshot,
    entries: Entries,
    source: object,
    has_event: bool = True,
    has_target: bool = True,
) -> list[float]:
    if not (engine.history or snapshot.fills_gaps or engine.learner.bounds.size):
        return snapshot.scores(*entries)  # which spares a sparse event its dense row
    row = event_row(engine, entries, source, has_event, has_target)
    snapshot.corrector(engine.learner.bounds).correct(row)
    return snapshot.scores(np.arange(row.shape[1]), row[0])


# Tables. Under lags, their rows are consecutive events.


def table_scores(engine: Engine, X: Any, y: Any, keys: Keys) -> tuple[Snapshot, Floats]:
    """For each row, the leading scores: k of each view in turn, as far as there are keys."""
    if engine.goes_by_events(X):
        snapshot, scores = _scores_by_events(engine, X, of_y=False)
        return snapshot, scores[:, : len(keys(snapshot.k))]
    lacks_targets = y is None and engine.schema.from_target and engine.schema.lags.shared
    if y is None and isinstance(X, np.ndarray) and not lacks_targets:
        if engine.outlet and (quick := engine.outlet.give_many(X)) is not None:
            return engine.learner.snapshot, quick
        snapshot = engine.read()
        engine.outlet = engine.make_outlet(keys(snapshot.k))
        if engine.outlet and (quick := engine.outlet.give_many(X)) is not None:
            return snapshot, quick
    batch = _events_with_targets(engine, X, y)
    if lacks_targets and batch.size > 1:
        advice.warn_of_unknown_past_targets(engine.notices, engine.schema.lags.shared)
    engine.check_read(batch.indices)
    snapshot, scores = _batch_scores(engine, batch, X, has_target=len(batch.parts) > 1)
    return snapshot, scores[:, : len(keys(snapshot.k))]


def target_table_scores(engine: Engine, y: Any, X: Any = None) -> tuple[Snapshot, Floats]:
    """For each target, or each event if the second view comes from it, that view's scores.

    `X` has the targets' confounders.
    """
    if engine.goes_by_events(y):
        snapshot, scores = _scores_by_events(engine, y, of_y=True)
        return snapshot, scores[:, snapshot.k :]
    if not engine.schema.from_target:
        batch, source = _events_with_targets(engine, y, None), y
    elif X is not None:
        batch, source = _events_with_targets(engine, X, y), X
    else:
        draft = Draft(engine.schema)
        batch, source = Batch(None, read_targets(draft, y, learning=False), draft.n_keys), y
        engine.warn_of(draft)
    engine.check_read(batch.indices, of_y=True)
    has_event = X is not None or not engine.schema.from_target
    snapshot, scores = _batch_scores(engine, batch, source, has_event)
    return snapshot, scores[:, snapshot.k :]


def _scores_by_events(engine: Engine, table: Any, of_y: bool) -> tuple[Snapshot, Floats]:
    draft = Draft(engine.schema)
    entries: Iterable[Entries]
    if of_y:
        entries = read_target_rows(draft, table)
    else:
        entries = read_rows(draft, table, False, learning=False).entries()
    engine.warn_of(draft)
    snapshot, scores = engine.read(), []
    for indices, values in entries:
        engine.check_read(indices, of_y)
        scores.append(snapshot.scores(indices, values))
    return snapshot, np.reshape(scores, (len(scores), snapshot.baseline.size))


def _events_with_targets(engine: Engine, X: Any, y: Any) -> Batch:
    draft = Draft(engine.schema)
    rows, targets = read_table(draft, X, False, learning=False), None
    if engine.schema.from_target and y is not None:
        targets = read_targets(draft, y, learning=False)
        check_order(draft, X=X, y=y)
    engine.warn_of(draft)
    return Batch(rows, targets, draft.n_keys)


def _batch_scores(
    engine: Engine, batch: Batch, source: object, has_event: bool = True, has_target: bool = True
) -> tuple[Snapshot, Floats]:
    snapshot, layout, history = engine.read(), engine.schema.layout, engine.history
    scores, slots = np.empty((batch.size, snapshot.k * layout.n_views)), np.arange(len(layout))
    bounds, blank = engine.learner.bounds, engine.schema.blank(has_event, has_target)
    if history and batch.size:
        last_rows = batch.rows(blank, slice(max(0, batch.size - history.end), batch.size))
        past = engine.past_of(source, batch.size, last_rows, in_target=not has_event)
    for span in batch.spans(len(layout)):
        rows = batch.rows(blank, span)
        if history:
            later_past = np.concatenate([past, rows])[-history.depth :]
            rows, past = lagged(past, rows, layout), later_past
        if snapshot.fills_gaps or bounds.size:
            snapshot.corrector(bounds).correct(rows)
        scores[span] = snapshot.scores_many(slots, rows)
    return snapshot, scores

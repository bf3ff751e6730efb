"""What every estimator shares: learning from dicts and tables, and reading events to score."""

from __future__ import annotations

import abc
import math
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import X, Y
from river_cca.common.state import Stateful, atomically
from river_cca.estimators import notices
from river_cca.estimators import parameters as p
from river_cca.estimators.configurable import Configurable
from river_cca.input.batch import Batch, Chunk
from river_cca.input.lags import History, Lagged
from river_cca.input.schema import Draft, Entries, Limit, Schema
from river_cca.input.selection import Selection
from river_cca.input.values import as_weight
from river_cca.kernels import events
from river_cca.learning.learner import Intake, Learner, Outlet, closed
from river_cca.results.snapshot import Snapshot
from river_cca.streaming.outliers import screened
from river_cca.streaming.settings import Ridge, Settings


class Model(Configurable):
    """A `Schema` turns input into rows, a `History` adds their lags, and a `Learner` learns them.

    An ordinary event takes a compiled shortcut, `_intake` or `_outlet`. All others take the careful
    path, which closes the shortcuts before it changes anything and opens new ones afterwards.
    """

    _derived: ClassVar[tuple[str, ...]] = ("_schema", "_history", "_learner", "_intake", "_outlet")
    # Whether a river pipeline reads an event just after it has been learned: see `History`.
    _is_read_after_learning: ClassVar[bool] = True

    def _build(self) -> None:
        selection, lags = self._selection(), self._optional("lags", p.LAGS)
        most, way_out = self._feature_limit()
        limit = Limit(self._optional("max_features", p.MAX_FEATURES) or most, way_out, lags)
        self._schema = Schema(selection, self._optional("absent", p.ABSENT), limit)
        self._history = History(lags) if lags else None
        l2 = self._optional("l2", p.L2)
        settings = Settings(
            k=self._optional("n_components", p.N_COMPONENTS),
            n_views=selection.n_views,
            ridge=Ridge(None if l2 is None else float(l2), self._optional("scale", p.SCALE)),
            fading=self._optional("fading_factor", p.FADING_FACTOR),
            max_deviation=self._optional("max_deviation", p.MAX_DEVIATION),
            max_staleness=self._optional("max_staleness", p.MAX_STALENESS),
            steady=self._optional("steady", p.STEADY),
        )
        self._learner = self._make_learner(settings)
        self._intake: Intake = closed
        self._outlet: Outlet = closed
        self._warned: list[str] = vars(self).get("_warned", [])

    @abc.abstractmethod
    def _selection(self) -> Selection: ...

    @abc.abstractmethod
    def _make_learner(self, settings: Settings) -> Learner: ...

    def _feature_limit(self) -> tuple[int, str]:
        """The default of `max_features`, and the advice for those who reach it."""
        return p.DENSE_LIMIT, " (memory grows with its square), or use WideCCA"

    def _parts(self) -> dict[str, Stateful]:
        parts: dict[str, Stateful] = {"schema": self._schema, "learner": self._learner}
        return parts | {"history": self._history} if self._history else parts

    @property
    def _supervised(self) -> bool:
        return self._schema.from_target

    def _before_change(self, names: set[str]) -> None:
        if names & {"fading_factor", "max_deviation"}:
            self._learner.settle()

    def _after_change(self, names: set[str]) -> None:
        if names & {"l2", "fading_factor", "refine", "n_nonzero"}:
            self.refresh()

    # Learning

    def learn_one(self, x: Mapping[Any, Any], y: Any = None, w: float = 1.0) -> None:
        """Learn one event. If it is refused or interrupted, it is learned whole or not at all.

        Parameters
        ----------
        x
            The features, of every view that comes from the event.
        y
            The second view, unless that comes from the event: a dict, a number, a bool or a class
            label, or NaN if it is missing.
        w
            The event's weight: 3 counts as three repeats, and 0 teaches nothing.

        """
        if not self._intake(x, y, w):
            weight, draft = as_weight(w), Draft(self._schema)
            entries = draft.event_entries(x, y)
            draft.check_limit()
            self._change(draft, self._learn_entries, draft, entries, weight, x)

    def _learn_entries(self, draft: Draft, entries: Entries, weight: float, source: object) -> None:
        if weight:
            self._commit(draft)
        if self._history:
            blank = self._schema.layout.blank
            row = events.filled(blank, *(entries if weight else self._schema.known(entries)))
            is_whole = not (draft.target_is_missing or (draft.names and not weight))
            self._history.begin(source)
            row = self._history.advance(row[None], [is_whole], blank)[0]
        if weight and draft.target_is_missing:
            self._learner.skip(1)
        elif weight and self._history:
            self._learner.push_many(row[None], np.array([weight]))
        elif weight:
            self._learner.push(*entries, weight)

    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None:
        """Learn the rows of a table, as `learn_one` would.

        A bad value refuses the whole table. After an interrupt, `n_samples` tells how many rows
        went in.

        Parameters
        ----------
        X
            A pandas, polars or PyArrow frame, or a 2-D array, whose columns are then named 0, 1, ….
            A masked value is missing.
        y
            The second view, unless that comes from `X`: a table, a series or a list.
        w
            One weight for each row, or one for all. Rows are matched by position.

        """
        draft = Draft(self._schema)
        batch = Batch(draft, X, y, w)
        if batch.weights.any() or self._history:
            self._learn_batch(draft, batch, X)

    def _learn_batch(self, draft: Draft, batch: Batch, source: object) -> None:
        def learn(chunk: Chunk, is_first: bool) -> None:
            if is_first and teaches:
                self._commit(draft)
            if is_first and self._history:
                self._history.begin(source)
            self._learn_chunk(draft, chunk)

        teaches = batch.weights.any()
        for i, chunk in enumerate(
            batch.chunks(draft.blank() if teaches else self._schema.layout.blank)
        ):
            self._change(draft, learn, chunk, i == 0)

    def _learn_chunk(self, draft: Draft, chunk: Chunk) -> None:
        rows, weights = chunk.rows, chunk.weights
        if self._history:
            is_whole = chunk.has_target & (not draft.names or draft.is_committed)
            rows = self._history.advance(rows, is_whole.tolist(), self._schema.layout.blank)
        self._learn_rows(rows, weights, chunk.has_target)

    def _learn_rows(self, rows: Floats, weights: Floats, has_target: Any) -> None:
        usable = has_target & (weights > 0)
        if not usable.all():
            self._learner.skip(int(np.count_nonzero(weights) - np.count_nonzero(usable)))
            rows, weights = rows[usable], weights[usable]
        self._learner.push_many(rows, weights)

    def _commit(self, draft: Draft) -> None:
        self._schema.commit(draft)
        if draft.names:
            layout, history = self._schema.layout, self._history
            self._learner.grow(
                history.extended(self._learner.layout, layout) if history else layout
            )

    def _change(self, draft: Draft, action: Any, *arguments: Any) -> None:
        """Run an action that learns: all of it, or none."""
        schema, learner, own = self._schema, self._learner, vars(self)
        is_first, kind = not learner.n_samples, schema.target_kind
        own["_intake"] = own["_outlet"] = closed
        parts = (schema, learner) if draft.names or kind != draft.target_kind else (learner,)
        atomically((*parts, self._history) if self._history else parts, action, *arguments)
        if not self._history:
            target_reader = schema.target_reader if schema.from_target else None
            own["_intake"] = learner.intake(schema.reader, target_reader, schema.target_kind)
        if is_first and learner.n_samples:
            for view in range(learner.layout.n_views):
                if view not in learner.layout.view and (cause := schema.selection.why_empty(view)):
                    self._warn(cause, notices.empty_view(cause))
        if kind != schema.target_kind and draft.target_is_integer and (learner.settings.k or 1) > 1:
            self._warn("integers", notices.integer_target(learner.settings.k))
        if learner.swamped >= 0 and notices.SWAMPED not in self._warned:
            can_screen = "max_deviation" in self._parameters
            self._warn(notices.SWAMPED, notices.swamped(self._name(learner.swamped), can_screen))

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned = [*self._warned, topic]
            notices.warn(message)

    @property
    def n_samples(self) -> int:
        """The number of events learned. Those of weight 0 are not counted."""
        return self._learner.n_samples

    # Reading

    def _read(self) -> Snapshot:
        vars(self)["_outlet"] = closed
        return self._learner.read()

    def refresh(self) -> None:
        """Solve now, rather than when `max_staleness` calls for it."""
        self._outlet = closed
        self._learner.renew()

    def _open_outlet(self, snapshot: Snapshot, keys: tuple[Any, ...]) -> None:
        """Let `_outlet` give the leading scores of an event, under these keys.

        It sums in another order than `_scores` may. So callers try it on the present event too,
        and a model that was just unpickled then agrees with its original to the last bit.
        """
        schema, n_needed = self._schema, 0
        if self._history:
            return
        if snapshot.fills_gaps and not schema.absent_is_zero:
            n_needed = len(schema.layout.slots[X] if schema.from_target else schema.layout)
        vars(self)["_outlet"] = self._learner.outlet(schema.reader, keys, n_needed)

    def _scores(self, snapshot: Snapshot, entries: Entries, source: object = None) -> list[float]:
        """One event's scores, for each view in turn."""
        may_have_gaps = not self._schema.absent_is_zero or np.isnan(entries[1]).any()
        if self._history or self._learner.bounds.size or (snapshot.fills_gaps and may_have_gaps):
            row = self._mended(snapshot, self._row(entries, source))[0]
            entries = np.arange(len(row)), row
        return snapshot.scores(*entries)

    def _scores_many(self, X: Any, y: Any = None) -> tuple[Snapshot, Floats]:
        """The same for each row of a table. Under lags, its rows are consecutive events."""
        schema = self._schema
        batch = Batch(Draft(schema), X, y, None, learning=False)
        snapshot, blank = self._read(), schema.layout.blank
        if schema.from_target and y is None:
            blank = np.where(schema.layout.members[Y], math.nan, blank)
        parts = [batch.rows(blank)] if self._history else (c.rows for c in batch.chunks(blank))
        scores = [np.zeros((0, snapshot.k * schema.layout.n_views))]
        for rows in parts:
            rows = self._mended(snapshot, self._lagged(rows, X))
            scores.append(snapshot.scores_many(np.arange(rows.shape[1]), rows))
        return snapshot, np.concatenate(scores)

    def _row(self, entries: Entries, source: object) -> Floats:
        """An event as a matrix of one dense row, with its lags."""
        return self._lagged(events.filled(self._schema.layout.blank, *entries)[None], source)

    def _lagged(self, rows: Floats, source: object) -> Floats:
        if not self._history:
            return rows
        may_replay = self._is_read_after_learning and not self._schema.from_target
        return self._history.expanded(
            rows, self._schema.layout.blank, source if may_replay else None
        )

    def _mended(self, snapshot: Snapshot, rows: Floats) -> Floats:
        """Dense rows without their wild values, and with their gaps filled if the snapshot can."""
        bounds = self._learner.bounds
        if size := bounds.shape[1]:
            rows = np.hstack([screened(rows[:, :size], bounds), rows[:, size:]])
        return snapshot.filled(rows) if snapshot.fills_gaps else rows

    # Naming

    def _name(self, slot: int) -> Hashable:
        """The name of one of the learner's slots."""
        key, lag = divmod(slot, self._history.lags + 1) if self._history else (slot, 0)
        name = self._schema.names[key]
        return Lagged(name, lag, self._schema.shares_name(key)) if lag else name

    def _slots(self, keys: Ints) -> Ints:
        """The learner's slots for these slots of the schema."""
        return self._history.slots(keys) if self._history else keys

    def _by_feature(self, matrix: Floats, view: int) -> dict[Hashable, Any]:
        """One view's rows by name. A feature that is newer than the snapshot has zeros."""
        zeros = np.zeros(matrix.shape[1:])
        return {
            self._name(slot): (matrix[slot] if slot < len(matrix) else zeros).tolist()
            for slot in self._learner.layout.slots[view].tolist()
        }

"""What a transformer gives, whether it still learns or is frozen: scores, and how well two pair."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.common.layout import X as FIRST
from river_cca.common.layout import Y as SECOND
from river_cca.estimators import advice, scoring
from river_cca.estimators.base import Event
from river_cca.estimators.scoring import Scorer, output_keys
from river_cca.input.frames import table_like


class Projection(
    # river routes by class, and no one of these is enough. A pipeline transforms a frame only with
    # the second; a union passes y on only to the first (frames) and to the third (dicts).
    base.MiniBatchSupervisedTransformer,
    base.MiniBatchTransformer,
    base.SupervisedTransformer,
):
    """The scores of the views of an event, however many there are."""

    _engine: Scorer
    prefix: str
    _is_pair = False  # whether it has what `PairProjection` adds

    @abc.abstractmethod
    def _view_names(self) -> list[str]: ...

    def _event_keys(self, k: int) -> tuple[str, ...]:
        views = self._view_names()
        return output_keys(
            self.prefix, tuple(views[: len(views) - self._engine.schema.from_target]), k
        )

    @abc.abstractmethod
    def learn_one(self, x: Event, y: Any = None, w: float = 1.0) -> None: ...

    @abc.abstractmethod
    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None: ...

    def transform_one(self, x: Event) -> dict[Any, float]:
        """The scores of each view that comes from the event, such as `cca_x0`, `cca_x1`, …."""
        engine = self._engine
        return engine.quick_scores(x) or scoring.event_scores(engine, x, self._event_keys)

    def transform_many(self, X: Any, y: Any = None) -> Any:
        """`transform_one` for each row: an array for an array, else a frame of the same library.

        Under any lags the rows are consecutive events. Under `lags`, if the second view is the
        target, pass it as `y`, or the targets of earlier rows count as missing.
        """
        engine = self._engine
        snapshot, scores = scoring.table_scores(engine, X, y, self._event_keys)
        engine.read_unlearned = 0 if snapshot.n else id(X)
        return table_like(X, self._event_keys(snapshot.k), scores)


class PairProjection(Projection):
    """Of two views: also the second's scores by themselves, and the score of a pair."""

    _is_pair = True

    def _check_pair(self) -> None:
        if not self._is_pair:
            raise ValueError("A frozen MultiCCA has only transform_one and transform_many.")

    def _target_keys(self, k: int) -> tuple[str, ...]:
        return output_keys(self.prefix, (self._view_names()[1],), k)

    def transform_y_one(self, y: Any, x: Event | None = None) -> dict[Any, float]:
        """The scores `cca_y0`, `cca_y1`, … of a target or, with `y_features`, of an event.

        With `confounders`, a target also needs its event `x`, which has them.
        """
        self._check_pair()
        if self._needs_events(x):
            scores = scoring.adjusted_target_scores(self._engine, x, y)
        else:
            scores = scoring.view_scores(self._engine, y, SECOND)
        return dict(zip(self._target_keys(len(scores)), scores, strict=True))

    def transform_y_many(self, y: Any, X: Any = None) -> Any:
        """`transform_y_one` for each row of a table, a series or a list.

        A frame or a series gives a frame of the same library, and anything else an array. Under
        `y_lags` the rows are consecutive events.
        """
        self._check_pair()
        events = X if self._needs_events(X) else None
        scores = scoring.view_table_scores(self._engine, y, SECOND, events)
        return table_like(y, self._target_keys(scores.shape[1]), scores)

    @property
    def _has_confounded_target(self) -> bool:
        schema = self._engine.schema
        return schema.from_target and len(schema.layout.confounders) > 0

    def _needs_events(self, events: Any) -> bool:
        """Whether targets are to be read together with these. It warns if they are lacking."""
        if self._has_confounded_target and events is None:
            advice.warn_of_unknown_confounders(self._engine.notices)
        return self._has_confounded_target and events is not None

    def similarity_one(self, x: Event, y: Any = None) -> float:
        """The log of how much likelier this x and y are as a pair than apart.

        It is above 0 if they go together, and 0.0 before there is a component. Each component
        counts by its correlation under the ridge, so those that are mostly noise do little harm.

        Parameters
        ----------
        x
            An event.
        y
            A target. With `y_features`, another event, or None if `x` has both views.

        """
        engine = self._engine
        if y is None and engine.schema.from_target:
            raise ValueError("similarity_one needs y, since the second view is the target.")
        u, snapshot = scoring.view_scores(engine, x, FIRST), engine.snapshot
        v = list(self.transform_y_one(x if y is None else y, x).values())
        if engine.snapshot is not snapshot:  # it went stale between the two
            return self.similarity_one(x, y)
        return float(snapshot.pairing.similarities(np.array([u]), np.array([v]))[0, 0])

    def similarity_many(self, X: Any, Y: Any) -> Floats:
        """`similarity_one` of each x with each y: a row for each of X, and a column for each of Y.

        Parameters
        ----------
        X
            A table, or a list of events.
        Y
            A table, a series or a list of targets or, with `y_features`, of events.

        """
        self._check_pair()
        if self._has_confounded_target:
            raise ValueError(
                "similarity_many cannot hold confounders constant for targets, since those come "
                "with an event. Use similarity_one, or take the second view from y_features."
            )
        if Y is None:
            raise ValueError("similarity_many needs Y. With y_features, it may be X again.")
        pairing = self._engine.read().pairing
        return pairing.similarities(self._scores_of(X, FIRST), self._scores_of(Y, SECOND))

    def _scores_of(self, table: Any, view: int) -> Floats:
        engine = self._engine
        if not isinstance(table, list | tuple):
            return scoring.view_table_scores(engine, table, view)
        scores = [scoring.view_scores(engine, event, view) for event in table]
        return np.reshape(scores, (len(table), engine.snapshot.k))

"""What every transformer does, however many views it has: give the scores of an event."""

from __future__ import annotations

import abc
from dataclasses import replace
from typing import Any

from river import base

from river_cca.estimators import scoring
from river_cca.estimators.base import Event, Model
from river_cca.estimators.engine import Traits
from river_cca.input.frames import table_like
from river_cca.input.selection import Selection


class Projection(
    Model,
    # river routes by class, and no one of these is enough. A pipeline transforms a frame only with
    # the second; a union passes y on only to the first (frames) and to the third (dicts).
    base.MiniBatchSupervisedTransformer,
    base.MiniBatchTransformer,
    base.SupervisedTransformer,
):
    """A model whose outputs are its components' scores."""

    prefix: str

    @abc.abstractmethod
    def _event_keys(self, k: int) -> tuple[str, ...]:
        """The names of the scores of the views that come from the event."""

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

    def _traits(self, selection: Selection) -> Traits:
        has_past = selection.lags.longest > 0
        return replace(super()._traits(selection), gives_components=True, watches_delays=has_past)

    @property
    def _supervised(self) -> bool:
        """A pipeline transforms an event before a supervised step learns it, and after any other
        does. A transformer with a past needs the first order, as that is the order of prediction.
        """
        return self._engine.schema.from_target or self._engine.history is not None

    def _unit_test_skips(self) -> set[str]:
        # Under lags a table's rows are consecutive events, but this check reads each as the next.
        return {"check_transform_many_matches_transform_one"} if self._engine.history else set()

"""The transformer interface, over any solver."""

from __future__ import annotations

import abc
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from river import base

from river_cca.estimators import parameters as p
from river_cca.estimators.base import Model
from river_cca.estimators.configurable import estimator
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input.frames import table_like


@lru_cache(256)
def output_keys(prefix: str, views: tuple[str, ...], k: int) -> tuple[str, ...]:
    return tuple(f"{prefix}_{view}{i}" for view in views for i in range(k))


@estimator
class Projecting(
    Model,
    # river routes by class, and no one of these is enough. A pipeline transforms a frame only with
    # the second; a union passes y on only to the first (frames) and to the third (dicts).
    base.MiniBatchSupervisedTransformer,
    base.MiniBatchTransformer,
    base.SupervisedTransformer,
):
    """A model whose outputs are the scores of an event's views."""

    prefix: str = p.PREFIX.field()
    steady: bool = p.STEADY.field()

    @abc.abstractmethod
    def _output_views(self) -> tuple[str, ...]:
        """The names of the views that come from the event."""

    def transform_one(self, x: Mapping[Any, Any]) -> dict[Any, float]:
        """The scores of each view that comes from the event, such as `cca_x0`, `cca_x1`, …."""
        scores = self._outlet(x)
        if scores is None:
            entries, snapshot = self._schema.entries(x), self._read()
            keys = output_keys(self.prefix, self._output_views(), snapshot.k)
            self._open_outlet(snapshot, keys)
            scores = self._outlet(x)
            if scores is None:
                scores = dict(zip(keys, self._scores(snapshot, entries, x), strict=False))
        return scores

    def transform_many(self, X: Any, y: Any = None) -> Any:
        """`transform_one` for each row: an array for an array, else a frame of the same library.

        Under `lags` the rows are consecutive events. If the second view is the target, pass it as
        `y`, or the targets of earlier rows count as missing.
        """
        snapshot, scores = self._scores_many(X, y)
        keys = output_keys(self.prefix, self._output_views(), snapshot.k)
        return table_like(X, keys, scores[:, : len(keys)])


@estimator
class Transformer(Projecting, TwoViewModel):
    """A transformer of two views. A subclass only has to provide `_make_learner`."""

    def _output_views(self) -> tuple[str, ...]:
        return ("x",) if self.y_features is None else ("x", "y")

    def transform_y_one(self, y: Any) -> dict[Any, float]:
        """The scores `cca_y0`, `cca_y1`, … of a target or, with `y_features`, of an event."""
        schema = self._schema
        entries = schema.target_entries(y) if schema.from_target else schema.entries(y)
        snapshot = self._read()
        scores = self._scores(snapshot, entries)[snapshot.k :]
        return dict(zip(output_keys(self.prefix, ("y",), snapshot.k), scores, strict=True))

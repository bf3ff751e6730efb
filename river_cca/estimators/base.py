"""What every estimator shares: learning from dicts and frames, reading the snapshot, pickling."""

from __future__ import annotations

import abc
import copy
import inspect
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.estimators.parameters import check_parameters
from river_cca.estimators.pickling import FORMAT_VERSION, upgraded
from river_cca.input.frames import Batch
from river_cca.input.schema import Draft, Schema
from river_cca.input.selection import Selection, Selector
from river_cca.input.values import as_weight
from river_cca.results.snapshot import Projection
from river_cca.streaming.learner import Learner
from river_cca.streaming.stream import Ridge

DENSE_LIMIT = 4096  # features, where the state is O(d²)
WIDE_LIMIT = 500_000


class Model(base.Estimator):
    """A `Schema` turns input into rows, and a `Learner` learns them."""

    def __init__(
        self,
        n_components: int,
        x_features: Selector | None,
        y_features: Selector | None,
        l2: float | None,
        scale: bool,
        absent: str,
        fading_factor: float | None,
        max_staleness: float,
        max_features: int | None,
    ) -> None:
        """Subclasses store their own parameters first."""
        self.n_components = n_components
        self.x_features = x_features
        self.y_features = y_features
        self.l2 = l2
        self.scale = scale
        self.absent = absent
        self.fading_factor = fading_factor
        self.max_staleness = max_staleness
        self.max_features = max_features
        self._n_samples = 0
        self._build()

    def _build(self) -> None:
        """Make the unlearned parts from the parameters."""
        names = inspect.signature(type(self).__init__).parameters
        check_parameters({name: value for name, value in vars(self).items() if name in names})
        limit, way_out = self._feature_limit()
        selection = Selection(self.x_features, self.y_features)
        self._schema = Schema(selection, self.absent, self.max_features or limit, way_out)
        self._learner = self._make_learner(
            Ridge(None if self.l2 is None else float(self.l2), self.scale)
        )

    @abc.abstractmethod
    def _make_learner(self, ridge: Ridge) -> Learner: ...

    def _feature_limit(self) -> tuple[int, str]:
        """The default of `max_features`, and the advice for those who reach it."""
        return DENSE_LIMIT, " (memory grows with its square), or use WideCCA"

    @property
    def _supervised(self) -> bool:
        return self.y_features is None

    # Learning

    def learn_one(self, x: Mapping[Any, Any], y: Any = None, w: float = 1.0) -> None:
        """Learn one event. If it is refused, the model stays exactly as it was.

        Parameters
        ----------
        x
            The features. With `y_features`, those of both views.
        y
            The second view: a dict, a number, a bool or a class label. Ignored with `y_features`.
        w
            The event's weight: 3 counts as three repeats, and 0 changes nothing.

        """
        if type(w) is not float or w != 1.0:
            w = as_weight(w)
        row = self._schema.row(x, y) if self._n_samples else None
        if row is None:
            draft = Draft(self._schema)
            row = draft.row(x, y)
            if w:
                self._commit(draft)
        if w:
            self._learner.push(row, w)
            self._n_samples += 1

    def learn_many(self, X: Any, y: Any = None, w: Any = None) -> None:
        """Learn the rows of a data frame, as `learn_one` would: all of them, or none.

        Parameters
        ----------
        X
            A pandas or polars data frame.
        y
            The second view, as a frame, a series or a list. Ignored with `y_features`.
        w
            One weight for each row, or one for all. Rows are matched by position.

        """
        draft = Draft(self._schema)
        batch = Batch(draft, X, y, w)
        self._learn_batch(draft, batch)
        self._n_samples += int(np.count_nonzero(batch.weights))

    def _learn_batch(self, draft: Draft, batch: Batch) -> None:
        rows = batch.checked_rows()
        if batch.weights.any():
            self._commit(draft)
            for row, weight in rows:
                self._learner.push(row, weight)

    def _commit(self, draft: Draft) -> None:
        """Take up the draft's features. Nothing may be refused after this."""
        if not self._n_samples:
            self._schema.warn_of_empty_view(draft)
        self._learner.grow(*self._schema.commit(draft))

    # Reading

    def _read(self) -> Projection:
        return self._learner.read(self.max_staleness)

    def refresh(self) -> None:
        """Recompute the projection now, rather than when `max_staleness` calls for it."""
        self._learner.refresh()

    @property
    def n_samples(self) -> int:
        """The number of events learned. Those of weight 0 are not counted."""
        return self._n_samples

    @property
    def correlations(self) -> list[float]:
        """The Pearson correlation of `cca_xi` with `cca_yi` for each component, descending."""
        return self._read().correlations.tolist()

    @property
    def x_weights(self) -> dict[Hashable, list[float]]:
        """For each feature of x, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, in_y=False)

    @property
    def y_weights(self) -> dict[Hashable, list[float]]:
        """For each feature of y, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, in_y=True)

    def _by_feature(self, matrix: Floats, in_y: bool) -> dict[Hashable, list[float]]:
        """One view's rows by name. A feature that is newer than the snapshot has zeros."""
        return {
            self._schema.names[slot]: (
                matrix[slot].tolist() if slot < len(matrix) else [0.0] * self.n_components
            )
            for slot in np.flatnonzero(self._schema.in_y == in_y).tolist()
        }

    # Changing and saving

    @property
    def _mutable_attributes(self) -> set[str]:
        return {"l2", "fading_factor", "max_staleness", "max_features"}

    def mutate(self, new_attrs: dict[str, Any]) -> None:
        """Change parameters and keep what was learned. A bad value changes nothing."""
        changed = copy.deepcopy(self)
        base.Estimator.mutate(changed, new_attrs)
        self.__setstate__(copy.copy(changed).__getstate__())
        if new_attrs.keys() & {"l2", "fading_factor"}:
            self.refresh()

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "attributes": {k: v for k, v in vars(self).items() if k not in _PARTS},
            "schema": self._schema.state(),
            "learner": self._learner.state(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(state, type(self).__name__)
        vars(self).update(state["attributes"])
        self._build()
        self._schema.restore(state["schema"])
        self._learner.restore(state["learner"])


_PARTS = ("_schema", "_learner")

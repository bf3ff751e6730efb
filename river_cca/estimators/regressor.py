"""`CCARegressor`: predict the second view from the first view's components."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from river import base

from river_cca.common.layout import X, Y
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.exact import ExactTwoViewModel
from river_cca.input.frames import table_like
from river_cca.results.reconstruction import linear_form
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.prediction import PredictionSolver
from river_cca.streaming.settings import Settings


@public
@estimator
class CCARegressor(ExactTwoViewModel, base.MultiTargetRegressor):
    """Reduced-rank regression of y on x, through the k canonical components of x.

    Predictions are in y's own units. With as many components as targets it is ridge regression,
    and with `l2=0` as well, least squares. Fewer components share strength between targets.

    Examples
    --------
    >>> from river_cca import CCARegressor

    >>> model = CCARegressor(n_components=1, l2=0)
    >>> for hours in range(10):
    ...     model.learn_one({"hours": hours}, {"fuel": 3 * hours + 2, "wear": hours / 2})
    >>> {name: round(value, 6) for name, value in model.predict_one({"hours": 20}).items()}
    {'fuel': 62.0, 'wear': 10.0}
    >>> round(model.coefficients["fuel"]["hours"], 6), round(model.intercepts["fuel"], 6)
    (3.0, 2.0)

    """

    _is_read_after_learning = False
    learn_one = ExactTwoViewModel.learn_one  # type: ignore[assignment]

    def _make_solver(self, settings: Settings) -> PredictionSolver:
        return PredictionSolver(settings.k)

    def predict_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """A value for every target that has had one."""
        ready, snapshot = self._outlet(x), self._learner.snapshot
        if ready is None:
            entries, snapshot = self._schema.entries(x), self._read()
            self._open_outlet(snapshot, tuple(range(snapshot.k)))
            ready = self._outlet(x)
        if ready is None:
            scores = self._scores(snapshot, entries)[: snapshot.k]
        else:
            scores = list(ready.values())
        _, mean, slopes = snapshot.regression
        return dict(
            zip(self._targets(snapshot), (mean + np.dot(scores, slopes)).tolist(), strict=True)
        )

    def predict_many(self, X: Any, y: Any = None) -> Any:
        """`predict_one` for each row: an array for an array, else a frame of the same library.

        Under `lags` the rows are consecutive events. Pass their targets as `y`, or those of
        earlier rows count as missing. No row's own target is used to predict it.
        """
        snapshot, scores = self._scores_many(X, y)
        _, mean, slopes = snapshot.regression
        return table_like(X, self._targets(snapshot), mean + scores[:, : snapshot.k] @ slopes)

    @property
    def coefficients(self) -> dict[Hashable, dict[Hashable, float]]:
        """For each target, its slope on each feature, in their own units.

        A target's intercept plus the dot product of its slopes with an event is `predict_one`, if
        the event has no missing values. Under `lags`, past values have `Lagged` names.
        """
        snapshot = self._read()
        slopes, _ = linear_form(snapshot, len(self._learner.layout))
        targets = zip(self._targets(snapshot), slopes, strict=True)
        return {target: self._by_feature(row, X) for target, row in targets}

    @property
    def intercepts(self) -> dict[Hashable, float]:
        """For each target, its prediction when every feature is 0."""
        snapshot = self._read()
        _, intercepts = linear_form(snapshot, len(self._learner.layout))
        return dict(zip(self._targets(snapshot), intercepts.tolist(), strict=True))

    def _targets(self, snapshot: Snapshot) -> list[Hashable]:
        slots, names = snapshot.regression[0], self._schema.names
        return list(map(self._name if self._history else names.__getitem__, slots))

    def _read(self) -> Snapshot:
        snapshot = super()._read()
        if Y in self._learner.layout.view[len(snapshot.layout) :]:
            self.refresh()  # a new target has no mean in the old snapshot
        return self._learner.snapshot

"""`CCARegressor`: predict the second view from the first view's components."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.estimators.moments import ExactModel
from river_cca.estimators.pickling import public
from river_cca.input.frames import frame_like, read_frame
from river_cca.input.schema import Draft
from river_cca.results.snapshot import Projection


@public
class CCARegressor(ExactModel, base.MultiTargetRegressor):
    """Reduced-rank regression of y on x, through the k canonical components of x.

    Predictions are in y's own units. With as many components as targets it is ridge regression,
    and with `l2=0` as well, least squares. Fewer components share strength between targets.

    Parameters
    ----------
    n_components
        The rank of the regression.
    x_features, y_features, l2, scale, absent, fading_factor, max_staleness, max_features
        As in `CCA`.
    window_size
        As in `CCA`.

    Examples
    --------
    >>> from river_cca import CCARegressor

    >>> model = CCARegressor(n_components=1, l2=0)
    >>> for hours in range(10):
    ...     model.learn_one({"hours": hours}, {"fuel": 3 * hours + 2, "wear": hours / 2})
    >>> {name: round(value, 6) for name, value in model.predict_one({"hours": 20}).items()}
    {'fuel': 62.0, 'wear': 10.0}

    """

    def learn_one(self, x: Mapping[Any, Any], y: Any = None, w: float = 1.0) -> None:  # type: ignore[override]
        """Learn one event, as `CCA.learn_one` does."""
        super().learn_one(x, y, w)

    def predict_one(self, x: Mapping[Any, Any]) -> dict[Any, Any]:
        """A value for every target seen so far."""
        entries = self._schema.entries(x)
        snapshot, names, mean, slopes = self._regression()
        predictions = mean + np.dot(snapshot.scores(*entries)[: self.n_components], slopes)
        return dict(zip(names, predictions.tolist(), strict=True))

    def predict_many(self, X: Any) -> Any:
        """`predict_one` for each row, as a frame of the same library as `X`."""
        columns = read_frame(Draft(self._schema), X, in_target=False, learning=False)
        values = columns.checked()
        snapshot, names, mean, slopes = self._regression()
        scores = snapshot.scores_many(columns.slots, values)[:, : self.n_components]
        return frame_like(X, names, mean + scores @ slopes)

    def _regression(self) -> tuple[Projection, list[Hashable], Floats, Floats]:
        snapshot, schema = self._read(), self._schema
        if len(schema.names) > len(snapshot.in_y) and schema.in_y[len(snapshot.in_y) :].any():
            self.refresh()  # a new target has no mean in the old snapshot
            snapshot = self._read()
        slots, mean, slopes = snapshot.regression
        return snapshot, [schema.names[slot] for slot in slots], mean, slopes

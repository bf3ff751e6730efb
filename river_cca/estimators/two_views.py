"""What the estimators of two views share: how they select them, and their weights."""

from __future__ import annotations

from typing import Any

from river_cca.common.layout import X, Y
from river_cca.estimators.base import Model
from river_cca.input.lags import Lags
from river_cca.input.selection import Selection, Selector


class TwoViewModel(Model):
    """A model of a first view, x, and a second view, y."""

    x_features: Selector | None
    y_features: Selector | None

    def _selection(self, lags: Lags) -> Selection:
        return Selection(self._selectors(), lags, from_target=self.y_features is None)

    def _selectors(self) -> dict[str, Selector | None]:
        """Of the views that come from the event."""
        if self.y_features is None:
            return {"x_features": self.x_features}
        return {"x_features": self.x_features, "y_features": self.y_features}

    @property
    def correlations(self) -> list[float]:
        """Each component's correlation of `cca_xi` with `cca_yi`, on the events learned.

        They descend under `l2=0`, and roughly under a ridge, unless `steady` is set.
        """
        return self._read().correlations.tolist()

    @property
    def x_weights(self) -> dict[Any, list[float]]:
        """For each feature of x, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, X)

    @property
    def y_weights(self) -> dict[Any, list[float]]:
        """For each feature of y, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, Y)

    @property
    def ridge(self) -> dict[str, float]:
        """The `l2` in use for `"x"` and for `"y"`. With `l2=None`, a rare feature gets more."""
        return dict(zip("xy", self._read().l2.tolist(), strict=True))

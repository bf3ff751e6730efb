"""What the estimators of two views share: their leading parameters, and their weights."""

from __future__ import annotations

from collections.abc import Hashable

from river_cca.common.layout import X, Y
from river_cca.estimators import parameters as p
from river_cca.estimators.base import Model
from river_cca.estimators.configurable import estimator
from river_cca.input.selection import Selection, Selector


@estimator
class TwoViewModel(Model):
    """A model of a first view, x, and a second view, y."""

    n_components: int | None = p.N_COMPONENTS.field()
    x_features: Selector | None = p.X_FEATURES.field()
    y_features: Selector | None = p.Y_FEATURES.field()
    l2: float | None = p.L2.field()
    scale: bool = p.SCALE.field()
    absent: str = p.ABSENT.field()
    fading_factor: float | None = p.FADING_FACTOR.field()
    max_staleness: float = p.MAX_STALENESS.field()
    max_features: int | None = p.MAX_FEATURES.field()

    def _selection(self) -> Selection:
        if self.y_features is None:
            return Selection({"x_features": self.x_features}, from_target=True)
        return Selection({"x_features": self.x_features, "y_features": self.y_features})

    @property
    def correlations(self) -> list[float]:
        """Each component's correlation of `cca_xi` with `cca_yi`, on the events learned.

        They descend, unless `steady` is set.
        """
        return self._read().correlations.tolist()

    @property
    def x_weights(self) -> dict[Hashable, list[float]]:
        """For each feature of x, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, X)

    @property
    def y_weights(self) -> dict[Hashable, list[float]]:
        """For each feature of y, what one unit of it adds to each component."""
        return self._by_feature(self._read().weights, Y)

    @property
    def ridge(self) -> dict[str, float]:
        """The `l2` in use for `"x"` and for `"y"`. With `l2=None`, a rare feature gets more."""
        return dict(zip("xy", self._read().l2.tolist(), strict=True))

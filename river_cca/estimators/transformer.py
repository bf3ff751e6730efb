"""The transformer interface, over any solver."""

from __future__ import annotations

from typing import Any, ClassVar

from river_cca.estimators import scoring
from river_cca.estimators.projection import Projection
from river_cca.estimators.scoring import output_keys
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.frames import table_like
from river_cca.input.selection import Selector


class Transformer(TwoViewModel, Projection):
    """A transformer of two views. A subclass only has to provide `_make_learner`.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` is d/n for a view of d features
        after n events, and more for a rare feature. A float is constant, and 0 is classical CCA. A
        pair, or a dict like `ridge`, gives each view its own. It can be changed later.
    scale
        Whether the ridge is relative to each feature's variance, so that units never matter.
    absent
        What an absent key means: `"zero"`, as in sparse data, or `"mean"` for a reading that did
        not arrive. That counts as missing, as `None` and NaN always do.
    fading_factor
        The weight of the newest event, as in `river.stats.EWMean`. The model then remembers about 2
        / `fading_factor` events. `None` never forgets. It can be changed later.
    max_staleness
        A read solves again once this share of the remembered events is newer than the last
        solution. 0 is always current, and slow. It can be changed later.
    max_features
        The most features to accept, over all views and lags. `None` is 4,096. It can be changed
        later.
    prefix
        What the output keys start with. Give each model in a union its own. It can be changed
        later.
    steady
        Whether to rotate each new set of components to match the last, so that a learner downstream
        is not thrown when close ones turn or swap. Keys then no longer follow the order of the
        correlations. It can be changed later.

    """

    _checks: ClassVar[dict[str, Check]] = {
        "n_components": checks.N_COMPONENTS,
        "x_features": checks.SELECTOR,
        "y_features": checks.SELECTOR,
        "l2": checks.L2_BY_VIEW,
        "scale": checks.flag(),
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "prefix": checks.PREFIX,
        "steady": checks.flag(mutable=True),
    }

    def __init__(
        self,
        n_components: int | None = 2,
        x_features: Selector | None = None,
        y_features: Selector | None = None,
        l2: checks.Ridges | None = None,
        scale: bool = True,
        absent: str = "zero",
        fading_factor: float | None = None,
        max_staleness: float = 0.05,
        max_features: int | None = None,
        *,
        prefix: str = "cca",
        steady: bool = False,
    ) -> None:
        self.n_components = n_components
        self.x_features = x_features
        self.y_features = y_features
        self.l2 = l2
        self.scale = scale
        self.absent = absent
        self.fading_factor = fading_factor
        self.max_staleness = max_staleness
        self.max_features = max_features
        self.prefix = prefix
        self.steady = steady
        self.__post_init__()

    def _feature_limit(self) -> tuple[int, str]:
        limit, way_out = super()._feature_limit()
        lacking_in_wide = "lags", "x_lags", "y_lags", "confounders"
        if any(getattr(self, name, None) for name in lacking_in_wide):
            return limit, way_out
        return limit, f"{way_out}, or use WideCCA"

    def transform_y_one(self, y: Any) -> dict[Any, float]:
        """The scores `cca_y0`, `cca_y1`, … of a target or, with `y_features`, of an event."""
        return scoring.target_scores(self._engine, y, self._target_keys)

    def transform_y_many(self, y: Any) -> Any:
        """`transform_y_one` for each row of a table, a series or a list.

        A frame or a series gives a frame of the same library, and anything else an array. Under
        `y_lags` the rows are consecutive events.
        """
        snapshot, scores = scoring.target_table_scores(self._engine, y)
        return table_like(y, self._target_keys(snapshot.k), scores)

    def _event_keys(self, k: int) -> tuple[str, ...]:
        return output_keys(self.prefix, ("x",) if self.y_features is None else ("x", "y"), k)

    def _target_keys(self, k: int) -> tuple[str, ...]:
        return output_keys(self.prefix, ("y",), k)

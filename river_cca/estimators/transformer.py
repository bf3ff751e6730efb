"""The transformer interface, over any solver."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

from river_cca.estimators.base import Model
from river_cca.estimators.engine import Engine
from river_cca.estimators.frozen import Frozen
from river_cca.estimators.frozen_format import state_of
from river_cca.estimators.projection import PairProjection, Projection
from river_cca.estimators.scoring import Traits
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.selection import Selection, Selector


class LearnedProjection(Model, Projection):
    """A transformer that learns, of any number of views."""

    _engine: Engine

    def freeze(self) -> Frozen:
        """A transformer that gives this one's present outputs for good, and learns nothing.

        It never solves, and any number of threads can read it without a lock. This model may go on
        learning. It is refused under lags.
        """
        if self._engine.history:
            raise ValueError(
                "Cannot freeze a model with lags, x_lags or y_lags: its outputs depend on the "
                "latest events, which a Frozen does not keep. Put the past values into each event."
            )
        return Frozen(state_of(self._engine, self.prefix, self._view_names(), self._is_pair))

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


class Transformer(TwoViewModel, LearnedProjection, PairProjection):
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

"""`CCARegressor`: predict the second view from the first view's components."""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.common.layout import X, Y
from river_cca.estimators import scoring
from river_cca.estimators.base import Event
from river_cca.estimators.exact import ExactModel
from river_cca.estimators.pickling import public
from river_cca.estimators.scoring import Traits
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.frames import table_like
from river_cca.input.selection import Selection, Selector
from river_cca.results.components import canonical
from river_cca.results.reconstruction import linear_form
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.prediction import PredictionSolver
from river_cca.streaming.settings import Settings


@public
class CCARegressor(ExactModel, TwoViewModel, base.MultiTargetRegressor):
    """Reduced-rank regression of y on x, through the k canonical components of x.

    Predictions are in y's own units. With as many components as targets it is ridge regression,
    and with `l2=0` as well, least squares. Fewer components share strength between targets.

    Parameters
    ----------
    n_components
        The number of components, k. Each is one direction in each view. `None` is as many as the
        smaller view has features.
    x_features
        The keys of the first view: a collection of names, a glob such as `"audio_*"`, or a
        predicate. `None` takes every key that nothing else does.
    y_features
        The keys of the second view, likewise. `None` takes the second view from the target `y`.
    l2
        The ridge, which guards against chance correlations. `None` has the model choose it on
        held-out events, and raise it for rare features. A float is constant, and 0 is classical
        CCA. A pair, or a dict like `ridge`, gives each view its own. It can be changed later.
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
    window_size
        Use only this many of the latest events. It excludes `fading_factor`.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.
    lags
        The first view gains this many past events, of every view.
    x_lags
        The first view is its own keys at just these lags, such as `range(36)` or `[10]`. `None` is
        `[0]`. An event whose past reaches before its sequence is not learned. It excludes `lags`.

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

    _checks: ClassVar[dict[str, Check]] = {
        "n_components": checks.N_COMPONENTS_OR_NONE,
        "x_features": checks.SELECTOR,
        "y_features": checks.SELECTOR,
        "l2": checks.L2_BY_VIEW,
        "scale": checks.flag(),
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "window_size": checks.WINDOW_SIZE,
        "max_deviation": checks.MAX_DEVIATION,
        "lags": checks.integer(0),
        "x_lags": checks.VIEW_LAGS,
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
        window_size: int | None = None,
        *,
        max_deviation: float | None = None,
        lags: int = 0,
        x_lags: Collection[int] | None = None,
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
        self.window_size = window_size
        self.max_deviation = max_deviation
        self.lags = lags
        self.x_lags = x_lags
        self.__post_init__()

    learn_one = TwoViewModel.learn_one  # type: ignore[assignment]

    def _traits(self, selection: Selection) -> Traits:
        lags, traits = selection.lags, super()._traits(selection)
        return replace(
            traits, read_views=[X], replays=not lags.shared, watches_delays=lags.longest > 0
        )

    def _make_solver(self, settings: Settings) -> PredictionSolver:
        return PredictionSolver(settings.k, canonical)

    def predict_one(self, x: Event) -> dict[Any, Any]:
        """A value for every target that has had one."""
        scores = self._engine.quick_scores(x)
        if not scores:
            self._cover_new_targets()
            scores = scoring.event_scores(self._engine, x, scoring.numbered)
        snapshot = self._learner.snapshot
        _, mean, slopes = snapshot.regression
        predictions = mean + np.dot(list(scores.values()), slopes)
        return dict(zip(self._targets(snapshot), predictions.tolist(), strict=True))

    def predict_many(self, X: Any, y: Any = None) -> Any:
        """`predict_one` for each row: an array for an array, else a frame of the same library.

        Under any lags the rows are consecutive events. Under `lags`, pass their targets as `y`, or
        those of earlier rows count as missing. No row's own target is used to predict it. In an
        array, a target that has never had a value keeps its column, as NaN.
        """
        snapshot, predictions = self._predictions(X, y)
        table = table_like(X, self._targets(snapshot), predictions)
        if not isinstance(table, np.ndarray):
            return table
        every_target = np.full((len(table), len(snapshot.layout)), np.nan)
        every_target[:, snapshot.regression[0]] = table
        return every_target.take(snapshot.layout.slots[Y], axis=1)

    def _predictions(self, X: Any, y: Any) -> tuple[Snapshot, Floats]:
        """With a column for each target that has had a value."""
        self._cover_new_targets()
        snapshot, scores = scoring.table_scores(self._engine, X, y, scoring.numbered)
        _, mean, slopes = snapshot.regression
        return snapshot, mean + scores @ slopes

    @property
    def coefficients(self) -> dict[Any, dict[Any, float]]:
        """For each target, its slope on each feature, in their own units.

        A target's intercept plus the dot product of its slopes with an event is `predict_one`, if
        the event has no missing values. Past values have `Lagged` names.
        """
        snapshot = self._read()
        slopes, _ = linear_form(snapshot, len(self._learner.layout))
        targets = zip(self._targets(snapshot), slopes, strict=True)
        return {target: self._by_feature(row, X) for target, row in targets}

    @property
    def intercepts(self) -> dict[Any, float]:
        """For each target, its prediction when every feature is 0."""
        snapshot = self._read()
        _, intercepts = linear_form(snapshot, len(self._learner.layout))
        return dict(zip(self._targets(snapshot), intercepts.tolist(), strict=True))

    def _targets(self, snapshot: Snapshot) -> list[Hashable]:
        schema = self._engine.schema
        return [schema.names[key] for key in schema.layout.key[snapshot.regression[0]].tolist()]

    def _read(self) -> Snapshot:
        self._cover_new_targets()
        return super()._read()

    def _cover_new_targets(self) -> None:
        """A target that is newer than the snapshot has no mean in it."""
        if Y in self._learner.layout.view[len(self._learner.snapshot.layout) :]:
            self.refresh()

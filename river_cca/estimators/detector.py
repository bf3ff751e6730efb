"""`CCADetector`: score how far an event's two views disagree."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, ClassVar

from river import base

from river_cca.estimators import detection, scoring
from river_cca.estimators.base import Event
from river_cca.estimators.exact import ExactModel
from river_cca.estimators.pickling import public
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.selection import Selector
from river_cca.results import disagreement
from river_cca.results.components import canonical
from river_cca.solvers.exact.detection import DetectionSolver
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings


@public
class CCADetector(ExactModel, TwoViewModel, base.AnomalyDetector):
    """Detects events whose two views no longer move together.

    With component scores u and v, the score is T² = Σ (vᵢ − ρᵢuᵢ)² / (1 − ρᵢ²). On Gaussian data
    it follows a χ² law. An extreme event whose views agree scores low. An event with gaps is scored
    on the values that it has, on the same scale. A value beyond `max_deviation` is scored, though
    not learned. Without `y_features`, pass the second view as `y` to every method.

    The score is 0.0 until there have been twice as many events with both views as features.
    Earlier, any data looks almost perfectly correlated, and a protecting filter would block all
    further learning.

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
    y_lags
        The same for the second view. Both views may select a key if they share no lag.

    Examples
    --------
    >>> import random
    >>> from river_cca import CCADetector

    >>> rng = random.Random(0)
    >>> detector = CCADetector(n_components=1, y_features=["flow"])
    >>> for _ in range(500):
    ...     valve = rng.random()
    ...     detector.learn_one({"valve": valve, "flow": 10 * valve + rng.gauss(0, 0.1)})
    >>> limit = detector.threshold(alpha=0.01)
    >>> detector.score_one({"valve": 0.9, "flow": 9.0}) > limit
    False
    >>> detector.score_one({"valve": 0.9, "flow": 5.0}) > limit
    True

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
        "y_lags": checks.VIEW_LAGS,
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
        y_lags: Collection[int] | None = None,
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
        self.y_lags = y_lags
        self.__post_init__()

    def _make_solver(self, settings: Settings) -> MomentSolver:
        return DetectionSolver(settings.k, canonical)

    def score_one(self, x: Event, y: Any = None) -> float:
        """T² for the event."""
        engine = self._engine
        scores = engine.quick_scores(x)
        if not scores:
            row, snapshot = detection.event_row(engine, x, y), engine.read()
            if not disagreement.is_ready(snapshot):
                return 0.0
            detection.check_past_moves(engine, row, self._exact.covariance)
            if not (engine.schema.from_target or engine.history):
                keys = scoring.numbered(2 * snapshot.k)
                engine.open_outlet(keys, may_correct=False)
            if not (scores := engine.quick_scores(x)):
                return disagreement.score(snapshot, row[: len(snapshot.mean)])
        return disagreement.score_of_components(engine.learner.snapshot, list(scores.values()))

    def threshold(self, alpha: float = 0.01) -> float:
        """The score that a share `alpha` of normal events exceed.

        It allows for the error of a model fitted to few events, and tends to a quantile of the χ²
        law with a degree of freedom for each component. Before the detector is ready, it is that
        quantile.
        """
        if not checks.is_share(alpha):
            raise ValueError(f"alpha must be strictly between 0 and 1, not {alpha!r}.")
        return disagreement.limit(self._read(), alpha)

    def explain_one(self, x: Event, y: Any = None) -> dict[Any, float]:
        """How far the score would fall if each feature alone had the value that the others predict.

        The largest come first. Both sides of a broken relation stand out, so these do not sum to
        the score. It takes O(d³). Where a target shares its name with a feature, the target is
        listed as `("y", name)`.
        """
        engine = self._engine
        row, snapshot = detection.event_row(engine, x, y), engine.read()
        names = engine.schema.slot_names(snapshot.all_slots, distinct=True)
        if not disagreement.is_ready(snapshot):
            return dict.fromkeys(names, 0.0) | detection.no_blame(engine, x, y)
        covariance = self._exact.covariance()
        return detection.ranked(names, disagreement.falls(snapshot, covariance, row[: len(names)]))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"y_features": "V1*"}  # river checks detectors on features named V1 to V28

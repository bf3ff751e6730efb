"""`ProcessMonitor`: watch one dict of readings, and raise an alarm when they stop being usual."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NoReturn

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.estimators import parameters as p
from river_cca.estimators.base import Model
from river_cca.estimators.configurable import estimator, public
from river_cca.input.selection import Selection, Selector
from river_cca.solvers.monitor.learner import MonitorLearner
from river_cca.streaming.settings import Settings

ALPHA = p.Parameter(
    0.01,
    "a number strictly between 0 and 1",
    p.is_share,
    "The share of normal events that may raise an alarm.",
    mutable=True,
    keyword_only=False,
)


@public
@estimator
class ProcessMonitor(Model, base.AnomalyDetector):
    """An anomaly detector for a process, which sets its own limit and can be left running.

    The score is Hotelling's T² of the present event together with the last few. That is the state
    of a canonical variate analysis plus its innovation, so it sees readings that are extreme, that
    disagree with one another, or that change in an unusual way. A normal event scores about 1.

    Alarms are not learned. But once over half of the last 200 events were alarms, the monitor takes
    the change to be lasting, and learns it. Memory and the time for an event are O(d²), where d is
    the number of readings times `lags + 1`.

    Examples
    --------
    >>> import random
    >>> from river_cca import ProcessMonitor

    >>> rng = random.Random(0)
    >>> monitor = ProcessMonitor()
    >>> for _ in range(500):
    ...     valve = rng.gauss(5, 1)
    ...     monitor.learn_one({"valve": valve, "flow": 2 * valve + rng.gauss(0, 0.1), "mode": 1})
    >>> event = {"valve": 5.0, "flow": 10.0, "mode": 2}
    >>> monitor.classify(monitor.score_one(event))
    True
    >>> next(iter(monitor.explain_one(event)))
    'mode'

    """

    lags: int = p.LAGS.field(
        default=3,
        explanation="How many past events are scored together with the present one.",
        keyword_only=False,
    )
    alpha: float = ALPHA.field()
    features: Selector | None = p.selector(
        """The keys to watch: a collection of names, a glob such as `"temp_*"`, or a predicate.
        `None` takes every key."""
    ).field(keyword_only=True)
    l2: float | None = p.L2.field(
        explanation="""The ridge, as a share of each variance. `None` is a millionth of d/n. A
        larger one makes the monitor less sensitive to readings that disagree.""",
        keyword_only=True,
    )
    absent: str = p.ABSENT.field(default="mean", keyword_only=True)
    fading_factor: float | None = p.FADING_FACTOR.field(keyword_only=True)
    max_staleness: float = p.MAX_STALENESS.field(default=0.1, keyword_only=True)
    max_features: int | None = p.MAX_FEATURES.field(keyword_only=True)
    max_deviation: float | None = p.MAX_DEVIATION.field()

    _derived = (*Model._derived, "_monitor")

    def _selection(self) -> Selection:
        return Selection({"features": self.features})

    def _make_learner(self, settings: Settings) -> MonitorLearner:
        self._monitor = MonitorLearner(settings, self.alpha, self.lags)
        return self._monitor

    def _feature_limit(self) -> tuple[int, str]:
        way_out = " (memory grows with its square), or split the readings between monitors"
        return p.DENSE_LIMIT, way_out

    def learn_one(self, x: Mapping[Any, Any], w: float = 1.0) -> None:  # type: ignore[override]
        """Take the next event. Pass every event, alarms too: the monitor decides what to learn.

        Parameters
        ----------
        x
            The readings.
        w
            The event's weight. With 0 it only becomes the past of the next event.

        """
        super().learn_one(x, None, w)

    def learn_many(self, X: Any, w: Any = None) -> None:  # type: ignore[override]
        """`learn_one` for each row of a data frame or a 2-D array, with one weight or one a row."""
        super().learn_many(X, None, w)

    @property
    def is_ready(self) -> bool:
        """Whether it has a limit yet, which takes about 100 events and 1.2 more a feature."""
        return self._monitor.is_ready

    @property
    def n_samples(self) -> int:
        """The number of events learned. Alarms, and events of weight 0, are not counted."""
        return self._monitor.n_samples

    @property
    def n_refused(self) -> int:
        """The number of alarms that were kept out of the model. `n_samples` counts the rest."""
        return self._monitor.n_refused

    def score_one(self, x: Mapping[Any, Any]) -> float:
        """How unusual the event is, after those before it. It is 0.0 until the monitor is ready."""
        row = self._event(x)
        return self._monitor.score(row) if self.is_ready else 0.0

    def threshold(self) -> float:
        """The present limit. It is infinite until the monitor is ready."""
        return self._monitor.threshold

    def classify(self, score: float) -> bool:
        """Whether a score is an alarm."""
        return bool(score > self.threshold())

    def explain_one(self, x: Mapping[Any, Any]) -> dict[Hashable, float]:
        """How far the score would fall if each reading had followed the others, the largest first.

        A reading's past values count towards it. Both sides of a broken relation stand out, so
        these do not sum to the score.
        """
        row, names = self._event(x), self._schema.names
        falls = np.zeros(len(names))
        if self.is_ready:
            known = self._monitor.contributions(row)
            falls[: len(known)] = known
        return {names[key]: float(falls[key]) for key in np.argsort(-falls, kind="stable")}

    def merge(self, other: Any, *, exact: bool = True) -> NoReturn:
        """Refused: what a monitor learns depends on the order of all events."""
        raise ValueError(
            "Cannot merge a ProcessMonitor: which events it learns depends on the order of all "
            "of them. CCADetector can be merged."
        )

    def _event(self, x: Mapping[Any, Any]) -> Floats:
        return self._row(self._schema.entries(x), x)[0]

"""`ProcessMonitor`: watch one dict of readings, and raise an alarm when they stop being usual."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any, ClassVar, NoReturn, cast

import numpy as np
from river import base

from river_cca.common.arrays import padded
from river_cca.estimators import detection
from river_cca.estimators.base import Event, Model
from river_cca.estimators.pickling import public
from river_cca.input import checks
from river_cca.input.checks import Check
from river_cca.input.frames import as_list
from river_cca.input.lags import Lags
from river_cca.input.selection import Selection, Selector
from river_cca.solvers.monitor.learner import MonitorLearner
from river_cca.streaming.settings import Settings

ALPHA = Check("a number strictly between 0 and 1", checks.is_share, mutable=True)


@public
class ProcessMonitor(Model, base.AnomalyDetector):
    """An anomaly detector for a process, which sets its own limit and can be left running.

    The score is Hotelling's T² of the present event together with the last few. That is the state
    of a canonical variate analysis plus its innovation, so it sees readings that are extreme, that
    disagree with one another, or that change in an unusual way. A normal event scores about 1.

    A fault is not learned, but a short run of alarms is, in part, so that a rare healthy event
    becomes normal. Once over half of the last 200 events were alarms, the monitor takes the change
    to be lasting, and learns it. Bad values in the warm-up are removed once they have failed to
    come back, and for that it keeps its first few thousand events. Otherwise memory and the time
    for an event are O(d²), where d is the number of readings times `lags + 1`.

    Parameters
    ----------
    lags
        How many past events are scored together with the present one.
    alpha
        The share of normal events that may raise an alarm. It can be changed later.
    features
        The keys to watch: a collection of names, a glob such as `"temp_*"`, or a predicate. `None`
        takes every key.
    l2
        The ridge, as a share of each variance. `None` is a millionth of d/n. A larger one makes the
        monitor less sensitive to readings that disagree. It can be changed later.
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
        The most features to accept: readings times `lags + 1`. `None` is 4,096. It can be changed
        later.
    max_deviation
        A value more than this many robust standard deviations from its feature's recent level
        counts as missing. 6 suits most sensors. `None` learns every value as it is. It can be
        changed later.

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

    _checks: ClassVar[dict[str, Check]] = {
        "lags": checks.integer(0),
        "alpha": ALPHA,
        "features": checks.SELECTOR,
        "l2": checks.L2,
        "absent": checks.one_of("zero", "mean"),
        "fading_factor": checks.FADING_FACTOR,
        "max_staleness": checks.MAX_STALENESS,
        "max_features": checks.integer(2, or_none=True, mutable=True),
        "max_deviation": checks.MAX_DEVIATION,
    }

    def __init__(
        self,
        lags: int = 3,
        alpha: float = 0.01,
        *,
        features: Selector | None = None,
        l2: float | None = None,
        absent: str = "mean",
        fading_factor: float | None = None,
        max_staleness: float = 0.1,
        max_features: int | None = None,
        max_deviation: float | None = None,
    ) -> None:
        self.lags = lags
        self.alpha = alpha
        self.features = features
        self.l2 = l2
        self.absent = absent
        self.fading_factor = fading_factor
        self.max_staleness = max_staleness
        self.max_features = max_features
        self.max_deviation = max_deviation
        self.__post_init__()

    def _selection(self, lags: Lags) -> Selection:
        return Selection({"features": self.features}, lags)

    def _make_learner(self, settings: Settings) -> MonitorLearner:
        return MonitorLearner(settings, self.alpha, self.lags)

    @property
    def _monitor(self) -> MonitorLearner:
        return cast("MonitorLearner", self._engine.learner)

    def _feature_limit(self) -> tuple[int, str]:
        limit, way_out = super()._feature_limit()
        return limit, f"{way_out}, or split the readings between monitors"

    def learn_one(self, x: Event, w: float = 1.0) -> None:  # type: ignore[override]
        """Take the next event. Pass every event, alarms too: the monitor decides what to learn.

        Parameters
        ----------
        x
            The readings.
        w
            The event's weight. With 0 it only becomes the past of the next event.

        """
        self._check_weight(w)
        super().learn_one(x, None, w)
        self._check_feed()

    def learn_many(self, X: Any, w: Any = None) -> None:  # type: ignore[override]
        """`learn_one` for each row of a data frame or a 2-D array, with one weight or one a row."""
        super().learn_many(X, None, w)
        is_column = isinstance(w, Sized) and getattr(w, "ndim", 1) > 0
        self._check_weight(next(iter(as_list(w)), None) if is_column else w)
        self._check_feed()

    def _check_feed(self) -> None:
        if self._monitor.has_frozen:
            self._engine.notices.warn_of_data(
                "frozen",
                "The feed has frozen: the same readings keep coming. The monitor learns nothing "
                "from them, and goes on when they move.",
            )

    def _check_weight(self, w: Any) -> None:
        if isinstance(w, bool | np.bool_):
            self._engine.notices.warn_of_call(
                "label",
                "A monitor takes no label: its second argument is the weight w, and it was given "
                "True or False. An event of weight False is not learned. Pass the readings alone.",
            )

    @property
    def is_ready(self) -> bool:
        """Whether it has a limit yet, which takes about 100 events and 1.2 more a feature."""
        return self._monitor.is_ready

    @property
    def n_samples(self) -> int:
        """The number of events that raised no alarm. Those of weight 0 are not counted."""
        return self._monitor.n_samples

    @property
    def n_refused(self) -> int:
        """The number of alarms. `n_samples` counts the other events."""
        return self._monitor.n_refused

    def score_one(self, x: Event) -> float:
        """How unusual the event is, after those before it. It is 0.0 until the monitor is ready."""
        row, monitor = detection.event_row(self._engine, x, None), self._monitor
        if not monitor.is_ready:
            return 0.0
        detection.check_past_moves(self._engine, row, lambda: monitor.read().covariance)
        return monitor.score(row)

    def threshold(self) -> float:
        """The present limit. It is infinite until the monitor is ready."""
        return self._monitor.threshold

    def classify(self, score: float) -> bool:
        """Whether a score is an alarm."""
        return bool(score > self.threshold())

    def explain_one(self, x: Event) -> dict[Any, float]:
        """How far the score would fall if each reading had followed the others, the largest first.

        A reading's past values count towards it. Both sides of a broken relation stand out, so
        these do not sum to the score.
        """
        row, names = detection.event_row(self._engine, x, None), self._engine.schema.names
        if not self.is_ready:
            return detection.no_blame(self._engine, x, None)
        return detection.ranked(names, padded(self._monitor.contributions(row), len(names)))

    def merge(self, other: Any, *, exact: bool = True) -> NoReturn:
        """Refused: what a monitor learns depends on the order of all events."""
        raise ValueError(
            "Cannot merge a ProcessMonitor: which events it learns depends on the order of all "
            "of them. CCADetector can be merged."
        )

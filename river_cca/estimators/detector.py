"""`CCADetector`: score how far an event's two views disagree."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from river import base

from river_cca.common.arrays import Floats
from river_cca.estimators import parameters as p
from river_cca.estimators.configurable import estimator, public
from river_cca.estimators.exact import ExactTwoViewModel
from river_cca.input.schema import Draft
from river_cca.results import disagreement
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.settings import Settings

EVENTS_PER_FEATURE = 2  # before this many, any data looks almost perfectly correlated


@public
@estimator
class CCADetector(ExactTwoViewModel, base.AnomalyDetector):
    """Detects events whose two views no longer move together.

    With component scores u and v, the score is T² = Σ (vᵢ − ρᵢuᵢ)² / (1 − ρᵢ²). On Gaussian data
    it follows a χ² law. An extreme event whose views agree scores low. An event with gaps is scored
    on the values that it has, on the same scale. A value beyond `max_deviation` is scored, though
    not learned. Without `y_features`, pass the second view as `y` to every method.

    The score is 0.0 until there have been twice as many events as features. Earlier, any data
    looks almost perfectly correlated, and a protecting filter would block all further learning.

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

    def _make_solver(self, settings: Settings) -> MomentSolver:
        return MomentSolver(settings.k, checks_residuals=True)

    def score_one(self, x: Mapping[Any, Any], y: Any = None) -> float:
        """T² for the event."""
        ready = self._outlet(x)
        if ready is None:
            snapshot, row = self._event(x, y)
            if not self._is_ready(snapshot):
                return 0.0
            if not self._schema.from_target:
                self._open_outlet(snapshot, tuple(range(2 * snapshot.k)))
            if (ready := self._outlet(x)) is None:
                return disagreement.score(snapshot, row)
        return disagreement.score_of_components(self._learner.snapshot, list(ready.values()))

    def threshold(self, alpha: float = 0.01) -> float:
        """The score that a share `alpha` of normal events exceed.

        It allows for the error of a model fitted to few events, and tends to a quantile of the χ²
        law with a degree of freedom for each component. Before the detector is ready, it is that
        quantile.
        """
        if not p.is_share(alpha):
            raise ValueError(f"alpha must be strictly between 0 and 1, not {alpha!r}.")
        snapshot = self._read()
        return disagreement.limit(snapshot, alpha, self._is_ready(snapshot))

    def explain_one(self, x: Mapping[Any, Any], y: Any = None) -> dict[Hashable, float]:
        """How far the score would fall if each feature alone had the value that the others predict.

        The largest come first. Both sides of a broken relation stand out, so these do not sum to
        the score. It takes O(d³). Where a target shares its name with a feature, the target is
        listed as `("y", name)`.
        """
        snapshot, row = self._event(x, y)
        if not self._is_ready(snapshot):
            falls = np.zeros(len(row))
        else:
            falls = disagreement.falls(snapshot, self._exact.covariance(), row)
        return {
            self._distinct_name(slot): float(falls[slot])
            for slot in np.argsort(-falls, kind="stable")
        }

    def _distinct_name(self, slot: int) -> Hashable:
        key, lag = divmod(slot, self.lags + 1)
        name = self._name(slot)
        return ("y", name) if not lag and self._schema.shares_name(key) else name

    def _event(self, x: Any, y: Any) -> tuple[Snapshot, Floats]:
        """The snapshot, and the event as a dense row of the same width."""
        schema = self._schema
        if schema.from_target:
            entries = schema.known(Draft(schema).event_entries(x, y))
        else:
            entries = schema.entries(x)
        snapshot = self._read()
        return snapshot, self._row(entries, x)[0, : len(snapshot.mean)]

    def _is_ready(self, snapshot: Snapshot) -> bool:
        return self.n_samples >= EVENTS_PER_FEATURE * snapshot.n_varying

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"y_features": "V1*"}  # river checks detectors on features named V1 to V28

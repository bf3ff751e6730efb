"""`CCADetector`: score how far an event's two views disagree."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
from river import base
from scipy.special import chdtri

from river_cca.common.algebra import surprises
from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.estimators.moments import ExactModel
from river_cca.estimators.pickling import public
from river_cca.input.schema import Draft, required
from river_cca.results.snapshot import Projection
from river_cca.solvers.stochastic.whitening import SMALLEST_RIDGE

SMALLEST_RESIDUAL_VARIANCE = 1e-12  # the floor on 1 − ρ², below which it is rounding error
LARGEST_RESIDUAL = 1e100  # keeps the score finite


@public
class CCADetector(ExactModel, base.AnomalyDetector):
    """Detects events whose two views no longer move together.

    With component scores u and v, the score is T² = Σ (vᵢ − ρᵢuᵢ)² / (1 − ρᵢ²). On Gaussian data
    it follows a χ² law. An extreme event whose views agree scores low.

    The score is 0.0 until there have been twice as many events as features. Earlier, any data
    looks almost perfectly correlated, and a protecting filter would block all further learning.

    Parameters
    ----------
    n_components, x_features, y_features, l2, scale, absent, fading_factor, max_staleness
        As in `CCA`. Without `y_features`, pass the second view as `y` to every method.
    max_features, window_size
        As in `CCA`.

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

    def score_one(self, x: Mapping[Any, Any], y: Any = None) -> float:
        """T² for the event."""
        return sum((r * r / variance for r, variance in self._residuals(x, y)[1]), 0.0)

    def threshold(self, alpha: float = 0.01) -> float:
        """The score that a share `alpha` of normal events exceed.

        It has a degree of freedom for each component found, or `n_components` before any is.
        """
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must be strictly between 0 and 1, not {alpha!r}.")
        snapshot = self._read()
        found = np.count_nonzero(snapshot.correlations) if self._is_ready(snapshot) else 0
        return float(chdtri(found or self.n_components, alpha))

    def explain_one(self, x: Mapping[Any, Any], y: Any = None) -> dict[Hashable, float]:
        """How far the score would fall if each feature alone had the value that the others predict.

        The largest come first. Both sides of a broken relation stand out, so these do not sum to
        the score. It takes O(d³). Where a target shares its name with a feature, the target is
        listed as `("y", name)`.
        """
        snapshot, pairs = self._residuals(x, y)
        falls = np.zeros(len(snapshot.mean))
        if any(residual for residual, _ in pairs):
            residuals, variances = np.array(pairs).T
            row = Draft(self._schema).row(x, y, learning=False)[: len(falls)]
            slopes = snapshot.weights * np.where(snapshot.in_y[:, None], 1, -snapshot.correlations)
            with np.errstate(over="ignore"):
                mended = residuals - self._errors(snapshot, row)[:, None] * slopes
            mended = mended.clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)
            falls = ((residuals**2 - mended**2) / variances).sum(axis=1)
        names = self._schema.distinct_names()
        return {names[slot]: float(falls[slot]) for slot in np.argsort(-falls, kind="stable")}

    def _errors(self, snapshot: Projection, row: Floats) -> Floats:
        """Each value of the row, less the value that the others predict."""
        learner, size = self._moments(), len(row)
        covariance = learner.solver.scatter.covariance(learner.stream.peek())[:size, :size]
        spread = np.sqrt(snapshot.variance)
        deviations = np.nan_to_num(row - snapshot.mean) * inverse_or_zero(spread)
        ridge = max(np.count_nonzero(spread) / learner.n_effective, SMALLEST_RIDGE)
        return spread * surprises(covariance, deviations, ridge)

    def _is_ready(self, snapshot: Projection) -> bool:
        return self.n_samples >= 2 * int(np.count_nonzero(snapshot.variance))

    def _residuals(self, x: Any, y: Any) -> tuple[Projection, list[tuple[float, float]]]:
        """The snapshot, and vᵢ − ρᵢuᵢ with its variance for each component."""
        schema, k = self._schema, self.n_components
        entries = schema.entries(x)
        target = schema.second_view_entries(required(y)) if schema.from_target else None
        snapshot = self._read()
        if not self._is_ready(snapshot):
            return snapshot, [(0.0, 1.0)] * k
        scores = snapshot.scores(*entries)
        if target is not None:
            scores[k:] = snapshot.scores(*target)[k:]
        return snapshot, [
            (
                max(-LARGEST_RESIDUAL, min(v - rho * u, LARGEST_RESIDUAL)),
                max(1 - rho * rho, SMALLEST_RESIDUAL_VARIANCE),
            )
            for rho, u, v in zip(snapshot.correlations.tolist(), scores, scores[k:], strict=False)
        ]

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"y_features": "V1*"}  # river checks detectors on features named V1 to V28

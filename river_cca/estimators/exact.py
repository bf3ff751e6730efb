"""What the estimators that keep the running moments of their features share."""

from __future__ import annotations

import abc
from typing import Any, Self, cast

from river_cca.estimators import merging
from river_cca.estimators.base import Model
from river_cca.learning.learner import Learner
from river_cca.solvers.exact.learner import ExactLearner, MomentLearner
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.window import WindowLearner
from river_cca.streaming.settings import Settings


class ExactModel(Model):
    """Moments can be kept over a window, cross-validated, and added to another model's."""

    window_size: int | None

    @abc.abstractmethod
    def _make_solver(self, settings: Settings) -> MomentSolver: ...

    def _make_learner(self, settings: Settings) -> Learner:
        solver = self._make_solver(settings)
        if not self.window_size:
            return MomentLearner(settings, solver)
        if settings.fading:
            raise ValueError("window_size and fading_factor are two ways to forget; set only one.")
        return WindowLearner(settings, self.window_size, solver)

    @property
    def _exact(self) -> ExactLearner[Any]:
        return cast("ExactLearner[Any]", self._learner)

    @property
    def held_out_correlations(self) -> list[float]:
        """What to expect of each component's correlation on events that it has not learned.

        It comes from cross-validation, at the cost of a few solves. It is 0.0 until there are
        enough events.
        """
        return self._exact.held_out(self._read()).tolist()

    def merge(self, other: Self, *, exact: bool = True) -> None:
        """Fold in another model, as if its events had followed this one's. `other` is unchanged.

        Parameters
        ----------
        other
            A model with the same parameters, and without fading or a window.
        exact
            Gaps, screening, and lags within a sequence that has not ended make the result differ
            slightly from one pass. Such a merge is refused unless `exact` is False.

        """
        merging.merge(self, other, exact)

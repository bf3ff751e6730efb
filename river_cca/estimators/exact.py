"""The learner behind the estimators that keep the running moments of their features."""

from __future__ import annotations

from typing import Any

from river_cca.estimators.base import Model
from river_cca.solvers.exact.learner import ExactLearner, MomentLearner
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.window import WindowLearner
from river_cca.streaming.settings import Settings


def make_exact_learner(
    settings: Settings, solver: MomentSolver, window_size: int | None
) -> ExactLearner[Any]:
    if not window_size:
        return MomentLearner(settings, solver)
    if settings.fading:
        raise ValueError("window_size and fading_factor are two ways to forget; set only one.")
    return WindowLearner(settings, window_size, solver)


def exact_learner(model: Model) -> ExactLearner[Any]:
    assert isinstance(model._learner, ExactLearner)
    return model._learner

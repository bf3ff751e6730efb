"""What the estimators that keep the running moments of their features share."""

from __future__ import annotations

import abc
from typing import Any, Self, cast

import numpy as np

from river_cca.common.arrays import Ints
from river_cca.estimators.base import Model
from river_cca.estimators.engine import Engine
from river_cca.input.draft import Draft
from river_cca.input.history import with_later_keys
from river_cca.learning.learner import Learner
from river_cca.solvers.exact.learner import ExactLearner, MomentLearner
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.window import WindowLearner
from river_cca.streaming.settings import Settings


def exact_learner(settings: Settings, solver: MomentSolver, window_size: int | None) -> Learner:
    if not window_size:
        return MomentLearner(settings, solver)
    if settings.fading:
        raise ValueError("window_size and fading_factor are two ways to forget; set only one.")
    return WindowLearner(settings, window_size, solver)


class ExactModel(Model):
    """Moments can be kept over a window, cross-validated, and added to another model's."""

    window_size: int | None

    @abc.abstractmethod
    def _make_solver(self, settings: Settings) -> MomentSolver: ...

    def _make_learner(self, settings: Settings) -> Learner:
        return exact_learner(settings, self._make_solver(settings), self.window_size)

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
        check_mergeable(self, other)
        fold(self._engine, other._engine, exact)


# Folding one exact model into another.


def check_mergeable(model: Model, other: Any) -> None:
    if type(other) is not type(model):
        raise ValueError(f"Cannot merge a {type(other).__name__} into a {type(model).__name__}.")
    for name in ("fading_factor", "window_size"):
        if getattr(model, name) or getattr(other, name):
            raise ValueError(
                f"Cannot merge models with a {name}: what they forget depends on the order "
                "of all events, which neither model knows."
            )
    for name in model._differences(other):
        raise ValueError(
            f"Cannot merge models with different parameters: {name} is {getattr(model, name)!r} "
            f"here and {getattr(other, name)!r} in the other."
        )


def fold(ours: Engine, theirs: Engine, exact: bool) -> None:
    if not (theirs.learner.n_samples or _sequence_length(theirs)):
        return
    draft = Draft(ours.schema)
    keys = draft.adopt(theirs.schema)
    if exact and (cause := _why_inexact(ours, theirs, draft, keys)):
        raise ValueError(f"Cannot merge exactly{cause}. Pass exact=False to accept that.")
    ours.change(draft, _absorb, ours, theirs, draft, keys)


def _absorb(ours: Engine, theirs: Engine, draft: Draft, keys: Ints) -> None:
    """`keys` has the index here of each of their keys."""
    ours.commit(draft, draft.n_keys)
    schema = ours.schema
    ours.absences.absorb(theirs.absences, keys, draft.start)
    if theirs.learner.n_samples:
        place = {slot[:3]: i for i, slot in enumerate(schema.layout.as_slots())}
        own = theirs.schema.layout.as_slots()
        slots = np.array([place[keys[slot.key], slot.lag, slot.view] for slot in own], np.intp)
        _moments(ours).absorb(_moments(theirs), slots)
    if ours.history and theirs.history:
        latest = with_later_keys(theirs.history.latest, keys, schema.blank(), schema.in_target)
        ours.history.resume(latest, theirs.history.length)


def _why_inexact(ours: Engine, theirs: Engine, draft: Draft, keys: Ints) -> str | None:
    if _sequence_length(ours):
        lags = ours.schema.lags.shared
        return (
            f" with {f'lags={lags}' if lags else 'x_lags or y_lags'}: the first events of each "
            "part came without their past, so the pairs of events that span a seam are lost. If "
            "the parts are separate sequences, call end_sequence() after each"
        )
    if not (ours.learner.n_samples and theirs.learner.n_samples):
        return None
    if ours.learner.settings.max_deviation:
        return " under max_deviation: each model screened its values against its own events alone"
    is_absent_from_one = np.ones(draft.n_keys, bool)
    is_absent_from_one[keys[keys < draft.start]] = False
    # Under `lags`, one pass would learn the start of their sequence, as events with gaps.
    has_gaps = ours.schema.lags.shared or _moments(ours).has_gaps or _moments(theirs).has_gaps
    if has_gaps or np.isnan(draft.blank()[is_absent_from_one]).any():
        return (
            ": there are missing values (None, NaN, or absent keys under absent='mean'), and each "
            "model filled them from its own events alone"
        )
    return None


def _sequence_length(engine: Engine) -> int:
    return engine.history.length if engine.history else 0


def _moments(engine: Engine) -> MomentLearner:
    assert isinstance(engine.learner, MomentLearner)
    return engine.learner

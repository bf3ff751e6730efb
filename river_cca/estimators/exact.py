"""What the estimators over the exact solver share: windows, held-out figures and merging."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from river_cca.common.arrays import Ints
from river_cca.estimators import parameters as p
from river_cca.estimators.base import Model
from river_cca.estimators.configurable import estimator, same
from river_cca.estimators.two_views import TwoViewModel
from river_cca.input.schema import Draft
from river_cca.solvers.exact.learner import ExactLearner, MomentLearner
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.solvers.exact.window import WindowLearner
from river_cca.streaming.settings import Settings


@estimator
class ExactModel(Model):
    """A model that keeps the running moments of its features."""

    max_deviation: float | None = p.MAX_DEVIATION.field()
    lags: int = p.LAGS.field()

    def _make_solver(self, settings: Settings) -> MomentSolver:
        return MomentSolver(settings.k)

    def _make_learner(self, settings: Settings) -> ExactLearner[Any]:
        size = self._optional("window_size", p.WINDOW_SIZE)
        if not size:
            return MomentLearner(settings, self._make_solver(settings))
        if settings.fading:
            raise ValueError("window_size and fading_factor are two ways to forget; set only one.")
        return WindowLearner(settings, size, self._make_solver(settings))

    @property
    def _exact(self) -> ExactLearner[Any]:
        assert isinstance(self._learner, ExactLearner)
        return self._learner

    @property
    def held_out_correlations(self) -> list[float]:
        """What to expect of each component's correlation on events that it has not learned.

        It comes from three-fold cross-validation, at the cost of three solves. It is 0.0 until
        each fold has a few events.
        """
        return self._exact.held_out(self._read()).tolist()

    def merge(self, other: Self, *, exact: bool = True) -> None:
        """Fold in another model, as if its events had followed this one's. `other` is unchanged.

        Parameters
        ----------
        other
            A model with the same parameters, and without fading or a window.
        exact
            Each model filled its gaps from its own events alone, and under `lags` the first events
            of `other` had no past. The result then differs slightly from one pass, and is refused
            unless `exact` is False.

        """
        self._check_mergeable(other)
        self._fold(other, exact)

    def _fold(self, other: Self, exact: bool) -> None:
        if not other.n_samples:
            return
        draft = Draft(self._schema)
        keys = draft.adopt(other._schema)
        if exact and self.n_samples:
            self._check_exact(other, draft, keys)
        self._change(draft, self._absorb, other, draft, keys)

    def _absorb(self, other: Self, draft: Draft, keys: Ints) -> None:
        self._commit(draft)
        self._moments().absorb(other._moments(), self._slots(keys))
        if self._history and other._history:
            self._history.continue_from(other._history, keys, self._schema.layout.blank)

    def _moments(self) -> MomentLearner:
        assert isinstance(self._learner, MomentLearner)
        return self._learner

    def _check_exact(self, other: Self, draft: Draft, keys: Ints) -> None:
        if self.lags:
            raise ValueError(
                f"Cannot merge exactly with lags={self.lags}: the first events of each part were "
                "learned without their past, so the pairs of events that span a seam are lost. "
                "Pass exact=False to accept that."
            )
        absent_is_missing = np.delete(draft.blank(), keys).any() or not all(draft.zero_filled)
        if absent_is_missing or other._moments().has_gaps or self._moments().has_gaps:
            raise ValueError(
                "Cannot merge exactly: there are missing values (None, NaN, or absent keys under "
                "absent='mean'), and each model filled them from its own events alone. "
                "Pass exact=False to accept that."
            )

    def _check_mergeable(self, other: Any) -> None:
        if type(other) is not type(self):
            raise ValueError(f"Cannot merge a {type(other).__name__} into a {type(self).__name__}.")
        for name in ("fading_factor", "window_size"):
            if getattr(self, name, None) or getattr(other, name, None):
                raise ValueError(
                    f"Cannot merge models with a {name}: what they forget depends on the order "
                    "of all events, which neither model knows."
                )
        for name in self._parameters:
            ours, theirs = getattr(self, name), getattr(other, name)
            if not same(ours, theirs):
                raise ValueError(
                    f"Cannot merge models with different parameters: {name} is {ours!r} here "
                    f"and {theirs!r} in the other."
                )


@estimator
class ExactTwoViewModel(ExactModel, TwoViewModel):
    """The exact solver, on two views."""

    n_components: int | None = p.N_COMPONENTS_OR_ALL.field()
    l2: float | None = p.CHOSEN_L2.field()
    window_size: int | None = p.WINDOW_SIZE.field()

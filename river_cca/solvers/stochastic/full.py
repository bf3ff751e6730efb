"""MSG and MEG with exact whiteners, in O(d²) memory."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.layout import X, Y
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.stochastic.held_out import Trial
from river_cca.solvers.stochastic.loop import Options, StochasticSolver
from river_cca.solvers.stochastic.partial_ridge import PartialRidge, RidgeChoice
from river_cca.solvers.stochastic.refinement import (
    MOST_POWER_STEPS,
    SPARE_PAIRS,
    RidgedScatter,
    refined,
    start_size,
)
from river_cca.solvers.stochastic.scheduling import Stages
from river_cca.solvers.stochastic.steps import Stepper
from river_cca.solvers.stochastic.whitening import FullWhitener
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter


class FullSolver(StochasticSolver[FullWhitener]):
    """The running scatter refines the subspaces, and scales and orders the outputs exactly."""

    saved = (*StochasticSolver.saved, "scatter", "partial_ridge")

    def __init__(self, options: Options, stepper: Stepper) -> None:
        super().__init__(options, stepper, FullWhitener)
        self.scatter = Scatter()
        self.partial_ridge = PartialRidge(options.k)

    @property
    def covariances(self) -> Scatter:
        """Of every block so far, even if the last has not reached its first stage."""
        if self.backlog.block and "scatter" in self.backlog.stages:
            return self.scatter.updated(self.backlog.block)
        return self.scatter

    # Learning

    def stages(self) -> Stages:
        return {"scatter": self._update_scatter} | super().stages()

    def refit_stages(self) -> Stages:
        return super().refit_stages() | {
            "factorise x": partial(self._factorise_partial, X),
            "factorise y": partial(self._factorise_partial, Y),
            "refit partial": self._refit_partial,
        }

    def _update_scatter(self, block: Block) -> None:
        self.scatter = self.scatter.updated(block)

    def _whitened(self, whitener: FullWhitener, block: Block, view: int) -> Floats:
        return whitener.whiten_from(self.scatter, block, view)

    def _test(self, block: Block) -> None:
        super()._test(block)
        ridge = self.partial_ridge
        ridge.trial = ridge.trial.tested(block) if ridge.is_on_trial else self.trial

    def _refit(self, block: Block) -> None:
        self.trial = self._refitted(self._default_choice(block), block)

    def _factorise_partial(self, view: int, block: Block) -> None:
        if PartialRidge.is_possible(block) and not self.partial_ridge.factorise(
            self.scatter, block, view
        ):
            self.backlog.stages = [f"factorise {'xy'[view]}", *self.backlog.stages]  # next panel

    def _refit_partial(self, block: Block) -> None:
        choice = self.partial_ridge.choice(block) if PartialRidge.is_possible(block) else None
        if choice and self.partial_ridge.differs(choice, block):
            self.partial_ridge.compare(self._refitted(choice, block), self.trial, block)
        else:
            self.partial_ridge.withdraw()

    def _refitted(self, choice: RidgeChoice, block: Block) -> Trial:
        """Refined even if snapshots are not, so that `refine` changes nothing that is learned."""
        k = self.options.k
        scatter = RidgedScatter(self.scatter, block, choice.ridges, is_learned=True)
        x, y = refined(self._start(choice.trial), k, scatter, choice.preconditioners)
        trial = choice.trial.refitted(scatter.components(k, x, y), block)
        return trial.but(x_weights=scatter.weights(x, X), y_weights=scatter.weights(y, Y))

    def _start(self, trial: Trial) -> list[Floats]:
        """Where a refinement starts: the trial's pairs, and the average's leading ones."""
        leading = self._weights(slice(start_size(self.options.k) - trial.n_pairs))
        return _stacked(trial.pairs(trial.n_pairs), leading)

    # Reading

    def solve(self, pending: Block) -> Snapshot:
        # Until the first trial, there are too few events for more steps to be worth their time.
        return self._solved(pending, MOST_POWER_STEPS if self.trial.n_pairs else 1)

    def _solved(self, pending: Block, most_steps: int) -> Snapshot:
        k, choice = self.options.k, self._choice(pending)
        scatter = RidgedScatter(self.covariances, pending, choice.ridges)
        if self.options.refines:
            start = self._start(choice.trial)
            if not len(start[X]) and pending.count > self.options.warm_up:
                start = _latest_events(pending, start_size(k))  # a view has only just begun to vary
            x, y = refined(start, k, scatter, choice.preconditioners, most_steps)
        else:
            x, y = scatter.best_pairs(self._weights(self._rounded(pending)), k)
        return scatter.components(k, x, y).but(ridge=choice.ridges, l2=choice.l2)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        """The last snapshot is a better start than most of the average's pairs, and a smaller."""
        if not self.options.refines or not previous.correlations[-1] > 0:
            return self._solved(pending, most_steps=1)
        k, choice = self.options.k, self._choice(pending)
        scatter = RidgedScatter(self.covariances, pending, choice.ridges)
        if choice.trial is self.trial:
            leading = self._weights(slice(SPARE_PAIRS))
        else:  # the steps know nothing of what the default ridge hides
            leading = choice.trial.pairs(SPARE_PAIRS)
        x, y = refined(_stacked(previous.bases(), leading), k, scatter, choice.preconditioners)
        return scatter.components(k, x, y).but(ridge=choice.ridges, l2=choice.l2)

    def _choice(self, block: Block) -> RidgeChoice:
        if self.partial_ridge.is_better and self.options.refines and block.ridge.l2 is None:
            return self.partial_ridge.choice(block)
        return self._default_choice(block)

    def _default_choice(self, block: Block) -> RidgeChoice:
        preconditioners = self.x_whitener.precondition, self.y_whitener.precondition
        return RidgeChoice(block.ridges, block.l2, preconditioners, self.trial)

    def _trial_in_use(self, pending: Block) -> Trial:
        return self._choice(pending).trial


def _latest_events(block: Block, count: int) -> list[Floats]:
    """For each view, as rows of weights."""
    return [view.rows[-count:] * inverse_or_zero(view.variance) for view in block.views]


def _stacked(first: Sequence[Floats], second: Sequence[Floats]) -> list[Floats]:
    """For each view, the rows of both. The older ones lack the newest features."""
    views = []
    for top, bottom in zip(first, second, strict=True):
        width = max(top.shape[1], bottom.shape[1])
        views.append(
            np.concatenate([padded(top, len(top), width), padded(bottom, len(bottom), width)])
        )
    return views

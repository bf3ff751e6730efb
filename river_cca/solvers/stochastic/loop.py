"""The loop of Algorithms 1 and 2: whiten, step, average, and round when someone reads.

Line numbers are those of Algorithm 1. Algorithm 2 differs only in its step, which is in `meg.py`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import X, Y
from river_cca.learning.solver import stepping_block_size
from river_cca.learning.staged import StagedSolver
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.stochastic import scheduling
from river_cca.solvers.stochastic.averaging import Average
from river_cca.solvers.stochastic.held_out import Trial, has_gaps
from river_cca.solvers.stochastic.rounding import round_randomly, round_top
from river_cca.solvers.stochastic.scheduling import Backlog, Stages
from river_cca.solvers.stochastic.steps import Stepper, StepSizes
from river_cca.solvers.stochastic.whitening import Whitener
from river_cca.streaming.block import Block

USUAL_BACKLOG = 10  # the stages of a block that ends in a refit, for views of one panel each


@dataclass(frozen=True)
class Options:
    """The choices that MSG and MEG share."""

    k: int
    warm_up: int  # τ
    schedule: Callable[[int], float] | None = None  # None adapts the step size
    rounding_seed: int | None = None  # None keeps the leading pairs
    refine: bool = False

    @property
    def refines(self) -> bool:
        """Refining a random draw would undo it, so the draw is left as it fell."""
        return self.refine and self.rounding_seed is None


W = TypeVar("W", bound=Whitener)


class StochasticSolver(StagedSolver, Generic[W]):
    """Subclasses differ in how they whiten, and so in what they know of the scores."""

    saved: ClassVar[tuple[str, ...]] = (
        "backlog",
        "x_whitener",
        "y_whitener",
        "stepper",
        "step_sizes",
        "average",
        "trial",
    )

    def __init__(self, options: Options, stepper: Stepper, whitener: Callable[[], W]) -> None:
        self.options, self.backlog = options, Backlog()
        self.x_whitener, self.y_whitener = whitener(), whitener()
        self.stepper = stepper
        self.step_sizes = StepSizes(options.schedule, stepper.gain, stepper.rescales)
        self.average = Average(stepper.rank, options.k)
        self.trial = Trial(options.k)

    @property
    def _n_features(self) -> int:
        return self.x_whitener.size + self.y_whitener.size

    def block_size(self, memory: float) -> int:
        n_features, rank = self._n_features, self.stepper.rank
        if rank is None:
            return 1
        if n_features <= scheduling.FEW_FEATURES:
            return stepping_block_size(memory, scheduling.NARROW_BLOCK)
        size = stepping_block_size(memory, self._longest_block(n_features, rank))
        return max(size, scheduling.shortest_block(memory, rank))

    def _longest_block(self, n_features: int, rank: int) -> int:
        return scheduling.longest_block(n_features, rank)

    @property
    def longest_backlog(self) -> int:
        return 0 if self._n_features <= scheduling.FEW_FEATURES else USUAL_BACKLOG

    def update(self, block: Block) -> None:
        self._catch_up()
        stages = self.stages() | (self.refit_stages() if self.trial.is_over(block) else {})
        self.backlog = Backlog(block, list(stages))
        is_narrow = len(block.layout) <= scheduling.FEW_FEATURES
        if is_narrow or len(block.rows) <= len(stages) or has_gaps(block):
            self._catch_up()

    @property
    def is_busy(self) -> bool:
        return self.backlog.block is not None

    def work(self) -> None:
        backlog = self.backlog
        assert backlog.block is not None
        name, *backlog.stages = backlog.stages
        (self.stages().get(name) or self.refit_stages()[name])(backlog.block)
        if not backlog.stages:
            self.backlog = Backlog()

    def _catch_up(self) -> None:
        while self.is_busy:
            self.work()

    # The body of the loop

    def stages(self) -> Stages:
        """What is done with each block."""
        return {
            "whiten x": self._whiten_x,
            "whiten y": self._whiten_y,
            "step": self._step,
            "average": self._average,
            "test": self._test,
        }

    def _whiten_x(self, block: Block) -> None:
        """Line 3, and the factor Wx x of line 5."""
        self.backlog.whitened_x = self._whitened(self.x_whitener, block, X)

    def _whiten_y(self, block: Block) -> None:
        """Line 4, and the factor Wy y of line 5."""
        self.backlog.whitened_y = self._whitened(self.y_whitener, block, Y)

    def _whitened(self, whitener: W, block: Block, view: int) -> Floats:
        return whitener.whiten(block, view)

    def _step(self, block: Block) -> None:
        """Lines 5 and 6: M ← P(M + η ∂), where ∂ is the outer product of the whitened samples."""
        backlog = self.backlog
        # Line 1: the first τ samples feed the covariances alone.
        n_rows = min(len(block.rows), block.count - self.options.warm_up)
        if n_rows > 0 and all(map(len, block.live)):
            x, y = backlog.whitened_x[-n_rows:], backlog.whitened_y[-n_rows:]
            step_sizes, keep = self.step_sizes.next(x, y, block.decay, block.fading)
            backlog.iterate, backlog.n_stepped = self.stepper.step(x, y, step_sizes, keep), n_rows

    def _average(self, block: Block) -> None:
        """Line 8."""
        if self.backlog.n_stepped:
            self.average.add(self.backlog.iterate, self.backlog.n_stepped, block)

    # After the loop

    def _rounded(self, pending: Block) -> Ints:
        """Line 9: the pairs of the average that are kept."""
        values, k, seed = self.average.mean.values, self.options.k, self.options.rounding_seed
        if seed is None:
            return round_top(values, k)
        # The draw depends on the count, so that one read does not change the next.
        return round_randomly(values, k, np.random.default_rng([seed, pending.count]).random())

    def _weights(self, pairs: Ints | slice) -> tuple[Floats, Floats]:
        """Eq. 9: these pairs of the average, as rows of weights on the features."""
        return (
            self.x_whitener.to_weights(self.average.mean.left[pairs]),
            self.y_whitener.to_weights(self.average.mean.right[pairs]),
        )

    # The held-out figure, which is not in the paper

    def refit_stages(self) -> Stages:
        """What follows for a block that ends a trial."""
        return {"refit": self._refit}

    def _test(self, block: Block) -> None:
        self.trial = self.trial.tested(block)

    @abstractmethod
    def _refit(self, block: Block) -> None:
        """Give the trial the components that have learned this block."""

    def _trial_in_use(self, pending: Block) -> Trial:
        return self.trial

    def held_out(self, pending: Block, snapshot: Snapshot) -> Floats:
        """The correlations that the snapshot's components can expect on new events."""
        shares = self._trial_in_use(pending).kept_share()
        return snapshot.correlations * snapshot.rotated_figures(shares)

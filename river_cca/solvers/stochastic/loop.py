"""The loop of Algorithms 1 and 2: whiten, step, average, and round when someone reads.

Line numbers are those of Algorithm 1. Algorithm 2 differs only in its step, which is in `meg.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.layout import Layout, X, Y
from river_cca.learning.solver import Solver, stepping_block_size
from river_cca.solvers.stochastic.averaging import Average
from river_cca.solvers.stochastic.backlog import Backlog
from river_cca.solvers.stochastic.rounding import round_randomly, round_top
from river_cca.solvers.stochastic.step_sizes import StepSizes
from river_cca.solvers.stochastic.stepper import Stepper
from river_cca.solvers.stochastic.whitening import Whitener
from river_cca.streaming.block import Block

# A view this narrow makes a step cheap, however long the block. With this few features in all, a
# whole block is too little work to be worth spreading.
FEW_FEATURES = 32
MANY_FEATURES = 512  # from here on, a block's fixed cost is nothing beside that of one row
SHORT_BLOCK, ORDINARY_BLOCK, LONG_BLOCK = 32, 64, 256  # for many features, some, and few
# A snapshot lasts a twentieth of the stream by default. If no block is longer, it can always be
# renewed just after one, when few events are pending. Under fading it lasts twice as long.
BLOCKS_PER_STREAM = 20
# A step costs the cube of its rows plus the iterate's rank. So a long block takes several steps, in
# which that sum stays within the first of these, unless that leaves fewer rows than the second.
STEP_ORDER, FEWEST_STEP_ROWS = 48, 22


@dataclass(frozen=True)
class Options:
    """The choices that MSG and MEG share."""

    k: int
    warm_up: int  # τ
    schedule: Callable[[int], float] | None = None  # None adapts the step size
    rounding_seed: int | None = None  # None keeps the leading pairs
    refine: bool = False
    fades: bool = False


W = TypeVar("W", bound=Whitener)


class StochasticSolver(Solver, Generic[W]):
    """Subclasses differ in how they whiten, and so in what they know of the scores.

    A long block goes through `stages` one event at a time, so that no event bears all of its work.
    """

    saved: ClassVar[tuple[str, ...]] = (
        *("x_whitener", "y_whitener", "stepper", "step_sizes", "average", "backlog"),
    )

    def __init__(self, options: Options, stepper: Stepper, whitener: Callable[[], W]) -> None:
        self.options = options
        self.x_whitener, self.y_whitener = whitener(), whitener()
        self.stepper = stepper
        self.step_sizes = StepSizes(options.schedule, stepper.gain, stepper.rescales)
        self.average = Average(stepper.rank, options.k)
        self.backlog = Backlog()

    @property
    def _whiteners(self) -> tuple[W, W]:
        return self.x_whitener, self.y_whitener

    # The body of the loop

    def _regularise_x(self, block: Block) -> None:
        self.x_whitener.regularise(block.views[X], block)

    def _whiten_x(self, block: Block) -> None:
        """Line 3, and the factor Wx x of line 5."""
        self.backlog.whitened_x = self.x_whitener.whiten(block.views[X], block)

    def _regularise_y(self, block: Block) -> None:
        self.y_whitener.regularise(block.views[Y], block)

    def _whiten_y(self, block: Block) -> None:
        """Line 4, and the factor Wy y of line 5."""
        self.backlog.whitened_y = self.y_whitener.whiten(block.views[Y], block)

    def _step(self, block: Block) -> None:
        """Lines 5 and 6: M ← P(M + η ∂), where ∂ is the outer product of the whitened samples."""
        backlog = self.backlog
        if rows := self._next_rows(block):
            samples = backlog.whitened_x[rows], backlog.whitened_y[rows]
            decay = 1.0 if backlog.n_stepped else block.decay
            step_sizes, keep = self.step_sizes.next(*samples, decay, block.fading)
            backlog.iterate = self.stepper.step(*samples, step_sizes, keep)
            backlog.n_stepped += len(step_sizes)
            if rows.stop < len(block.rows):
                backlog.next_stage -= 1  # the other rows get a step of their own

    def _average(self, block: Block) -> None:
        """Line 8."""
        if self.backlog.n_stepped:
            self.average.add(self.backlog.iterate, self.backlog.n_stepped, block)

    stages: ClassVar[tuple[str, ...]] = (
        *("_regularise_x", "_whiten_x", "_regularise_y", "_whiten_y", "_step", "_average"),
    )

    def _next_rows(self, block: Block) -> slice | None:
        """The rows of the next step. Line 1: the first τ samples feed the covariances alone."""
        n_rows, (x, y) = len(block.rows), block.views
        n_left = min(n_rows, block.count - self.options.warm_up) - self.backlog.n_stepped
        if n_left <= 0 or not len(x.live) or not len(y.live):
            return None
        n_steps = self._n_steps(n_left, len(x.slots), len(y.slots))
        return slice(n_rows - n_left, n_rows - n_left + n_left // n_steps)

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

    @property
    def _refines(self) -> bool:
        """Refining a random draw would undo it, so the draw is left as it fell."""
        return self.options.refine and self.options.rounding_seed is None

    # When the stages run

    def block_size(self, memory: float) -> int:
        if self.stepper.rank is None:
            return 1
        size = self.x_whitener.size + self.y_whitener.size
        if size <= FEW_FEATURES:
            return stepping_block_size(memory, LONG_BLOCK)
        return stepping_block_size(memory, self._longest_block(memory, size))

    def _longest_block(self, memory: float, size: int) -> int:
        longest = ORDINARY_BLOCK if size < MANY_FEATURES else SHORT_BLOCK
        return longest if self.options.fades else min(longest, int(memory / BLOCKS_PER_STREAM))

    def n_busy_events(self, block_size: int, layout: Layout) -> int:
        x, y = layout.slots
        n_pieces = len(self.stages) - 1 + self._n_steps(block_size, len(x), len(y))
        # The next block must also have an idle event, and one that ends it.
        return n_pieces if len(layout) > FEW_FEATURES and n_pieces + 2 <= block_size else 0

    def update(self, block: Block) -> None:
        self._catch_up()
        self._begin(block)
        if not self.n_busy_events(len(block.rows), block.layout):
            self._catch_up()

    def _begin(self, block: Block) -> None:
        self.backlog = Backlog(block)

    @property
    def is_busy(self) -> bool:
        return self.backlog.block is not None

    def work(self) -> None:
        backlog = self.backlog
        stage, backlog.next_stage = self.stages[backlog.next_stage], backlog.next_stage + 1
        getattr(self, stage)(backlog.block)
        if backlog.next_stage == len(self.stages):
            self.backlog = Backlog()

    def _catch_up(self) -> None:
        while self.is_busy:
            self.work()

    def _n_steps(self, n_rows: int, x_size: int, y_size: int) -> int:
        if min(x_size, y_size) <= FEW_FEATURES:
            return 1
        return math.ceil(n_rows / max(STEP_ORDER - (self.stepper.rank or 0), FEWEST_STEP_ROWS))

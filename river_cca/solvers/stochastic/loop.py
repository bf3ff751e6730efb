"""The frame of Algorithms 1 and 2: whiten, step, average, and round when someone reads."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Generic, TypeVar

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank.covariance import LowRankWhitener, sketched_product
from river_cca.solvers.low_rank.scores import ScoreMoments
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.rounding import round_randomly, round_top
from river_cca.solvers.stochastic.steps import Stepper, StepSizes
from river_cca.solvers.stochastic.whitening import FullWhitener, Whitener
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.solver import Solver, stepping_block_size

BLOCK_SIZE = 64
RECENCY = 4  # a capped method weights iterate t by t to this power
SMALLEST_SHARE = 0.1  # and takes an iterate into the average once it would count this much


@dataclass(frozen=True)
class Plan:
    """The choices that MSG and MEG share."""

    k: int
    warm_up: int
    fading: float | None = None
    schedule: Callable[[int], float] | None = None
    rounding_seed: int | None = None  # None keeps the leading pairs


class Average(Stateful):
    """The mean of the iterates (line 8).

    Without a `rank` it is the paper's plain mean. With one it is cut to that rank and favours late
    iterates; and since neighbouring iterates hardly differ, one stands for those just before it.
    """

    saved = ("mean", "mass", "new_mass")

    def __init__(self, rank: int | None) -> None:
        self.rank = rank
        self.mean = Factors.zero()
        self.mass = 0.0
        self.new_mass = 0.0  # the part of `mass` that is not in `mean` yet

    def add(self, iterate: Factors, steps: int, block: Block) -> None:
        mass = steps * block.weight**RECENCY if self.rank else steps
        self.mass = block.decay * self.mass + mass
        self.new_mass = block.decay * self.new_mass + mass
        share = self.new_mass / self.mass
        if self.rank is None or share >= SMALLEST_SHARE:
            left = iterate.left * (share * iterate.values)[:, None]
            self.mean = self.mean.plus(left, iterate.right, self.rank, keep=1 - share)
            self.new_mass = 0.0


W = TypeVar("W", bound=Whitener)


class Lifted(Solver, Generic[W]):
    """Subclasses differ in how they whiten, and so in what they know of the scores."""

    saved: ClassVar[tuple[str, ...]] = (
        "x_whitener",
        "y_whitener",
        "stepper",
        "step_sizes",
        "average",
    )

    def __init__(self, plan: Plan, stepper: Stepper, whitener: Callable[[], W]) -> None:
        self.plan = plan
        self.x_whitener, self.y_whitener = whitener(), whitener()
        self.stepper = stepper
        self.step_sizes = StepSizes(plan.schedule, stepper)
        self.average = Average(stepper.rank and 2 * stepper.rank)

    def block_size(self, memory: float) -> int:
        return 1 if self.stepper.rank is None else stepping_block_size(memory, BLOCK_SIZE)

    def advance(self, block: Block) -> tuple[Floats, Floats]:
        """One pass through the loop of Algorithm 1. Returns the whitened samples."""
        x, y = block.views
        whitened_x = self.x_whitener.update(x, block.decay, block.weight)  # line 3
        whitened_y = self.y_whitener.update(y, block.decay, block.weight)  # line 4
        steps = min(len(block.rows), block.count - self.plan.warm_up)  # line 1: τ samples take none
        if steps > 0 and len(x.live) and len(y.live):
            samples = whitened_x[-steps:], whitened_y[-steps:]
            step_sizes, keep = self.step_sizes.next(*samples, block.decay, self.plan.fading)
            iterate = self.stepper.step(*samples, step_sizes, keep)  # lines 5 and 6
            self.average.add(iterate, steps, block)  # line 8
        return whitened_x, whitened_y

    def solve(self, pending: Block) -> Snapshot:
        mean, plan = self.average.mean, self.plan
        if plan.rounding_seed is None:  # line 9
            chosen = round_top(mean.values, plan.k)
        else:  # the draw depends on the count, so that one read does not change the next
            uniform = np.random.default_rng([plan.rounding_seed, pending.count]).random()
            chosen = round_randomly(mean.values, plan.k, uniform)
        return (
            self._project(pending, chosen)
            if len(chosen)
            else Snapshot.without_components(plan.k, pending)
        )

    def _weights(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Eq. 9."""
        return (
            self.x_whitener.to_weights(self.average.mean.left[chosen]),
            self.y_whitener.to_weights(self.average.mean.right[chosen]),
        )

    @abstractmethod
    def _project(self, pending: Block, chosen: Ints) -> Snapshot:
        """The components within the `chosen` pairs of the average."""


class FullLifted(Lifted[FullWhitener]):
    """O(d²) state. The running covariance scales and orders the outputs exactly."""

    saved = (*Lifted.saved, "scatter")

    def __init__(self, plan: Plan, stepper: Stepper) -> None:
        super().__init__(plan, stepper, FullWhitener)
        self.scatter = Scatter()

    @property
    def covariances(self) -> Scatter:
        return self.scatter

    def update(self, block: Block) -> None:
        self.scatter = self.scatter.updated(block)
        self.advance(block)

    def _project(self, pending: Block, chosen: Ints) -> Snapshot:
        covariance_times = self.scatter.covariance(pending).times
        return components(pending, self.plan.k, self._weights(chosen), covariance_times)


class LowRankLifted(Lifted[LowRankWhitener]):
    """O(dK) state. The covariance of the scores is tracked along the average's singular vectors."""

    saved = (*Lifted.saved, "scores")

    def __init__(self, plan: Plan, stepper: Stepper, whitening_rank: int) -> None:
        super().__init__(plan, stepper, partial(LowRankWhitener, whitening_rank))
        self.scores = ScoreMoments()

    def update(self, block: Block) -> None:
        old, previous_weight = self.average.mean, self.x_whitener.weight
        whitened_x, whitened_y = self.advance(block)
        new = self.average.mean
        self.scores.turn(block_diag(_turn(old.left, new.left), _turn(old.right, new.right)))
        scores = np.hstack([_along(whitened_x, new.left), _along(whitened_y, new.right)])
        self.scores.add(scores, block.decay, block.weight, previous_weight)

    def _project(self, pending: Block, chosen: Ints) -> Snapshot:
        whiteners, size = (self.x_whitener, self.y_whitener), len(self.average.mean.values)
        chosen = chosen[: min(whitener.most_components for whitener in whiteners)]
        covariance = self.scores.covariance(np.eye(2 * size)[:, np.r_[chosen, size + chosen]])
        covariance_times = partial(sketched_product, whiteners, pending)
        return components(pending, self.plan.k, self._weights(chosen), covariance_times, covariance)


def _along(rows: Floats, basis: Floats) -> Floats:
    return linalg.product(rows, padded(basis, len(basis), rows.shape[1]).T)


def _turn(old: Floats, new: Floats) -> Floats:
    """The rotation that takes one orthonormal basis closest to the next."""
    left, _, right = np.linalg.svd(_along(new, old).T, full_matrices=False)
    return left @ right

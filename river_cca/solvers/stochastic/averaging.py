"""Line 8 of Algorithm 1: the mean of the iterates."""

from __future__ import annotations

from river_cca.common.state import Stateful
from river_cca.solvers.stochastic.factors import Factors
from river_cca.solvers.stochastic.refinement import start_size
from river_cca.streaming.block import Block

# Polynomial averaging: iterate t has weight t to this power, so a stream's first half holds 3% of
# the mean. A higher one would forget the early iterates sooner, and average away less noise.
AVERAGING_POWER = 4
SMALLEST_SHARE = 0.2  # each addition costs an SVD, so iterates wait until they count this much
SPARE_RANK = 8  # beyond the pairs that are read, so that a new one can grow before it is cut


class Average(Stateful):
    """For uncapped iterates it is the paper's plain mean.

    For capped ones it is capped too, and favours late iterates. Since neighbouring iterates hardly
    differ, one stands for those just before it.
    """

    saved = ("mean", "mass", "new_mass")

    def __init__(self, iterate_rank: int | None, k: int) -> None:
        self.rank = iterate_rank and max(iterate_rank, start_size(k) + SPARE_RANK)
        self.mean = Factors.zero()
        self.mass = 0.0
        self.new_mass = 0.0  # the part of `mass` that is not in `mean` yet

    def add(self, iterate: Factors, n_steps: int, block: Block) -> None:
        mass = n_steps * block.weight**AVERAGING_POWER if self.rank else n_steps
        self.mass = block.decay * self.mass + mass
        self.new_mass = block.decay * self.new_mass + mass
        share = self.new_mass / self.mass
        if self.rank is None or share >= SMALLEST_SHARE:
            terms = iterate.left, share * iterate.values, iterate.right
            self.mean = self.mean.plus(terms, self.rank, keep=1 - share)
            self.new_mass = 0.0

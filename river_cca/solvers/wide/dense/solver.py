"""The step of `iteration` on dense blocks, preconditioned by a low-rank covariance, in O(dK)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.limits import ROUNDING_ERROR
from river_cca.kernels import linalg
from river_cca.learning.solver import Solver, stepping_block_size
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank.covariance import sketched_product
from river_cca.solvers.low_rank.scores import ScoreMoments
from river_cca.solvers.wide import iteration
from river_cca.solvers.wide.dense.preconditioner import variance_shares
from river_cca.solvers.wide.dense.view import ViewDirections
from river_cca.streaming.block import Block

LARGEST_BLOCK = 32  # larger ones would take fewer steps, but the sketch's update costs its square
# What a block leaves of the sums that estimate ρ. More would be steadier, and lag the directions.
QUOTIENT_DECAY = 0.9
# The size of the random targets. A direction that they start is then scaled to length 1, and its
# rounding error with it, so fainter ones would cost digits. Stronger ones would disturb the rest.
START_SIZE = 0.1
# This much of the identity settles the rotation of directions that the average does not have yet.
# More would bias the rotation of the others, and less would leave it to rounding error.
TIE_BREAK = 1e-3


class DenseSolver(Solver):
    saved = ("x", "y", "quotient", "mass", "scores")

    def __init__(self, k: int | None, sketch_rank: int) -> None:
        self.k = k
        self.x, self.y = (ViewDirections(sketch_rank) for _ in "xy")
        self.quotient = np.zeros((2, 0, 0))  # recent sums for WᵀAW and WᵀBW
        self.mass = 0.0  # of the average
        self.scores = ScoreMoments()

    @property
    def views(self) -> tuple[ViewDirections, ViewDirections]:
        return self.x, self.y

    @property
    def size(self) -> int:
        """The number of directions, K."""
        return len(self.x.current)

    def block_size(self, memory: float) -> int:
        return stepping_block_size(memory, LARGEST_BLOCK)

    def update(self, block: Block) -> None:
        self._grow([len(view.slots) for view in block.views])
        previous_weight = self.x.sketch.weight
        rows = [own.observe(view, block) for own, view in zip(self.views, block.views, strict=True)]
        self._step(rows, block)
        self._orthonormalise()

        mass = iteration.iterate_mass(len(block.rows), block.weight)
        self.mass = block.decay * self.mass + mass
        for view in self.views:
            view.average = view.average + (view.current - view.average) * (mass / self.mass)
        scores = [linalg.product(r, v.average.T) for v, r in zip(self.views, rows, strict=True)]
        self.scores.add(np.hstack(scores), block.decay, block.weight, previous_weight)

    def _grow(self, widths: list[int]) -> None:
        size = max(self.size, iteration.n_directions(self.k, widths))
        if size > self.size:
            self.quotient = padded(self.quotient, 2, size, size)
            self.scores.sums = iteration.widened_moments(self.scores.sums, size)
        for view, width in zip(self.views, widths, strict=True):
            view.grow(size, width)

    def _step(self, rows: list[Floats], block: Block) -> None:
        # Steps go by relative weights, so that their common scale does not matter.
        n = iteration.events_worth(block.marginals, block.fading)
        rows = [r * np.sqrt(n / block.weight) for r in rows]
        n_block = float(block.weights.sum()) * n / block.weight
        scores = [linalg.product(r, v.current.T) for v, r in zip(self.views, rows, strict=True)]
        deflate = self._deflation(scores, n_block)
        targets = (scores[0] + scores[1]) @ deflate + self._starts(block)
        for own, view, r in zip(self.views, block.views, rows, strict=True):
            own.regress(r, variance_shares(view, block.ridge.scale), targets, deflate, n, n_block)

    def _deflation(self, scores: list[Floats], n_block: float) -> Floats:
        cross = scores[0].T @ scores[1]
        own = sum(
            s.T @ s + n_block * view.sketch.ridge * linalg.product(view.current, view.current.T)
            for view, s in zip(self.views, scores, strict=True)
        )
        self.quotient = QUOTIENT_DECAY * self.quotient + np.array([cross + cross.T, own])
        cross, own = self.quotient
        return iteration.deflation(cross, own, linalg.inverse_root(own)[0])

    def _starts(self, block: Block) -> Floats:
        """Random targets for the combinations of directions that are still zero."""
        gram = sum(linalg.product(view.current, view.current.T) for view in self.views)
        values, vectors = np.linalg.eigh(gram)
        unused = vectors[:, values <= ROUNDING_ERROR * values[-1]]
        noise = iteration.random_targets(block.count, len(block.rows), self.size)
        return START_SIZE * noise @ unused @ unused.T

    def _orthonormalise(self) -> None:
        """Under the sketch, and rotated towards the average, so that averaging blurs nothing."""
        pairs = [(view, view.sketch.power(view.current, 1).T) for view in self.views]
        gram = sum(linalg.product(view.current, covariances) for view, covariances in pairs)
        overlap = sum(linalg.product(view.average, covariances) for view, covariances in pairs)
        values, vectors = np.linalg.eigh(gram)
        values[values < ROUNDING_ERROR * values[-1]] = 0.0
        whitener = (vectors * inverse_or_zero(np.sqrt(values.clip(0)))) @ vectors.T
        left, _, right = np.linalg.svd(overlap @ whitener + TIE_BREAK * np.eye(self.size))
        for view in self.views:
            view.current = linalg.product(left @ right @ whitener, view.current)

    def score_moments(self) -> Floats:
        """The covariance of both views' averaged scores, and the ridge's part beside it."""
        size = 2 * self.size
        covariance = padded(self.scores.covariance(np.eye(len(self.scores.sums))), size, size)
        return np.array([covariance, block_diag(self.x.penalty(), self.y.penalty())])

    def resume(self, mass: float, covariance: Floats, weight: float) -> None:
        """Take over an average of this mass, whose scores have this covariance."""
        self.mass, self.quotient = mass, np.zeros((2, self.size, self.size))
        self.scores.mass = weight**2 / 2  # what it would have summed to
        self.scores.sums = covariance * self.scores.mass

    def solve(self, pending: Block) -> Snapshot:
        """A small ridge CCA of the scores picks k pairs from the averaged directions."""
        k = self.k or min(len(view.slots) for view in pending.views)
        mixes = [view.independent_mixes() for view in self.views]
        if not all(mix.size for mix in mixes):
            return Snapshot.without_components(k, pending)
        joint = block_diag(*mixes)
        ridged = joint.T @ self.score_moments().sum(axis=0) @ joint
        pairs = linalg.canonical_pairs(ridged, mixes[0].shape[1])[:2]
        most = min(k, *(view.sketch.most_components for view in self.views))
        x_mix, y_mix = (mix @ pair[:, :most] for mix, pair in zip(mixes, pairs, strict=True))
        return components(
            pending,
            k,
            (self.x.basis(x_mix, pending.views[0]), self.y.basis(y_mix, pending.views[1])),
            lambda columns: sketched_product([self.x.sketch, self.y.sketch], pending, columns),
            self.scores.covariance(block_diag(x_mix, y_mix)),
            are_pairs=True,
        )

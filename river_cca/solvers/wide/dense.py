"""The step of `iteration` on dense blocks, preconditioned by a low-rank covariance, in O(dK)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.kernels.algebra import canonical_pairs, inverse_root
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.solver import Solver, stepping_block_size
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank.covariance import LowRankWhitener, sketched_product
from river_cca.solvers.low_rank.scores import ScoreMoments
from river_cca.solvers.wide import iteration
from river_cca.streaming.block import Block, View
from river_cca.streaming.settings import Settings

LARGEST_BLOCK = 32  # the sketch's update costs the square of this for each feature
STEP, STEP_POWER = 2.0, 0.75  # the step size is STEP / n^STEP_POWER
DAMPING = 8.0  # the preconditioner gains DAMPING·d/n, since a young sketch is mostly noise
QUOTIENT_DECAY = 0.9  # for each block, of the sums that estimate ρ
UNUSED = 1e-12  # a direction with less than this share of the largest squared length is still zero
# A trace of the identity settles the rotation of directions that the average does not have yet.
TIE_BREAK = 1e-3
# A feature whose scale has grown this many times since the last step is read on its new scale.
CHANGE_OF_SCALE = 4.0


class ViewDirections(Stateful):
    """One view's directions, as rows, on features divided by the sketch's scale."""

    saved = ("sketch", "current", "average")

    def __init__(self, size: int, sketch_rank: int) -> None:
        self.sketch = LowRankWhitener(sketch_rank)
        self.current = np.zeros((size, 0))
        self.average = np.zeros((size, 0))

    def observe(self, view: View, block: Block) -> Floats:
        """Update the sketch, and return the scaled rows."""
        shape = len(self.current), len(view.slots)
        self.current, self.average = padded(self.current, *shape), padded(self.average, *shape)
        rows = self.sketch.learn(view, block.decay, block.weight)
        if not self.sketch.rest:  # no step would hold back a part outside the covariance's range
            self.current, self.average = (
                self.sketch.power(w, 0) for w in (self.current, self.average)
            )
        return rows

    def regress(
        self, rows: Floats, targets: Floats, deflate: Floats, n: float, news: float
    ) -> None:
        """Minimise the block's squared error, plus the preconditioned length of the step.

        The block is worth `news` of the stream's `n` events.
        """
        sketch, step_size = self.sketch, STEP / n**STEP_POWER
        typical = sketch.rest or sketch.values.min(initial=sketch.values.sum())
        damping = DAMPING * typical * sketch.degrees_of_freedom() / n
        # The ridge acts as rows of its own, whose target is `deflate` times the direction.
        pull = step_size * news * sketch.ridge
        excess = self.current - linalg.product(deflate.T, self.current)
        current = self.current - pull * sketch.power(excess, -1, damping + pull)
        # By Woodbury's identity, the step needs a solve only as large as the block.
        preconditioned = sketch.power(rows, -1, damping)
        system = linalg.product(preconditioned, rows.T) + np.eye(len(rows)) / step_size
        errors = targets - linalg.product(rows, current.T)
        self.current = current + linalg.product(np.linalg.solve(system, errors).T, preconditioned)

    def independent_mixes(self) -> Floats:
        covariance = linalg.product(self.sketch.power(self.average, 1), self.average.T)
        return iteration.independent_mixes(covariance)

    def penalty(self) -> Floats:
        """The ridge's part of the averaged directions' variance."""
        return self.sketch.ridge * linalg.product(self.average, self.average.T)

    def basis(self, mixes: Floats, view: View) -> Floats:
        """These mixes of the averaged directions, as rows in the features' own units."""
        scale = self.sketch.scale
        latest = np.sqrt(view.unit + view.fixed_ridge / (view.l2 or 1.0))[: len(scale)]
        scale = np.where((scale > 0) & (latest > CHANGE_OF_SCALE * scale), latest, scale)
        return linalg.product(mixes.T, self.average) * inverse_or_zero(scale)

    def weights(self) -> tuple[Floats, Floats]:
        """The current and the averaged directions, as columns in the features' own units."""
        per_scale = inverse_or_zero(self.sketch.scale)
        return (self.current * per_scale).T, (self.average * per_scale).T

    def resume(self, view: View, weight: float, current: Floats, average: Floats) -> None:
        """The inverse of `weights`, for a new object. `view` has statistics, and no events."""
        blank = replace(view, joint_rows=np.zeros((1, view.joint_rows.shape[1])))
        self.sketch.learn(blank, 1.0, weight)
        self.current, self.average = (
            np.ascontiguousarray(weights.T) * self.sketch.scale for weights in (current, average)
        )


class DenseSolver(Solver):
    saved = ("x", "y", "quotient", "mass", "scores")

    def __init__(self, k: int, sketch_rank: int) -> None:
        self.k, self.size = k, k + iteration.SPARE_DIRECTIONS
        self.x, self.y = (ViewDirections(self.size, sketch_rank) for _ in "xy")
        self.quotient = np.zeros((2, self.size, self.size))  # recent sums for WᵀAW and WᵀBW
        self.mass = 0.0  # of the average
        self.scores = ScoreMoments()

    @property
    def views(self) -> tuple[ViewDirections, ViewDirections]:
        return self.x, self.y

    def block_size(self, memory: float) -> int:
        return stepping_block_size(memory, LARGEST_BLOCK)

    def update(self, block: Block) -> None:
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

    def _step(self, rows: list[Floats], block: Block) -> None:
        # Steps go by relative weights, so that their common scale does not matter.
        n = iteration.events_worth(block.marginals, block.fading)
        rows = [r * np.sqrt(n / block.weight) for r in rows]
        news = float(block.weights.sum()) * n / block.weight
        scores = [linalg.product(r, v.current.T) for v, r in zip(self.views, rows, strict=True)]
        deflate = self._deflation(scores, news)
        targets = (scores[0] + scores[1]) @ deflate + self._seeds(block)
        for view, r in zip(self.views, rows, strict=True):
            view.regress(r, targets, deflate, n, news)

    def _deflation(self, scores: list[Floats], news: float) -> Floats:
        cross = scores[0].T @ scores[1]
        own = sum(
            s.T @ s + news * view.sketch.ridge * linalg.product(view.current, view.current.T)
            for view, s in zip(self.views, scores, strict=True)
        )
        self.quotient = QUOTIENT_DECAY * self.quotient + np.array([cross + cross.T, own])
        cross, own = self.quotient
        return iteration.deflation(cross, own, inverse_root(own)[0])

    def _seeds(self, block: Block) -> Floats:
        gram = sum(linalg.product(view.current, view.current.T) for view in self.views)
        values, vectors = np.linalg.eigh(gram)
        unused = vectors[:, values <= UNUSED * values[-1]]
        noise = np.random.default_rng(block.count).normal(size=(len(block.rows), self.size))
        return iteration.SEED_SIZE * noise @ unused @ unused.T

    def _orthonormalise(self) -> None:
        """Under the sketch, and rotated towards the average, so that averaging blurs nothing."""
        pairs = [(view, view.sketch.power(view.current, 1).T) for view in self.views]
        gram = sum(linalg.product(view.current, covariances) for view, covariances in pairs)
        overlap = sum(linalg.product(view.average, covariances) for view, covariances in pairs)
        values, vectors = np.linalg.eigh(gram)
        values[values < UNUSED * values[-1]] = 0.0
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
        self.mass = mass
        self.scores.mass = weight**2 / 2  # what it would have summed to
        self.scores.sums = covariance * self.scores.mass

    def solve(self, pending: Block) -> Snapshot:
        """A small ridge CCA of the scores picks k pairs from the averaged directions."""
        mixes = [view.independent_mixes() for view in self.views]
        if not all(mix.size for mix in mixes):
            return Snapshot.without_components(self.k, pending)
        joint = block_diag(*mixes)
        ridged = joint.T @ self.score_moments().sum(axis=0) @ joint
        pairs = canonical_pairs(ridged, mixes[0].shape[1])[:2]
        k = min(self.k, *(view.sketch.most_components for view in self.views))
        x_mix, y_mix = (mix @ pair[:, :k] for mix, pair in zip(mixes, pairs, strict=True))
        return components(
            pending,
            self.k,
            (self.x.basis(x_mix, pending.views[0]), self.y.basis(y_mix, pending.views[1])),
            lambda columns: sketched_product([self.x.sketch, self.y.sketch], pending, columns),
            self.scores.covariance(block_diag(x_mix, y_mix)),
        )


class DenseLearner(BlockLearner[DenseSolver]):
    def __init__(self, settings: Settings, sketch_rank: int) -> None:
        super().__init__(settings, DenseSolver(settings.k or 0, sketch_rank))
        self.density = 1.0  # the share of the last block's cells that differed from absence

    def _learn(self, rows: Floats, weights: Floats) -> None:
        super()._learn(rows, weights)
        if rows.size:
            entries = np.where(self.layout.zero_filled, rows != 0, ~np.isnan(rows))
            self.density = np.count_nonzero(entries) / rows.size

"""The step of `iteration` on dense blocks, preconditioned by a low-rank covariance, in O(dK)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.arrays import Floats, identity, inverse_or_zero, padded
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.common.limits import ROUNDING_ERROR
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.learning.block_learner import BlockLearner
from river_cca.learning.scale import GREAT_CHANGE
from river_cca.learning.solver import Solver, stepping_block_size
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank import (
    LowRankWhitener,
    ScoreMoments,
    ridge_scale,
    sketched_product,
    squared_ridge_scale,
)
from river_cca.solvers.wide import iteration
from river_cca.streaming.block import Block, View
from river_cca.streaming.settings import Settings

# The matrix that measures the length of a dense step: a view's ridged covariance, damped.
#
# The sketch works on the scale where every feature has the same ridge, and gives each the same
# variance beyond its eigenpairs. But the default ridge is larger for a rare feature, whose variance
# on that scale is smaller by as much. So that variance is shared out as in factor analysis, with a
# diagonal matrix. Otherwise the steps along a flag that is set in 1% of events would be a tenth of
# their due length.

# The preconditioner gains DAMPING·d/n. Less would trust a young sketch, which is mostly noise; more
# would slow the steps along the weak directions.
DAMPING = 8.0


def variance_shares(view: View, is_scaled: bool) -> Floats:
    """Each feature's variance on the sketch's scale, over what it would be if it were not rare."""
    shares, live = np.ones(len(view.slots)), view.live
    shares[live] = (view.variance[live] if is_scaled else 1.0) / squared_ridge_scale(view)[live]
    return shares


class Preconditioner:
    """For one step, after `n` events. `shares` are the `variance_shares`."""

    def __init__(self, sketch: LowRankWhitener, shares: Floats, n: float) -> None:
        self.sketch, self.shares = sketch, shares
        typical = sketch.rest or sketch.values.min(initial=sketch.values.sum())
        self.damping = DAMPING * typical * sketch.degrees_of_freedom() / n
        self.is_isotropic = not sketch.rest or shares.min() == 1

    def solve(self, rows: Floats, shift: float = 0.0) -> Floats:
        """rows · (this matrix + shift)⁻¹."""
        if self.is_isotropic:
            return self.sketch.power(rows, -1, self.damping + shift)
        loadings, own = self._factors
        diagonal = own + self.damping * self.shares + self.sketch.ridge + shift
        scaled = loadings / diagonal  # by Woodbury's identity
        system = identity(len(loadings)) + linalg.product(scaled, loadings.T)
        mixes = np.linalg.solve(system, linalg.product(scaled, rows.T)).astype(float)
        return rows / diagonal - linalg.product(mixes.T, scaled)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """L and d, for which the covariance is about LᵀL + diag(d), with the sketch's trace."""
        sketch, squares = self.sketch, self.sketch.vectors**2
        beyond = (sketch.scale > 0) * (1 - squares.sum(axis=0)).clip(0)
        own = self.shares * (sketch.rest * beyond.sum() / (beyond @ self.shares))
        common = (sketch.values - squares @ own).clip(0)
        return sketch.vectors * np.sqrt(common)[:, None], own


# One view's part of the dense step: a proximal regression under a low-rank preconditioner.

# The step size is STEP / n^STEP_POWER. Polyak averaging needs a power between 1/2 and 1. Longer
# steps would converge sooner, and leave more noise to average away.
STEP, STEP_POWER = 2.0, 0.75


class ViewDirections(Stateful):
    """One view's directions, as rows, on features divided by the sketch's scale."""

    saved = ("sketch", "current", "average")

    def __init__(self, sketch_rank: int) -> None:
        self.sketch = LowRankWhitener(sketch_rank)
        self.current = self.average = np.zeros((0, 0))

    def grow(self, size: int, width: int) -> None:
        """New directions and new features have weights of 0."""
        self.current, self.average = (padded(w, size, width) for w in (self.current, self.average))

    def observe(self, view: View, block: Block) -> Floats:
        """Update the sketch, and return the scaled rows."""
        rows = self.sketch.learn(view, block.decay, block.weight)
        if not self.sketch.rest:  # no step would hold back a part outside the covariance's range
            self.current, self.average = (
                self.sketch.power(w, 0) for w in (self.current, self.average)
            )
        return rows

    def regress(
        self,
        rows: Floats,
        shares: Floats,
        targets: Floats,
        deflate: Floats,
        n: float,
        n_block: float,
    ) -> None:
        """Minimise the block's squared error, plus the preconditioned length of the step.

        The block is worth `n_block` of the stream's `n` events. `shares` are the `variance_shares`.
        """
        sketch, step_size = self.sketch, STEP / n**STEP_POWER
        preconditioner = Preconditioner(sketch, shares, n)
        # The ridge acts as rows of its own, whose target is `deflate` times the direction.
        shrinkage = step_size * n_block * sketch.ridge
        excess = self.current - linalg.product(deflate.T, self.current)
        current = self.current - shrinkage * preconditioner.solve(excess, shrinkage)
        # By Woodbury's identity, the step needs a solve only as large as the block.
        preconditioned = preconditioner.solve(rows)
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
        """These mixes of the averaged directions, as rows in the features' own units.

        A feature whose scale has grown greatly since the last step is read on its new scale.
        """
        scale = self.sketch.scale
        latest = ridge_scale(view)[: len(scale)]
        scale = np.where((scale > 0) & (latest**2 > GREAT_CHANGE * scale**2), latest, scale)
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
        n = iteration.weight_in_events(block.marginals, block.fading)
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


class DenseLearner(BlockLearner[DenseSolver]):
    """It also notes how sparse the events are."""

    def __init__(self, settings: Settings, sketch_rank: int) -> None:
        super().__init__(settings, DenseSolver(settings.k, sketch_rank))
        self.sketch_rank = sketch_rank
        self.density = 1.0  # the share of the last block's cells that differed from absence

    def grow(self, layout: Layout) -> None:
        super().grow(layout)
        if self.settings.k is None:
            iteration.check_full_rank([len(slots) for slots in layout.slots])

    def _learn(self, rows: Floats, weights: Floats) -> None:
        super()._learn(rows, weights)
        if rows.size:
            entries = np.where(self.layout.zero_filled, rows != 0, ~np.isnan(rows))
            self.density = np.count_nonzero(entries) / rows.size

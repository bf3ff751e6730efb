"""Implicit alternating least squares, in O(dK) state and with no exact whitening.

With A = [[0, Cxy], [Cyx, 0]] and B = diag(Cx + Rx, Cy + Ry), the canonical directions w = (u, v)
are the leading solutions of (A + B) w = B w (1 + ρ). That is the normal equation of a ridge
regression of each view on the target (xᵀu + yᵀv) / (1 + ρ). Each block takes one proximal step of
that regression, which cannot overshoot however large a row is. The low-rank covariance is only a
preconditioner: its errors slow the steps, but do not move their fixed point.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from river_cca.common.algebra import canonical_pairs, inverse_root
from river_cca.common.arrays import Floats, inverse_or_zero, padded
from river_cca.common.state import Stateful
from river_cca.kernels import linalg
from river_cca.results.components import components
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.low_rank.covariance import LowRankWhitener, sketched_product
from river_cca.solvers.low_rank.scores import ScoreMoments
from river_cca.streaming.block import Block, View
from river_cca.streaming.solver import Solver, stepping_block_size

BLOCK_SIZE = 32
SPARE_DIRECTIONS = 6  # beyond k: they speed up convergence where correlations are close
STEP, STEP_POWER = 2.0, 0.75  # the step size is STEP / n^STEP_POWER
DAMPING = 8.0  # the preconditioner gains DAMPING·d/n, since a young sketch is mostly noise
RECENCY = 3  # iterate t has weight t to this power in the average
QUOTIENT_DECAY = 0.9  # for each block, of the sums that estimate ρ


class Side(Stateful):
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

    def regress(self, rows: Floats, targets: Floats, deflate: Floats, n: float) -> None:
        """Minimise the block's squared error, plus the preconditioned length of the step."""
        sketch, step_size = self.sketch, STEP / n**STEP_POWER
        typical = sketch.rest or sketch.values.min(initial=sketch.values.sum())
        damping = DAMPING * typical * sketch.degrees_of_freedom() / n
        # The ridge acts as rows of its own, whose target is `deflate` times the direction.
        pull = step_size * len(rows) * sketch.ridge
        excess = self.current - linalg.product(deflate.T, self.current)
        self.current = self.current - pull * sketch.power(excess, -1, damping + pull)
        # By Woodbury's identity, the step needs a solve only as large as the block.
        preconditioned = sketch.power(rows, -1, damping)
        system = linalg.product(preconditioned, rows.T) + np.eye(len(rows)) / step_size
        errors = targets - linalg.product(rows, self.current.T)
        self.current += linalg.product(np.linalg.solve(system, errors).T, preconditioned)

    def firm_mixes(self) -> Floats:
        """Mixes of the averaged directions, as columns, without those that nearly cancel."""
        values, vectors = np.linalg.eigh(
            linalg.product(self.sketch.power(self.average, 1), self.average.T)
        )
        return vectors[:, values > 0.02 * max(values[-1], 0.0)]


class Wide(Solver):
    saved = ("x", "y", "quotient", "mass", "scores")

    def __init__(self, k: int, sketch_rank: int) -> None:
        self.k, self.size = k, k + SPARE_DIRECTIONS
        self.x, self.y = Side(self.size, sketch_rank), Side(self.size, sketch_rank)
        self.quotient = np.zeros((2, self.size, self.size))  # recent sums for wᵀAw and wᵀBw
        self.mass = 0.0
        self.scores = ScoreMoments()

    def block_size(self, memory: float) -> int:
        return stepping_block_size(memory, BLOCK_SIZE)

    def update(self, block: Block) -> None:
        sides, previous_weight = (self.x, self.y), self.x.sketch.weight
        rows = [side.observe(view, block) for side, view in zip(sides, block.views, strict=True)]
        scores = [linalg.product(r, side.current.T) for side, r in zip(sides, rows, strict=True)]
        deflate = self._deflation(scores)
        targets = (scores[0] + scores[1]) @ deflate + self._seeds(block)
        for side, r in zip(sides, rows, strict=True):
            side.regress(r, targets, deflate, block.weight)
        self._orthonormalise()

        mass = len(block.rows) * block.weight**RECENCY
        self.mass = block.decay * self.mass + mass
        for side in sides:
            side.average += (side.current - side.average) * (mass / self.mass)
        scores = [linalg.product(r, side.average.T) for side, r in zip(sides, rows, strict=True)]
        self.scores.add(np.hstack(scores), block.decay, block.weight, previous_weight)

    def _deflation(self, scores: list[Floats]) -> Floats:
        """The matrix form of 1 / (1 + ρ), from the recent Rayleigh quotient."""
        cross = scores[0].T @ scores[1]
        own = sum(
            s.T @ s + len(s) * side.sketch.ridge * linalg.product(side.current, side.current.T)
            for side, s in zip((self.x, self.y), scores, strict=True)
        )
        self.quotient = QUOTIENT_DECAY * self.quotient + np.array([cross + cross.T, own])
        root = inverse_root(self.quotient[1])[0]
        correlations, turn = np.linalg.eigh(root.T @ self.quotient[0] @ root)
        vectors, correlations = root @ turn, correlations.clip(0, 1)
        loss = (vectors * (correlations / (1 + correlations))) @ vectors.T @ self.quotient[1]
        return np.eye(self.size) - loss

    def _seeds(self, block: Block) -> Floats:
        """Faint random targets for the directions that are still zero, as all are at first."""
        gram = sum(linalg.product(side.current, side.current.T) for side in (self.x, self.y))
        values, vectors = np.linalg.eigh(gram)
        unused = vectors[:, values <= 1e-12 * values[-1]]
        noise = np.random.default_rng(block.count).normal(size=(len(block.rows), self.size))
        return 1e-3 * noise @ unused @ unused.T

    def _orthonormalise(self) -> None:
        """Under the sketch, and turned towards the average, so that averaging blurs nothing."""
        sides = self.x, self.y
        pushed = [side.sketch.power(side.current, 1) for side in sides]
        gram = sum(linalg.product(side.current, p.T) for side, p in zip(sides, pushed, strict=True))
        overlap = sum(
            linalg.product(side.average, p.T) for side, p in zip(sides, pushed, strict=True)
        )
        values, vectors = np.linalg.eigh(gram)
        values[values < 1e-12 * values[-1]] = 0.0
        mix = (vectors * inverse_or_zero(np.sqrt(values.clip(0)))) @ vectors.T
        # The small multiple of I settles the turn of directions that the average does not have yet.
        left, _, right = np.linalg.svd(overlap @ mix + 1e-3 * np.eye(self.size))
        for side in sides:
            side.current = linalg.product(left @ right @ mix, side.current)

    def solve(self, pending: Block) -> Snapshot:
        """A small ridge CCA of the scores picks k pairs from the averaged directions."""
        sides = self.x, self.y
        mixes = [side.firm_mixes() for side in sides]
        if not all(mix.size for mix in mixes):
            return Snapshot.without_components(self.k, pending)
        penalty = block_diag(
            *(s.sketch.ridge * linalg.product(s.average, s.average.T) for s in sides)
        )
        firm = block_diag(*mixes)
        ridged = self.scores.covariance(firm) + firm.T @ penalty @ firm
        turns = canonical_pairs(ridged, mixes[0].shape[1])[:2]
        k = min(self.k, *(side.sketch.most_components for side in sides))
        picks = [mix @ turn[:, :k] for mix, turn in zip(mixes, turns, strict=True)]
        x_basis, y_basis = (
            linalg.product(pick.T, side.average) * inverse_or_zero(side.sketch.scale)
            for side, pick in zip(sides, picks, strict=True)
        )
        return components(
            pending,
            self.k,
            (x_basis, y_basis),
            lambda columns: sketched_product([side.sketch for side in sides], pending, columns),
            self.scores.covariance(block_diag(*picks)),
        )

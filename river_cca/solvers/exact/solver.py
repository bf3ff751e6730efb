"""The exact solution from running moments, with a ridge chosen on held-out events."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg
from river_cca.learning.solver import Solver
from river_cca.results.components import Mixing, components_from_moments, in_order
from river_cca.results.oblique import ObliqueSnapshot, Scores
from river_cca.results.significance import Tests, relation_tests
from river_cca.results.snapshot import Snapshot
from river_cca.solvers.exact.directions import ridge_basis
from river_cca.solvers.exact.validation import (
    Fit,
    Validation,
    choose_multiplier,
    held_out_correlations,
)
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import Segments
from river_cca.streaming.stream import Covariances

# Each solve goes over the pending rows again, and each update has a fixed cost. So blocks are
# larger where rows are cheap. They start small, so that gaps soon have a model to be filled from.
SMALLEST_BLOCK, LARGEST_BLOCK = 64, 512
BLOCK_VALUES = 2**14  # a block that holds this many grows no further
BLOCKS_PER_MEMORY = 16  # about one for each routine solve


class MomentSolver(Solver):
    """The segments of a complete stream add up to its scatter, so that is kept only after a gap
    or a merge.
    """

    saved = ("segments", "joint_scatter")
    takes_any_block = True

    def __init__(self, k: int | None, mixing: Mixing = in_order) -> None:
        self.k, self.mixing = k, mixing
        self.segments, self.joint_scatter = Segments(), Scatter()

    @property
    def scatter(self) -> Scatter:
        return self.joint_scatter if self.joint_scatter.size else self.segments.scatter

    @property
    def covariances(self) -> Covariances:
        return self.joint_scatter if self.joint_scatter.size else self.segments

    def block_size(self, memory: float) -> int:
        parts, size = self.segments.parts, SMALLEST_BLOCK
        width = len(parts[-1].mean) if parts else 0
        largest = max(2 * size, min(LARGEST_BLOCK, BLOCK_VALUES / (1 + width)))
        while size < largest and BLOCKS_PER_MEMORY * size <= memory:
            size *= 2
        return size

    def update(self, block: Block) -> None:
        if self.joint_scatter.size or block.marginals.estimates:
            self.joint_scatter = self.scatter.updated(block)
        self.segments = self.segments.updated(block)

    def n_components(self, block: Block) -> int:
        return self.k or min(map(len, block.layout.slots))

    def most_components(self, block: Block) -> int:
        """The rank of the covariance between views is at most this."""
        return sum(sorted(map(len, block.layout.slots))[:-1])

    # Solving

    def solve(self, pending: Block) -> Snapshot:
        return self._solve(pending, self.choices(pending), None)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        return self._solve(pending, previous.choices or {"multiplier": 1.0}, previous.weights)

    def _solve(self, pending: Block, choices: dict[str, float], start: Floats | None) -> Snapshot:
        k, covariance = self.n_components(pending), self.scatter.covariance(pending)
        ridges, l2, multiplier = pending.ridges, pending.l2, choices["multiplier"]
        if multiplier != 1:
            ridges, l2 = pending.scaled_ridges(multiplier), multiplier * l2
        if all(map(len, pending.live)):
            snapshot = self.components(covariance, ridges, pending, k, start)
        else:
            snapshot = Snapshot.without_components(k, pending)
        snapshot.ridge, snapshot.l2 = ridges, l2
        snapshot.covariance, snapshot.choices = covariance, choices
        return snapshot

    def components(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Snapshot:
        """Every view has features that vary. `start` is as in `ridge_basis`."""
        basis = ridge_basis(covariance, ridges, block, k, start)
        covariances = covariance.times(basis)
        scores = linalg.product(basis.T, covariances)
        size = len(scores) // 2
        return components_from_moments(block, k, size, basis, covariances, scores, self.mixing)

    def weights(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Floats:
        """The weights of `components` alone: up to k columns over all slots, the best first."""
        basis = ridge_basis(covariance, ridges, block, k, start)
        if not (size := basis.shape[1] // 2):
            return basis
        x_mix, y_mix, _ = self.mixing(linalg.product(basis.T, covariance.times(basis)), size)
        return linalg.product(basis, np.concatenate([x_mix, y_mix]))

    # What the segments tell

    def validation(self, pending: Block) -> Validation:
        segments = self.segments.updated(pending).parts
        k = min(self.n_components(pending), self.most_components(pending))
        return Validation(segments, pending, k, self.weights)

    def choices(self, pending: Block) -> dict[str, float]:
        """What a routine solve takes over from the last, since it takes many solves to find."""
        if pending.ridge.l2 is not None:
            return {"multiplier": 1.0}
        validation, is_ordered = self.validation(pending), self.mixing is in_order
        return {"multiplier": choose_multiplier(validation, self.penalty, is_ordered)}

    def penalty(self, fit: Fit, block: Block) -> float:
        """What counts against a ridge, beside its held-out correlations."""
        return 0.0

    def held_out(self, pending: Block, snapshot: Snapshot) -> Floats:
        return held_out_correlations(self.validation(pending), snapshot)

    def relation_tests(
        self, pending: Block, k: int, autocorrelated: bool, n_fitted: int = 0
    ) -> Tests:
        scatter, segments = self.scatter.updated(pending), self.segments.updated(pending).parts
        return relation_tests(scatter, segments, pending, k, autocorrelated, n_fitted)


class ObliqueSolver(MomentSolver):
    """For methods whose components are final as they are found. The ridge search is the same."""

    snapshot_type: ClassVar[type[ObliqueSnapshot]] = ObliqueSnapshot

    @abstractmethod
    def directions(self, covariance: Scatter, ridges: Floats, block: Block, k: int) -> Floats:
        """Up to k columns of weights over all slots, in the order of the method's own objective."""

    def weights(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Floats:
        """Under a ridge they keep their order, since to sort them by correlation would undo it."""
        weights = self.directions(covariance, ridges, block, k)
        if not weights.size or block.ridges.any():
            return weights
        correlations = Scores(weights, covariance, block.layout).correlations
        return weights[:, np.argsort(-correlations, kind="stable")]

    def components(
        self, covariance: Scatter, ridges: Floats, block: Block, k: int, start: Floats | None
    ) -> Snapshot:
        weights = self.weights(covariance, ridges, block, k, start)
        return self.snapshot_type.of(weights, covariance, block, k)

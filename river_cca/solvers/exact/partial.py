"""Partial CCA (Rao, 1969): CCA of what a regression on the confounders z leaves of both views.

    r = x − Bᵀ(z − z̄),  B = Czz⁺ Czx

The moments of the residuals follow from those of the features, so learning is the same as without
confounders. An ordinary solver is handed those moments, in which a confounder is constant.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.kernels import linalg
from river_cca.results.significance import Tests
from river_cca.results.snapshot import Confounding, Snapshot
from river_cca.solvers.exact.solver import MomentSolver
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter, packed
from river_cca.streaming.segments import Segment

SMALLEST_SHARE = 1e-12  # of a feature's variance; a smaller residual is rounding error


class PartialSolver(MomentSolver):
    def __init__(self, unlearned: MomentSolver) -> None:
        super().__init__(unlearned.k)
        self.unlearned = unlearned

    def solve(self, pending: Block) -> Snapshot:
        residuals = Residuals(self, pending)
        return residuals.solver.solve(residuals.block).but(confounding=residuals.confounding)

    def solve_again(self, pending: Block, previous: Snapshot) -> Snapshot:
        residuals = Residuals(self, pending)
        snapshot = residuals.solver.solve_again(residuals.block, previous)
        return snapshot.but(confounding=residuals.confounding)

    def held_out(self, pending: Block, snapshot: Snapshot) -> Floats:
        residuals = Residuals(self, pending)
        return residuals.solver.held_out(residuals.block, snapshot)

    def relation_tests(
        self, pending: Block, k: int, autocorrelated: bool, n_fitted: int = 0
    ) -> Tests:
        residuals = Residuals(self, pending)
        return residuals.solver.relation_tests(residuals.block, k, autocorrelated, residuals.rank)


class Residuals:
    """A `solver` that has learned the residuals of every event, and its empty pending `block`."""

    def __init__(self, learned: PartialSolver, pending: Block) -> None:
        marginals, size = pending.marginals, len(pending.layout)
        scatter = learned.scatter.updated(pending)
        self.slots, self.mean = pending.live_confounders, marginals.mean
        self.slopes, self.rank = np.zeros((0, size)), 0
        if len(self.slots):
            with_all = scatter.as_covariance(pending).part(self.slots, np.arange(size))
            root, self.rank = linalg.inverse_root(with_all[:, self.slots].copy())
            self.slopes = root @ (root.T @ with_all) * (marginals.variance > 0)

        before = scatter.diagonal(np.arange(size))
        left = self._regressed(scatter).diagonal() * inverse_or_zero(before)
        shares = np.where(before > 0, left, 1.0) * pending.layout.members.any(axis=0)
        shares[shares < SMALLEST_SHARE] = 0.0
        self.is_kept = shares > 0

        self.solver = copy.copy(learned.unlearned)
        self.solver.joint_scatter = self._scatter(scatter)
        segments = learned.segments.updated(pending)
        # A segment from before a confounder was known cannot be adjusted for it.
        parts = [part for part in segments.parts if not np.isnan(part.mean[self.slots]).any()]
        self.solver.segments = segments.but(parts=list(map(self._segment, parts)))
        empty = np.zeros((0, size))
        self.block = replace(
            pending,
            make_rows=empty.view,
            values=empty,
            weights=np.zeros(0),
            given_weights=np.zeros(0),
            decay=1.0,
            scatter=None,
            marginals=marginals.with_variances_times(shares),
        )

        slopes = np.zeros((len(pending.layout.confounders), size))
        slopes[np.isin(pending.layout.confounders, self.slots)] = self.slopes
        slopes[:, pending.layout.confounders] = 0.0
        explained = marginals.variance * (1 - shares)
        self.confounding = Confounding().but(slopes=slopes, explained=explained)

    def _regressed(self, scatter: Scatter) -> Floats:
        matrix = scatter.dense(len(self.mean))
        matrix -= self.slopes.T @ matrix[self.slots]
        return matrix - matrix[:, self.slots] @ self.slopes

    def _scatter(self, scatter: Scatter) -> Scatter:
        return Scatter(packed(self._regressed(scatter) * np.outer(self.is_kept, self.is_kept)))

    def _segment(self, segment: Segment) -> Segment:
        mean = segment.mean - (segment.mean - self.mean)[self.slots] @ self.slopes
        mean = np.where(self.is_kept, mean, self.mean)
        return Segment(self._scatter(segment.scatter), mean, segment.weight)

"""The parts of `extend`: the package's own, with what only outside solvers use."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from river_cca.common.arrays import Floats
from river_cca.common.caching import cached_property
from river_cca.common.layout import Layout
from river_cca.kernels import linalg
from river_cca.kernels.conventions.linalg import RANK_TOLERANCE
from river_cca.learning.staged import StagedLearner, StagedSolver
from river_cca.results.snapshot import Snapshot
from river_cca.streaming import block, marginals, scatter
from river_cca.streaming.stream import Stream


class Solver(StagedSolver):
    """A CCA method, which provides `block_size`, `update` and `solve`.

    It leaves no work for later, unless it also overrides `is_busy`, `longest_backlog` and `work`.
    """

    @property
    def is_busy(self) -> bool:
        return False

    @property
    def longest_backlog(self) -> int:
        return 0

    def work(self) -> None:
        pass

    # Nothing calls these two of version 0.2, which only moved work from one event to another.

    def prepare(self, pending: Block, previous: Snapshot) -> None:
        pass

    def n_busy_events(self, block_size: int, layout: Layout) -> int:
        return 0


class Revision:
    """A solver of version 0.2 revises its scatter, adds a block's rows, and then its `uncertainty`.

    Where gaps give a block a whole new scatter, this revision erases the old one, and the
    uncertainty is all of the new one that the rows do not bring.
    """

    def __init__(self, block: Block) -> None:
        size = len(block.layout)
        self.slots, self.mix, self.noise = np.arange(size), np.zeros((size, size)), np.zeros(size)
        self.mean = block.marginals.mean
        self.weight = (block.weight - float(block.weights.sum())) / (block.decay or 1.0)

    def applied(self, scatter: Floats, weight: float) -> Floats:
        return np.zeros(scatter.shape)


class Scatter(scatter.Scatter):
    """The weighted sum of outer products of centred rows. Later features have zeros in it."""

    def revised(self, revision: Revision, weight: float) -> Scatter:
        return Scatter(scatter.packed(revision.applied(self.dense(len(revision.slots)), weight)))


class Marginals(marginals.Marginals):
    evidence = marginals.Marginals.sample_size

    @property
    def prop(self) -> Floats:
        return self.nugget


class View(block.View):
    @property
    def prop(self) -> Floats:
        return self.nugget

    @property
    def guard(self) -> Floats:
        return self.fixed_ridge


class Block(block.Block):
    """Centred events, scaled so that the scatter matrix follows S ← decay·S + rowsᵀ rows."""

    @cached_property
    def views(self) -> tuple[block.View, ...]:
        return tuple(View(**_fields(view)) for view in super().views)

    @property
    def evidence(self) -> float:
        return self.sample_size

    @property
    def revision(self) -> Revision | None:
        return None if self.scatter is None else Revision(self)

    @property
    def uncertainty(self) -> Floats | None:
        if self.scatter is None:
            return None
        return self.scatter.packed - scatter.packed(self.rows.T @ self.rows)


S = TypeVar("S", bound=Solver, covariant=True)


class BlockLearner(StagedLearner[S]):
    """Feeds a solver in blocks. If it keeps `covariances`, each gap holds an estimate."""

    def _digest(self, rows: Floats, weights: Floats, is_kept: bool = True) -> tuple[Stream, Block]:
        stream, plain = super()._digest(rows, weights, is_kept)
        result = Block(**_fields(plain))
        result.marginals = Marginals()
        vars(result.marginals).update(vars(plain.marginals))
        if plain.scatter is not None:
            result.scatter = Scatter(plain.scatter.packed)
        gaps = np.isnan(plain.values)
        if self.solver.covariances is not None and gaps.any():
            known = plain.marginals
            estimates = np.where(known.is_known, plain.observed_values, known.mean)
            result.values = np.where(gaps, estimates, plain.values)
        return stream, result


def leading_pairs(matrix: Floats, k: int) -> tuple[Floats, Floats]:
    """Up to k left and right singular vectors, as rows, from the smaller Gram matrix."""
    if matrix.shape[0] < matrix.shape[1]:
        return leading_pairs(matrix.T, k)[::-1]
    squares, right = linalg.leading_eigenpairs(linalg.product(matrix.T, matrix), k)
    kept = np.count_nonzero(squares > RANK_TOLERANCE * squares.max(initial=0.0))
    return linalg.product(right[:kept], matrix.T) / np.sqrt(squares[:kept, None]), right[:kept]


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}

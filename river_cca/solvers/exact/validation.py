"""Cross-validation from moments: how components fitted to two folds fare on the third."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.kernels import linalg
from river_cca.kernels.algebra import canonical_pairs
from river_cca.results.components import joint_basis
from river_cca.solvers.exact.folds import N_FOLDS, Folds
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter

FEWEST_TEST_EVENTS = 3.5  # in each fold; a correlation of three events is noise

Directions: TypeAlias = Callable[[Scatter, Floats, Block, int], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Trial:
    """One ridge's results. Arrays have a row for each fold, and a column for each component."""

    held_out: Floats  # the correlation of the two scores on the test fold
    residual: Floats  # the mean of (v − ρu)² / (1 − ρ²) there: 1 if the fit is honest; NaN if none
    penalty: float  # what else counts against this ridge, summed over the folds

    @property
    def correlations(self) -> Floats:
        return self.held_out.mean(axis=0)


class Validation:
    def __init__(self, folds: Folds, block: Block, k: int, directions: Directions) -> None:
        """`folds` must include the block."""
        self.folds, self.block, self.k, self.directions = folds, block, k, directions
        shares = folds.weights[:N_FOLDS] / folds.weights.sum()
        n = min(block.evidence, block.count)
        self.n_tested = float(n * shares.sum())
        self.is_possible = n * shares.min() >= FEWEST_TEST_EVENTS and all(map(len, block.live))
        self._splits = list(folds.splits()) if self.is_possible else []

    def trial(self, multiplier: float) -> Trial:
        held_out, residual = np.zeros((N_FOLDS, self.k)), np.full((N_FOLDS, self.k), np.nan)
        penalties = np.zeros(N_FOLDS)
        for fold in range(len(self._splits)):
            correlations, ratios, penalties[fold] = self._test(fold, multiplier)
            held_out[fold, : len(ratios)], residual[fold, : len(ratios)] = correlations, ratios
        return Trial(held_out, residual, float(penalties.sum()))

    def _penalty(self, fold: int, ridges: Floats, u: Floats, with_test: Floats) -> float:
        """`u` holds x's components as columns, and `with_test` their products with the test fold.

        `ridges` is on the scale of the scatter.
        """
        return 0.0

    def _test(self, fold: int, multiplier: float) -> tuple[Floats, Floats, float]:
        block, (train, share, test) = self.block, self._splits[fold]
        weight = share * block.weight
        # The default ridge is d/n, and here n is smaller.
        ridges = block.scaled_ridges(multiplier / share if block.ridge.l2 is None else 1.0)
        ridges = weight * (ridges + block.marginals.prop)
        bases = self.directions(train, ridges, block, self.k)
        size, basis = len(bases[0]), joint_basis(block, bases)
        if not size:
            return np.zeros(0), np.zeros(0), 0.0
        trained = linalg.product(basis.T, train.times(basis))
        x_mix, y_mix, rho = canonical_pairs(trained, size)
        u, v = linalg.product(basis[:, :size], x_mix), linalg.product(basis[:, size:], y_mix)
        with np.errstate(over="ignore", invalid="ignore"):  # a spike may be in the test fold alone
            with_u, with_v = test.times(u), test.times(v)
            uu, uv, vv = (
                np.vecdot(u.T, with_u.T),
                np.vecdot(v.T, with_u.T),
                np.vecdot(v.T, with_v.T),
            )
            correlations = uv * inverse_or_zero(np.sqrt(uu) * np.sqrt(vv))
            squares = (vv - 2 * rho * uv + rho**2 * uu) * (weight / self.folds.weights[fold])
            ratios = squares / np.maximum(1 - rho**2, 1e-12)
            penalty = self._penalty(fold, ridges, u, with_u) if u.size else 0.0
        return np.where(np.isfinite(correlations), correlations, 0.0).clip(-1, 1), ratios, penalty


def expected_correlations(held_out: Floats, in_sample: Floats) -> Floats:
    """Held-out correlations after learning all three folds, from those after learning two.

    Estimation error shrinks a correlation by about n / (n + c). The true one lies near the
    geometric mean of the held-out and in-sample figures, which gives that factor at 2n / 3.
    """
    kept = np.sqrt((held_out * inverse_or_zero(in_sample)).clip(0, 1))
    return held_out * np.where(held_out > 0, 3 / (2 + kept), 1.0)

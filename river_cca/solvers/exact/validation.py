"""Blocked cross-validation from moments: how components fitted to some segments fare on others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, inverse_or_zero
from river_cca.common.caching import cached_property
from river_cca.kernels import linalg
from river_cca.kernels.algebra import canonical_pairs
from river_cca.results.components import joint_basis
from river_cca.results.disagreement import SMALLEST_RESIDUAL_VARIANCE
from river_cca.solvers.exact.directions import ridge_directions
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import FEWEST_EVENTS, Segment, pooled

N_FOLDS = 3  # two choose badly on short streams, and each one more costs a solve for each trial


class Fold(NamedTuple):
    scatter: Scatter
    weight: float


class Split(NamedTuple):
    train: Fold
    test: Fold


class Outcome(NamedTuple):
    """Of one split, with an entry for each component that was found."""

    correlations: Floats  # of the two scores on the test events
    residuals: Floats  # the mean of (v − ρu)² / (1 − ρ²) there: 1 if the fit is honest
    penalty: float = 0.0  # what else counts against this ridge


NO_OUTCOME = Outcome(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Trial:
    """One ridge's results over all folds."""

    correlations: Floats  # the mean, for each of the k components
    inflation: float  # the median of the folds' mean `residuals`, as one may hold a spike; or 0
    penalty: float


class Validation:
    """Segments are dealt to the folds in turn, so that each fold spans the stream."""

    def __init__(self, segments: list[Segment], block: Block, k: int) -> None:
        """`segments` must include the block."""
        self.block, self.k = block, k
        self._folds = [segments[fold::N_FOLDS] for fold in range(N_FOLDS)]
        per_weight = min(block.evidence, block.count) / (block.weight or 1.0)
        counts = [per_weight * sum(segment.weight for segment in fold) for fold in self._folds]
        self.n_tested = sum(counts)
        self.is_possible = round(min(counts)) >= FEWEST_EVENTS and all(map(len, block.live))

    def trial(self, multiplier: float) -> Trial:
        """A relation that lies between segments counts here, since the model should learn it."""
        return self._trial(self._whole_splits, multiplier)

    def held_out(self, multiplier: float) -> Floats:
        """The correlations within unseen segments.

        Their means play no part. Two series that drift would agree at both ends of an unseen
        segment, and so within it.
        """
        return self._trial(self._splits(_within), multiplier).correlations

    def in_sample(self, multiplier: float) -> Floats:
        """As `held_out`, after training on all the folds."""
        everything = _within([segment for fold in self._folds for segment in fold])
        splits = [Split(everything, split.test) for split in self._splits(_within)]
        return self._trial(splits, multiplier).correlations

    @cached_property
    def _whole_splits(self) -> list[Split]:
        return self._splits(_whole)

    def _splits(self, combine: Callable[[list[Segment]], Fold]) -> list[Split]:
        splits = []
        for test in self._folds if self.is_possible else []:
            train = [segment for fold in self._folds if fold is not test for segment in fold]
            splits.append(Split(combine(train), combine(test)))
        return splits

    def _trial(self, splits: list[Split], multiplier: float) -> Trial:
        correlations, inflations, penalty = np.zeros(self.k), [], 0.0
        for split in splits:
            with np.errstate(over="ignore", invalid="ignore"):  # one fold alone may hold a spike
                outcome = self._outcome(split, self._ridges(split.train, multiplier))
            found = np.where(np.isfinite(outcome.correlations), outcome.correlations, 0.0)
            correlations[: len(found)] += found.clip(-1, 1) / N_FOLDS
            residuals = outcome.residuals[np.isfinite(outcome.residuals)]
            inflations.append(float(residuals.sum()) / max(len(residuals), 1))
            penalty += outcome.penalty / N_FOLDS
        inflation = sorted(inflations)[N_FOLDS // 2] if all(inflations) and splits else 0.0
        return Trial(correlations, inflation, penalty)

    def _ridges(self, train: Fold, multiplier: float) -> Floats:
        """On the scale of the scatter. The default ridge is d/n, and here n is smaller."""
        block = self.block
        multiplier = multiplier * block.weight / train.weight if block.ridge.l2 is None else 1.0
        return train.weight * (block.scaled_ridges(multiplier) + block.marginals.nugget)

    def _outcome(self, split: Split, ridges: Floats) -> Outcome:
        train, test = split.train.scatter, split.test.scatter
        bases = ridge_directions(train, ridges, self.block, self.k)
        size, basis = len(bases[0]), joint_basis(self.block, bases)
        if not size:
            return NO_OUTCOME
        x_mix, y_mix, rho = canonical_pairs(linalg.product(basis.T, train.times(basis)), size)
        u, v = linalg.product(basis[:, :size], x_mix), linalg.product(basis[:, size:], y_mix)
        with_u, with_v = test.times(u), test.times(v)
        uu, uv, vv = np.vecdot(u.T, with_u.T), np.vecdot(v.T, with_u.T), np.vecdot(v.T, with_v.T)
        squares = (vv - 2 * rho * uv + rho**2 * uu) * (split.train.weight / split.test.weight)
        return Outcome(
            correlations=uv * inverse_or_zero(np.sqrt(uu) * np.sqrt(vv)),
            residuals=squares / np.maximum(1 - rho**2, SMALLEST_RESIDUAL_VARIANCE),
            penalty=self._penalty(split, ridges, u, with_u) if u.size else 0.0,
        )

    def _penalty(self, split: Split, ridges: Floats, u: Floats, with_test: Floats) -> float:
        """`u` holds x's components as columns, and `with_test` their products with the test."""
        return 0.0


def _whole(segments: list[Segment]) -> Fold:
    both = pooled(segments)
    return Fold(both.scatter, both.weight)


def _within(segments: list[Segment]) -> Fold:
    scatter = Scatter.total([segment.scatter for segment in segments])
    return Fold(scatter, sum(segment.weight for segment in segments))


def expected_correlations(held_out: Floats, in_sample: Floats) -> Floats:
    """Held-out correlations after learning all the folds, from those after learning all but one.

    Estimation error shrinks a correlation by about n / (n + c). The true one lies near the
    geometric mean of the held-out and in-sample figures, which gives that factor at the smaller n.
    """
    kept = np.sqrt((held_out * inverse_or_zero(in_sample)).clip(0, 1))
    return held_out * np.where(held_out > 0, N_FOLDS / (N_FOLDS - 1 + kept), 1.0)

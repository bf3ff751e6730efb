"""Blocked cross-validation from moments: how components fitted to some segments fare on others."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from river_cca.common.arrays import Floats, padded
from river_cca.common.caching import cached_property
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter
from river_cca.streaming.segments import FEWEST_EVENTS, Segment, pooled

N_FOLDS = 3  # two choose badly on short streams, and each one more costs a solve for each trial

# From a scatter, its ridges, the block, k and the weights of a like problem, to up to k components.
Method: TypeAlias = Callable[[Scatter, Floats, Block, int, Floats], Floats]


class Fit(NamedTuple):
    """Components that were fitted to `train`, and have not seen `test`."""

    train: Segment
    test: Segment
    ridges: Floats  # on the scale of the scatter
    weights: Floats  # k columns over all slots


class Validation:
    """Segments are dealt to the folds in turn, so that each fold spans the stream."""

    def __init__(self, segments: list[Segment], block: Block, k: int, method: Method) -> None:
        """`segments` must include the block."""
        self.segments, self.block, self.k, self.method = segments, block, k, method
        self.folds = [segments[fold::N_FOLDS] for fold in range(N_FOLDS)]
        per_weight = min(block.evidence, block.count) / (block.weight or 1.0)
        counts = [per_weight * sum(segment.weight for segment in fold) for fold in self.folds]
        self.n_tested = sum(counts)
        self.is_possible = round(min(counts)) >= FEWEST_EVENTS and all(map(len, block.live))
        self._latest = [np.zeros((len(block.layout), 0))] * N_FOLDS  # each fold's last weights

    def fits(self, multiplier: float) -> list[Fit]:
        """One for each fold. A relation that lies between segments counts, as in a model."""
        fits = []
        for fold, (train, test) in enumerate(self._splits):
            ridges = self.ridges(train.weight, multiplier)
            self._latest[fold] = self.fitted(train.scatter, ridges, self._latest[fold])
            fits.append(Fit(train, test, ridges, self._latest[fold]))
        return fits

    @cached_property
    def _splits(self) -> list[tuple[Segment, Segment]]:
        folds = list(map(pooled, self.folds))
        return [(pooled(folds[:i] + folds[i + 1 :]), folds[i]) for i in range(N_FOLDS)]

    def ridges(self, weight: float, multiplier: float) -> Floats:
        """For a scatter of this weight. The default ridge is d/n, and here n is smaller."""
        block = self.block
        multiplier = multiplier * block.weight / weight if block.ridge.l2 is None else 1.0
        return weight * (block.scaled_ridges(multiplier) + block.marginals.nugget)

    def fitted(self, scatter: Scatter, ridges: Floats, start: Floats | None = None) -> Floats:
        start = np.zeros((len(ridges), 0)) if start is None else start
        return padded(self.method(scatter, ridges, self.block, self.k, start), len(ridges), self.k)

"""The scatter matrix in three parts, so that any two can be tested on the third."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.state import Value
from river_cca.streaming.block import Block
from river_cca.streaming.revision import Revision
from river_cca.streaming.scatter import Scatter

N_FOLDS = 3  # two choose badly on short streams, and each one more costs a matrix
# Runs of consecutive events are dealt to the folds in turn. They must be long, or a time series
# leaks from one fold into the next; and a small share of the stream, or the folds are unequal.
RUNS_PER_MEMORY = 9
SHORTEST_RUN, LONGEST_RUN = 4, 2048

NAMES = ("first", "second", "third")
UNDEALT = N_FOLDS  # the position, after the folds, of events that can only be trained on


class Folds(Value):
    """Rows are residuals from the stream's running mean. Those are uncorrelated with one another,
    so each fold is a fair sample of its own, and needs no mean.
    """

    saved = (*NAMES, "undealt", "weights", "dealt", "run")

    def __init__(self) -> None:
        self.first = self.second = self.third = Scatter()
        self.undealt = Scatter()  # from a version 1 pickle, which kept no folds
        self.weights = np.zeros(N_FOLDS + 1)
        self.dealt, self.run = 0, SHORTEST_RUN  # events into this round, and the length of its runs

    @property
    def parts(self) -> tuple[Scatter, ...]:
        return self.first, self.second, self.third, self.undealt

    def with_parts(self, parts: list[Scatter], weights: Floats, **changes: int) -> Folds:
        return self.but(**dict(zip(self.saved, parts, strict=False)), weights=weights, **changes)

    def total(self, without: int | None = None) -> Scatter:
        used = (part for i, part in enumerate(self.parts) if i != without and len(part.packed))
        return Scatter.total(list(used))

    def dense(self, size: int) -> Floats:
        return self.total().dense(size)

    def revised(self, revision: Revision) -> Folds:
        pairs = zip(self.parts, self.weights, strict=True)
        parts = [part.revised(revision, weight) if weight else part for part, weight in pairs]
        return self.with_parts(parts, self.weights)

    def updated(self, block: Block) -> Folds:
        if not len(block.rows):
            return self
        parts = list((self.revised(block.revision) if block.revision else self).parts)
        weights = self.weights * block.decay
        decays, (runs, dealt, run) = [block.decay] * len(parts), self._deal(block)
        for fold, rows in runs if len(runs) <= N_FOLDS else _by_fold(runs):
            parts[fold], decays[fold] = parts[fold].with_rows(block.rows[rows], decays[fold]), 1.0
            weight = block.weights[rows].sum()
            weights[fold] += weight
            if block.uncertainty is not None and weight:
                parts[fold] += Scatter(block.uncertainty) * (weight / block.weights.sum())
        parts = [part * decay for part, decay in zip(parts, decays, strict=True)]
        return self.with_parts(parts, weights, dealt=dealt, run=run)

    def _deal(self, block: Block) -> tuple[list[tuple[int, slice]], int, int]:
        """Each run's fold and rows, and the new `dealt` and `run`."""
        dealt, run, runs, start, size = self.dealt, self.run, [], 0, len(block.rows)
        while start < size:
            end = min(size, start + run - dealt % run)
            runs.append((dealt // run, slice(start, end)))
            dealt, start = dealt + end - start, end
            if dealt == N_FOLDS * run:
                count = block.count - (size - end)
                memory = min(count, 1 / block.fading) if block.fading else count
                dealt, run = 0, min(max(int(memory / RUNS_PER_MEMORY), SHORTEST_RUN), LONGEST_RUN)
        return runs, dealt, run

    def pooled(self, other: Folds, between: Floats) -> Folds:
        """Both sets of events. `between` is the row that the gap of their means adds."""
        # The lightest fold takes the other's heaviest, so that many small parts spread evenly.
        order = np.full(N_FOLDS + 1, UNDEALT)
        order[self.weights[:N_FOLDS].argsort()] = (-other.weights[:N_FOLDS]).argsort()
        weights = self.weights + other.weights[order]
        parts = [
            (ours + other.parts[i]).with_rows(between[None] * share**0.5) if share else ours
            for ours, i, share in zip(self.parts, order, weights / weights.sum(), strict=True)
        ]
        return self.with_parts(parts, weights)

    def splits(self) -> Iterator[tuple[Scatter, float, Scatter]]:
        """For each fold: the scatter of the other events, their share of the weight, its own."""
        for fold in range(N_FOLDS):
            others = np.delete(self.weights, fold).sum()
            yield self.total(without=fold), others / self.weights.sum(), self.parts[fold]


def _by_fold(runs: list[tuple[int, slice]]) -> Iterator[tuple[int, slice | Ints]]:
    """Each fold's runs as one, since each product also copies the fold."""
    owners = np.repeat([fold for fold, _ in runs], [rows.stop - rows.start for _, rows in runs])
    for fold in range(N_FOLDS):
        yield fold, (owners == fold).nonzero()[0]

"""The stream in a few contiguous segments: the batches of the method of batch means.

Held-out figures and tests ask whether separate stretches of the stream agree. A segment holds only
what was observed: a gap is filled from its own view, and nothing in it is ever revised.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.state import Value
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import SUM_ERROR
from river_cca.streaming.scatter import Scatter

# More would give a test more degrees of freedom, but each costs a matrix, and is shorter beside the
# memory of a time series.
N_SEGMENTS = 8
FEWEST_EVENTS = 4  # in a segment; a correlation of three events is noise


@dataclass(frozen=True)
class Segment:
    """Sums over residuals from the stream's running mean, which are uncorrelated if events are."""

    scatter: Scatter = field(default_factory=Scatter)
    total: Floats = field(default_factory=lambda: np.zeros(0))  # of the weighted residuals
    weight: float = 0.0

    @classmethod
    def of(cls, rows: Floats, weights: Floats) -> Segment:
        """`rows` are scaled by the roots of their weights."""
        return cls(Scatter().with_rows(rows), np.sqrt(weights) @ rows, float(weights.sum()))

    def __add__(self, other: Segment) -> Segment:
        if not self.weight:
            return other
        size = max(len(self.total), len(other.total))
        total = padded(self.total, size) + padded(other.total, size)
        return Segment(self.scatter + other.scatter, total, self.weight + other.weight)

    def __mul__(self, factor: float) -> Segment:
        return Segment(self.scatter * factor, self.total * factor, self.weight * factor)

    def _outer_mean(self) -> Scatter:
        """The part of the scatter that is due to the segment's own mean."""
        return Scatter().with_rows(self.total[None] / np.sqrt(self.weight or 1.0))

    def centred(self) -> Scatter:
        """The scatter about the segment's own mean, where slow drift relates nothing."""
        return self.scatter + self._outer_mean() * -1.0

    def shifted(self, offset: Floats) -> Segment:
        """With this added to every residual."""
        moved = replace(self, total=padded(self.total, len(offset)) + self.weight * offset)
        return replace(moved, scatter=self.centred() + moved._outer_mean())

    def moved(self, sources: Ints) -> Segment:
        total = padded(self.total, max(len(self.total), sources.max() + 1))[sources]
        return Segment(self.scatter.moved(sources), total, self.weight)


class Segments(Value):
    """Oldest first. The last is open, and takes the next `room` events."""

    saved = ("parts", "room")

    def __init__(self) -> None:
        self.parts: list[Segment] = []
        self.room = 0

    def updated(self, block: Block) -> Segments:
        rows, weights = block.observed_rows, block.weights
        parts = self.parts if block.decay == 1 else [part * block.decay for part in self.parts]
        # Plan on the weights alone, so that each final segment takes one product.
        runs = [_Run([part], 0, 0, part.weight) for part in parts]
        start, room = 0, self.room
        while start < len(rows):
            if not room:
                runs = [*_joined(runs, N_SEGMENTS - 1), _Run([], start, start, 0.0)]
                room = _length(block.count - len(rows) + start, block.fading)
            end = min(start + room, len(rows))
            runs[-1] += _Run([], start, end, float(weights[start:end].sum()))
            start, room = end, room - (end - start)
        return self.but(parts=[run.segment(rows, weights) for run in runs], room=room)

    def followed_by(self, other: Segments) -> Segments:
        runs = [_Run([part], 0, 0, part.weight) for part in self.parts + other.parts]
        parts = [sum(run.parts, Segment()) for run in _joined(runs, N_SEGMENTS)]
        return other.but(parts=parts)

    def state(self) -> dict[str, Any]:
        parts = {
            str(i): {"packed": part.scatter.packed, "total": part.total, "weight": part.weight}
            for i, part in enumerate(self.parts)
        }
        return {"parts": parts, "room": self.room}

    def restore(self, state: dict[str, Any]) -> None:
        self.room = state["room"]
        self.parts = [
            Segment(Scatter(part["packed"].copy()), part["total"].copy(), part["weight"])
            for part in state["parts"].values()
        ]


@dataclass(frozen=True)
class _Run:
    """A segment in the making: earlier segments, and then a block's rows from `start` to `end`."""

    parts: list[Segment]
    start: int
    end: int
    weight: float

    def __add__(self, later: _Run) -> _Run:
        return _Run(self.parts + later.parts, self.start, later.end, self.weight + later.weight)

    def segment(self, rows: Floats, weights: Floats) -> Segment:
        result, own = sum(self.parts, Segment()), slice(self.start, self.end)
        return result + Segment.of(rows[own], weights[own]) if self.end > self.start else result


def _length(count: int, fading: float | None) -> int:
    """An equal share of the events that the stream will remember when this segment closes."""
    remembered = min(count, 2 / fading) if fading else count
    return max(FEWEST_EVENTS, int(remembered / (N_SEGMENTS - 1)))


def _joined(runs: list[_Run], most: int) -> list[_Run]:
    """Join the lightest neighbours until few enough are left. Of equals, the oldest go first."""
    runs = list(runs)
    while len(runs) > most:
        pairs = [a.weight + b.weight for a, b in pairwise(runs)]
        lightest = min(pairs) * (1 + SUM_ERROR)
        at = next(i for i, weight in enumerate(pairs) if weight <= lightest)
        runs[at : at + 2] = [runs[at] + runs[at + 1]]
    return runs

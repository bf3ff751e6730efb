"""The stream in a few contiguous segments: the batches of the method of batch means.

Held-out figures and tests ask whether separate stretches of the stream agree. A segment holds only
what was observed: a gap is filled from its own view, and never from the other.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, Ints
from river_cca.common.caching import cached_property
from river_cca.common.state import Value, masked, unmasked
from river_cca.kernels import moments
from river_cca.streaming.block import Block
from river_cca.streaming.marginals import SUM_ERROR
from river_cca.streaming.scatter import Scatter, packed

# More would give a test more degrees of freedom, but each costs a matrix, and is shorter beside the
# memory of a time series.
N_SEGMENTS = 8
FEWEST_EVENTS = 4  # in a segment; a correlation of three events is noise


class Segment(NamedTuple):
    scatter: Scatter  # about its own mean
    mean: Floats  # NaN for a feature that it knows nothing of
    weight: float

    @classmethod
    def empty(cls, size: int) -> Segment:
        return cls(Scatter(), np.full(size, np.nan), 0.0)

    def including(self, values: Floats, weights: Floats, total: float) -> Segment:
        rows, mean = moments.recentred(values, weights, self.mean, self.weight)
        return Segment(self.scatter.with_rows(rows), mean, self.weight + total)

    def faded(self, decay: float, blank: Floats) -> Segment:
        """Also with any new features, as absent. `blank` is the row of an empty event."""
        mean = self.mean
        if len(mean) < len(blank):
            mean = np.concatenate([mean, blank[len(mean) :]])
        return Segment(self.scatter * decay, mean, self.weight * decay)

    def completed(self, block: Block) -> Segment:
        """With the features that have become known since, as the rest of their view predicts.

        Left constant, they would break their view's relations: a common mode would not cancel.
        """
        lacks, mean = np.isnan(self.mean), block.marginals.mean
        is_new = lacks & block.marginals.is_known & block.layout.members.any(axis=0)
        if not is_new.any():
            return self

        def filled(rows: Floats) -> Floats:
            return np.nan_to_num(block.filled_within_views(np.where(lacks, np.nan, rows)))

        scatter = filled(filled(self.scatter.dense(len(mean))).T)
        own_mean = np.where(is_new, mean + filled((self.mean - mean)[None])[0], self.mean)
        return Segment(Scatter(packed(scatter)), own_mean, self.weight)

    def moved(self, sources: Ints, blank: Floats) -> Segment:
        """With feature i taken from `sources[i]`, or absent if that is beyond the last."""
        mean, is_held = blank.copy(), sources < len(self.mean)
        mean[is_held] = self.mean[sources[is_held]]
        return Segment(self.scatter.moved(sources), mean, self.weight)


def pooled(segments: list[Segment]) -> Segment:
    """Their scatters, plus that between their means."""
    first, *others = segments
    if not others:
        return first
    means, weights = np.array([part.mean for part in others]), [part.weight for part in others]
    within = Segment(Scatter.total([part.scatter for part in segments]), first.mean, first.weight)
    return within.including(means, np.array(weights), sum(weights))


class Segments(Value):
    """Oldest first. The last is open, and takes the next `room` events."""

    saved = ("parts", "room")

    def __init__(self) -> None:
        self.parts: list[Segment] = []
        self.room = 0

    @cached_property
    def scatter(self) -> Scatter:
        """Of all the segments together."""
        return pooled(self.parts).scatter if self.parts else Scatter()

    def caught_up(self, block: Block) -> Segments:
        """Faded by the block, and with its features, but without its events."""
        parts, blank = self.parts, block.layout.blank
        if block.decay != 1 or (parts and len(parts[-1].mean) < len(blank)):
            parts = [part.faded(block.decay, blank) for part in parts]
        if block.scatter is not None:
            parts = [part.completed(block) for part in parts]
        return self if parts is self.parts else self.but(parts=parts)

    def updated(self, block: Block) -> Segments:
        rows, weights, parts = block.observed_values, block.weights, self.caught_up(block).parts
        if 0 < len(rows) <= self.room:
            last = parts[-1].including(rows, weights, float(weights.sum()))
            return self.but(parts=[*parts[:-1], last], room=self.room - len(rows))
        # Plan on the weights alone, so that each final segment takes one product.
        runs = [_Run([part], 0, 0, part.weight) for part in parts]
        start, room = 0, self.room
        while start < len(rows):
            if not room:
                runs = [*_joined(runs, N_SEGMENTS - 1), _Run([], start, start, 0.0)]
                room = _length(block.count - len(rows) + start, block.fading)
            end = min(start + room, len(rows))
            runs[-1] = runs[-1].followed_by(_Run([], start, end, sum(weights[start:end].tolist())))
            start, room = end, room - (end - start)
        return self.but(parts=[run.segment(rows, weights) for run in runs], room=room)

    def followed_by(self, other: Segments) -> Segments:
        runs = [_Run([part], 0, 0, part.weight) for part in self.parts + other.parts]
        parts = [pooled(run.parts) for run in _joined(runs, N_SEGMENTS)]
        return other.but(parts=parts)

    def state(self) -> dict[str, Any]:
        parts = {
            str(i): {
                "packed": part.scatter.packed,
                "mean": masked(part.mean),
                "weight": part.weight,
            }
            for i, part in enumerate(self.parts)
        }
        return {"parts": parts, "room": self.room}

    def restore(self, state: dict[str, Any]) -> None:
        self.room = state["room"]
        self.parts = [
            Segment(Scatter(part["packed"].copy()), unmasked(part["mean"]), part["weight"])
            for part in state["parts"].values()
        ]


class _Run(NamedTuple):
    """A segment in the making: earlier segments, and then a block's rows from `start` to `end`."""

    parts: list[Segment]
    start: int
    end: int
    weight: float

    def followed_by(self, later: _Run) -> _Run:
        return _Run(self.parts + later.parts, self.start, later.end, self.weight + later.weight)

    def segment(self, values: Floats, weights: Floats) -> Segment:
        earlier = pooled(self.parts) if self.parts else Segment.empty(values.shape[1])
        if self.start == self.end:
            return earlier
        own = slice(self.start, self.end)
        return earlier.including(values[own], weights[own], self.weight - earlier.weight)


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
        runs[at : at + 2] = [runs[at].followed_by(runs[at + 1])]
    return runs

"""The stream in a few contiguous segments: the batches of the method of batch means.

Held-out figures and tests ask whether separate stretches of the stream agree. A segment holds only
what was observed: a gap is filled from its own view, and never from the other.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from operator import add
from typing import Any, NamedTuple

import numpy as np

from river_cca.common.arrays import Floats, Ints, columns_at
from river_cca.common.caching import cached_property
from river_cca.common.limits import SUM_ERROR
from river_cca.common.state import Value, masked, unmasked
from river_cca.kernels import moments
from river_cca.streaming.block import Block
from river_cca.streaming.scatter import Scatter, packed

# More would give a test more degrees of freedom, but each costs a matrix, and is shorter beside the
# memory of a time series.
N_SEGMENTS = 8
FEWEST_EVENTS = 4  # in a segment; a correlation of three events is noise


class Segment(NamedTuple):
    scatter: Scatter  # about its own mean
    mean: Floats  # NaN for a feature that it knows nothing of
    weight: float

    @staticmethod
    @lru_cache(4)
    def empty(size: int) -> Segment:
        return Segment(Scatter(), np.full(size, np.nan), 0.0)

    def including(self, values: Floats, weights: Floats, total: float) -> Segment:
        entries, mean = moments.add_centred(
            self.scatter.packed, values, weights, self.mean, self.weight
        )
        return Segment(Scatter(entries), mean, self.weight + total)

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
        if not moments.has_gaps(self.mean):
            return self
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


def pooled(parts: list[Segment]) -> Segment:
    """Their scatters, plus that between their means."""
    if len(parts) == 1:
        return parts[0]
    scatters, means, weights = zip(*parts, strict=True)
    entries, mean = moments.pooled([scatter.packed for scatter in scatters], means, weights)
    return Segment(Scatter(entries), mean, weights[0] + sum(weights[1:]))


class Segments(Value):
    """Oldest first. The last is open, and takes up to `room` more events."""

    saved = ("parts", "room")

    def __init__(self, parts: list[Segment] | None = None, room: int = 0) -> None:
        self.parts, self.room = parts or [], room

    @cached_property
    def scatter(self) -> Scatter:
        """Of all the segments together."""
        return pooled(self.parts).scatter if self.parts else Scatter()

    def dense(self, size: int) -> Floats:
        return self.scatter.dense(size)

    def caught_up(self, block: Block) -> Segments:
        """Faded by the block, and with its features, but without its events."""
        parts, blank = self.parts, block.layout.blank
        if block.decay != 1 or (parts and len(parts[-1].mean) < len(blank)):
            parts = [part.faded(block.decay, blank) for part in parts]
        if block.scatter is not None:
            parts = [part.completed(block) for part in parts]
        return self if parts is self.parts else Segments(parts, self.room)

    def updated(self, block: Block) -> Segments:
        """It plans on the weights alone, so that each final segment takes one product."""
        rows, weights, parts = block.observed_values, block.weights, self.caught_up(block).parts
        totals, starts, room = self._planned(block)
        results, n_parts = [], len(parts)
        ends = [*starts[1:], n_parts + len(rows)]
        for first, last, total in zip(starts, ends, totals, strict=False):
            segment = pooled(parts[first:last]) if first < n_parts else Segment.empty(rows.shape[1])
            if last > n_parts:
                own = slice(max(0, first - n_parts), last - n_parts)
                segment = segment.including(rows[own], weights[own], total - segment.weight)
            results.append(segment)
        return Segments(results, room)

    def _planned(self, block: Block) -> tuple[list[float], list[int], int]:
        """Each segment's weight and start after the block, and the room left in the last.

        Starts count through the present segments, and on through the block's events. A segment
        closes at its share of the events so far or, under fading, of the weight that is remembered.
        """
        weights, fading, room, done = block.weights, block.fading, self.room, 0
        totals = [part.weight * block.decay for part in self.parts]
        starts = list(range(len(totals)))
        taken = _unfaded(self.parts[-1].weight, fading) if fading and room else 0.0
        while done < len(weights):
            if not room:
                _join(totals, starts, N_SEGMENTS - 1)
                totals.append(0.0)
                starts.append(len(self.parts) + done)
                room, taken = _share(block.count - len(weights) + done), 0.0
            count = min(room, len(weights) - done)
            if fading:
                sums = block.given_weights[done : done + count].cumsum()
                last = int(sums.searchsorted(_share(2 / fading) * (1 - SUM_ERROR) - taken))
                if last < count:
                    count = room = last + 1
            totals[-1] += moments.total(weights[done : done + count])
            done, room = done + count, room - count
        return totals, starts, room

    def followed_by(self, other: Segments) -> Segments:
        parts = self.parts + other.parts
        starts = list(range(len(parts)))
        _join([part.weight for part in parts], starts, N_SEGMENTS)
        spans = pairwise([*starts, len(parts)])
        return Segments([pooled(parts[first:last]) for first, last in spans], other.room)

    def at(self, slots: Ints) -> Segments:
        parts = [
            Segment(part.scatter.at(slots), columns_at(part.mean, slots), part.weight)
            for part in self.parts
        ]
        return Segments(parts, self.room)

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


def _share(memory: float) -> int:
    """What a new segment is to take, so that it equals the others when it closes."""
    return max(FEWEST_EVENTS, int(memory / (N_SEGMENTS - 1)))


def _unfaded(weight: float, fading: float) -> float:
    """The sum of the weights of consecutive events, of which fading has left this much."""
    return math.log1p(-min(fading * weight, 1 - SUM_ERROR)) / math.log1p(-fading)


def _join(weights: list[float], starts: list[int], most: int) -> None:
    """Join the lightest neighbours until few enough are left. Of equals, the oldest go first."""
    while len(weights) > most:
        pairs = list(map(add, weights, weights[1:]))
        lightest, at = min(pairs) * (1 + SUM_ERROR), 0
        while pairs[at] > lightest:
            at += 1
        weights[at] = pairs[at]
        del weights[at + 1], starts[at + 1]

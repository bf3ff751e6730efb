"""Where the segments of a stream begin."""

from __future__ import annotations

from operator import add

from river_cca.common.arrays import Floats
from river_cca.common.limits import SUM_ERROR
from river_cca.kernels.conventions.segments import FEWEST_EVENTS, N_SEGMENTS
from river_cca.kernels.twins.moments import total


def planned(
    totals: list[float], room: int, weights: Floats, count: int, fading: float | None
) -> tuple[list[float], list[int], int]:
    """Each segment's weight and start after more events, and the room left in the last.

    `totals` are the weights of the segments so far, which hold `count` events. The last has `room`
    for more. Starts count through those segments, and on through the new events.
    """
    n_old, done = len(totals), 0
    totals, starts = totals.copy(), list(range(n_old))
    while done < len(weights):
        if not room:
            _join(totals, starts, N_SEGMENTS - 1)
            totals.append(0.0)
            starts.append(n_old + done)
            room = _length(count + done, fading)
        end = min(done + room, len(weights))
        totals[-1] += total(weights[done:end])
        done, room = end, room - (end - done)
    return totals, starts, room


def joined(totals: list[float]) -> list[int]:
    """The segments of these weights that still begin one, once few enough are left."""
    starts = list(range(len(totals)))
    _join(totals.copy(), starts, N_SEGMENTS)
    return starts


def _length(count: int, fading: float | None) -> int:
    """An equal share of the events that the stream will remember when this segment closes."""
    remembered = min(count, 2 / fading) if fading else count
    return max(FEWEST_EVENTS, int(remembered / (N_SEGMENTS - 1)))


def _join(weights: list[float], starts: list[int], most: int) -> None:
    """Join the lightest neighbours until few enough are left. Of equals, the oldest go first."""
    while len(weights) > most:
        pairs = list(map(add, weights, weights[1:]))
        lightest, at = min(pairs) * (1 + SUM_ERROR), 0
        while pairs[at] > lightest:
            at += 1
        weights[at] = pairs[at]
        del weights[at + 1], starts[at + 1]

"""Adding many events at once to the exact solver, by the pairwise update of means and scatter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from river_cca.common.arrays import Floats, Ints, Rows
from river_cca.common.limits import LARGEST_VALUE
from river_cca.solvers.exact.solver import Exact
from river_cca.streaming.learner import StreamLearner
from river_cca.streaming.stream import CARRY, MEAN, SQUARES, TOTAL

# Rows centred at a time. Not a power of two, at which the columns would compete for cache lines.
CHUNK = 8000


@dataclass(frozen=True)
class Summary:
    """The moments of a set of events. Their mean is `mean + carry`."""

    count: int
    weight: float
    totals: Floats  # the weight behind each mean
    mean: Floats
    carry: Floats
    scatter: Floats
    has_gaps: bool = False


def summarise(parts: Sequence[Rows]) -> Summary | None:
    """The moments of rows whose columns come in `parts`.

    None if a value may be missing or out of range: the result shows that, which saves a pass.
    """
    count, edges = parts[0].shape[0], np.cumsum([0, *(part.shape[1] for part in parts)])
    heads = [part[:64] for part in parts]
    order: Literal["F", "C"] = "F" if heads[0].strides[0] < heads[0].strides[1] else "C"
    # A last column of ones makes the product yield the sums too.
    chunk = np.ones((min(count, CHUNK), edges[-1] + 1), order=order)
    gram = np.zeros((edges[-1] + 1, edges[-1] + 1))
    with np.errstate(all="ignore"):
        # Near the mean, against cancellation, and exactly the value of a constant column.
        pivots = [head[0] + (head - head[0]).mean(axis=0) for head in heads]
        for start in range(0, count, CHUNK):
            rows = chunk[: count - start]
            for part, pivot, left, right in zip(parts, pivots, edges, edges[1:], strict=False):
                np.subtract(part[start : start + CHUNK], pivot, out=rows[:, left:right])
            gram += rows.T @ rows
        pivot = np.concatenate(pivots)
        if not (np.abs(pivot) + np.sqrt(gram.diagonal()[:-1]) < LARGEST_VALUE).all():
            return None
    shift = gram[-1, :-1] / count
    scatter = gram[:-1, :-1] - count * np.outer(shift, shift)
    return Summary(count, float(count), np.full(len(pivot), float(count)), pivot, shift, scatter)


def summary_of(learner: StreamLearner[Exact]) -> Summary:
    """The moments of all that `learner` has seen."""
    stream = learner.stream
    totals, mean, carry = stream.stats[[TOTAL, MEAN, CARRY]]
    scatter = learner.solver.scatter.including(stream.peek())
    return Summary(stream.count, stream.weight, totals, mean, carry, scatter, stream.has_gaps)


def is_complete(learner: StreamLearner[Exact]) -> bool:
    """Whether every feature's mean goes back to the first event."""
    stream = learner.stream
    return bool(np.allclose(stream.stats[TOTAL], stream.weight, rtol=1e-12, atol=0))


def absorb(learner: StreamLearner[Exact], other: Summary, slots: Ints) -> None:
    """Add the events behind `other`, whose features are at `slots`. Others were absent there."""
    stream, stats = learner.stream, learner.stream.stats
    learner.solver.update(stream.take())
    totals = other.weight * stream.zero_filled
    mean, carry = np.zeros((2, len(totals)))
    totals[slots], mean[slots], carry[slots] = other.totals, other.mean, other.carry

    unset = stats[TOTAL] == 0
    stats[MEAN, unset], stats[CARRY, unset] = mean[unset], carry[unset]
    delta = (mean - stats[MEAN]) + (carry - stats[CARRY])
    share = totals / np.where(unset, 1.0, stats[TOTAL] + totals) * ~unset
    residual = delta * np.sqrt(stats[TOTAL] * share)
    scatter = learner.solver.scatter.values
    scatter[np.ix_(slots, slots)] += other.scatter
    scatter += np.outer(residual, residual)

    step = stats[CARRY] + delta * share
    moved = stats[MEAN] + step
    stats[CARRY] = step - (moved - stats[MEAN])
    stats[MEAN] = moved
    stats[TOTAL] = np.where(unset & (totals == 0), 0.0, stats[TOTAL] + other.weight)
    stats[SQUARES] = scatter.diagonal()
    stream.weight += other.weight
    stream.count += other.count
    stream.has_gaps |= other.has_gaps or not totals.all()
    learner.unseen += other.weight

"""The kernels of the sparse step, whose cost follows the non-zeros and not the width."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, inverse_or_zero
from river_cca.common.limits import LARGEST_WEIGHT, NEGLIGIBLE, SMALLEST_VARIANCE, SMALLEST_WEIGHT
from river_cca.kernels.conventions.events import Reads, Source, plain_target
from river_cca.kernels.conventions.moments import JITTER
from river_cca.kernels.conventions.sparse import (
    AVERAGED_AT,
    BLOCK_SQUARES,
    FADED_AT,
    IS_RARE,
    LARGE_SCORE,
    MAGNITUDE,
    MEAN,
    OUTLIER_RATIO,
    SQUARES,
    TOTAL,
    WEIGHTS,
    Clocks,
    Columns,
    Stores,
    weight_lengths,
)
from river_cca.kernels.twins.events import Count


def stage(
    slots: Ints, values: Floats, zero_filled: Flags, table: Floats, stores: Stores, at: int
) -> tuple[int, bool]:
    """Copy the entries that differ from absence into the stores, from `at`.

    Returns where they end, and whether one is an outlier. The end is −1 if there may be no room.
    """
    if at + len(slots) > len(stores[0]):
        return -1, False
    slots, values = slots[slots >= 0], values[slots >= 0]
    kept = np.where(zero_filled[slots], values != 0, ~np.isnan(values))
    slots, values = slots[kept], values[kept]
    end = at + len(slots)
    stores[0][at:end], stores[1][at:end] = slots, values
    known = slots < len(table)
    rows = table[slots[known]]
    sizes, magnitude = np.abs(values[known] - rows[:, MEAN]), rows[:, MAGNITUDE]
    is_far = (magnitude > 0) & (sizes**2 > OUTLIER_RATIO * magnitude)
    return end, bool((is_far & (sizes * weight_lengths(rows) > LARGE_SCORE)).any())


def by_column(
    slots: Ints, values: Floats, ends: Ints, view: Ints, wanted: int, extra: Ints
) -> tuple[Ints, Columns]:
    """One view's part of the events that finish at `ends`: its slots, ascending, and their columns.

    The `extra` slots have a column even if they have no entry.
    """
    events = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    chosen = np.flatnonzero(view[slots] == wanted)
    chosen = chosen[np.argsort(slots[chosen], kind="stable")]
    distinct = np.union1d(slots[chosen], extra)
    starts = np.append(np.searchsorted(slots[chosen], distinct), len(chosen))
    return distinct, (starts, events[chosen], values[chosen])


def catch_up(rows: Floats, zero_filled: Flags, now: Clocks) -> Floats:
    """The rows as of `now`: faded, with the zeros of the events that they missed, and averaged."""
    weight, faded, averaged = now
    rows = rows.copy()
    decay = _left(faded - rows[:, FADED_AT])
    total, squares, mean = rows[:, TOTAL] * decay, rows[:, SQUARES] * decay, rows[:, MEAN]
    zeros = np.maximum(weight - total, 0.0) * zero_filled
    absent = zeros * inverse_or_zero(total + zeros)
    gained = total * absent * mean**2
    # The deviations of those zeros, and the shift that they give to all the others.
    size = mean**2 * (absent**3 + (1 - absent) ** 3)
    rows[:, MAGNITUDE] += gained * inverse_or_zero(squares + gained) * (size - rows[:, MAGNITUDE])
    rows[:, SQUARES] = squares + gained
    rows[:, MEAN] = mean * np.where(zeros > 0, total * inverse_or_zero(total + zeros), 1.0)
    rows[:, TOTAL] = np.where(zero_filled, weight, total)
    rows[:, (WEIGHTS + rows.shape[1]) // 2 :] *= _left(averaged - rows[:, AVERAGED_AT])[:, None]
    rows[:, FADED_AT], rows[:, AVERAGED_AT] = faded, averaged
    return rows


def _left(exponents: Floats) -> Floats:
    shares = np.exp(np.minimum(exponents, 0.0))
    return shares * (shares > NEGLIGIBLE)


def observe(
    rows: Floats, columns: Columns, zero_filled: Flags, weights: Floats, decay: float, now: Clocks
) -> tuple[Columns, Floats]:
    """Add a block to the statistics in `rows`, which were up to date before it.

    Returns the centred block, as columns and a shift to subtract from the whole of each. A missing
    value takes the mean. A feature that is constant loses its weights.
    """
    starts, events, _ = columns
    owner = np.repeat(np.arange(len(rows)), np.diff(starts))
    block = np.tile(np.where(zero_filled, 0.0, np.nan), (len(weights), 1))
    block[events, owner] = columns[2]
    present = weights[:, None] * ~np.isnan(block)
    past, old = decay * rows[:, TOTAL], rows[:, MEAN].copy()
    total = past + present.sum(axis=0)
    # Sums about a value that the feature has had keep a constant exact.
    origin = np.where(past > 0, old, np.nan_to_num(np.fmax.reduce(block, axis=0)))
    mean = origin + (present * np.nan_to_num(block - origin)).sum(axis=0) * inverse_or_zero(total)

    deviations = np.nan_to_num(block - mean)
    moved = np.where(past > 0, (mean - old) ** 2, 0.0)
    sizes = np.vstack([deviations**2, moved, rows[:, MAGNITUDE]])
    parts = np.vstack([present * deviations**2, past * moved, decay * rows[:, SQUARES]])
    squares, variance = parts.sum(axis=0), parts.sum(axis=0) / now[0]
    is_live = variance > np.maximum(SMALLEST_VARIANCE, (JITTER * mean) ** 2)
    rows[:, MAGNITUDE] = (parts * inverse_or_zero(squares * is_live) * sizes).sum(axis=0)
    rows[:, TOTAL], rows[:, MEAN] = np.where(zero_filled, now[0], total), mean
    rows[:, SQUARES], rows[:, BLOCK_SQUARES] = squares, parts[:-2].sum(axis=0)
    rows[:, IS_RARE] = zero_filled & (mean**2 <= variance)
    rows[:, FADED_AT], rows[:, AVERAGED_AT] = now[1:]
    rows[~is_live, WEIGHTS:] = 0.0

    # A full column is centred entry by entry, which keeps a large offset out of the products.
    shifts = mean * (zero_filled & (np.diff(starts) < len(weights)))
    return (starts, events, deviations[events, owner] + shifts[owner]), shifts


def _dense(columns: Columns, shifts: Floats, height: int) -> Floats:
    starts, events, values = columns
    block = np.zeros((height, len(shifts)))
    block[events, np.repeat(np.arange(len(shifts)), np.diff(starts))] = values
    return block - shifts


def times(columns: Columns, shifts: Floats, rows: Floats, height: int) -> Floats:
    """The centred block, of `height` events, times the 2K weights in `rows`."""
    return _dense(columns, shifts, height) @ rows[:, WEIGHTS:]


def regress(
    rows: Floats,
    columns: Columns,
    shifts: Floats,
    roots: Floats,
    errors: Floats,
    excess: Floats,
    gains: Floats,
    ridges: Floats,
    kept: float,
) -> None:
    """Move the iterate W in `rows` by the step S that minimises

        ‖errors − diag(roots) X S‖² + Σⱼ ridgesⱼ ‖excessⱼ + Sⱼ‖² + Σⱼ ‖Sⱼ‖² / gainsⱼ,

    where X is the centred block. The average then keeps the share `kept` of its distance from W.
    """
    iterate, lag = np.hsplit(rows[:, WEIGHTS:], 2)
    block = roots[:, None] * _dense(columns, shifts, len(roots))
    gains = gains / (1 + gains * ridges)
    step = -(gains * ridges)[:, None] * excess
    # By Woodbury's identity, the solve is only as large as the block.
    system = (block * gains) @ block.T + np.eye(len(roots))
    step += (block * gains).T @ np.linalg.solve(system, errors - block @ step)
    iterate += step
    lag[:] = kept * (lag - step)


class Projector:
    """Maps events to the k scores of each view in turn, along the averaged weights in `table`.

    `mixes` takes each view's K scores to its k components, and `baseline` holds the components of
    an empty event. Slots beyond `view` have no weights yet.
    """

    def __init__(
        self,
        table: Floats,
        view: Ints,
        zero_filled: Flags,
        now: Clocks,
        mixes: Floats,
        baseline: Floats,
    ) -> None:
        self.table, self.view, self.zero_filled = table, view, zero_filled
        self.now, self.mixes, self.baseline = now, mixes, baseline

    def scores(self, slots: Ints, values: Floats) -> list[float]:
        used = (slots >= 0) & (slots < len(self.view))
        slots, values = slots[used], values[used]
        zero_filled = self.zero_filled[slots]
        rows = catch_up(self.table[slots], zero_filled, self.now)
        values = np.where(np.isnan(values), rows[:, MEAN], values) - rows[:, MEAN] * ~zero_filled
        members = self.view[slots] == np.arange(len(self.baseline))[:, None]
        sums = (members * values) @ np.add(*np.hsplit(rows[:, WEIGHTS:], 2))
        return ((sums[:, None] @ self.mixes)[:, 0] + self.baseline).ravel().tolist()


class Intake:
    """The short way in for an ordinary event: straight into the pending `stores`.

    One step changes all of the `count`, so an interrupt finds the event either learned or not.
    """

    def __init__(
        self,
        source: Source,
        zero_filled: Flags,
        table: Floats,
        stores: Stores,
        count: Count,
        room: int,
    ) -> None:
        self.source, self.zero_filled, self.table = source, zero_filled, table
        self.stores, self.count, self.room = stores, count, room

    def take_many(self, X: Any, y: Any, w: Any) -> bool:
        """A table goes by events."""
        return False

    def take(self, x: Any, y: Any, w: Any) -> bool:
        """Learn the event, unless it needs care: a new key, an odd value, an outlier, no room."""
        source, at, end = self.source, self.count.n_events, self.count.n_entries
        is_plain = type(w) in (float, int) and SMALLEST_WEIGHT <= w <= LARGEST_WEIGHT
        if at >= self.room or not is_plain:
            return False
        parts = [(x, source.reader)]
        if source.target_reader is not None:
            parts.append((plain_target(y, source.target_kind), source.target_reader))
        for event, reader in parts:
            entries = reader.read(event) if type(event) is dict else None
            if entries is None or entries[2]:
                return False
            end, has_outlier = stage(*entries[:2], self.zero_filled, self.table, self.stores, end)
            if has_outlier or end < 0:
                return False
        self.stores[2][at], self.stores[3][at] = end, w
        self.count.set(at + 1, self.count.weight + w, end)
        return True


class Outlet:
    """The short way out: an event's scores, while the pending weight is below `until`."""

    def __init__(
        self,
        reader: Reads,
        scores: Callable[[Ints, Floats], list[float]],
        keys: tuple[Any, ...],
        count: Count,
        until: float,
    ) -> None:
        self.reader, self.scores, self.keys = reader, scores, keys
        self.count, self.until = count, until

    def give_many(self, X: Any) -> Floats | None:
        """A table goes by events."""
        return None

    def give(self, x: Any) -> dict[Any, float] | None:
        """None if the event has an odd value, or only unknown keys."""
        is_current = self.count.weight < self.until
        entries = self.reader.read(x) if is_current and type(x) is dict else None
        if entries is None or 0 < entries[2] == len(x):
            return None
        return dict(zip(self.keys, self.scores(*entries[:2]), strict=False))

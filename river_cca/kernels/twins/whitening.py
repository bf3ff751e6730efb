"""A view's triangular factor: making it, updating it, and its ridge's upkeep.

The factor R is upper triangular. Zero rows and columns stand for features without variance, and a
factor that is too small for its use stands for itself with such rows and columns added.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.kernels.conventions.linalg import (
    CLOSE_ENOUGH,
    LARGEST_SHORTFALL,
    LATE_PER_EVENT,
    ROUTINE_TOP_UPS,
)
from river_cca.kernels.twins.linalg import cholesky, solve_triangular
from river_cca.kernels.twins.moments import gather


def factorised(packed: Floats, slots: Ints, ridges: Floats) -> Floats | None:
    """The R for which RᵀR is these features' part of a packed matrix, plus diag(ridges).

    A feature whose ridge is 0 is left out. A pivot's square cannot be less than its ridge, so the
    result is None if rounding has brought one under half of that.
    """
    live = ridges.nonzero()[0]
    ridged = gather(packed, slots[live], slots[live]) + np.diag(ridges[live])
    upper = cholesky(ridged)
    if upper is None or not (upper.diagonal() ** 2 >= ridges[live] / 2).all():
        return None
    factor = np.zeros((len(slots), len(slots)))
    factor[np.ix_(live, live)] = upper
    return factor


def updated(factor: Floats, decay: float, changes: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The R for which RᵀR has become decay · RᵀR + diag(changes) + rowsᵀ rows; the rows whitened.

    The negative changes must leave at least half of RᵀR in every direction. Row r is whitened to
    R⁻ᵀ r by the factor that has just taken it in, and no later row.
    """
    factor, whitened = _plus_diagonal(factor, decay, changes), np.zeros(rows.shape)
    live = np.flatnonzero(factor.diagonal() + np.abs(rows).sum(axis=0))
    upper = factor[np.ix_(live, live)]
    for row, result in zip(rows[:, live], whitened, strict=True):
        upper = _plus_square(upper, row)
        result[live] = solve_triangular(upper, row[None], True)[0]
    factor[np.ix_(live, live)] = upper
    return factor, whitened


def _plus_diagonal(factor: Floats, decay: float, changes: Floats) -> Floats:
    factor = padded(factor, len(changes), len(changes)) * math.sqrt(decay)
    live = np.flatnonzero(factor.diagonal() + np.abs(changes))
    upper, changes = factor[np.ix_(live, live)], changes[live]
    for i in changes.nonzero()[0]:
        row = np.zeros(len(live))
        row[i] = math.sqrt(abs(changes[i]))
        upper = _plus_square(upper, row) if changes[i] > 0 else _minus_square(upper, row)
    factor[np.ix_(live, live)] = upper
    return factor


def _plus_square(upper: Floats, row: Floats) -> Floats:
    if len(row):
        upper = lapack.dtpqrt(0, 1, upper, row[None])[0]
    return upper * np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]


def _minus_square(upper: Floats, row: Floats) -> Floats:
    """RᵀR − r rᵀ = Rᵀ(I − z zᵀ)R, and I − z zᵀ has a closed-form Cholesky factor."""
    z = solve_triangular(upper, row[None], True)[0]
    after = 1 - np.cumsum(z * z)
    before = after + z * z
    terms = z[:, None] * upper
    later = np.cumsum(terms[::-1], axis=0)[::-1] - terms
    return np.sqrt(after / before)[:, None] * upper - (z / np.sqrt(after * before))[:, None] * later


def ridge_changes(held: Floats, target: Floats, cursor: int, n_events: int) -> tuple[Floats, int]:
    """What a block of `n_events` adds to the ridge `held` on its way to `target`; the next cursor.

    The features with a positive target wait in a ring, whose head is at `cursor`.
    """
    live = np.flatnonzero(target > 0)
    if not len(live):
        return np.zeros(len(target)), cursor
    ring = live.take(np.arange(cursor, cursor + len(live)), mode="wrap")
    is_late = np.abs(target - held) > CLOSE_ENOUGH * target
    late, budget = is_late[ring].nonzero()[0], LATE_PER_EVENT * n_events
    is_due = target > LARGEST_SHORTFALL * held
    is_due[ring[:ROUTINE_TOP_UPS]] = True
    is_due[ring[late[:budget]]] = True
    cursor += int(late[budget]) if len(late) > budget else ROUTINE_TOP_UPS
    # Removing at most half of what is held keeps the downdate well conditioned.
    return np.maximum(target - held, -held / 2) * is_due, cursor % len(live)

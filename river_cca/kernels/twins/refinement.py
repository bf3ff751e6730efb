"""The steps of a refinement, on tables of directions and their products with the scatter."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints, inverse_or_zero, padded
from river_cca.kernels.twins.linalg import canonical_mixes


def view_products(
    packed: Floats,
    decay: float,
    rows: tuple[Floats, Floats],
    diagonal: Floats,
    spreads: Floats,
    slots: tuple[Ints, Ints],
    directions: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Each view's directions, and their products with B = decay·packed + RᵀR + diagonal.

    `packed` is a lower triangle, row after row, and may lack the last rows. `rows` has each view's
    columns of R. A direction w of x gives the row [w, Bxx w, Byx w], and likewise for y. It is
    first scaled so that the largest |wᵢ| spreadsᵢ is 1, which keeps all products finite if the
    spreads are about √Bᵢᵢ. A direction that is not finite becomes 0, and so does the weight of a
    feature without spread.
    """
    is_lower = np.tri(len(diagonal), dtype=bool)
    lower = np.zeros(is_lower.shape)
    lower[is_lower] = decay * padded(packed, int(is_lower.sum()))
    joint = np.hstack(rows)[:, np.concatenate(slots).argsort()]
    matrix = lower + np.tril(lower, -1).T + joint.T @ joint + np.diag(diagonal)
    tables = []
    for own, other, weights in zip(slots, slots[::-1], directions, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            largest = (np.abs(weights) * spreads[own]).max(axis=1, initial=0.0)
        is_usable = (largest > np.finfo(float).tiny) & (largest < np.inf)
        scale = inverse_or_zero(np.where(is_usable, largest, 0.0))
        weights = np.where(is_usable[:, None] & (spreads[own] > 0), weights, 0.0) * scale[:, None]
        products = weights @ matrix[own]
        tables.append(np.hstack([weights, products[:, own], products[:, other]]))
    return tables[0], tables[1]


def best_pairs(x_table: Floats, y_table: Floats, most: int) -> tuple[Floats, Floats, Floats]:
    """The exact solution within two tables' spans: x's table, the correlations, and y's."""
    (x_weights, x_own, x_cross), (y_weights, y_own, _) = _parts(x_table, y_table)
    x_mixes, correlations, y_mixes = canonical_mixes(
        x_weights @ x_own.T, y_weights @ y_own.T, x_cross @ y_weights.T, most
    )
    return x_mixes @ x_table, correlations, y_mixes @ y_table


def residuals(x_table: Floats, correlations: Floats, y_table: Floats) -> tuple[Floats, Floats]:
    """Bxy v − ρ Bxx u for each pair (u, v) with correlation ρ, and likewise for y."""
    (_, x_own, x_cross), (_, y_own, y_cross) = _parts(x_table, y_table)
    return y_cross - correlations[:, None] * x_own, x_cross - correlations[:, None] * y_own


def _parts(*tables: Floats) -> list[list[Floats]]:
    total = sum(table.shape[1] for table in tables) // 3
    return [np.hsplit(table, (table.shape[1] - total) * np.array([1, 2])) for table in tables]


def joint_columns(
    tables: tuple[Floats, Floats], slots: tuple[Ints, Ints], weight: float, ridges: Floats
) -> tuple[Floats, Floats]:
    """The directions in two tables from `view_products`, as columns over all slots, x's first; and
    their products with the covariance, B / weight − diag(ridges).
    """
    basis, products = np.zeros((2, len(ridges), len(tables[0]) + len(tables[1])))
    columns = slice(len(tables[0])), slice(len(tables[0]), None)
    for table, own, other, at in zip(tables, slots, slots[::-1], columns, strict=True):
        parts = np.vsplit(table.T, [len(own), 2 * len(own)])
        basis[own, at], products[own, at], products[other, at] = parts
    return basis, products / weight - ridges[:, None] * basis

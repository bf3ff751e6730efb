"""Lanczos' recurrence, for a symmetric matrix whose blocks on the diagonal are zero."""

from __future__ import annotations

import numpy as np

from river_cca.common.arrays import Floats, Ints

EXHAUSTED = 1e-12  # a shorter new direction is rounding error, if the matrix has a norm near 1


def lanczos_steps(
    upper: Floats, starts: Ints, basis: Floats, bands: Floats, first: int, last: int
) -> int:
    """For i from `first` up to `last`, fill row i + 1 of `basis` and row i of `bands`.

    The matrix is `upper` plus its transpose, and row r of `upper` is 0 before column `starts[r]`.
    The new row is the matrix times row i, made orthonormal to all rows before it. `bands[i]` gets
    the product's parts along rows i and i + 1. Returns `last`, or less if no direction is left,
    and then the last of those parts is 0.
    """
    for i in range(first, last):
        known, image = basis[: i + 1], upper @ basis[i] + basis[i] @ upper
        bands[i] = image @ basis[i], 0.0
        for _ in range(2):  # once is not enough where most of it cancels
            image -= (known @ image) @ known
        length = np.linalg.norm(image)
        if not length > EXHAUSTED:
            return i + 1
        basis[i + 1], bands[i, 1] = image / length, length
    return last

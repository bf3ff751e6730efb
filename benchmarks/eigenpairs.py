"""Our eigensolver for small matrices beside LAPACK's, at the sizes that the solvers meet."""

from __future__ import annotations

import timeit
from functools import partial

import numpy as np
from scipy.linalg import lapack

from river_cca.kernels import linalg

from . import measure

CASES = ((5, 2), (12, 6), (24, 10), (48, 16), (101, 4), (160, 4))
CALLS = 100


def main() -> None:
    measure.header("rows", "pairs", "ours, µs", "`dsyevr`, those pairs", "`dsyevd`, all pairs")
    for size, k in CASES:
        rows = np.random.default_rng(0).normal(size=(2 * size, size))
        matrix = rows.T @ rows
        calls = (
            partial(linalg.leading_eigenpairs, matrix, k),
            partial(lapack.dsyevr, matrix, range="I", il=size - k + 1, iu=size),
            partial(lapack.dsyevd, matrix),
        )
        times = [min(timeit.repeat(call, number=CALLS, repeat=3)) / CALLS for call in calls]
        measure.row([size, k, *(f"{1e6 * time:.0f}" for time in times)])


if __name__ == "__main__":
    main()

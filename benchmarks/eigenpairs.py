"""Our factorisations of small matrices beside LAPACK's, at the sizes that the solvers meet."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import lapack

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg

from . import measure

CASES = ((5, 2), (12, 6), (24, 10), (48, 16), (101, 4), (160, 4))

microseconds = partial(measure.microseconds, number=100, repeat=3)


def gram(size: int) -> Floats:
    rows = np.random.default_rng(0).normal(size=(2 * size, size))
    return rows.T @ rows


def eigenpairs() -> None:
    measure.header("rows", "pairs", "ours, µs", "`dsyevr`, those pairs", "`dsyevd`, all pairs")
    for size, k in CASES:
        matrix = gram(size)
        calls = (
            partial(linalg.leading_eigenpairs, matrix, k),
            partial(lapack.dsyevr, matrix, range="I", il=size - k + 1, iu=size),
            partial(lapack.dsyevd, matrix),
        )
        measure.row([size, k, *microseconds(*calls)])


def inverse_root_by_lapack(matrix: Floats) -> object:
    return lapack.dtrtri(lapack.dpotrf(matrix)[0])


def inverse_roots() -> None:
    measure.header("rows", "our inverse Cholesky factor, µs", "`dpotrf` and `dtrtri`")
    for size, _ in CASES:
        calls = (partial(f, gram(size)) for f in (linalg.inverse_cholesky, inverse_root_by_lapack))
        measure.row([size, *microseconds(*calls)])


def main() -> None:
    eigenpairs()
    inverse_roots()


if __name__ == "__main__":
    main()

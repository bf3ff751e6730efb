"""Our products beside BLAS's, at a block's sizes: a scatter's update, and general matrices.

Ours take one thread, and BLAS as many as it likes.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import blas

from river_cca.common.arrays import Floats
from river_cca.kernels import linalg, moments

from . import measure

CASES = ((512, 10), (512, 60), (256, 90), (128, 221), (128, 400))
SHAPES = ((8, 16, 341), (8, 64, 221), (8, 384, 384), (32, 768, 16), (68, 136, 1152))

microseconds = partial(measure.microseconds, number=1, repeat=200)


def by_blas(rows: Floats) -> Floats:
    return blas.dsyrk(1.0, (rows - rows.mean(axis=0)).T)


def main() -> None:
    measure.header("rows", "features", "ours, µs", "centred, then `dsyrk`")
    for height, width in CASES:
        rows, packed = np.random.default_rng(0).normal(size=(height, width)), np.zeros(0)
        ours = partial(moments.add_centred, packed, rows, np.ones(height), np.zeros(width), 0.0)
        measure.row([height, width, *microseconds(ours, partial(by_blas, rows))])

    measure.header("rows", "terms", "columns", "ours, µs", "`dgemm`")
    for height, depth, width in SHAPES:
        a, b = np.ones((height, depth)), np.ones((depth, width))
        times = microseconds(partial(linalg.product, a, b), partial(np.matmul, a, b))
        measure.row([height, depth, width, *times])


if __name__ == "__main__":
    main()

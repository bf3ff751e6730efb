"""Our update of a scatter matrix beside NumPy's centring and BLAS's `dsyrk`, at a block's sizes.

Ours takes one thread, and BLAS as many as it likes.
"""

from __future__ import annotations

import timeit
from functools import partial

import numpy as np
from scipy.linalg import blas

from river_cca.common.arrays import Floats
from river_cca.kernels import moments

from . import measure

CASES = ((512, 10), (512, 60), (256, 90), (128, 221), (128, 400))


def by_blas(rows: Floats) -> Floats:
    return blas.dsyrk(1.0, (rows - rows.mean(axis=0)).T)


def main() -> None:
    measure.header("rows", "features", "ours, µs", "centred, then `dsyrk`")
    for height, width in CASES:
        rows, packed = np.random.default_rng(0).normal(size=(height, width)), np.zeros(0)
        ours = partial(moments.add_centred, packed, rows, np.ones(height), np.zeros(width), 0.0)
        calls = ours, partial(by_blas, rows)
        times = [min(timeit.repeat(call, number=1, repeat=200)) for call in calls]
        measure.row([height, width, *(f"{1e6 * time:,.0f}" for time in times)])


if __name__ == "__main__":
    main()

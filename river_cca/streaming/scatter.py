"""The running covariance of all views together."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Protocol

import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints, padded
from river_cca.common.layout import Layout
from river_cca.common.state import Value
from river_cca.kernels import moments
from river_cca.streaming.marginals import Marginals

NO_ENTRIES = np.zeros(0)


class Update(Protocol):
    """What a scatter needs of a `Block`."""

    @property
    def rows(self) -> Floats: ...

    @property
    def decay(self) -> float: ...

    @property
    def scatter(self) -> Scatter | None: ...

    @property
    def marginals(self) -> Marginals: ...


def packed(matrix: Floats) -> Floats:
    """A symmetric matrix's lower triangle, row after row."""
    return matrix[_lower_triangle(len(matrix))]


@lru_cache(1)
def _lower_triangle(size: int) -> Flags:
    return np.tri(size, dtype=bool)


class Scatter(Value):
    """The weighted sum of outer products of centred rows. Later features have zeros in it."""

    saved = ("packed",)

    def __init__(self, packed: Floats | None = None) -> None:
        self.packed = NO_ENTRIES if packed is None else packed

    @property
    def size(self) -> int:
        """The number of features that it holds."""
        return math.isqrt(2 * len(self.packed))

    def updated(self, block: Update) -> Scatter:
        """With the block's events added."""
        if block.scatter is not None:
            return block.scatter
        return self.with_rows(block.rows, block.decay) if len(block.rows) else self

    def covariance(self, pending: Update) -> Scatter:
        """The covariance up to the last pending event, with the nuggets of stuck features."""
        return self.updated(pending).as_covariance(pending)

    def as_covariance(self, block: Update) -> Scatter:
        """`covariance`, for a scatter that already has the block."""
        marginals = block.marginals
        return type(self)(moments.scaled(self.packed, 1 / marginals.weight, marginals.nugget))

    def with_rows(self, rows: Floats, decay: float = 1.0) -> Scatter:
        return type(self)(moments.add_gram(self.packed, rows, decay))

    def __add__(self, other: Scatter) -> Scatter:
        return Scatter.total([self, other])

    @staticmethod
    def total(parts: list[Scatter]) -> Scatter:
        if len(parts) == 1:
            return parts[0]
        return type(parts[0])(moments.summed([part.packed for part in parts]))

    def __mul__(self, factor: float) -> Scatter:
        return self if factor == 1 else type(self)(moments.scaled(self.packed, factor, NO_ENTRIES))

    def part(self, rows: Ints, columns: Ints) -> Floats:
        """These rows and columns, as a new dense matrix."""
        return moments.gather(self.packed, rows, columns)

    def ridged(self, slots: Ints, ridges: Floats) -> Floats:
        """The dense matrix of these features, with their entries of `ridges` on its diagonal."""
        return moments.gather_ridged(self.packed, slots, ridges)

    def moved(self, sources: Ints) -> Scatter:
        """With feature i taken from `sources[i]`."""
        return type(self)(packed(self.part(sources, sources)))

    def at(self, slots: Ints) -> Scatter:
        return self.moved(slots[slots < self.size])

    def diagonal(self, slots: Ints) -> Floats:
        places = slots * (slots + 3) // 2
        return padded(self.packed, max(len(self.packed), places.max(initial=0) + 1))[places]

    def dense(self, size: int) -> Floats:
        return self.part(np.arange(size), np.arange(size))

    def times(self, columns: Floats) -> Floats:
        return moments.times(self.packed, columns)

    def of_scores(self, weights: Floats, layout: Layout) -> Floats:
        """By two views and a component. `weights` has a column for each, over all slots."""
        return moments.score_covariances(self.packed, weights, layout.view, layout.n_views)

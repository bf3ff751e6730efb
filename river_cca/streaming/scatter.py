"""The running covariance of all views together."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from river_cca.common.arrays import Floats, Ints, padded
from river_cca.common.state import Value
from river_cca.kernels import moments

if TYPE_CHECKING:
    from river_cca.streaming.block import Block
    from river_cca.streaming.revision import Revision


def packed(matrix: Floats) -> Floats:
    """A symmetric matrix's lower triangle, row after row."""
    return matrix[np.tri(len(matrix), dtype=bool)]


class Scatter(Value):
    """The weighted sum of outer products of centred rows. Later features have zeros in it."""

    saved = ("packed",)

    def __init__(self, packed: Floats | None = None) -> None:
        self.packed = np.zeros(0) if packed is None else packed

    def updated(self, block: Block) -> Scatter:
        """With the block's events added."""
        past = self.revised(block.revision, block.revision.weight) if block.revision else self
        result = past.with_rows(block.rows, block.decay)
        return result if block.uncertainty is None else result + Scatter(block.uncertainty)

    def covariance(self, pending: Block) -> Scatter:
        """The covariance up to the last pending event, with the props of stuck features."""
        return self.updated(pending).as_covariance(pending)

    def as_covariance(self, block: Block) -> Scatter:
        """`covariance`, for a scatter that already has the block."""
        size, prop = len(block.layout), block.marginals.prop
        entries = padded(self.packed, size * (size + 1) // 2) * (1 / block.weight)
        stuck = prop.nonzero()[0]
        if len(stuck):
            entries[stuck * (stuck + 3) // 2] += prop[stuck]
        return Scatter(entries)

    def with_rows(self, rows: Floats, decay: float = 1.0) -> Scatter:
        return Scatter(moments.add_gram(self.packed, rows, decay))

    def revised(self, revision: Revision, weight: float) -> Scatter:
        """With the revision applied to its events, whose total weight is `weight`."""
        return Scatter(packed(revision.applied(self.dense(revision.mix.shape[1]), weight)))

    def __add__(self, other: Scatter) -> Scatter:
        return Scatter.total([self, other])

    @staticmethod
    def total(parts: list[Scatter]) -> Scatter:
        if len(parts) < 2:
            return parts[0] if parts else Scatter()
        size = max(len(part.packed) for part in parts)
        result = padded(parts[0].packed, size) + padded(parts[1].packed, size)
        for part in parts[2:]:
            result[: len(part.packed)] += part.packed
        return Scatter(result)

    def __mul__(self, factor: float) -> Scatter:
        return self if factor == 1 else Scatter(self.packed * factor)

    def part(self, rows: Ints, columns: Ints) -> Floats:
        """These rows and columns, as a new dense matrix."""
        return moments.gather(self.packed, rows, columns)

    def diagonal(self, slots: Ints) -> Floats:
        places = slots * (slots + 3) // 2
        return padded(self.packed, max(len(self.packed), places.max(initial=0) + 1))[places]

    def dense(self, size: int) -> Floats:
        return self.part(np.arange(size), np.arange(size))

    def times(self, columns: Floats) -> Floats:
        return moments.times(self.packed, columns)

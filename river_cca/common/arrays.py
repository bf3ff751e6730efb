"""Array types, and arrays that grow as features arrive."""

from __future__ import annotations

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]


class Rows(Protocol):
    """An array, or anything else that gives a slice of its rows as one."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


def padded(array: NDArray[Any], *shape: int) -> NDArray[Any]:
    """`array` in the leading corner of zeros of `shape`; `array` itself if it has that shape."""
    if array.shape == shape:
        return array
    result = np.zeros(shape, array.dtype)
    result[tuple(map(slice, array.shape))] = array
    return result


def widened(rows: Floats, blank: Floats) -> Floats:
    """`rows` with the features that they lack, as absent. `blank` is the row of an empty event."""
    result = padded(rows, len(rows), len(blank))
    if result is not rows:
        result[:, rows.shape[1] :] = blank[rows.shape[1] :]
    return result


def columns_at(array: NDArray[Any], slots: Ints) -> NDArray[Any]:
    """Of an array that may cover only the leading features. `slots` ascend."""
    return array.take(slots[slots < array.shape[-1]], axis=-1)


def place_among(index: int, kept: Ints) -> int:
    """What an index becomes when only these are kept. −1 if it is not among them."""
    return next(iter(np.flatnonzero(kept == index).tolist()), -1)


def has_values(rows: Floats, blank: Floats) -> Flags:
    """For each column, whether any row has more there than a gap, or the entry of `blank`."""
    return np.asarray(((rows == rows) & (rows != blank)).any(axis=0))


def with_room(size: int) -> int:
    """A capacity for `size` features. Geometric growth makes new features cost amortised time."""
    return size + size // 4


def identity(size: int) -> Floats:
    """`np.eye`, in a third of the time."""
    result = np.zeros((size, size))
    result.ravel()[:: size + 1] = 1.0
    return result


def diagonal(matrix: Floats) -> Floats:
    """A writable view of a C-contiguous square matrix's diagonal."""
    return matrix.reshape(-1, copy=False)[:: len(matrix) + 1]


def inverse_or_zero(values: Floats) -> Floats:
    """1 / values where they are positive, and 0 elsewhere."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)


def any_in_row(flags: Flags) -> Flags:
    """`flags.any(axis=1)`, which is slow for short rows."""
    return np.asarray(np.asfortranarray(flags).any(axis=1))

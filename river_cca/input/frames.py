"""Tables to arrays and back: whatever narwhals reads, NumPy arrays, and SciPy's sparse ones."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from river_cca.common.arrays import Floats, Ints, Rows
from river_cca.common.limits import LARGEST_VALUE
from river_cca.input.draft import Draft
from river_cca.input.values import NotANumberError, as_number, unwrapped
from river_cca.kernels import events

CHUNK_VALUES = 2**19  # converted at a time: few enough for the cache, and enough to hide Python


class Sliced:
    """Columns that are copied a few rows at a time. A whole copy takes as long as learning it."""

    def __init__(self, columns: list[Any]) -> None:
        self.columns, self.shape = columns, (len(columns[0]), len(columns))

    def __getitem__(self, rows: slice) -> Floats:
        return np.array([column[rows] for column in self.columns], float).T


class Densified:
    """A sparse matrix that is made dense a few rows at a time."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape = matrix, matrix.shape

    def __getitem__(self, rows: slice) -> Floats:
        return self.matrix[rows].toarray()


@dataclass(frozen=True)
class Columns:
    """Numeric columns, with each one's name and key index. `values` may be the user's memory."""

    names: Sequence[Hashable]
    indices: Ints
    values: Rows

    def __len__(self) -> int:
        return self.values.shape[0]

    def slices(self) -> Iterator[Floats]:
        """The values, a few rows at a time."""
        step = 1 + CHUNK_VALUES // (1 + len(self.indices))
        return (self.values[start : start + step] for start in range(0, len(self), step))

    def check(self) -> None:
        """Refuse a value that is out of range."""
        for values in self.slices():
            if events.is_in_range(values):
                continue
            for row, column in np.argwhere(np.abs(values) > LARGEST_VALUE)[:1].tolist():
                as_number(self.names[column], float(values[row, column]))

    def write(self, rows: Floats, start: int) -> None:
        """Copy rows from `start` on into dense `rows`, but for the keys that lie beyond them."""
        events.place_columns(rows, self.indices, self.values[start : start + len(rows)])


def is_array(X: Any) -> bool:
    return isinstance(X, np.ndarray) or sparse.issparse(X)


def is_frame(X: Any) -> bool:
    """narwhals is slow to say no to an array, as it first asks every library that it knows."""
    return not is_array(X) and nw.dependencies.is_into_dataframe(X)


def refuse_dask(table: Any) -> None:
    if hasattr(type(table), "__dask_graph__"):
        raise NotANumberError(
            f"This is a Dask {type(table).__name__}, which is not in memory. Learn from it with "
            "river_cca.distributed.fit(model, data, target), or call its compute() first."
        )


def is_record_batch(table: Any) -> bool:
    pyarrow = nw.dependencies.get_pyarrow()
    return pyarrow is not None and isinstance(table, pyarrow.RecordBatch)


def readable(table: Any) -> Any:
    """In a form that NumPy or narwhals knows."""
    if is_record_batch(table):
        return nw.dependencies.get_pyarrow().Table.from_batches([table])
    return unwrapped(table)


def as_table(X: Any) -> tuple[Any, Sequence[Any]]:
    """A matrix or a narwhals frame, and its columns' names. An array's are their positions."""
    X = readable(X)
    if is_array(X):
        return _as_matrix(X), range(X.shape[1])
    frame = _as_frame(X)
    return frame, frame.columns


def table_values(table: Any, names: Sequence[Hashable]) -> Rows:
    return _array_values(table, names) if is_array(table) else _frame_values(table, names)


def read_table(draft: Draft, X: Any, in_target: bool, learning: bool = True) -> Columns:
    X = readable(X)
    table, names = as_table(X)
    if isinstance(names, range) or names == list(range(len(names))):
        draft.note_width(len(names), in_target, isinstance(X, np.ndarray))
    n_keys = draft.n_keys
    indices, used = draft.table_indices(names, in_target, not _has_sparse_columns(X), is_array(X))
    if learning:
        draft.check_limit()
    if not used:
        return Columns([], indices, np.zeros((table.shape[0], 0)))
    if len(used) < len(names):
        table, names = table[:, used], [names[i] for i in used]
    columns = Columns(names, indices, table_values(table, names))
    if learning and draft.n_keys > n_keys and _is_mostly_zeros(columns):
        draft.mark_sparse(in_target)
    return columns


def _has_sparse_columns(X: Any) -> bool:
    return hasattr(X, "sparse") and nw.dependencies.is_pandas_dataframe(X)


def _is_mostly_zeros(columns: Columns) -> bool:
    first = next(columns.slices(), np.zeros(0))
    sample = first[:: 1 + len(first) // 64]
    return bool(2 * np.count_nonzero(sample) < sample.size)


def _as_matrix(X: Any) -> Any:
    if X.ndim != 2:
        raise NotANumberError(
            f"An array must have two dimensions, a row for each event, but this one has {X.ndim}. "
            "For a single feature, pass X.reshape(-1, 1)."
        )
    return X if isinstance(X, np.ndarray) else sparse.csr_array(X)


def _as_frame(X: Any) -> nw.DataFrame[Any]:
    refuse_dask(X)
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise NotANumberError(
            "X must be an eager data frame (pandas, polars or PyArrow) or a 2-D array, "
            f"not {type(X).__name__}."
        )
    return frame


def _array_values(array: Any, names: Sequence[Hashable]) -> Rows:
    if type(array) is np.ndarray and array.dtype == float:
        return array
    if array.dtype.kind not in "biuf":
        return _one_by_one(names, (array.toarray() if sparse.issparse(array) else array).T)
    if sparse.issparse(array):
        return Densified(array.astype(float, copy=False))
    with np.errstate(over="ignore"):  # a long double beyond the range becomes inf, and is refused
        return np.asarray(np.ma.filled(array.astype(float, copy=False), math.nan))


def _frame_values(frame: nw.DataFrame[Any], names: Sequence[Hashable]) -> Rows:
    if frame.implementation.is_pandas_like():
        native = frame.to_native()
        dtypes = set(native.dtypes)
        if all(dtype.kind in "biuf" for dtype in dtypes):
            if all(isinstance(dtype, np.dtype) for dtype in dtypes):
                return native.to_numpy(dtype=np.float64)  # no copy, if it is one block of floats
            return native.to_numpy(dtype=np.float64, na_value=math.nan)
    elif all(dtype.is_numeric() or dtype == nw.Boolean for dtype in frame.schema.values()):
        # Views, mostly. NumPy does the cast, since Arrow refuses one that rounds an integer.
        return Sliced([_as_numpy(column) for column in frame.iter_columns()])
    return _one_by_one(names, frame.iter_columns())


def _as_numpy(column: Any) -> Any:
    is_too_wide = column.dtype in (nw.Int128, nw.UInt128)  # NumPy has no such type
    return (column.cast(nw.Float64) if is_too_wide else column).to_numpy()


def _one_by_one(names: Sequence[Hashable], columns: Any) -> Floats:
    pairs = zip(names, columns, strict=True)
    return np.array([[as_number(name, v) for v in as_list(c)] for name, c in pairs], float).T


def as_list(values: Any) -> list[Any]:
    """One value for each row. A masked one is None."""
    for method in ("to_pylist", "to_list"):
        if hasattr(values, method):
            return getattr(values, method)()
    if isinstance(values, str | bytes | dict) or not hasattr(values, "__len__"):
        raise NotANumberError(f"Expected one value for each row, not a {type(values).__name__}.")
    return [None if value is np.ma.masked else value for value in values]


def table_like(X: Any, names: Sequence[Hashable], values: Floats) -> Any:
    """For a frame or a series, a frame of the same library with its index. Otherwise an array."""
    if is_array(X):
        return np.ascontiguousarray(values)
    if is_record_batch(X):
        table = table_like(readable(X), names, values)
        return X.from_arrays([column.combine_chunks() for column in table], schema=table.schema)
    like = nw.from_native(X, allow_series=True, pass_through=True)
    if isinstance(like, nw.Series):
        like = like.to_frame()
    if not isinstance(like, nw.DataFrame):
        return np.ascontiguousarray(values)
    if not names:  # its rows, and no columns
        native = like.to_native()
        if like.implementation.is_pandas_like():
            return native.iloc[:, :0].copy()
        return native.drop(like.columns)
    keys: Any = names if like.implementation.is_pandas_like() else map(str, names)
    columns = dict(zip(keys, np.ascontiguousarray(values.T), strict=True))
    result = nw.from_dict(columns, backend=like.implementation).to_native()
    if (index := nw.maybe_get_index(like)) is not None:
        result.index = index
    return result


def series_like(X: Any, values: Any) -> Any:
    """For a frame, a series of the same library with its index. Otherwise an array."""
    if isinstance(values, list):  # NumPy would turn a mix of types into one, and unpack tuples
        is_plain = len(set(map(type, values))) == 1 and np.isscalar(values[0])
        values = np.array(values) if is_plain else np.fromiter(values, object, len(values))
    like = nw.from_native(readable(X), pass_through=True)
    if not isinstance(like, nw.DataFrame):
        return values
    if like.implementation.is_pandas_like():
        return nw.get_native_namespace(like).Series(values, index=nw.maybe_get_index(like))
    return nw.new_series("y", values.tolist(), backend=like.implementation).to_native()

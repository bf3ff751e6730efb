"""Tables as one event for each row, in time and memory that follow the stored entries."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from river_cca.common.arrays import Floats, Ints
from river_cca.common.limits import LARGEST_VALUE
from river_cca.input.batch import check_lengths, is_categorical, read_weights, unwrapped_classes
from river_cca.input.draft import Draft, Entries
from river_cca.input.frames import Columns, as_list, is_array, read_table
from river_cca.input.values import NotANumberError, as_number, as_target, is_missing, required
from river_cca.kernels.conventions.events import IGNORED


def is_sparse(table: Any) -> bool:
    """A SciPy sparse matrix, or a pandas frame with a sparse column."""
    if nw.dependencies.is_pandas_dataframe(table):
        return any(map(_is_sparse_dtype, table.dtypes))
    return bool(sparse.issparse(table))


def _is_sparse_dtype(dtype: Any) -> bool:
    return type(dtype).__name__ == "SparseDtype" and dtype.kind in "biuf"


@dataclass(frozen=True)
class EventRows:
    """A table's entries row by row. A cell without an entry is an absent key."""

    names: Sequence[Hashable]  # of the columns
    indices: Ints  # of their keys in the schema
    starts: Ints  # of the rows, and the end of the last
    columns: Ints  # of the entries
    values: Floats  # likewise

    def __len__(self) -> int:
        return len(self.starts) - 1

    def entries(self) -> Iterator[Entries]:
        for start, end in pairwise(self.starts.tolist()):
            yield self.indices.take(self.columns[start:end]), self.values[start:end]

    def __iter__(self) -> Iterator[dict[Hashable, float]]:
        for start, end in pairwise(self.starts.tolist()):
            keys = map(self.names.__getitem__, self.columns[start:end].tolist())
            yield dict(zip(keys, self.values[start:end].tolist(), strict=True))


@dataclass(frozen=True)
class DenseEventRows:
    """The same for a table that has an entry in every cell."""

    table: Columns

    def __len__(self) -> int:
        return len(self.table)

    def entries(self) -> Iterator[Entries]:
        for rows in self.table.slices():
            for row in np.ascontiguousarray(rows):
                yield self.table.indices, row

    def __iter__(self) -> Iterator[dict[Hashable, float]]:
        for _, row in self.entries():
            yield dict(zip(self.table.names, row.tolist(), strict=True))


def read_rows(
    draft: Draft, table: Any, in_target: bool, learning: bool = True
) -> EventRows | DenseEventRows:
    """Checked whole. A sparse column without entries is not a feature."""
    if not is_sparse(table):
        columns = read_table(draft, table, in_target, learning)
        columns.check()
        return DenseEventRows(columns)
    names: Sequence[Hashable]
    if sparse.issparse(table):
        names, (rows, positions, values) = range(table.shape[-1]), _matrix_entries(table)
    else:
        names, (rows, positions, values) = _frame_entries(draft, table, in_target)
    used, positions = np.unique(positions, return_inverse=True)
    used_names = [names[position] for position in used.tolist()]
    # New columns of a matrix are new words, unless the model's words have names.
    is_foreign = is_array(table) and isinstance(next(iter(draft.schema.index(in_target)), 0), str)
    indices = draft.column_indices(used_names, in_target, is_foreign, is_foreign)
    if learning:
        draft.check_limit()
    kept = np.flatnonzero(indices[positions] != IGNORED)
    kept = kept[np.argsort(rows[kept], kind="stable")]
    positions, values = positions[kept], values[kept]
    is_too_large = np.abs(values) > LARGEST_VALUE
    if is_too_large.any():
        at = is_too_large.argmax()
        as_number(used_names[positions[at]], float(values[at]))  # raises, and names the feature
    starts = np.searchsorted(rows[kept], np.arange(table.shape[0] + 1))
    return EventRows(used_names, indices, starts, positions, values)


Triples = tuple[Ints, Ints, Floats]  # the row, the column and the value of each entry


def _matrix_entries(matrix: Any) -> Triples:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise NotANumberError(
            "A sparse matrix must hold real numbers in two dimensions, a row for each event, but "
            f"this one holds {matrix.dtype} in {matrix.ndim}."
        )
    by_row = sparse.csr_array(matrix, copy=True)
    by_row.sum_duplicates()
    entries = by_row.tocoo()
    with np.errstate(over="ignore"):  # a long double beyond the range becomes inf, and is refused
        return entries.row, entries.col, entries.data.astype(float)


def _frame_entries(draft: Draft, frame: Any, in_target: bool) -> tuple[list[Hashable], Triples]:
    """The cells that a column leaves out are skipped if its fill value means what absence does."""
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"Column names must be unique, but {repeated!r} is repeated.")
    names, rows, values, others = [], [], [], []
    for position, (name, series) in enumerate(frame.items()):
        column = series.array
        if _is_sparse_dtype(column.dtype) and _means_absent(draft, column.fill_value):
            names.append(name)
            rows.append(column.sp_index.to_int_index().indices)
            values.append(column.sp_values)
        else:
            others.append(position)
    if others:
        dense = read_table(draft, frame.iloc[:, others], in_target, learning=False)
        names += dense.names
        rows += [np.arange(len(frame))] * len(dense.names)
        values += list(dense.values[:].T)
    positions = np.repeat(np.arange(len(names)), [len(column) for column in rows])
    all_rows = np.concatenate([np.zeros(0, np.intp), *rows])
    return names, (all_rows, positions, np.concatenate([np.zeros(0), *values]).astype(float))


def _means_absent(draft: Draft, fill_value: Any) -> bool:
    if is_missing(fill_value):
        return not draft.schema.absent_is_zero
    return draft.schema.absent_is_zero and fill_value == 0


def read_events(draft: Draft, X: Any, y: Any, w: Any) -> Iterator[tuple[Any, Any, float]]:
    """The arguments of `learn_one` for each row of positive weight. All are checked first."""
    events = read_rows(draft, X, False)
    targets = (
        _read_targets(draft, required(y)) if draft.schema.from_target else [None] * len(events)
    )
    weights = read_weights(w, len(events))
    check_lengths(len(events), len(targets), len(weights))
    return (row for row in zip(events, targets, weights.tolist(), strict=True) if row[2])


def _read_targets(draft: Draft, y: Any) -> EventRows | DenseEventRows | list[Any]:
    y = unwrapped_classes(y, draft.target_kind)
    if _is_table(y):
        draft.target_kind = as_target({}, draft.target_kind)[1]
        return read_rows(draft, y, True)
    targets = [np.nan if is_missing(target) else target for target in as_list(y)]
    given = [target for target in targets if not is_missing(target)]
    if draft.target_kind is None and given and is_categorical(y):
        draft.target_kind = "label"
    for target in given:
        draft.target_entries(target)
    draft.check_limit()
    return targets


def read_target_rows(draft: Draft, y: Any) -> list[Entries]:
    y = unwrapped_classes(y, draft.target_kind)
    if _is_table(y):
        return list(read_rows(draft, y, True, learning=False).entries())
    return [draft.target_entries(target) for target in as_list(y)]


def _is_table(y: Any) -> bool:
    return nw.dependencies.is_into_dataframe(y) or (is_array(y) and (y.ndim != 1 or is_sparse(y)))

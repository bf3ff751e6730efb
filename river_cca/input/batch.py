"""The input of a batch method: a table, and for each of its rows a target and a weight."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_cca.common.arrays import Flags, Floats, Ints
from river_cca.common.limits import LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.input.draft import Draft
from river_cca.input.frames import (
    CHUNK_VALUES,
    Columns,
    as_list,
    is_array,
    is_frame,
    read_table,
    readable,
    refuse_dask,
)
from river_cca.input.values import as_target, as_weight, is_missing, required
from river_cca.kernels.conventions.events import TARGET_KEY


@dataclass(frozen=True)
class Targets:
    columns: Columns
    is_given: Flags  # for each row
    arrivals: dict[int, int]  # for the rows that bring a new key, how many keys there are by then


class Batch:
    """Tables of equal length, read against a draft and checked whole before any row is used."""

    def __init__(self, events: Columns | None, targets: Targets | None, n_keys: int) -> None:
        """The columns have distinct indices, below `n_keys`."""
        self.parts = [] if events is None else [events]
        self.parts += [] if targets is None else [targets.columns]
        self.size, self.n_keys = len(self.parts[0]), n_keys
        self.n_columns = sum([len(part.indices) for part in self.parts])
        self.has_target = np.ones(self.size, bool) if targets is None else targets.is_given
        self.arrivals = {} if targets is None else targets.arrivals
        check_lengths(self.size, len(self.parts[-1]), self.size)
        for part in self.parts:
            part.check()

    @property
    def indices(self) -> Ints:
        """Of the keys that have a column."""
        return np.concatenate([part.indices for part in self.parts])

    def rows(self, blank: Floats, span: slice) -> Floats:
        """Dense rows as wide as `blank`, which fills in for the keys without a column."""
        rows = np.empty((span.stop - span.start, len(blank)))
        self.write(rows, blank, span.start)
        return rows

    def write(self, rows: Floats, blank: Floats, start: int) -> None:
        """`rows`, into an array that is already there."""
        if not self.n_columns == self.n_keys == len(blank):
            rows[:] = blank
        for part in self.parts:
            part.write(rows, start)

    def spans(self, width: int, cuts: Any = ()) -> Iterator[slice]:
        """The rows in even runs of about a chunk each. A run also starts at each of `cuts`."""
        step = 1 + self.size // max(1, round(self.size * (1 + width) / CHUNK_VALUES))
        edges = sorted({*range(0, self.size, step), *cuts, self.size})
        return (slice(start, end) for start, end in pairwise(edges))


def learning_batch(draft: Draft, X: Any, y: Any, w: Any) -> tuple[Batch, Floats]:
    """With each row's weight. Rows of weight 0 need no target."""
    events = read_table(draft, X, False)
    weights, targets = read_weights(w, len(events)), None
    if draft.schema.from_target:
        if y is None and len(weights) and not weights.any():
            y = [math.nan] * len(events)
        targets = read_targets(draft, required(y))
    batch = Batch(events, targets, draft.n_keys)
    check_lengths(batch.size, batch.size, len(weights))
    check_order(draft, X=X, y=y if targets else None, w=w)
    return batch, weights


def check_lengths(n_rows: int, n_targets: int, n_weights: int) -> None:
    for name, length in (("y", n_targets), ("w", n_weights)):
        if length != n_rows:
            raise ValueError(f"X has {n_rows} rows, but {name} has {length}.")


def check_order(draft: Draft, **tables: Any) -> None:
    if message := misordered(**tables):
        draft.doubts["order"] = message


def misordered(**tables: Any) -> str | None:
    """A warning, if one is due. pandas matches rows by label, so its users may expect that here."""
    is_pandas = nw.dependencies.is_pandas_dataframe, nw.dependencies.is_pandas_series
    labels = {
        name: table.index
        for name, table in tables.items()
        if hasattr(table, "iloc") and any(test(table) for test in is_pandas)
    }
    for (name, first), (other, second) in pairwise(labels.items()):
        if not first.equals(second) and set(first) == set(second):
            return (
                f"{name} and {other} have the same index labels in different orders, but rows are "
                f"matched by position. To match them by label, pass {other}.loc[{name}.index]."
            )
    return None


def read_weights(w: Any, size: int) -> Floats:
    if w is None:
        return np.ones(size)
    refuse_dask(w)
    w = readable(w)
    if isinstance(w, str) or not hasattr(w, "__len__") or getattr(w, "ndim", 1) == 0:
        return np.full(size, as_weight(w))
    numbers = _plain_numbers(w)
    if numbers is not None and ((numbers >= 0) & (numbers <= LARGEST_WEIGHT)).all():
        return np.where(numbers >= SMALLEST_WEIGHT, numbers, 0.0)
    return np.array([as_weight(value) for value in as_list(w)], float)


def _plain_numbers(values: Any) -> Any:
    """A series of numbers as an array, without a loop in Python. None for anything else."""
    if not hasattr(values, "dtype") or np.ma.isMaskedArray(values):
        return None
    if nw.dependencies.is_polars_series(values) and "Int128" in str(values.dtype):
        return None  # NumPy has no such type
    array = np.asarray(values)
    return array.astype(float) if array.dtype.kind in "biuf" and array.ndim == 1 else None


def is_categorical(y: Any) -> bool:
    series = nw.from_native(y, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return series.dtype in (nw.Categorical, nw.Enum)
    return hasattr(y, "categories") or hasattr(y, "dictionary")  # a pandas or an Arrow array


def unwrapped_classes(y: Any, known: str | None) -> Any:
    """A frame whose one column holds classes, as that series. Anything else made `readable`."""
    refuse_dask(y)
    y = readable(y)
    if known != "dict" and is_frame(y) and y.shape[1] == 1:
        column = nw.from_native(y, eager_only=True)[:, 0]
        if column.dtype in (nw.Categorical, nw.Enum, nw.String):
            return column.to_native()
    return y


def read_targets(draft: Draft, y: Any, learning: bool = True) -> Targets:
    y = unwrapped_classes(y, draft.target_kind)
    if is_frame(y) or (is_array(y) and y.ndim != 1):
        draft.target_kind = as_target({}, draft.target_kind)[1]
        columns = read_table(draft, y, True, learning)
        return Targets(columns, np.ones(len(columns), bool), {})
    if draft.target_kind is None and is_categorical(y) and not all(map(is_missing, as_list(y))):
        draft.target_kind = "label"
    numbers = _plain_numbers(y) if draft.target_kind in (None, "number") else None
    if numbers is None or np.isnan(numbers).all():
        return _targets_one_by_one(draft, as_list(y), learning)
    draft.target_kind, draft.target_is_integer = "number", np.asarray(y).dtype.kind in "iu"
    columns = Columns([TARGET_KEY], draft.indices([TARGET_KEY], True), numbers[:, None])
    return Targets(columns, ~np.isnan(numbers), {})


def _targets_one_by_one(draft: Draft, targets: list[Any], learning: bool) -> Targets:
    is_given = np.array([not is_missing(target) for target in targets], bool)
    entries, arrivals = {}, {0: draft.n_keys}
    for row in is_given.nonzero()[0].tolist():
        n_keys = draft.n_keys
        entries[row] = draft.target_entries(targets[row])
        if draft.n_keys > n_keys:
            arrivals[row] = draft.n_keys
    if learning:
        draft.check_limit()
    indices, names = draft.target_indices(), draft.names()
    values = np.where(is_given[:, None], draft.blank()[indices], math.nan)
    for row, (own_indices, own_values) in entries.items():
        values[row, np.searchsorted(indices, own_indices)] = own_values
    return Targets(Columns([names[i] for i in indices], indices, values), is_given, arrivals)

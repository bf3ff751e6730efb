"""The input of a batch method: a table, and for each of its rows a target and a weight."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_cca.common.arrays import Flags, Floats
from river_cca.common.limits import LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.input.frames import CHUNK_VALUES, Columns, as_list, is_array, read_table
from river_cca.input.schema import Draft
from river_cca.input.values import as_target, as_weight, is_missing, required
from river_cca.kernels.twins.events import TARGET_KEY


@dataclass(frozen=True)
class Chunk:
    rows: Floats  # dense
    weights: Floats
    has_target: Flags


class Batch:
    """Read against a draft, and checked whole before any of it is used."""

    def __init__(self, draft: Draft, X: Any, y: Any, w: Any, learning: bool = True) -> None:
        """When only reading, the target may be left out."""
        self.parts = [read_table(draft, X, False, learning)]
        size = len(self.parts[0])
        self.has_target: Flags = np.ones(size, bool)
        if draft.schema.from_target and (learning or y is not None):
            targets, self.has_target = _read_targets(draft, required(y), learning)
            self.parts.append(targets)
        self.weights = read_weights(w, size)
        check_lengths(size, len(self.parts[-1]), len(self.weights))
        for part in self.parts:
            part.check()

    def __len__(self) -> int:
        return len(self.weights)

    def rows(self, blank: Floats, start: int = 0, end: int | None = None) -> Floats:
        """Dense rows as wide as `blank`, which fills in for the features without a column."""
        rows = np.empty((len(self.weights[start:end]), len(blank)))
        lacks_column = np.ones(len(blank), bool)
        for part in self.parts:
            lacks_column[part.slots[(part.slots >= 0) & (part.slots < len(blank))]] = False
        if lacks_column.any():
            rows[:] = blank
        for part in self.parts:
            part.write(rows, start)
        return rows

    def chunks(self, blank: Floats) -> Iterator[Chunk]:
        step = 2 ** max(0, int(math.log2(CHUNK_VALUES / (1 + len(blank)))))  # whole blocks, mostly
        for start in range(0, len(self), step):
            span = slice(start, start + step)
            yield Chunk(
                self.rows(blank, start, span.stop), self.weights[span], self.has_target[span]
            )


def check_lengths(n_rows: int, n_targets: int, n_weights: int) -> None:
    for name, length in (("y", n_targets), ("w", n_weights)):
        if length != n_rows:
            raise ValueError(f"X has {n_rows} rows, but {name} has {length}.")


def read_weights(w: Any, size: int) -> Floats:
    if isinstance(w, str) or not hasattr(w, "__len__") or getattr(w, "ndim", 1) == 0:
        return np.full(size, 1.0 if w is None else as_weight(w))
    numbers = _plain_numbers(w)
    if numbers is not None and ((numbers >= 0) & (numbers <= LARGEST_WEIGHT)).all():
        return np.where(numbers >= SMALLEST_WEIGHT, numbers, 0.0)
    return np.array([as_weight(value) for value in as_list(w)], float)


def _plain_numbers(values: Any) -> Any:
    """A series of numbers as an array, without a loop in Python. None for anything else."""
    if not hasattr(values, "dtype") or np.ma.isMaskedArray(values):
        return None
    array = np.asarray(values)
    return array.astype(float) if array.dtype.kind in "biuf" and array.ndim == 1 else None


def is_categorical(y: Any) -> bool:
    series = nw.from_native(y, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return series.dtype in (nw.Categorical, nw.Enum)
    return hasattr(y, "categories") or hasattr(y, "dictionary")  # a pandas or an Arrow array


def _read_targets(draft: Draft, y: Any, learning: bool) -> tuple[Columns, Flags]:
    """The second view, and which rows have one."""
    if nw.dependencies.is_into_dataframe(y) or (is_array(y) and y.ndim != 1):
        draft.target_kind = as_target({}, draft.target_kind)[1]
        columns = read_table(draft, y, True, learning)
        return columns, np.ones(len(columns), bool)
    if draft.target_kind is None and is_categorical(y) and not all(map(is_missing, as_list(y))):
        draft.target_kind = "label"
    numbers = _plain_numbers(y) if draft.target_kind in (None, "number") else None
    if numbers is not None and not np.isnan(numbers).all():
        draft.target_kind, draft.target_is_integer = "number", np.asarray(y).dtype.kind in "iu"
        slots = draft.slots([TARGET_KEY], True)
        return Columns([TARGET_KEY], slots, numbers[:, None]), ~np.isnan(numbers)

    given = as_list(y)
    has_target = np.array([not is_missing(target) for target in given], bool)
    targets = [draft.target_entries(given[row]) for row in has_target.nonzero()[0]]
    if learning:
        draft.check_limit()
    slots = draft.second_view()
    values = np.where(has_target[:, None], draft.blank()[slots], math.nan)
    for row, (target_slots, target_values) in zip(has_target.nonzero()[0], targets, strict=True):
        values[row, np.searchsorted(slots, target_slots)] = target_values
    names = draft.schema.names + draft.names
    return Columns([names[slot] for slot in slots], slots, values), has_target

"""Data frames to arrays and back, for pandas, polars and whatever else narwhals reads."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from river_cca.common.arrays import Floats, Ints, Rows
from river_cca.common.limits import LARGEST_VALUE
from river_cca.input.schema import IGNORED, Draft, required
from river_cca.input.values import TARGET_KEY, NotANumberError, as_number, as_target, as_weight


class Sliced:
    """A frame that is copied a few rows at a time. A whole copy takes as long as learning it."""

    def __init__(self, frame: nw.DataFrame[Any]) -> None:
        self.columns = [column.to_numpy() for column in frame.iter_columns()]  # views, mostly
        self.shape = frame.shape

    def __getitem__(self, rows: slice) -> Floats:
        return np.array([column[rows] for column in self.columns]).T


@dataclass(frozen=True)
class Columns:
    """Numeric columns, with the name and the slot of each. `values` may be the user's memory."""

    names: Sequence[Hashable]
    slots: Ints
    values: Rows

    def checked(self) -> Floats:
        """All the values, unless one is out of range."""
        values = self.values[:]
        for extreme in (np.fmin, np.fmax):  # these skip NaN
            ends = extreme.reduce(values, axis=0, initial=0.0)
            for column in np.flatnonzero(np.abs(ends) > LARGEST_VALUE).tolist():
                as_number(self.names[column], float(ends[column]))
        return values


class Batch:
    """The input of `learn_many`, read against a draft. Ranges are left to `checked_rows`."""

    def __init__(self, draft: Draft, X: Any, y: Any, w: Any) -> None:
        self.parts = [read_frame(draft, X, False)]
        size = self.parts[0].values.shape[0]
        if draft.schema.from_target:
            self.parts.append(_read_targets(draft, required(y)))
        if w is None or np.ndim(w) == 0:
            self.weights = np.full(size, 1.0 if w is None else as_weight(w))
        else:
            self.weights = np.array([as_weight(value) for value in _as_list(w)])
        for name, length in (("y", self.parts[-1].values.shape[0]), ("w", len(self.weights))):
            if length != size:
                raise ValueError(f"X has {size} rows, but {name} has {length}.")
        self.blank = draft.blank()
        self.slots = np.concatenate([part.slots for part in self.parts])

    @property
    def is_plain(self) -> bool:
        """Whether all weights are 1, and every feature without a column is simply 0."""
        return bool((self.weights == 1).all()) and not np.delete(self.blank, self.slots).any()

    def checked_rows(self) -> Iterator[tuple[Floats, float]]:
        """Each dense row of positive weight, with that weight. This call checks all the ranges."""
        return self._rows([part.checked() for part in self.parts])

    def _rows(self, arrays: list[Floats]) -> Iterator[tuple[Floats, float]]:
        step = 1 + 2**16 // (1 + len(self.blank))
        for start in range(0, len(self.weights), step):
            weights = self.weights[start : start + step].tolist()
            rows = np.tile(self.blank, (len(weights), 1))
            for part, values in zip(self.parts, arrays, strict=True):
                rows[:, part.slots] = values[start : start + step]
            yield from ((row, w) for row, w in zip(rows, weights, strict=True) if w)


def read_frame(draft: Draft, X: Any, in_target: bool, learning: bool = True) -> Columns:
    frame = _as_frame(X)
    names: list[Any] = frame.columns
    slots = draft.slots(names, in_target)
    if learning:
        draft.schema.check_limit(draft)
    used = np.flatnonzero(slots != IGNORED).tolist()
    if not used:
        return Columns([], slots[used], np.zeros((len(frame), 0)))
    if len(used) < len(names):
        frame, names = frame[:, used], [names[i] for i in used]
    return Columns(names, slots[used], _values(frame, names))


def _as_frame(X: Any) -> nw.DataFrame[Any]:
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        raise NotANumberError(
            f"X must be an eager data frame, such as pandas' or polars', not {type(X).__name__}."
        )
    return frame


def _values(frame: nw.DataFrame[Any], names: Sequence[Hashable]) -> Rows:
    if frame.implementation.is_pandas_like():
        native = frame.to_native()
        dtypes = set(native.dtypes)
        if all(dtype.kind in "biuf" for dtype in dtypes):
            if all(isinstance(dtype, np.dtype) for dtype in dtypes):
                return native.to_numpy(dtype=np.float64)  # no copy, if it is one block of floats
            return native.to_numpy(dtype=np.float64, na_value=math.nan)
    elif all(dtype.is_numeric() or dtype == nw.Boolean for dtype in frame.schema.values()):
        return Sliced(frame.select(nw.all().cast(nw.Float64)))
    columns = zip(names, frame.iter_columns(), strict=True)
    return np.array([[as_number(name, v) for v in _as_list(c)] for name, c in columns], float).T


def _as_list(values: Any) -> list[Any]:
    if hasattr(values, "to_list"):
        return values.to_list()
    if isinstance(values, str | bytes | dict) or not hasattr(values, "__len__"):
        raise NotANumberError(f"Expected one value for each row, not a {type(values).__name__}.")
    return list(values)


def _read_targets(draft: Draft, y: Any) -> Columns:
    if nw.dependencies.is_into_dataframe(y):
        draft.target_kind = as_target({}, draft.target_kind)[1]
        return read_frame(draft, y, True)
    array = np.asarray(y) if hasattr(y, "dtype") else np.array(None)
    is_numeric = array.dtype.kind in "biuf" and array.ndim == 1 and not np.isnan(array).all()
    if is_numeric and draft.target_kind in (None, "number"):
        draft.target_kind = "number"
        return Columns([TARGET_KEY], draft.slots([TARGET_KEY], True), array.astype(float)[:, None])

    targets = [draft.target_entries(target) for target in _as_list(y)]
    draft.schema.check_limit(draft)
    slots = draft.second_view()
    values = np.tile(draft.blank()[slots], (len(targets), 1))
    for row, (target_slots, target_values) in zip(values, targets, strict=True):
        row[np.searchsorted(slots, target_slots)] = target_values
    names = draft.schema.names + draft.names
    return Columns([names[slot] for slot in slots], slots, values)


def frame_like(X: Any, names: Sequence[Hashable], values: Floats) -> Any:
    """A frame of the same library as `X`, and with its index if it has one."""
    like = _as_frame(X)
    keys: Any = names if like.implementation.is_pandas_like() else map(str, names)
    columns = dict(zip(keys, values.T, strict=True))
    result = nw.from_dict(columns, backend=like.implementation).to_native()
    if columns and (index := nw.maybe_get_index(like)) is not None:
        result.index = index
    return result

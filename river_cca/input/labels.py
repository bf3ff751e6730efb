"""What counts as a class label, as an event's tags, and as a single number to predict."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import narwhals.stable.v2 as nw
import numpy as np

from river_cca.input.frames import as_list, as_table, is_array, is_frame, readable, refuse_dask
from river_cca.input.values import (
    NotANumberError,
    as_number,
    is_missing,
    is_number,
    shown,
    unwrapped,
)

T = TypeVar("T")


def as_label(y: Any) -> Hashable:
    if type(y) in (str, int, bool):
        return y
    if is_missing(y):
        raise ValueError(f"The label y is {shown(y)}, which is missing. Leave that event out.")
    if not _is_hashable(y):
        raise NotANumberError(
            f"The label y is {shown(y)}, a {type(y).__name__}, but it must be one hashable value. "
            "For several tags an event, use CCAMultiLabelClassifier."
        )
    return y


def as_tags(y: Any) -> dict[Hashable, Any]:
    """For each tag, whether the event has it. That may be missing."""
    if isinstance(y, Mapping):
        for tag, value in y.items():
            if type(value) is not bool and not _is_flag(value):
                raise ValueError(f"The tag {tag!r} is {shown(value)}, but must be True or False.")
        return dict(y)
    if not isinstance(y, set | frozenset | list | tuple):
        raise NotANumberError(
            f"The target y is {shown(y)}, but it must be a dict of bools, or a set or a list of "
            "tags. For one label an event, use CCAClassifier."
        )
    for tag in y:
        if is_missing(tag) or isinstance(tag, bool | np.bool_) or not _is_hashable(tag):
            raise NotANumberError(f"The target y holds {shown(tag)}, which cannot name a tag.")
    return dict.fromkeys(y, True)


def as_scalar(y: Any) -> float:
    y = unwrapped(y)
    if y is None or not (is_number(y) or is_missing(y)):
        raise NotANumberError(
            f"The target y is {shown(y)}, but it must be one number, or NaN if it is missing. For "
            "several, use CCARegressor, and for a class, CCAClassifier."
        )
    return as_number("y", y)


def one_for_each_row(y: Any, read: Callable[[Any], T], takes_tables: bool = False) -> list[T]:
    """Of a series, a list or a table. A table's row is its one value, or else a dict by column."""
    refuse_dask(y)
    y = readable(y)
    if not (is_frame(y) or (is_array(y) and y.ndim == 2)):
        return [read(value) for value in (y.tolist() if is_array(y) else as_list(y))]
    table, names = as_table(y)
    if isinstance(table, nw.DataFrame):
        rows = table.rows()
    else:
        rows = (table if isinstance(table, np.ndarray) else table.toarray()).tolist()
    if len(names) == 1 and not takes_tables:
        return [read(value) for (value,) in rows]
    return [read(dict(zip(names, row, strict=True))) for row in rows]


def _is_flag(value: Any) -> bool:
    return is_missing(value) or (is_number(value) and value in (0, 1))


def _is_hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return not hasattr(value, "items")

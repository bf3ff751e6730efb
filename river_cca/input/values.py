"""What counts as a number, a weight, an event or a target."""

from __future__ import annotations

import enum
import math
import numbers
import reprlib
from collections.abc import Hashable
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import numpy as np

from river_cca.common.limits import LARGEST_VALUE, LARGEST_WEIGHT, SMALLEST_WEIGHT
from river_cca.kernels.conventions.events import TARGET_KEY

TargetKind: TypeAlias = Literal["dict", "number", "label"]

# What has one of these would lose its names, classes or nulls as an array, or is not in memory.
RICHER_THAN_ARRAYS = ("items", "columns", "categories", "to_list", "to_pylist", "__dask_graph__")


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal | np.bool_) and not isinstance(
        value, np.timedelta64
    )


def is_missing(value: Any) -> bool:
    """None, NaN, or pandas' NA or NaT."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    if isinstance(value, Decimal):
        return value.is_nan()
    return isinstance(value, float | np.floating) and math.isnan(value)


def shown(value: object) -> str:
    """A value in a message, abridged."""
    if isinstance(value, int) and math.isinf(_as_float(value)):
        return "a huge integer"  # Python may refuse to print it
    try:
        return reprlib.repr(value) if isinstance(value, list | str | int | dict) else repr(value)
    except ValueError:
        return f"a {type(value).__name__} with a huge integer"


def as_number(key: Hashable, value: Any) -> float:
    """The value as a float, NaN if it is missing."""
    value = unwrapped(value)
    if is_missing(value):
        return math.nan
    if not is_number(value):
        advice = "Convert it to a number, or leave the feature out with x_features."
        if isinstance(value, str | bytes):
            advice = (
                "Parse numeric text where it is read (converters= in river.stream), "
                "and encode categories with river.preprocessing.OneHotEncoder."
            )
        raise NotANumberError(f"Feature {key!r} is {shown(value)}, which is not a number. {advice}")
    if not -LARGEST_VALUE <= _as_float(value) <= LARGEST_VALUE:
        raise ValueError(
            f"Feature {key!r} is {shown(value)}, but values must be within ±{LARGEST_VALUE:g}. "
            "Pass None or NaN for a missing value."
        )
    return float(value)


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


class NotANumberError(TypeError, ValueError):
    """A value of the wrong type. Catching ValueError is enough to skip any refused event."""


def as_weight(value: Any) -> float:
    if type(value) is float and SMALLEST_WEIGHT <= value <= LARGEST_WEIGHT:
        return value
    value = unwrapped(value)
    if not is_number(value) or is_missing(value) or not 0 <= _as_float(value) <= LARGEST_WEIGHT:
        raise ValueError(
            f"The weight w is {shown(value)}, but it must be a non-negative number, "
            f"at most {LARGEST_WEIGHT:g}."
        )
    return float(value) if value >= SMALLEST_WEIGHT else 0.0


def is_tiny_weight(w: Any) -> bool:
    """Whether any of these accepted weights, which all count as 0, is above it."""
    return w is not None and bool(np.any(np.asarray(w, float)))


def unwrapped(value: Any) -> Any:
    """A tensor, or anything else that only NumPy's protocol can read, as an array or a number."""
    if not hasattr(value, "__array__") or isinstance(value, np.ndarray | np.generic):
        return value
    if any(hasattr(value, mark) for mark in RICHER_THAN_ARRAYS):
        return value
    return np.asarray(value)[()]


def as_dict(event: Any) -> dict[Hashable, Any]:
    if type(event) is dict:
        return event
    event = unwrapped(event)
    if isinstance(event, np.ndarray):
        if event.ndim != 1:
            raise NotANumberError(
                f"An array that is one event must have one dimension, but this one has the shape "
                f"{event.shape}. For a table, use a method that ends in _many."
            )
        # `tolist` would turn dates into integers.
        return dict(enumerate(event if event.dtype.kind in "mM" else event.tolist()))
    if not hasattr(event, "items"):
        raise NotANumberError(
            f"An event must map feature names to numbers, but this one is {shown(event)}. "
            "For a list of numbers, pass numpy.array(x). For text, put "
            "river.feature_extraction.BagOfWords in front."
        )
    return dict(event.items())


def has_features(y: Any) -> bool:
    """Whether a target is a whole view, rather than one number or class."""
    y = unwrapped(y)
    return hasattr(y, "items") or (isinstance(y, np.ndarray) and y.ndim > 0)


def _is_class(y: Any, known: TargetKind | None) -> bool:
    if isinstance(y, str | bytes | enum.Enum) or type(y).__name__ == "Interval":  # of `pandas.cut`
        return True
    return known == "label" and isinstance(y, Hashable)


def as_target(y: Any, known: TargetKind | None) -> tuple[Any, TargetKind | None]:
    """The target in the form of an event (None if all of it is missing), and its kind.

    The first target fixes the kind. Otherwise a stray "3.5" among numbers would become a class.
    """
    kind: TargetKind
    if has_features(y):
        kind, view = "dict", y
    elif is_missing(y):
        return None, known
    elif _is_class(y, known):
        kind, view = "label", {y: 1.0}
    else:
        kind, view = "number", {TARGET_KEY: as_number(TARGET_KEY, y)}
    if known not in (None, kind):
        raise NotANumberError(
            f"The target y is {shown(y)}, a {kind}, but earlier targets were each a {known}. "
            "Keep to one kind; parse numeric text with converters= in river.stream."
        )
    return view, kind


def required(y: Any) -> Any:
    if y is None:
        raise ValueError(
            "There is no second view: y is None and y_features is not set. Pass the target as y "
            "(NaN if it is missing), or set y_features to take the second view from the event."
        )
    return y
